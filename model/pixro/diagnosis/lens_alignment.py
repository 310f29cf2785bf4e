"""The second opinion for a method that takes a lens: on raw frames, and over turns wide enough to stretch them."""

import math
from functools import lru_cache

import numpy as np

from pixro.diagnosis.alignment import BLUR, Alignment
from pixro.diagnosis.filters import interpolated
from pixro.optics.distortion import Distortion
from pixro.optics.pinhole import Camera
from pixro.optics.quaternion import Quaternion
from pixro.problem import Pair
from pixro.support.arrays import Floats, Frame, Mask

LEAST_DEPTH = math.cos(math.radians(75))  # of a unit ray; the plane z = 1 is too stretched for wider ones
WHOLE_BLUR = 1.3 * BLUR**2  # as a variance: the pixels have their own, and differences understate a curvature


class LensAlignment(Alignment):
    longest_side = 80  # so that the usual 160 pixels are thinned as 128 are, on which the covariance is calibrated
    most_remaining = 1.0  # a share of so wide a turn would let degrees pass

    def __init__(self, pair: Pair) -> None:
        self._camera, self._spins = pair.camera, pair.spins
        super().__init__(pair)
        self._curvature = np.array(np.gradient(self.a.slopes, axis=(2, 1))).reshape(4, -1)

    def _on_plane(self, points: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        self._times = self._camera.row_time(points[1] * self._camera.fy + self._camera.cy)
        plane, stretch, seen = _through_lens(self._camera.distortion, points.tobytes())
        self.inner &= seen
        return plane, (slopes[:, None] * stretch).sum(axis=0)

    def _project(self, points: Floats) -> Floats:
        if not (lens := self._camera.distortion):
            return super()._project(points)
        return np.nan_to_num(lens.project(points.mT).mT * self.focal + self.centre, nan=-1)

    def _warp(self, rotation: Quaternion) -> tuple[Floats, Mask]:
        """Each frame is blurred on its own grid. Where the warp stretches, that differs, which is no misfit."""
        position = self._place(rotation)
        seen, valid = self._sample(position)
        (a, c), (b, d) = np.array(np.gradient(position.reshape(2, *self.shape), axis=(2, 1))).reshape(2, 2, -1)
        mixed, area = -(d * c + a * b), (a * d - b * c) ** 2 + 1e-9
        excess = np.array([d * d + b * b - area, mixed, mixed, a * a + c * c - area]) / area
        return seen - WHOLE_BLUR / 2 * (np.clip(excess, -1, 1) * self._curvature).sum(axis=0), valid

    def _place(self, rotation: Quaternion) -> Floats:
        """Where frame b shows each reduced pixel of frame a."""
        camera = self._camera
        if not camera.rolling:
            return self._project(rotation.as_matrix() @ self.rays)
        spin_a, spin_b = [rotation.as_rotvec()] * 2 if self._spins is None else self._spins
        points, times = rotation.as_matrix() @ spun(self.rays, spin_a, -self._times), self._times
        for _ in range(3):  # a point's row sets its time, and that its row
            position = self._project(spun(points, spin_b, times))
            rows = (position[1] - self.centre[1]) / self.focal[1] * camera.fy + camera.cy
            times = camera.row_time(np.clip(rows, 0, camera.height))
        return position


@lru_cache(maxsize=2)
def _through_lens(lens: Distortion, points: bytes) -> tuple[Floats, Floats, Mask]:
    """Image points, as 2 x n: their rays on the plane z = 1, their derivatives in those, and which have a ray."""
    rays = lens.rays(np.frombuffer(points).reshape(2, -1).T)
    seen = rays[:, 2] > LEAST_DEPTH
    rays = np.where(seen[:, None], rays / rays[:, 2:], (0, 0, 1))
    nudges = 1e-6 * np.eye(3)[:2, None]
    stretch = (lens.formula(rays + nudges) - lens.formula(rays - nudges)) / 2e-6
    return rays.T[:2], stretch.transpose(2, 0, 1), seen


def spun(points: Floats, spin: Floats, times: Floats) -> Floats:
    """Exp(time spin) times each of 3 x n points, to second order."""
    crossing = np.cross(np.eye(3), spin)
    return points + times * (crossing @ (points + times / 2 * (crossing @ points)))


def unrolled(frame: Frame, camera: Camera, spin: Floats) -> Frame:
    """Nearly as a global shutter would show it, for the host's own checks."""
    rays, times = _every_ray(camera)
    x, y = camera.project(spun(rays, spin, times).T).T
    return np.rint(interpolated(frame.astype(float), x, y)).astype(np.uint8).reshape(frame.shape)


@lru_cache(maxsize=1)
def _every_ray(camera: Camera) -> tuple[Floats, Floats]:
    pixels = np.indices((camera.height, camera.width), float)[::-1].reshape(2, -1)
    return camera.rays(pixels.T).T, camera.row_time(pixels[1])
