"""The rotation since an earlier frame, by a vote of that frame's tiles.

A solver weighs a pixel by its contrast, so a few bright letters outweigh a dim scene. Here every tile that is clear
enough has the same vote, and a few that stay put in the frame have next to none.
So the result follows most of the picture. Lengths are in pixels of the reduced frames.
"""

import math
from dataclasses import dataclass

import numpy as np

from pixro.diagnosis.alignment import BLUR, LONGEST_SIDE, VALUE_NOISE, noise_of
from pixro.diagnosis.filters import interpolated, shrunk
from pixro.optics.pinhole import Camera
from pixro.optics.quaternion import Quaternion
from pixro.support.arrays import Floats, Frame, Mask, Words

SHORTEST_SIDE = 24  # of a frame that has enough tiles
SPACING, SAMPLES = 2, 4  # along a tile's side
CORRELATED_SAMPLES = 3  # over which the blur makes residuals alike
LEAST_NOISE = 0.1 / 255  # what is left of rounding to 8 bits
CLEAR = 0.15  # the σ of a tile's flow, under which its vote grows no more
LEAST_SCATTER = 1 / 5  # as a share of the σ that the votes claim
OUTLIER = 2  # σ
STAYING = 0.2  # a tile that has moved less in the frame may be fixed to the camera
STILL_SHARE = 0.7  # if this many stay, so does the camera, and they have their full worth
LARGEST_OVERLAY = 1 / 2  # as a share of the tiles
MOST_STEPS, SETTLED_STEP = 6, 0.15
# In the likeness, a share of the tiles counts as unlike from the start, and those that stay count for less. So an
# overlay alone can vouch neither for a blank scene nor across a cut.
LEAST_LIKENESS, DOUBT = 0.5, 0.1


@dataclass(frozen=True, eq=False)
class Sighting:
    rotation: Quaternion
    variance: float  # of the angle of its error, in rad²
    shown: float  # the share of the tiles that are still in view
    staying: float  # and of those that have not moved in the frame
    likeness: float  # the mean correlation of those that have texture


