"""From users' images to the 8-bit pinhole frames that the back ends take."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from pixro.camera import Camera
from pixro.errors import InputError
from pixro.io.calibration import read_calibration
from pixro.io.images import Gray, Picture, on_one_scale, read_picture, to_picture
from pixro.io.undistort import undistortion
from pixro.problem import Floats, Frame, Pair

DEFAULT_FOV = 60.0
DEFAULT_WIDTH = 128
MAX_WORKING_SIDE = 2048

_UNDISTORT_OVERSAMPLING = 3  # so that the remap neither aliases nor blurs the working frame


class Lens:
    """The camera options, which hold at the images' own resolution, and the working width `size`.

    With none of `fov`, `intrinsics` and `calib`, the field of view is `DEFAULT_FOV` and `assumed` is true.
    """

    def __init__(
        self,
        *,
        fov: float | None = None,
        intrinsics: str | Sequence[float] | None = None,
        calib: Path | str | None = None,
        camera: str | None = None,
        size: int | None = None,
    ) -> None:
        options = {"--fov": fov, "--intrinsics": intrinsics, "--calib": calib}
        given = [option for option, value in options.items() if value is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each describe the camera; give only one")
        if camera is not None and calib is None:
            raise InputError("--camera names a camera of a calibration file, so it needs --calib")
        if fov is not None and not 0 < fov < 180:
            raise InputError(f"--fov must be between 0 and 180 degrees, not {fov:g}")
        if size is not None and not (isinstance(size, int | np.integer) and 2 <= size <= MAX_WORKING_SIDE):
            raise InputError(f"--size must be an integer from 2 to {MAX_WORKING_SIDE}, not {size!r}")
        self.assumed = not given
        self.fov = DEFAULT_FOV if fov is None else fov
        self.intrinsics = None if intrinsics is None else _parse_intrinsics(intrinsics)
        self.calibration = None if calib is None else read_calibration(Path(calib), camera)
        self.size = None if size is None else int(size)
        self._plan: _Plan | None = None

    def frame(self, image: Gray, name: str = "the frame") -> tuple[Frame, Camera]:
        """The working frame of a gray image (0 to 1), and its camera. `name` is for messages."""
        plan = self._plan
        if plan is None or plan.shape != image.shape:
            plan = self._plan = self._plan_for(image.shape[1], image.shape[0], name)
        return plan.apply(image), plan.camera

    def _plan_for(self, width: int, height: int, name: str) -> "_Plan":
        if min(width, height) < 2:
            raise InputError(f"{name}: frames must be at least 2x2 pixels, not {width}x{height}")
        raw = self._raw_camera(width, height, name)
        across = self.size or min(width, DEFAULT_WIDTH)
        down = max(2, round(height * across / width))
        if down > MAX_WORKING_SIDE:
            raise InputError(
                f"{name}: the working frame would be {across}x{down}, and the limit is "
                f"{MAX_WORKING_SIDE} a side; lower --size"
            )
        if self.calibration is None or self.calibration.model == "none":
            return _Plan((height, width), raw.resized(across, down))
        fine = raw.resized(min(width, across * _UNDISTORT_OVERSAMPLING), min(height, down * _UNDISTORT_OVERSAMPLING))
        view, u, v = undistortion(fine, self.calibration)
        return _Plan((height, width), view.resized(across, down), (u, v))

    def _raw_camera(self, width: int, height: int, name: str) -> Camera:
        if self.calibration is not None:
            return self.calibration.camera(width, height, name)
        if self.intrinsics is None:
            return Camera.from_fov(width, height, self.fov)
        fx, fy, cx, cy = self.intrinsics
        if not (-0.5 <= cx <= width - 0.5 and -0.5 <= cy <= height - 0.5):
            raise InputError(
                f"--intrinsics: the principal point ({cx:g}, {cy:g}) is outside {name} ({width}x{height}); "
                "give them at the file's own resolution"
            )
        return Camera(width, height, fx, fy, cx, cy)


def load_pair(path_a: Path, path_b: Path, lens: Lens, truth: ArrayLike | None = None) -> Pair:
    return _pair(read_picture(path_a), read_picture(path_b), str(path_a), str(path_b), lens, truth)


def pair_from_arrays(a: ArrayLike, b: ArrayLike, lens: Lens, truth: ArrayLike | None = None) -> Pair:
    """`load_pair` for the arrays that `to_picture` takes."""
    return _pair(to_picture(a, "frame a"), to_picture(b, "frame b"), "frame a", "frame b", lens, truth)


def _pair(a: Picture, b: Picture, name_a: str, name_b: str, lens: Lens, truth: ArrayLike | None) -> Pair:
    if a.samples.shape != b.samples.shape:
        raise InputError(f"frames of different sizes: {name_a} is {a.size}, but {name_b} is {b.size}")
    gray_a, gray_b = on_one_scale(a, b)
    frame_a, camera = lens.frame(gray_a, name_a)
    frame_b, _ = lens.frame(gray_b, name_b)
    rotvec: Floats | None = None if truth is None else np.asarray(truth, np.float64)
    return Pair(frame_a, frame_b, camera, rotvec, name=f"{name_a} -> {name_b}")


def _parse_intrinsics(given: str | Sequence[float]) -> list[float]:
    try:
        numbers = [float(part) for part in (given.split(",") if isinstance(given, str) else given)]
    except (TypeError, ValueError):
        numbers = []
    if len(numbers) != 4 or not np.isfinite(numbers).all() or min(numbers[:2]) <= 0:
        raise InputError(f"--intrinsics takes FX,FY,CX,CY in pixels, with FX and FY positive, not {given!r}")
    return numbers


@dataclass(frozen=True, eq=False)
class _Plan:
    """What is the same for every image of one shape."""

    shape: tuple[int, int]
    camera: Camera
    maps: tuple[Gray, Gray] | None = None

    def apply(self, image: Gray) -> Frame:
        if self.maps is not None:
            import cv2

            u, v = self.maps
            image = _resized(image, u.shape[1], u.shape[0])
            image = np.asarray(cv2.remap(image, u, v, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE))
        image = _resized(image, self.camera.width, self.camera.height)
        return np.rint(255 * np.clip(image, 0, 1)).astype(np.uint8)


def _resized(image: Gray, width: int, height: int) -> Gray:
    if image.shape == (height, width):
        return image
    import cv2

    method = cv2.INTER_AREA if width <= image.shape[1] else cv2.INTER_LINEAR
    return np.asarray(cv2.resize(image, (width, height), interpolation=method))
