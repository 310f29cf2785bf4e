"""Two filters of `scipy.ndimage` for small images, which spare a track that import. Borders repeat their pixel.

With SciPy's own, a process that tracks 30 frames takes 1.5 times the CPU time.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from pixro.support.arrays import Floats, Frame

TRUNCATE = 4  # σ
LONGEST_MATRIX = 256  # pixels; on a longer side, a product with the whole band matrix is mostly zeros


def blurred(image: Floats, sigma: float) -> Floats:
    """With a Gaussian."""
    if max(image.shape) > LONGEST_MATRIX:
        from scipy import ndimage

        return np.asarray(ndimage.gaussian_filter(image, sigma, mode="nearest", truncate=TRUNCATE))
    return np.asarray(_band(image.shape[0], sigma) @ image @ _band(image.shape[1], sigma).T)


def shrunk(frame: Frame, shape: tuple[int, int], sigma: float) -> Floats:
    """The same view on a coarser grid, from 0 to 1, and blurred by `sigma` of that grid's pixels."""
    down, across = (_shrinking(*sides, sigma) for sides in zip(frame.shape, shape, strict=True))
    return np.divide(down @ frame.astype(np.float32) @ across.T, 255, dtype=float)


@lru_cache(maxsize=8)
def _shrinking(length: int, new: int, sigma: float) -> NDArray[np.float32]:
    offsets = (np.arange(length) + 0.5) * new / length - 0.5 - np.arange(new)[:, None]
    weights = np.exp(-0.5 * (offsets / sigma) ** 2) * (np.abs(offsets) < TRUNCATE * sigma)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)


@lru_cache(maxsize=8)
def _band(length: int, sigma: float) -> Floats:
    radius = int(TRUNCATE * sigma + 0.5)
    offsets, rows = np.arange(-radius, radius + 1), np.arange(length)[:, None]
    weights = np.exp(-0.5 * (offsets / sigma) ** 2)
    band = np.zeros((length, length))
    np.add.at(band, (rows, np.clip(rows + offsets, 0, length - 1)), weights / weights.sum())
    return band


def interpolated(image: Floats, x: Floats, y: Floats) -> Floats:
    """Bilinearly, in an image of at least 2x2."""
    height, width = image.shape
    x, y = np.fmin(np.fmax(x, 0), width - 1), np.fmin(np.fmax(y, 0), height - 1)
    left, top = np.minimum(x.astype(np.intp), width - 2), np.minimum(y.astype(np.intp), height - 2)
    corner, values, across = top * width + left, image.ravel(), x - left
    rows = []
    for start in (0, width):
        first = values[start:].take(corner)
        rows.append(first + across * (values[start + 1 :].take(corner) - first))
    return np.asarray(rows[0] + (y - top) * (rows[1] - rows[0]))
