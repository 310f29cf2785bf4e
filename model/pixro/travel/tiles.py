"""Each tile's Gaussian over rotations, as a match between a ray of frame a and one of frame b."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from pixro.optics.pinhole import Camera
from pixro.optics.rays import on_plane, rays_through, turn_jacobian
from pixro.problem import Tiles
from pixro.support.arrays import Floats

# A tile barely sees a roll about its own ray, so that is taken to be the camera's, within this many radians.
ROLL_SIGMA = 0.01
LEAST_PRECISION = 30.0  # in 1/rad²; rounding can leave a blank direction's precision just under zero


@dataclass(frozen=True, eq=False)
class Matches:
    """The tiles, row by row."""

    rays: Floats  # through their centres in frame a
    targets: Floats  # where those went, as directions in frame b
    covariance: Floats  # of a target on the plane z = 1, 2 x 2, if `sigma_data` were the true noise


def matches_of(tiles: Tiles, camera: Camera, rigid: Rotation, tile_side: int) -> Matches:
    rays = rays_through(camera, _centres(camera.width, tile_side), _centres(camera.height, tile_side)).reshape(-1, 3)
    means = Rotation.from_rotvec(tiles.rotvec.reshape(-1, 3))
    axes = rays / np.linalg.norm(rays, axis=1, keepdims=True)
    roll = axes[:, :, None] * axes[:, None] / ROLL_SIGMA**2
    vector = tiles.vector.reshape(-1, 3, 1) + roll @ (means.inv() * rigid).as_rotvec()[..., None]
    precisions, directions = np.linalg.eigh(tiles.precision.reshape(-1, 3, 3) + roll)
    covariance = directions / np.maximum(precisions, LEAST_PRECISION)[:, None] @ directions.mT
    targets = (means * Rotation.from_rotvec((covariance @ vector)[..., 0])).apply(rays)
    jacobian = turn_jacobian(rays)
    return Matches(rays, on_plane(targets), jacobian @ covariance @ jacobian.mT)


def _centres(side: int, tile_side: int) -> Floats:
    starts = np.arange(0, side, tile_side)
    return np.asarray((starts + np.minimum(starts + tile_side, side) - 1) / 2)