class Landmarks:
    """Each tile has its own gain and offset, so that neither flicker nor shading is taken for motion."""

    def __init__(self, frame: Frame, camera: Camera) -> None:
        factor = max(1, min(max(frame.shape) / LONGEST_SIDE, min(frame.shape) / SHORTEST_SIDE))
        self._shape = rows, columns = round(camera.height / factor), round(camera.width / factor)
        self._camera = camera = camera.resized(columns, rows)
        self._middle = (np.array([[columns], [rows]]) - 1) / 2
        grid = np.broadcast_arrays(_samples(rows)[:, None, :, None], _samples(columns)[:, None, :])
        v, u = (axis.reshape(-1, SAMPLES**2) for axis in grid)
        rays = camera.rays(np.stack([u, v], axis=-1))
        self._rays = rays.reshape(-1, 3).T.copy()

        # An orthonormal basis for each tile: its offset, its gain, and its flow along two axes that do not correlate.
        image = shrunk(frame, self._shape, BLUR)
        terms = np.array([np.ones_like(image), image, *np.gradient(image, axis=(1, 0))])
        basis, upper = np.linalg.qr(np.moveaxis(terms[:, v, u], 0, -1))
        turn, slopes, axes = np.linalg.svd(upper[:, 2:, 2:])
        basis[..., 1] *= np.sign(upper[:, 1, 1, None])
        basis[..., 2:] = basis[..., 2:] @ turn
        self._basis, self._contrast, self._slopes = basis.mT.copy(), np.abs(upper[:, 1, 1]) + 1e-9, slopes.T + 1e-9
        self._faintest = 2 * SAMPLES * math.sqrt(VALUE_NOISE) * noise_of(frame / 255) / factor

        centres = rays.mean(axis=1, keepdims=True)
        flows = (camera.project(centres + 1e-6 * np.cross(np.eye(3), centres)) - camera.project(centres)).mT / 1e-6
        self._jacobian = np.nan_to_num(axes @ flows).T.reshape(3, -1)

    @property
    def bare(self) -> bool:
        """Whether all the texture could be an overlay's."""
        return bool(np.mean(self._contrast > self._faintest) < LARGEST_OVERLAY)

    def sight(self, frame: Frame, rotation: Quaternion) -> Sighting | None:
        """None unless the frame shows these tiles within a pixel or two of where `rotation` puts them."""
        image, jacobian = shrunk(frame, self._shape, BLUR), self._jacobian
        for _ in range(MOST_STEPS):
            shown, textured, correlation, flow, noise = self._measure(image, rotation)
            weight = 1 / (noise + CLEAR**2)
            in_frame = flow + (rotation.as_rotvec() @ jacobian).reshape(2, -1)
            moved = ((in_frame**2 + noise) * weight).sum(axis=0) / weight.sum(axis=0)
            stays = 1 / (1 + (moved / STAYING**2) ** 2)
            staying = float(stays.mean())
            worth = min(1, (staying / STILL_SHARE) ** 2)
            vote = 1 - stays * (1 - worth**2)
            step, variance = _fit(jacobian, flow.ravel(), weight.ravel(), (vote * weight).ravel())
            rotation = rotation * Quaternion.from_rotvec(step)
            if math.hypot(*step) * self._camera.fx < SETTLED_STEP:
                counted = textured * (1 - stays * (1 - worth))
                likeness = float(counted @ correlation / (counted.sum() + DOUBT * len(counted)))
                sighting = Sighting(rotation, variance, float(shown.mean()), staying, likeness)
                return sighting if likeness > LEAST_LIKENESS else None
        return None

    def _measure(self, image: Floats, rotation: Quaternion) -> tuple[Mask, Mask, Floats, Floats, Floats]:
        """Which tiles are in view and have texture; their correlations; 2 x tiles of flow left, and its variance."""
        position = self._camera.project((rotation.as_matrix() @ self._rays).T).T
        inside = np.abs(position - self._middle) <= self._middle - 1
        shown = (inside[0] & inside[1]).reshape(-1, SAMPLES**2).all(axis=1)
        seen = interpolated(image, *position).reshape(-1, SAMPLES**2)
        parts = np.vecdot(self._basis, seen[:, None]).T
        energy = np.vecdot(seen, seen) - parts[0] ** 2 + (SAMPLES * LEAST_NOISE) ** 2
        unexplained = (energy - (parts[1:] ** 2).sum(axis=0)) * (CORRELATED_SAMPLES / (SAMPLES**2 - 4))
        slopes = np.maximum(parts[1] * shown / self._contrast, 1e-6) * self._slopes
        contrast = np.sqrt(energy)
        textured = shown & (np.maximum(contrast, self._contrast) > self._faintest)
        return shown, textured, parts[1] / contrast, -parts[2:] / slopes, unexplained / slopes**2


def _samples(length: int) -> Words:
    """Along one side, as tiles x samples. They keep clear of the border, where the blur is one-sided."""
    within = SPACING * np.arange(SAMPLES)
    starts = np.linspace(2, length - 3 - within[-1], round(length / SPACING / SAMPLES))
    return np.asarray(np.rint(starts).astype(np.int64)[:, None] + within)


def _fit(jacobian: Floats, flow: Floats, precision: Floats, votes: Floats) -> tuple[Floats, float]:
    """The turn that explains the flow, reweighted once, and a sandwich estimate of its variance."""
    weights = votes
    for _ in range(2):
        weighted = jacobian * weights
        inverse = np.linalg.inv(weighted @ jacobian.T + np.eye(3))
        influence = inverse @ weighted
        step = influence @ flow
        left = (flow - step @ jacobian) ** 2
        weights = votes / (1 + left * precision / OUTLIER**2) ** 2
    # Nothing is left along a direction that no tile shows, as with stripes.
    return step, max(float((influence**2 @ left).sum()), float(inverse.trace()) * LEAST_SCATTER**2)
