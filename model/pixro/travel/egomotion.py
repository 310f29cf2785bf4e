"""The camera's rotation and heading, fitted to the tiles, and the evidence for them against a pure rotation.

Once the rotation is taken out, a still point moves along its epipolar line, away from the heading. A tile's residual is
its distance from that half of the line, in units of its own covariance, so a tile with one straight edge counts for
what it can measure. A five-point solver has no use for such tiles, and `pixro bench` shows what that costs. For a given
heading the rotation is a linear fit, so every heading on a grid is tried, and the best is refined.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from pixro.optics.rays import on_plane, sphere, travel_jacobian, turn_jacobian
from pixro.support.arrays import Floats, Mask
from pixro.travel.tiles import Matches

BLANK_PIXELS = 2.0  # a tile is left out if its σ is over this in every direction
RUNAWAY = 1.0  # or if it lands this many focal lengths from where the rigid rotation puts it
FEWEST_TILES = 16
HEADINGS = 160
SPACINGS = (0.12, 0.04, 0.013)  # in radians, of the 5 x 5 grids that close in on the best heading
DEGREES_OF_FREEDOM = 2  # of the residuals' Student's t, which lets a moving object disagree
LEAST_SCALE = 0.02  # of the residuals, in the tiles' own σ
TILE_CORRELATION = 3  # neighbours share their errors, so this many tiles count as one
# The gain is the flow that a pure rotation leaves, over the residuals' scale with travel. It is taken at the lower
# quartile of the tiles, so that a moving object cannot raise it. Noise alone gives about NO_GAIN.
GAIN_QUANTILE, NO_GAIN, LEAST_GAIN = 0.25, 0.7, 1.1
# The evidence is the gain's excess, times the rotation's shift in its own σ, over the residuals' scale. A rolling
# shutter or a poor calibration also shifts the rotation by several σ, but leaves residuals that travel cannot explain.
LEAST_EVIDENCE = 40.0


@dataclass(frozen=True, eq=False)
class Travel:
    rotation: Rotation
    heading: Floats  # a unit vector in frame a's axes
    covariance: Floats  # 3x3, in rad², of τ in `rotation` Exp(τ)


@dataclass(frozen=True, eq=False)
class Egomotion:
    travel: Travel | None  # None if the evidence is for a pure rotation
    noise: float  # the scale of the tiles' residuals, in their own σ


@dataclass(frozen=True, eq=False)
class _Fits:
    """One for each of some headings."""

    shifts: Floats  # τ from the rotation that was taken out
    costs: Floats  # negative log likelihoods
    variances: Floats  # the residuals' squared scales
    precisions: Floats  # of the shifts


def fit_egomotion(matches: Matches, rigid: Rotation, focal: float) -> Egomotion:
    usable = np.linalg.eigvalsh(matches.covariance)[:, 0] < (BLANK_PIXELS / focal) ** 2
    # A tile that ran away has Jacobians large enough to make the fit singular.
    usable &= np.abs(on_plane(rigid.inv().apply(matches.targets)) - matches.rays).max(axis=1) < RUNAWAY
    if usable.sum() < FEWEST_TILES:
        return Egomotion(None, 1.0)
    matches = Matches(*(part[usable] for part in vars(matches).values()))
    about_rigid = _Residuals(matches, rigid)
    shift, rigid_variance = about_rigid.fit_rotation()
    headings = sphere(HEADINGS)
    fits = about_rigid.fit(headings, shift, 4 * rigid_variance, rounds=6)
    best = int(fits.costs.argmin())
    coarse = fits.shifts[best]
    origin = rigid * Rotation.from_rotvec(coarse)
    nearby, shift = _Residuals(matches, origin), np.zeros(3)
    shifts, log_weights = [fits.shifts - coarse], [math.log(4 * math.pi / HEADINGS) - fits.costs / TILE_CORRELATION]
    for spacing in SPACINGS:
        headings = _around(headings[best], spacing)
        fits = nearby.fit(headings, shift, 2 * fits.variances[best], rounds=4)
        best = int(fits.costs.argmin())
        shift = fits.shifts[best]
        shifts.append(fits.shifts)
        log_weights.append(2 * math.log(spacing) - fits.costs / TILE_CORRELATION)

    # Most of the rotation's doubt is that of the heading, so every heading that was tried has its say.
    others, weights = np.concatenate(shifts) - shift, np.concatenate(log_weights)
    weights = np.exp(weights - weights.max())
    covariance = others.T * weights @ others / weights.sum() + TILE_CORRELATION * np.linalg.inv(fits.precisions[best])
    noise = math.sqrt(fits.variances[best])
    gain = np.quantile(np.linalg.norm(about_rigid.flow, axis=1), GAIN_QUANTILE) / noise
    significance = np.linalg.norm(coarse + shift) / math.sqrt(np.trace(covariance))
    travel = Travel(origin * Rotation.from_rotvec(shift), headings[best], (covariance + covariance.T) / 2)
    evident = gain >= LEAST_GAIN and (gain - NO_GAIN) * significance / noise >= LEAST_EVIDENCE
    return Egomotion(travel if evident else None, noise)


def _around(heading: Floats, spacing: float) -> Floats:
    across = np.linalg.svd(heading[None]).Vh[1:]
    headings = heading + spacing * np.mgrid[-2:3, -2:3].reshape(2, -1).T @ across
    return np.asarray(headings / np.linalg.norm(headings, axis=1, keepdims=True))


class _Residuals:
    """The flow that a rotation leaves in each tile, and its Jacobians, in units of the tile's covariance."""

    def __init__(self, matches: Matches, rotation: Rotation) -> None:
        whiten = np.linalg.inv(np.linalg.cholesky(matches.covariance))
        landed = on_plane(rotation.inv().apply(matches.targets))
        self.flow = (whiten @ (landed - matches.rays)[:, :2, None])[..., 0]
        self.of_turn, self.of_travel = whiten @ turn_jacobian(landed), whiten @ travel_jacobian(matches.rays)

    def fit_rotation(self, rounds: int = 12) -> tuple[Floats, float]:
        """The shift of a pure rotation, and the squared scale of what it leaves."""
        shift, variance = np.zeros(3), float((self.flow**2).mean()) + LEAST_SCALE**2
        for _ in range(rounds):
            squares = ((self.flow - self.of_turn @ shift) ** 2).sum(axis=1)
            weights = (DEGREES_OF_FREEDOM + 2) / (DEGREES_OF_FREEDOM + squares / variance)
            variance = (weights * squares).mean() / 2 + LEAST_SCALE**2
            weighted = (self.of_turn * weights[:, None, None]).reshape(-1, 3).T
            shift = np.linalg.solve(weighted @ self.of_turn.reshape(-1, 3), weighted @ self.flow.ravel())
        return shift, variance

    def fit(self, headings: Floats, shift: Floats, variance: float, rounds: int) -> _Fits:
        """Reweighted least squares for every heading at once, from this first shift and squared scale."""
        count = len(self.flow)
        along = (self.of_travel @ headings.T).T
        along /= np.linalg.norm(along, axis=1, keepdims=True) + 1e-12
        # Headings x (each tile's row across its epipolar line, then each tile's row along it).
        x, y = np.hstack([along[:, 1], along[:, 0]]), np.hstack([-along[:, 0], along[:, 1]])
        flow, turn = np.tile(self.flow, (2, 1)), np.tile(self.of_turn, (2, 1, 1))
        targets, rows = x * flow[:, 0] + y * flow[:, 1], x[..., None] * turn[:, 0] + y[..., None] * turn[:, 1]

        def misses(shifts: Floats) -> tuple[Floats, Mask]:
            """Each tile's squared residual, and whether it moves the wrong way along its line."""
            errors = targets - (rows @ shifts[..., None])[..., 0]
            backwards = errors[:, count:] < 0
            return errors[:, :count] ** 2 + backwards * errors[:, count:] ** 2, backwards

        variances = np.full((len(headings), 1), variance)
        squares, backwards = misses(np.tile(shift, (len(headings), 1)))
        for _ in range(rounds):
            weights = _weights(squares, variances)
            weighted = (rows * np.hstack([weights, weights * backwards])[..., None]).mT
            normal = weighted @ rows + 1e-6 * np.eye(3)
            shifts: Floats = np.linalg.solve(normal, weighted @ targets[..., None])[..., 0].astype(float)
            squares, backwards = misses(shifts)
            for _ in range(2):
                variances = (_weights(squares, variances) * squares).mean(axis=1, keepdims=True) + LEAST_SCALE**2
        costs = (DEGREES_OF_FREEDOM + 1) * np.log1p(squares / variances / DEGREES_OF_FREEDOM) + np.log(variances)
        return _Fits(shifts, costs.sum(axis=1) / 2, variances[:, 0], normal / variances[..., None])


def _weights(squares: Floats, variances: Floats) -> Floats:
    return (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + squares / variances)
