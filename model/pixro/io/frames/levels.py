"""Which samples of deep pictures are black and white, so that 8 bits hold the scene.

A thermal camera puts its scene into a few hundred counts somewhere in 16 bits, and a stuck pixel may be anywhere.
"""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pixro.errors import Notice
from pixro.io.frames.pictures import Gray, Picture

_PERCENTILES = (1, 99)
_LEAST_SHARE = 1 / 4  # of the nominal range, which a scene must occupy for that range to be kept
_MARGIN = 1 / 8  # of the occupied range, on each side
_MOST_SAMPLES = 100_000


@dataclass(frozen=True)
class Levels:
    black: float
    white: float
    stretched: bool = False

    def gray(self, picture: Picture) -> Gray:
        """Intensities from 0 to 1. A picture that is not deep has its own scale."""
        if not picture.deep and (picture.quantum or not self.stretched):
            return picture.gray()
        gray = ((picture.samples - self.black) / np.float32(self.white - self.black)).astype(np.float32)
        if self.stretched:  # a stuck pixel would be a speck that never moves
            around = _median(gray)
            gray = np.where(np.abs(gray - around) > 1, around, gray)
        return np.clip(gray, 0, 1)

    def suit(self, picture: Picture) -> bool:
        """Whether the picture neither clips nor fades on this scale."""
        if not picture.deep:
            return True
        low, high = _occupied(picture)
        own = levels_of([picture])
        faded = low < high and own.white - own.black < _LEAST_SHARE * (self.white - self.black)
        return self.black <= low and high <= self.white and not faded

    def announce(self) -> None:
        if self.stretched:
            text = "the frames occupy a small part of their samples' range, so that part is stretched to 8 bits"
            warnings.warn(text, Notice, stacklevel=2)


def levels_of(pictures: Iterable[Picture]) -> Levels:
    """One scale for all: the nominal one if they occupy enough of it, and otherwise the range that they occupy."""
    low, high, white, quantum, has_white = math.inf, -math.inf, 1.0, 0.0, True
    for picture in pictures:
        if not picture.deep and picture.quantum:
            continue
        white, quantum = max(white, picture.white), max(quantum, picture.quantum)
        has_white = has_white and bool(picture.white)
        least, most = _occupied(picture)
        if least < most:  # a blank frame, such as one of a closed shutter, says nothing
            low, high = min(low, least), max(high, most)
        if has_white and white == 65535 and high - low >= _LEAST_SHARE * white:
            break  # no later frame can change it
    if low > high or (has_white and (high - low >= _LEAST_SHARE * white or white <= 255)):
        return Levels(0, white)
    # More than one level a count would only magnify the rounding.
    half = max((high - low) * (0.5 + _MARGIN), 127.5 * quantum)
    return Levels((low + high) / 2 - half, (low + high) / 2 + half, stretched=True)


def on_one_scale(*pictures: Picture) -> list[Gray]:
    if not any(picture.deep for picture in pictures):
        return [picture.gray() for picture in pictures]
    levels = levels_of(pictures)
    levels.announce()
    return [levels.gray(picture) for picture in pictures]


def _occupied(picture: Picture) -> tuple[float, float]:
    """The range of the scene, without stuck pixels, and without the zeros that pad it."""
    stride = math.ceil(math.sqrt(picture.samples.size / _MOST_SAMPLES))
    samples = picture.samples[::stride, ::stride]
    origin = float(np.median(samples))  # so that float32 holds the differences
    values = _median((samples - origin).astype(np.float32))[samples != 0]
    low, high = np.percentile(values, _PERCENTILES) if values.size else (0, 0)
    return origin + float(low), origin + float(high)


def _median(image: Gray) -> Gray:
    import cv2

    return np.asarray(cv2.medianBlur(image, 3), np.float32)
