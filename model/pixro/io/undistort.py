"""The map from a distorted frame to a pinhole view that lies wholly inside it."""

from dataclasses import replace

import numpy as np

from pixro.camera import Camera
from pixro.errors import InputError
from pixro.io.calibration import Calibration
from pixro.io.images import Gray
from pixro.problem import Floats

_ZOOMS = 1.01 ** np.arange(140)  # 1 to 4


def undistortion(raw: Camera, calibration: Calibration) -> tuple[Camera, Gray, Gray]:
    """The pinhole camera on `raw`'s pixel grid, and the raw u and v that each of its pixels shows.

    It keeps the principal point, and zooms in no more than it takes to leave no invalid border.
    """
    for zoom in _ZOOMS:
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
    import cv2

    fisheye = calibration.model == "equidistant"
    build = cv2.fisheye.initUndistortRectifyMap if fisheye else cv2.initUndistortRectifyMap
    coefficients, size = np.array(calibration.coefficients), (view.width, view.height)
    u, v = build(_matrix(raw), coefficients, np.eye(3), _matrix(view), size, cv2.CV_32FC1)
    return np.asarray(u, np.float32), np.asarray(v, np.float32)


def _is_valid(raw: Camera, u: Gray, v: Gray) -> bool:
    inside = (u >= -0.5) & (u <= raw.width - 0.5) & (v >= -0.5) & (v <= raw.height - 0.5)
    if not inside.all():
        return False
    # Past the radius it was fitted on, a polynomial can fold back into the frame.
    (du_dy, du_dx), (dv_dy, dv_dx) = np.gradient(u), np.gradient(v)
    return bool(np.all((du_dx * dv_dy > du_dy * dv_dx) & (du_dx > 0)))
