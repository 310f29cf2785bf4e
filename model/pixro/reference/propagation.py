"""Gaussian belief propagation on SO(3) over a flat or sharded graph, in NumPy."""

from collections.abc import Sequence

import numpy as np

from pixro.reference.beliefs import Gaussian, boxplus
from pixro.reference.factors import Measurement, prior_messages, regularisation_message
from pixro.settings import Settings
from pixro.support.arrays import Floats, Mask, Words


class FactorGraph:
    """Variables joined by regularisation factors. The first ones are pixels, with a photometric factor.

    `layers` lists the edges as rows of two variables. For a sweep they are (child, parent), a layer
    for each level from the leaves up. Beliefs and messages are held in the tangent space at the mean of
    the variable that they are about.
    """

    def __init__(self, means: Floats, layers: Sequence[Words], settings: Settings) -> None:
        self.settings = settings
        self.layers = layers
        self.edges = np.concatenate(layers)
        self.means = means.copy()
        self.steps = np.zeros((len(means), 3))
        self.beliefs = Gaussian.uninformative(len(means))
        self.messages = Gaussian.uninformative(len(self.edges), 2)  # into each end
        self.looseness = np.ones(len(means))

    def loosen(self, looseness: Floats) -> None:
        """For a sweep: what multiplies the variances of each variable's prior and of its link to its parent."""
        self.looseness = looseness

    def precisions(self) -> Floats:
        return self.beliefs.precision

    def from_below(self, variables: slice) -> Gaussian:
        """Between `climb` and `descend`, the product of their priors and their children's messages."""
        return self.products[variables].scaled(1.0)

    def sync(self, measurement: Measurement, awake: Mask | None, delivered: Mask | None) -> None:
        """All factor-to-variable messages, then all beliefs. The masks are `Faults`', or None for all."""
        senders, receivers = self.edges[:, ::-1], self.edges
        fresh = self._cross(self.beliefs[senders] - self.messages[:, ::-1], senders, receivers)
        fresh = fresh.scaled(1 - self.settings.damping) + self.messages.scaled(self.settings.damping)
        arrived = slice(None) if delivered is None else delivered
        self.messages[arrived] = fresh[arrived]
        products = self._own_messages(measurement)
        products.accumulate(receivers, self.messages)
        self._move(products, slice(None) if awake is None else awake)
        self.messages = self.messages.recentred(self.steps[receivers])

    def climb(self, measurement: Measurement | Gaussian) -> Gaussian:
        """The first half of a sweep, from the leaves up. Gives the product of all messages into the apex."""
        self.products, self.upward = self._own_messages(measurement), []
        for children, parents in (layer.T for layer in self.layers):
            self.upward.append(self._cross(self.products[children], children, parents, self.looseness[children[0]]))
            self.products.accumulate(parents, self.upward[-1])
        return self.products[-1]

    def descend(self, outside: Gaussian | None = None) -> None:
        """The second half, which yields the linearised tree's exact marginals. `outside` joins the apex."""
        if outside is not None:
            self.products[-1] += outside
        for children, parents in (layer.T for layer in reversed(self.layers)):
            incoming = self.products[parents] - self.upward.pop()
            self.products[children] += self._cross(incoming, parents, children, self.looseness[children[0]])
        self._move(self.products, slice(None))

    def _own_messages(self, measurement: Measurement | Gaussian) -> Gaussian:
        products = prior_messages(len(self.means), self.settings.sigma_prior)
        products.precision[:] /= self.looseness[:, None, None]
        leaves = measurement if isinstance(measurement, Gaussian) else measurement.messages()
        products[: len(leaves.information)] += leaves
        return products

    def _cross(self, incoming: Gaussian, senders: Words, receivers: Words, looseness: float = 1.0) -> Gaussian:
        sigma = self.settings.sigma_reg * looseness**0.5
        return regularisation_message(incoming, self.means[senders], self.means[receivers], sigma)

    def _move(self, products: Gaussian, which: Mask | slice) -> None:
        moved, self.beliefs[which] = boxplus(self.means[which], products[which])
        self.steps = np.zeros_like(self.steps)
        self.steps[which] = products[which].mean()
        self.means[which] = moved
