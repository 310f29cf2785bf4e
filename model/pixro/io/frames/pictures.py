"""A decoded image in its file's own units, and NumPy arrays as such.

A 16-bit file does not say which part of its range the sensor uses, and one frame cannot tell. So decoding gives a
`Picture`, and `pixro.io.frames.levels` scales the frames that belong together.
"""

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pixro.errors import InputError, wrong_kind

if TYPE_CHECKING:
    from PIL.Image import Image

Gray = NDArray[np.float32]
Samples = NDArray[np.number]
_Value = TypeVar("_Value", bound=np.generic)

MAX_PIXELS = 64_000_000
SENSOR_BITS = (8, 10, 12, 14, 16)
ORIENTATION_TAG = 274  # of EXIF and TIFF
# For each EXIF orientation: whether to transpose, then to mirror left and right, then top and bottom.
ORIENTATIONS = {
    1: (False, False, False),
    2: (False, True, False),
    3: (False, True, True),
    4: (False, False, True),
    5: (True, False, False),
    6: (True, True, False),
    7: (True, True, True),
    8: (True, False, True),
}

_LUMA = (0.299, 0.587, 0.114)  # ITU-R BT.601, as Pillow and OpenCV use
_FLOAT_SLACK = 1e-3  # resampling overshoots 0..1 a little


@dataclass(frozen=True, eq=False)
class Picture:
    """Gray samples in the file's own units."""

    samples: NDArray[np.floating]
    white: float  # the sample that nominally means 1, or 0 if there is none, as with temperatures
    deep: bool = False  # the scene may occupy any small part of the samples' range
    quantum: float = 1.0  # the least difference between two samples
    orientation: int = 1  # the EXIF orientation that was applied
    pixel_aspect: float = 1.0  # a pixel's width over its height

    @property
    def size(self) -> str:
        return f"{self.samples.shape[1]}x{self.samples.shape[0]}"

    def gray(self) -> Gray:
        """Intensities from 0 to 1, on the nominal scale."""
        gray = self.samples / np.float32(self.white)
        return gray.clip(0, 1, out=gray).astype(np.float32, copy=False)

    def upright(self, orientation: object) -> "Picture":
        if not isinstance(orientation, int) or orientation == 1 or orientation not in ORIENTATIONS:
            return self
        aspect = 1 / self.pixel_aspect if ORIENTATIONS[orientation][0] else self.pixel_aspect
        return replace(self, samples=turned(self.samples, orientation), orientation=orientation, pixel_aspect=aspect)


@dataclass(frozen=True, eq=False)
class Page:
    """One of the `count` images of a file, or why it is unusable."""

    picture: Picture | InputError
    count: int = 1
    seconds: float = 0.0  # for how long an animation shows it


def turned(values: NDArray[_Value], orientation: int) -> NDArray[_Value]:
    transpose, mirror, flip = ORIENTATIONS[orientation]
    return np.ascontiguousarray((values.T if transpose else values)[:: -1 if flip else 1, :: -1 if mirror else 1])


def turned_back(values: NDArray[_Value], orientation: int) -> NDArray[_Value]:
    return turned(values, {6: 8, 8: 6}.get(orientation, orientation))


def to_picture(array: ArrayLike, name: str = "the array", *, any_range: bool = False) -> Picture:
    """uint8, uint16 or float from 0 to 1, or with `any_range` any real numbers; gray, RGB or either with alpha."""
    if isinstance(array, str | os.PathLike):
        raise InputError(f"{name} must be an array of pixels, not the name {str(array)!r}: read the file first")
    try:
        values = np.asarray(array)
    except ValueError as error:
        raise InputError(f"{name}: not a rectangular array") from error
    if not values.ndim:
        raise wrong_kind(name, "an array of pixels", array)
    if values.ndim == 2:
        values = values[..., None]
    if values.ndim != 3 or values.shape[2] > 4 or not values.size:
        raise InputError(f"{name}: the shape must be height x width (x 1 to 4 channels), not {values.shape}")
    check_size(name, values.shape[1], values.shape[0])
    values = values[..., : 3 if values.shape[2] >= 3 else 1]
    white = _nominal_white(values, name, any_range)
    integers = values.dtype.kind in "ui"
    deep = not white or (integers and values.dtype != np.uint8)
    precision = np.float32 if white else np.float64
    if values.shape[2] == 1:
        return Picture(values[..., 0].astype(precision), white, deep, float(integers))
    samples = np.zeros(values.shape[:2], precision)
    for channel, weight in enumerate(_LUMA):
        samples += np.float32(weight) * values[..., channel]
    return Picture(samples, white, deep, float(integers))


def from_pillow(image: "Image", name: str) -> Picture:
    as_it_is = image.mode in ("L", "LA", "RGB", "RGBA", "F") or image.mode.startswith("I")
    return to_picture(np.asarray(image if as_it_is else image.convert("RGB")), name)


def decode_deep(encoded: NDArray[np.uint8], page: int = 0) -> Samples:
    """By OpenCV, for samples of over 8 bits that the other decoders cut short or lack the codec for."""
    import cv2

    done, images = cv2.imdecodemulti(encoded, cv2.IMREAD_UNCHANGED, range=(page, page + 1))
    if not done:
        raise ValueError("its samples are cut short, or compressed in a way that cannot be decoded")
    return images[0][..., 2::-1] if images[0].ndim == 3 and images[0].shape[2] >= 3 else images[0]


def check_size(name: str, width: int, height: int) -> None:
    if width * height > MAX_PIXELS:
        raise InputError(f"{name}: {width}x{height} is over the limit of {MAX_PIXELS // 10**6} megapixels")


def _nominal_white(values: Samples, name: str, any_range: bool) -> int:
    kind = values.dtype.kind
    if kind == "b":
        return 1
    if values.dtype == np.uint8:
        return 255
    if kind not in "uif":
        raise InputError(f"{name}: samples must be uint8, uint16 or float, not {values.dtype}")
    low, high = values.min(), values.max()
    if kind == "f":
        if not np.isfinite([low, high]).all():
            raise InputError(f"{name}: holds NaN or infinite samples")
        if -_FLOAT_SLACK <= low and high <= 1 + _FLOAT_SLACK:
            return 1
        problem = f"float samples must be from 0 to 1, not {low:g} to {high:g}"
    elif low >= 0 and int(high) <= 65535:
        return next(2**bits - 1 for bits in SENSOR_BITS if int(high) < 2**bits)
    else:
        problem = f"integer samples must be from 0 to 65535, not {low} to {high}"
    if any_range:
        return 0
    raise InputError(f"{name}: {problem}")
