"""The map from a distorted frame to a pinhole view that lies wholly inside it."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from pixro.errors import InputError
from pixro.io.calibration.reading import Calibration
from pixro.io.frames.pictures import Gray
from pixro.optics.pinhole import Camera
from pixro.support.arrays import Floats

_ZOOMS = 1.01 ** np.arange(140)  # 1 to 4


@lru_cache(maxsize=2)  # the pairs of a table share it
@np.errstate(all="ignore")  # wild coefficients overflow, and then no view is valid
def undistortion(raw: Camera, calibration: Calibration) -> tuple[Camera, Gray, Gray]:
    """The pinhole camera on `raw`'s pixel grid, and the raw u and v that each of its pixels shows.

    It keeps the principal point, and zooms in no more than it takes to leave no invalid border.
    """
    # At the centre, these two models shrink the view by 1 + xi.
    shrink = 1 + calibration.coefficients[0] if calibration.model in ("unified", "double_sphere") else 1
    for zoom in _ZOOMS / shrink:
        view = replace(raw, fx=raw.fx * float(zoom), fy=raw.fy * float(zoom))
        # A coarse grid turns most zooms down cheaply.
        if _is_valid(raw, *_maps(raw, view.resized(32, 32), calibration)):
            u, v = _maps(raw, view, calibration)
            if _is_valid(raw, u, v):
                return view, u, v
    raise InputError(f"{calibration.path}: its distortion leaves no usable view; check the coefficients")


def _matrix(camera: Camera) -> Floats:
    return np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])


def _maps(raw: Camera, view: Camera, calibration: Calibration) -> tuple[Gray, Gray]:
    if calibration.model not in ("radtan", "equidistant"):
        return _spherical_maps(raw, view, calibration)
    import cv2

    fisheye = calibration.model == "equidistant"
    build = cv2.fisheye.initUndistortRectifyMap if fisheye else cv2.initUndistortRectifyMap
    coefficients, size = np.array(calibration.coefficients), (view.width, view.height)
    u, v = build(_matrix(raw), coefficients, np.eye(3), _matrix(view), size, cv2.CV_32FC1)
    return np.asarray(u, np.float32), np.asarray(v, np.float32)


def _spherical_maps(raw: Camera, view: Camera, calibration: Calibration) -> tuple[Gray, Gray]:
    """The models of Mei and Rives, Usenko et al. and Khomutenko et al., each of which divides a ray by a depth."""
    x, y = np.meshgrid((np.arange(view.width) - view.cx) / view.fx, (np.arange(view.height) - view.cy) / view.fy)
    squared = x**2 + y**2
    first, *rest = calibration.coefficients
    if calibration.model == "extended_unified":
        depth = first * np.sqrt(rest[0] * squared + 1) + 1 - first
    else:
        depth = first * np.sqrt(squared + 1) + 1
    if calibration.model == "double_sphere":
        depth = rest[0] * np.sqrt(squared + depth**2) + (1 - rest[0]) * depth
    x, y = x / depth, y / depth
    if calibration.model == "unified" and rest:
        k1, k2, p1, p2, k3, k4, k5, k6 = [*rest, 0, 0, 0, 0][:8]
        r2 = x**2 + y**2
        radial = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
        x, y = x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x**2), y * radial + 2 * p2 * x * y + p1 * (r2 + 2 * y**2)
    return (raw.fx * x + raw.cx).astype(np.float32), (raw.fy * y + raw.cy).astype(np.float32)


def _is_valid(raw: Camera, u: Gray, v: Gray) -> bool:
    inside = (u >= -0.5) & (u <= raw.width - 0.5) & (v >= -0.5) & (v <= raw.height - 0.5)
    if not inside.all():
        return False
    # Past the radius it was fitted on, a polynomial can fold back into the frame.
    (du_dy, du_dx), (dv_dy, dv_dx) = np.gradient(u), np.gradient(v)
    return bool(np.all((du_dx * dv_dy > du_dy * dv_dx) & (du_dx > 0)))
