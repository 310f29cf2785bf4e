"""Leave parts of a frame out, with no help from the back end: the hardware has no input for a mask.

What lies along a border is cropped. The rest is painted over with a smooth continuation of its surroundings, which
has no edge of its own and little gradient, so those pixels have little weight.
"""

import math
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pixro.errors import InputError
from pixro.io.frames.images import read_picture
from pixro.io.frames.pictures import Gray, to_picture
from pixro.optics.pinhole import Camera

Region = NDArray[np.bool_]  # the pixels to leave out

_CROPPED_FROM = 0.25  # of a border's row or column hidden
_KEPT_AROUND_AXIS = 0.1  # of the frame's side, on each side of the principal point


def read_mask(mask: Path | str | ArrayLike) -> Region:
    """The black part of an image file or array, as in OpenCV and COLMAP."""
    if isinstance(mask, str | os.PathLike):
        name, samples, alpha = f"--mask {mask}", read_picture(Path(mask)).samples, True
    else:
        name, samples, alpha = "mask", to_picture(mask, "mask").samples, np.shape(mask)[2:] in ((2,), (4,))
    hidden = samples <= samples.max() / 2
    # An image with no black probably has its mask in alpha. An all-true array just has nothing to hide.
    if hidden.all() or (alpha and not hidden.any()):
        problem = "everything" if hidden.all() else "nothing"
        raise InputError(f"{name}: leaves {problem} out; paint the scene white and the rest black (alpha is ignored)")
    return np.asarray(hidden)


def scaled_mask(hidden: Region, width: int, height: int, name: str) -> Region:
    if hidden.shape == (height, width):
        return hidden
    rows, columns = hidden.shape
    if not math.isclose(columns / rows, width / height, rel_tol=0.01):
        raise InputError(f"--mask is {columns}x{rows}, but {name} is {width}x{height}; they need the same shape")
    import cv2

    method = cv2.INTER_AREA if width < columns else cv2.INTER_LINEAR
    return np.asarray(cv2.resize(hidden.astype(np.float32), (width, height), interpolation=method) > 0)


def crop_around(hidden: Region, camera: Camera) -> tuple[slice, slice]:
    """The rows and columns that remain once the borders that are largely hidden are cut off, the worst first."""
    top, bottom, left, right = 0, camera.height, 0, camera.width
    down, across = (max(2.0, _KEPT_AROUND_AXIS * side) for side in hidden.shape)
    while True:
        shares = [
            hidden[top, left:right].mean() * (top < camera.cy - down),
            hidden[bottom - 1, left:right].mean() * (bottom - 1 > camera.cy + down),
            hidden[top:bottom, left].mean() * (left < camera.cx - across),
            hidden[top:bottom, right - 1].mean() * (right - 1 > camera.cx + across),
        ]
        if max(shares) < _CROPPED_FROM or min(bottom - top, right - left) <= 2:
            return slice(top, bottom), slice(left, right)
        side = int(np.argmax(shares))
        top, bottom, left, right = top + (side == 0), bottom - (side == 1), left + (side == 2), right - (side == 3)


def painter(hidden: Region) -> Callable[[Gray], Gray]:
    """A function that paints over the hidden pixels of a frame, so that each is the mean of its neighbours.

    Of all fillings that meet the scene without a step, this one has the least squared gradient.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    down, across = (sparse.diags([-1.0, 1.0], [0, 1], shape=(side - 1, side)) for side in hidden.shape)
    equations = sparse.kronsum(across.T @ across, down.T @ down, "csr")[hidden.ravel()]
    factors, known = splu(equations[:, hidden.ravel()].tocsc()), equations[:, ~hidden.ravel()]

    def paint(image: Gray) -> Gray:
        painted = image.copy()
        painted[hidden] = factors.solve(-(known @ image[~hidden]))
        return painted

    return paint
