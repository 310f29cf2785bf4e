"""The camera front end's bit-accurate model: from a sensor's samples to the working frame and its intrinsics."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pixro.errors import InputError
from pixro.optics.pinhole import Camera
from pixro.support.arrays import Frame

# For each encoding: the samples on the bus for one pixel, and which of them is its luma.
ENCODINGS = {"gray": (1, 0), "bayer": (1, 0), "yuyv": (2, 0), "uyvy": (2, 1)}
SAMPLE_BITS = range(8, 13)
SENSOR_SIDES = range(2, 8193)


@dataclass(frozen=True)
class Video:
    """What a parallel (DVP) camera sends."""

    width: int
    height: int
    encoding: str = "gray"
    bits: int = 8
    vsync: str = "high"  # its level between frames
    href: str = "high"  # its level during a line
    edge: str = "rising"  # of the pixel clock, on which the other signals are steady

    def __post_init__(self) -> None:
        allowed: dict[str, Sequence[object]] = {"width": SENSOR_SIDES, "height": SENSOR_SIDES}
        allowed |= {"bits": SAMPLE_BITS, "encoding": tuple(ENCODINGS)}
        allowed |= {"vsync": ("high", "low"), "href": ("high", "low"), "edge": ("rising", "falling")}
        for name, values in allowed.items():
            check_choice(name, getattr(self, name), values)

    @property
    def samples_per_pixel(self) -> int:
        return ENCODINGS[self.encoding][0]

    @property
    def luma_sample(self) -> int:
        return ENCODINGS[self.encoding][1]


@dataclass(frozen=True)
class Binning:
    """Each of the `width` by `height` working pixels is the mean luma of `factor` by `factor` of the sensor's.

    The crop starts at the sensor's column `left` and row `top`. Bayer data needs an even factor: each bin then holds
    whole cells, whose mean is (R + 2G + B) / 4 in any order of the colours.
    """

    video: Video
    width: int
    height: int
    factor: int
    left: int
    top: int

    def __post_init__(self) -> None:
        video = self.video
        check_choice("factor", self.factor, range(1, SENSOR_SIDES[-1]))
        if video.encoding == "bayer" and self.factor % 2:
            raise InputError(f"Bayer data needs an even factor, not {self.factor}")
        spare = video.width - self.width * self.factor, video.height - self.height * self.factor
        if min(spare) < 0:
            raise InputError(
                f"{self.width}x{self.height} pixels, binned by {self.factor}, "
                f"do not fit the sensor's {video.width}x{video.height}"
            )
        check_choice("left", self.left, range(spare[0] + 1))
        check_choice("top", self.top, range(spare[1] + 1))

    @classmethod
    def of(
        cls,
        video: Video,
        width: int,
        height: int,
        factor: int | None = None,
        left: int | None = None,
        top: int | None = None,
    ) -> "Binning":
        """By default the widest view that fits, in the middle of the sensor."""
        if factor is None:
            step = 2 if video.encoding == "bayer" else 1
            factor = max(step, min(video.width // width, video.height // height) // step * step)
        left = (video.width - width * factor) // 2 if left is None else left
        top = (video.height - height * factor) // 2 if top is None else top
        return cls(video, width, height, factor, left, top)

    @property
    def divisor(self) -> int:
        """A bin's sum over this, rounded half up and limited to 255, is the working pixel."""
        return self.factor**2 << self.video.bits - 8

    def frame(self, samples: ArrayLike) -> Frame:
        """The working frame, from the words on the bus as one row for each line."""
        video, factor, bus = self.video, self.factor, np.asarray(samples)
        shape = video.height, video.width * video.samples_per_pixel
        if bus.shape != shape or bus.dtype.kind not in "iu" or bus.min() < 0 or int(bus.max()) >> video.bits:
            raise InputError(f"the samples must be {shape[0]} lines of {shape[1]} unsigned {video.bits}-bit integers")
        luma = bus[self.top :, video.luma_sample :: video.samples_per_pixel][:, self.left :]
        return binned(luma[: self.height * factor, : self.width * factor], factor, video.bits)

    def camera(self, sensor: Camera) -> Camera:
        """The working frame's intrinsics, from those of the sensor's whole frame."""
        if (sensor.width, sensor.height) != (self.video.width, self.video.height):
            raise InputError(
                f"the intrinsics are for {sensor.width}x{sensor.height} pixels, "
                f"but the sensor has {self.video.width}x{self.video.height}"
            )
        crop = sensor.cropped(self.left, self.top, self.width * self.factor, self.height * self.factor)
        return crop.resized(self.width, self.height)


def binned(luma: NDArray[np.integer], factor: int, bits: int = 8) -> Frame:
    """Each bin's mean in 8 bits, rounded half up. `factor` divides both sides."""
    rows = luma.reshape(-1, factor, luma.shape[1]).sum(axis=1, dtype=np.int64)
    sums, divisor = sum(rows[:, column::factor] for column in range(factor)), factor**2 << bits - 8
    return np.minimum((sums + divisor // 2) // divisor, 255).astype(np.uint8)


def check_choice(name: str, value: object, allowed: Sequence[object]) -> None:
    if isinstance(allowed, range):
        if isinstance(value, bool) or not isinstance(value, int | np.integer) or value not in allowed:
            raise InputError(f"{name} must be an integer from {allowed[0]} to {allowed[-1]}, not {value!r}")
    elif not any(type(value) is type(one) and value == one for one in allowed):
        raise InputError(f"{name} must be one of {', '.join(map(str, allowed))}, not {value!r}")
