"""What the host works out from the calibration, once: each block's ray and Jacobian, and the lens table.

A unit ray (x, y, z) goes to the plane as (x, y) / (z + mirror), as in the unified camera model. That is exact for a
pinhole, and takes up most of any other lens's distortion. The table holds the pixel at each knot of a square grid on
that plane, so one bilinear lookup serves every lens model.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pixro.errors import InputError
from pixro.kernels.registers import Grid
from pixro.methods.lean.signals import CELL_BITS, MOST_ROLL_BITS
from pixro.methods.lean.stages import Level
from pixro.optics.pinhole import Camera
from pixro.support.arrays import Floats

CELLS = 1 << CELL_BITS
MIRRORS = np.arange(17) / 8
MARGIN = 1 / 8  # of the view, on each side: a block may land with its centre beyond the frame's edge
LARGEST_DEPARTURE = 1 / 8  # of the frame's longer side, between a knot and the unified model
# The table is rounded as its words will be, so that the rays are aimed through the very table that they meet.
GRAIN, KNOT_GRAIN = 2.0**-10, 2.0**-17


def _rounded(values: Floats, grain: float) -> Floats:
    return np.asarray(np.rint(values / grain) * grain)


@dataclass(frozen=True, eq=False)
class LensTable:
    mirror: float
    scale: float  # a point of the plane lies in the table at `scale` times it plus `centre`, from 0 to 1
    centre: Floats
    knots: Floats  # rows x columns x 2

    @classmethod
    def fit(cls, camera: Camera, rays: Floats, mirror: float) -> "LensTable":
        """The table that covers these rays."""
        plane = rays[:, :2] / np.maximum(rays[:, 2:] + mirror, 1 / 8)
        low, high = plane.min(axis=0), plane.max(axis=0)
        scale = float(_rounded(1 / ((high - low).max() * (1 + 2 * MARGIN)), GRAIN))
        centre = _rounded(1 / 2 - scale * (low + high) / 2, GRAIN)
        points = (np.indices((CELLS + 1,) * 2)[::-1].reshape(2, -1).T / CELLS - centre) / scale
        square = (points**2).sum(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            depth = (mirror + np.sqrt(1 + (1 - mirror**2) * square)) / (1 + square)
        unified = points * (1 + mirror) * (camera.fx, camera.fy) + (camera.cx, camera.cy)
        departure = camera.project(np.hstack([points * depth, depth - mirror])) - unified
        # Beyond the lens's view, a knot departs from the model as its nearest neighbour within the view does.
        sound = np.abs(departure).max(axis=1) < LARGEST_DEPARTURE * max(camera.width, camera.height)
        if sound.any():
            distances = np.linalg.norm(points[~sound, None] - points[sound], axis=-1)
            departure[~sound] = departure[sound][distances.argmin(axis=1)]
        knots = _rounded(unified + departure + 0.5, KNOT_GRAIN * Grid(camera.width, camera.height).unit) - 0.5
        return cls(mirror, scale, centre, knots.reshape(CELLS + 1, CELLS + 1, 2))

    def project(self, rays: Floats) -> Floats:
        place = (rays[..., :2] / (rays[..., 2:] + self.mirror) * self.scale + self.centre) * CELLS
        cell = np.clip(np.nan_to_num(place), 0, CELLS - 1).astype(int)
        (column, row), (across, down) = np.moveaxis(cell, -1, 0), np.moveaxis(place - cell, -1, 0)[..., None]
        top, bottom = (
            self.knots[at, column] * (1 - across) + self.knots[at, column + 1] * across for at in (row, row + 1)
        )
        return np.asarray(top + (bottom - top) * down)


@lru_cache(maxsize=8)
def lens_table(camera: Camera) -> LensTable:
    """With the mirror that errs least over the frame."""
    axes = (np.linspace(-0.5, side - 0.5, 25) for side in (camera.width, camera.height))
    pixels = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    rays = camera.rays(pixels)
    shown = np.isfinite(rays).all(axis=1)
    if shown.sum() < 2:
        raise InputError("the calibration's lens shows next to nothing of the frame")
    pixels, rays = pixels[shown], rays[shown]
    tables = [LensTable.fit(camera, rays, mirror) for mirror in MIRRORS[: None if camera.distortion else 1]]
    return min(tables, key=lambda table: np.nan_to_num(np.abs(table.project(rays) - pixels).mean(), nan=np.inf))


@dataclass(frozen=True, eq=False)
class Centres:
    """Row by row. A centre that the lens does not show has a ray that points straight back, and no Jacobian."""

    rays: Floats
    jacobian: Floats  # blocks x 2 x 3, in the frame's pixels


@lru_cache(maxsize=32)
def centres_of(camera: Camera, tier: int) -> Centres:
    side, table = 1 << tier, lens_table(camera)
    shape = -(-camera.height // side), -(-camera.width // side)
    aims = centres = (np.indices(shape)[::-1].reshape(2, -1).T + 0.5) * side - 0.5
    # These are the rays that the table takes to the centres, so its error cancels between two frames at rest.
    for _ in range(4):
        aims = aims + centres - table.project(camera.rays(aims))
    rays, middle, nudge = camera.rays(aims), camera.rays(centres), 1e-5
    turns = (np.cross(axis, middle) for axis in np.eye(3) * nudge)
    flows = [camera.project(middle + turn) - camera.project(middle - turn) for turn in turns]
    jacobian = np.stack(flows, axis=-1) / (2 * nudge)
    sound = np.isfinite(rays.sum(axis=1) + jacobian.sum(axis=(1, 2)))
    return Centres(np.where(sound[:, None], rays, (0, 0, -1)), np.where(sound[:, None, None], jacobian, 0))


def jacobian_unit(camera: Camera, levels: tuple[Level, ...]) -> float:
    """In pixels a radian. The blocks' Jacobians are held as shares of it, so one format suits every lens."""
    return max(camera.fx, *(float(np.abs(centres_of(camera, level.tier).jacobian).max()) for level in levels))


def roll_doublings(camera: Camera, levels: tuple[Level, ...]) -> int:
    """Behind a long lens a roll moves the pixels far less than a pan, so its column is held doubled so often."""
    roll = max(float(np.abs(centres_of(camera, level.tier).jacobian[..., 2]).max()) for level in levels)
    return sum(roll * 2**times <= jacobian_unit(camera, levels) for times in range(1, MOST_ROLL_BITS + 1))
