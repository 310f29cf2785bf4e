"""How far the camera's travel may have pulled a rotation off, judged from the flow that the rotation leaves.

Sideways travel moves the picture almost as a turn does, so a fit of the rotation alone absorbs most of it and leaves
little. But that little has a shape. To first order, the flow left in a tile is

    flow = B shift + A travel (1 + DEPTH_SPREAD n),    n ~ N(0, 1) for each tile

where B and A give the flow of a turn and of a travel there, `shift` leads from the fitted rotation to the true one, and
`travel` is in units of the typical depth. Each of a grid of travels, and none at all, gets its best shift and a
likelihood.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from pixro.diagnosis.alignment import Alignment, SettledResiduals
from pixro.optics.rays import sphere, travel_jacobian, turn_jacobian
from pixro.support.arrays import Floats

DEPTH_SPREAD = 0.2  # of the tiles' inverse depths, over their mean
HEADINGS, LENGTHS = 40, (3, 7, 16)  # the grid of travels; the lengths are multiples of the median flow left
LONGEST_TRAVEL = 1.0  # as a share of the motion
OUTLYING_FLOW = 5  # in σ; a tile with this much flow left has half its weight in a shift
DEGREES_OF_FREEDOM = 8  # of the Student's t that lets a tile disagree, as on a moving object
TILE_CORRELATION = 3  # neighbours share their depth and their errors, so this many tiles count as one
PIXEL_CORRELATION = 3  # likewise for the pixels of a tile
LEAST_FLOW_ERROR = 0.005  # reduced pixels
UNMODELLED = 0.8  # the share of the median flow left that is put down to the lens and the shutter
WITHIN_NOISE, ABOVE_NOISE = 1.0, 3.0  # the median tile's squared flow, in σ²; noise alone gives about 0.9
LEAST_TILES = 8


@dataclass(frozen=True, eq=False)
class Parallax:
    """Candidates for the shift τ in R Exp(τ), from the fitted rotation R to the true one."""

    shifts: Floats  # candidates x 3; the first is that of no travel
    probabilities: Floats
    evident: bool  # travel is likelier than none, or more flow is left than noise would leave

    @property
    def second_moment(self) -> Floats:
        return np.asarray(self.shifts.T * self.probabilities @ self.shifts)

    def expected_error(self, rotvec: Floats) -> float:
        """Of `rotvec`, as a share of the true motion. Past 1 a result is no more useless, so it counts as 1."""
        error, motion = (np.linalg.norm(vectors, axis=1) for vectors in (self.shifts, rotvec + self.shifts))
        return float(self.probabilities @ (error / (np.maximum(error, motion) + 1e-12)))


NO_PARALLAX = Parallax(np.zeros((1, 3)), np.ones(1), evident=False)


def weigh_parallax(alignment: Alignment, residuals: SettledResiduals, motion: float) -> Parallax:
    """`motion` is the fitted rotation's angle."""
    places, flow, covariance = _tile_flows(alignment, residuals)
    if len(places) < LEAST_TILES:
        return NO_PARALLAX
    least = LEAST_FLOW_ERROR / alignment.focal.mean()
    whiten = _whitening(covariance, least)
    squared_sigmas = ((whiten @ flow) ** 2).sum(axis=(1, 2))
    significance = np.median(squared_sigmas)
    if significance < WITHIN_NOISE:
        return NO_PARALLAX
    # The median flow left, along the directions that each tile can measure.
    left = math.sqrt(np.median(squared_sigmas / (whiten**2).sum(axis=(1, 2))))
    whiten = _whitening(covariance, math.hypot(least, UNMODELLED * left))
    of_turn, of_travel = turn_jacobian(places), travel_jacobian(places)
    travels = min(left, LONGEST_TRAVEL * motion / max(LENGTHS)) * _travels()
    shifts, costs = _fit((whiten @ flow)[..., 0], whiten @ of_turn, whiten @ of_travel, travels)
    costs /= TILE_CORRELATION
    costs[0] -= math.log(len(costs) - 1)  # no travel is as likely beforehand as all the others together
    likelihoods = np.exp(costs.min() - costs)
    probabilities = likelihoods / likelihoods.sum()
    return Parallax(shifts, probabilities, bool(probabilities[0] < 0.5 or significance > ABOVE_NOISE))


