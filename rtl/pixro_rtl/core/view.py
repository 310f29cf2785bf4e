"""What a core that follows a lens sees: which video it takes, how that is binned, and the binned frame's camera."""

from numbers import Integral

from pixro.errors import InputError
from pixro.io.frames.preparation import BINNED_WIDTH, DEFAULT_WIDTH, Lens
from pixro.io.sensors import Sensor
from pixro.methods import Method
from pixro.optics.binning import Binning
from pixro.optics.pinhole import Camera


def refuse_optics(method: Method, given: dict[str, object]) -> None:
    """For a method that takes no lens. `given` has each option under the name that its user knows."""
    for name in (name for name, value in given.items() if value is not None):
        raise InputError(
            f"{name} needs the lean preset, as the hardware of {method.name} takes a pinhole's frames at its own size"
        )


def video_view(lens: Lens, height: int | None, video_size: tuple[int, int] | None) -> tuple[Camera, Binning]:
    """The video is of `video_size`, or else of the calibration's size, or else of the working size."""
    if video_size is None and (calibration := lens.calibration):
        video_size = (window.width, window.height) if (window := calibration.window) else calibration.resolution
        if video_size is None:
            raise InputError(f"{calibration.path}: states no resolution; give video_size (--video-size)")
    if video_size is None:
        video_size = (width := lens.size or DEFAULT_WIDTH), width if height is None else height
    if not (isinstance(video_size, tuple | list) and [isinstance(side, Integral) for side in video_size] == [True] * 2):
        raise InputError(f"video_size must be a width and a height in pixels, not {video_size!r}")
    camera, binning = lens.binned(*map(int, video_size))
    if height not in (None, camera.height):
        raise InputError(
            "height (--height) follows from the video: {}x{} is binned to {}x{}".format(
                *video_size, camera.width, camera.height
            )
        )
    return camera, binning


def sensor_view(lens: Lens, height: int | None, sensor: Sensor) -> Camera:
    """Behind a front end, which bins all that the sensor's file leaves of its frame, unless a `height` crops it."""
    width, video, crop = lens.size or BINNED_WIDTH, sensor.video, sensor.crop
    if height is None:
        columns, rows = video.width - crop.get("left", 0), video.height - crop.get("top", 0)
        step = 2 if video.encoding == "bayer" else 1
        factor = crop.get("factor", max(-(-columns // (width * step)), 1) * step)
        width, height = max(min(width, columns // factor), 1), max(rows // factor, 1)
    return sensor.binning(width, height).camera(lens.whole(video.width, video.height))
