"""The covariance of a result's error, from the residuals that the frames really leave.

A solver's own covariance takes `sigma_data` on trust and every pixel for independent, so it is the same whether the
frames match well or badly.
"""

import math

import numpy as np

from pixro.diagnosis.alignment import CORRELATED_PIXELS, Alignment, SettledResiduals
from pixro.diagnosis.parallax import Parallax
from pixro.support.arrays import Floats

UNKNOWN = math.radians(20) ** 2  # the variance of a turn that the frames do not show: the whole range
POOLED_TILES = 4  # the pooled estimate counts as this many tiles
SIGNIFICANT = 6.0  # the squared distance, in σ², at which half of a shortfall counts
ANY_DIRECTION = 0.6  # a bias's size is surer than its direction, so this share of it is spread over all three axes
WORST_CONDITION = 1e10  # keeps a matrix positive definite through rounding


def scatter_of(alignment: Alignment, residuals: SettledResiduals) -> Floats:
    """The covariance of the second alignment: a sandwich estimate, with each tile's residuals as one cluster."""
    weighted = residuals.weights * alignment.jacobian
    variance = CORRELATED_PIXELS * max(residuals.spread**2, alignment.residual_noise)
    inverse = np.linalg.inv(_conditioned(weighted @ alignment.jacobian.T + variance / UNKNOWN * np.eye(4)))[:3]
    scores = alignment.tiled(*(weighted * residuals.values)).sum(axis=2) @ inverse.T
    # Few tiles give a poor estimate, or a singular one. The pooled one assumes that only the blur correlates residuals.
    clustered, pooled = scores.T @ scores, variance * inverse[:, :3]
    return _conditioned((len(scores) * clustered + POOLED_TILES * pooled) / (len(scores) + POOLED_TILES))


def error_covariance(alignment: Alignment, scatter: Floats, remaining: Floats, parallax: Parallax) -> Floats:
    """Of a result that lies `remaining` short of the second alignment."""
    # Two good estimates differ by their scatter. Only what lies beyond it shows that the solver stopped short.
    squared_distance = remaining @ np.linalg.solve(scatter, remaining)
    shortfall = remaining * squared_distance / (squared_distance + SIGNIFICANT)
    bias = np.outer(shortfall, shortfall)
    if parallax.evident:
        bias += parallax.second_moment
    own = scatter / min(alignment.a.detail, alignment.b.detail)  # a solver sees what the reduction lost
    return _conditioned(own + (1 - ANY_DIRECTION) * bias + ANY_DIRECTION * np.trace(bias) / 3 * np.eye(3))


def open_along_stripes(covariance: Floats, alignment: Alignment) -> Floats:
    """With nothing known of the turn that slides frame a along its stripes."""
    slopes = alignment.slopes * alignment.inner
    across, down = np.linalg.eigh(slopes @ slopes.T).eigenvectors[:, 0]
    axis = np.array([-down, across, 0])
    return _conditioned(covariance + UNKNOWN * np.outer(axis, axis))


def _conditioned(matrix: Floats) -> Floats:
    return np.asarray((matrix + matrix.T) / 2 + np.trace(matrix) / WORST_CONDITION * np.eye(len(matrix)))
