"""OpenCV's usual ways to a rotation: direct alignment (ECC), feature tracking (KLT) and dense flow (DIS).

The last two give matches, to which a pure rotation is fitted, or with PoseLib a rotation and a travel.
"""

from collections.abc import Callable

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from pixro.optics.pinhole import Camera
from pixro.problem import Pair
from pixro.support.arrays import Floats
from pixro_studies.benchmarks.klt_tracker import PATCH, REWEIGHTINGS, find_corners, rays

_ECC_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 50, 1e-5)
_SMALLEST_DIS_SIDE = 16

Fit = Callable[[np.ndarray, np.ndarray, Camera], Floats | None]


def ecc_homography(pair: Pair) -> Floats | None:
    """The warp from frame a's pixels to frame b's, without pre-blur; None if ECC gives up."""
    a, b = (frame.astype(np.float32) for frame in (pair.frame_a, pair.frame_b))
    try:
        _, warp = cv2.findTransformECC(  # type: ignore[call-overload]
            a, b, np.eye(3, dtype=np.float32), cv2.MOTION_HOMOGRAPHY, _ECC_STOP, None, 1
        )
    except cv2.error:
        return None
    return np.asarray(warp, np.float64)


def ecc(pair: Pair) -> Floats | None:
    """The rotation that best fits ECC's warp, over a grid of points."""
    warp, camera = ecc_homography(pair), pair.camera
    if warp is None or not np.isfinite(warp).all():
        return None
    across, down = np.meshgrid(np.linspace(0, camera.width - 1, 9), np.linspace(0, camera.height - 1, 9))
    points = np.column_stack([across.ravel(), down.ravel()])
    warped = np.column_stack([points, np.ones(len(points))]) @ warp.T
    rotation, _ = Rotation.align_vectors(_rays(warped[:, :2] / warped[:, 2:], camera), _rays(points, camera))
    return np.asarray(rotation.as_rotvec())


def fit_rotation(points_a: np.ndarray, points_b: np.ndarray, camera: Camera) -> Floats:
    """With Cauchy weights."""
    a, b = _rays(points_a, camera), _rays(points_b, camera)
    weights = np.ones(len(a))
    for _ in range(REWEIGHTINGS):
        rotation, _ = Rotation.align_vectors(b, a, weights)
        misses = np.linalg.norm(rotation.apply(a) - b, axis=1)
        weights = 1 / (1 + (misses / (np.median(misses) + 1e-9)) ** 2)
    return np.asarray(rotation.as_rotvec())


def fit_five_point(points_a: np.ndarray, points_b: np.ndarray, camera: Camera, pixels: float) -> Floats | None:
    """PoseLib's five-point solver in RANSAC with that threshold, and its refinement."""
    import poselib

    intrinsics = [camera.fx, camera.fy, camera.cx, camera.cy]
    lens = {"model": "PINHOLE", "width": camera.width, "height": camera.height, "params": intrinsics}
    points = (points.astype(np.float64) for points in (points_a, points_b))
    pose, found = poselib.estimate_relative_pose(*points, lens, lens, {"max_epipolar_error": pixels})
    return np.asarray(Rotation.from_matrix(pose.R).as_rotvec()) if found["num_inliers"] >= 5 else None


def klt(pair: Pair, fit: Fit = fit_rotation) -> Floats | None:
    """Corners tracked by pyramidal Lucas-Kanade."""
    corners = find_corners(pair.frame_a)
    if corners is None:
        return None
    moved, found, _ = cv2.calcOpticalFlowPyrLK(pair.frame_a, pair.frame_b, corners, corners.copy(), winSize=PATCH)
    kept = found.ravel() == 1
    if kept.sum() < 3:
        return None
    return fit(corners.reshape(-1, 2)[kept], moved.reshape(-1, 2)[kept], pair.camera)


def dis_flow(pair: Pair) -> np.ndarray:
    """Dense inverse search, in its medium preset but at full scale."""
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    search.setFinestScale(0)
    return np.asarray(search.calc(pair.frame_a, pair.frame_b, None))  # type: ignore[call-overload]


def dis(pair: Pair, fit: Fit = fit_rotation) -> Floats | None:
    """From every fourth pixel of that flow."""
    if min(pair.frame_a.shape) < _SMALLEST_DIS_SIDE:
        return None
    flow = dis_flow(pair)[4:-4:4, 4:-4:4]
    points = np.moveaxis(np.indices(pair.frame_a.shape)[::-1], 0, -1)[4:-4:4, 4:-4:4].reshape(-1, 2)
    return fit(points, points + flow.reshape(-1, 2), pair.camera)


def _rays(points: Floats, camera: Camera) -> Floats:
    return rays(points, (camera.fx, camera.fy, camera.cx, camera.cy))
