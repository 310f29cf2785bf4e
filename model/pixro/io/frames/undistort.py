"""The map from a distorted frame to a pinhole view that lies wholly inside it."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from pixro.errors import InputError
from pixro.io.calibration.reading import Calibration
from pixro.io.frames.pictures import Gray
from pixro.optics.distortion import Distortion
from pixro.optics.pinhole import Camera
from pixro.optics.rays import rays_through

_ZOOMS = 1.01 ** np.arange(140)  # 1 to 4


@lru_cache(maxsize=2)  # the pairs of a table share it
@np.errstate(all="ignore")  # wild coefficients overflow, and then no view is valid
def undistortion(raw: Camera, calibration: Calibration) -> tuple[Camera, Gray, Gray]:
    """The pinhole camera on `raw`'s pixel grid, and the raw u and v that each of its pixels shows.

    It keeps the principal point, and zooms in no more than it takes to leave no invalid border.
    """
    distortion = calibration.distortion
    for zoom in _ZOOMS / distortion.shrinkage:
        view = replace(raw, fx=raw.fx * float(zoom), fy=raw.fy * float(zoom))
        # A coarse grid turns most zooms down cheaply.
        if _is_valid(raw, *_maps(raw, view.resized(32, 32), distortion)):
            u, v = _maps(raw, view, distortion)
            if _is_valid(raw, u, v):
                return view, u, v
    raise InputError(f"{calibration.path}: its distortion leaves no usable view; check the coefficients")


def _maps(raw: Camera, view: Camera, distortion: Distortion) -> tuple[Gray, Gray]:
    rays = rays_through(view, np.arange(view.width, dtype=float), np.arange(view.height, dtype=float))
    x, y = np.moveaxis(distortion.formula(rays) / distortion.shrinkage, -1, 0)
    return (raw.fx * x + raw.cx).astype(np.float32), (raw.fy * y + raw.cy).astype(np.float32)


def _is_valid(raw: Camera, u: Gray, v: Gray) -> bool:
    inside = (u >= -0.5) & (u <= raw.width - 0.5) & (v >= -0.5) & (v <= raw.height - 0.5)
    if not inside.all():
        return False
    # Past the radius it was fitted on, a polynomial can fold back into the frame.
    (du_dy, du_dx), (dv_dy, dv_dx) = np.gradient(u), np.gradient(v)
    return bool(np.all((du_dx * dv_dy > du_dy * dv_dx) & (du_dx > 0)))
