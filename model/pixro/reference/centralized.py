"""The baseline: one variable that sees every pixel."""

import numpy as np

from pixro.reference import rotations
from pixro.reference.beliefs import Gaussian
from pixro.reference.factors import Measurement, prior_messages
from pixro.settings import Settings
from pixro.support.arrays import Floats


class Central:
    """Gauss-Newton, or gradient descent with the step 1/L, where L is the largest curvature."""

    def __init__(self, means: Floats, settings: Settings) -> None:
        self.settings = settings
        self.means = means
        self.steps = np.zeros((1, 3))
        self.prior = self.potential = prior_messages(1, settings.sigma_prior)

    def precisions(self) -> Floats:
        return self.potential.recentred(self.steps).precision

    def step(self, measurement: Measurement) -> None:
        self.potential = self.prior + measurement.total()
        if self.settings.schedule == "newton":
            self.steps = self.potential.mean()
        else:
            self.steps = self.potential.information / np.linalg.eigvalsh(self.potential.precision).max()
        self.means = rotations.plus(self.means, self.steps)


class RigidTree(Central):
    """The two halves of a sweep, on a tree whose links only add."""

    def climb(self, leaves: Gaussian) -> Gaussian:
        self.potential = self.prior + Gaussian(leaves.information.sum(axis=0), leaves.precision.sum(axis=0))
        return self.potential[0]

    def descend(self, outside: Gaussian) -> None:
        self.potential += outside
        self.steps = self.potential.mean()
        self.means = rotations.plus(self.means, self.steps)