def _tile_flows(alignment: Alignment, residuals: SettledResiduals) -> tuple[Floats, Floats, Floats]:
    """Each usable tile's place on the plane z = 1, its flow (2 x 1), and the flow's covariance."""
    layers = (*alignment.slopes, residuals.values, *alignment.rays)  # the rays' z is 1, so its sums count pixels
    tiles = alignment.tiled(*(layer * residuals.usable for layer in layers))
    sums = tiles @ tiles.mT
    sums = sums[sums[:, -1, -1] > tiles.shape[-1] / 4]
    count = sums[:, -1:, -1:]
    means = sums[:, :, -1:] / count
    # Taken about their means, so that a tile may change its brightness.
    moments = sums[:, :3, :3] - count * means[:, :3] * means[:, :3].mT
    ridge = 1e-6 + 1e-9 * (sums[:, :1, :1] + sums[:, 1:2, 1:2])  # a tile may be blank, or hold one straight edge
    inverse = np.linalg.inv(moments[:, :2, :2] + ridge * np.eye(2))
    flow = -inverse @ moments[:, :2, 2:]
    variance = np.maximum(moments[:, 2:, 2:] + moments[:, 2:, :2] @ flow, 0) / count + alignment.residual_noise
    return means[:, 3:5, 0], flow, PIXEL_CORRELATION * variance * inverse


def _whitening(covariance: Floats, floor: float) -> Floats:
    """For each 2 x 2 covariance, with floor² added, the inverse of its Cholesky factor."""
    xx, xy, yy = covariance[:, 0, 0] + floor**2, covariance[:, 0, 1], covariance[:, 1, 1] + floor**2
    second = 1 / np.sqrt(np.maximum(yy - xy**2 / xx, floor**2))
    return np.array([[1 / np.sqrt(xx), np.zeros_like(xx)], [-xy / xx * second, second]]).transpose(2, 0, 1)


def _fit(flow: Floats, of_turn: Floats, of_travel: Floats, travels: Floats) -> tuple[Floats, Floats]:
    """Each travel's best shift, and its negative log likelihood. The arguments are whitened, with the tiles first."""
    # From here on, arrays are (x and y, or the shift's three) x travels x tiles. Single precision halves the time.
    turn, moved = (part.transpose(1, 2, 0).astype(np.float32) for part in (of_turn, of_travel))
    weights = 1 / (1 + (flow**2).sum(axis=1) / OUTLYING_FLOW**2)
    parallax = travels.astype(np.float32) @ moved
    error = flow.T[:, None].astype(np.float32) - parallax
    # A tile's own depth adds DEPTH_SPREAD² parallax parallaxᵀ to its covariance, so its inverse is I - along alongᵀ.
    stretch = 1 + DEPTH_SPREAD**2 * (parallax**2).sum(axis=0)
    along = parallax * (DEPTH_SPREAD / np.sqrt(stretch))
    weighted = turn * np.sqrt(weights, dtype=np.float32)
    weighted_along = along[0] * weighted[0, :, None] + along[1] * weighted[1, :, None]
    rigid = (weighted @ weighted.mT).sum(axis=0)
    normal = rigid - weighted_along.transpose(1, 0, 2) @ weighted_along.transpose(1, 2, 0)
    vector = (error - along * (along * error).sum(axis=0)) @ (turn * weights.astype(np.float32)).mT
    shifts = np.linalg.solve(normal + 1e-5 * np.trace(rigid) * np.eye(3), vector.sum(axis=0)[..., None])[..., 0]
    error -= shifts.astype(np.float32) @ turn
    squared = np.maximum((error**2).sum(axis=0) - (along * error).sum(axis=0) ** 2, 0)
    costs = np.log(stretch) + (DEGREES_OF_FREEDOM + 2) * np.log(1 + squared / DEGREES_OF_FREEDOM)
    return shifts, costs.sum(axis=1, dtype=float) / 2


@cache
def _travels() -> Floats:
    """None, and then headings all over the sphere, which are shared out among the lengths."""
    count = HEADINGS * len(LENGTHS)
    return np.vstack([np.zeros(3), sphere(count) * np.resize(LENGTHS, count)[:, None]])
