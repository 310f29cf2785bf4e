"""Seeded failures and subsampling, drawn here so that the float and fixed models suffer the same ones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pixro.graph.topology import Topology
from pixro.support.arrays import Mask


@dataclass(frozen=True)
class Faults:
    """Masks over a graph's variables and `Topology.edges`. The chances are the fields of `Settings`."""

    topology: Topology
    drop: float
    idle: float
    dead: float
    cut: float
    subset: float
    seed: int

    @property
    def lossy(self) -> bool:
        """Whether any message may fail to arrive."""
        return bool(self.drop or self.idle or self.dead or self.cut)

    def _happens(self, chance: float, shape: int | tuple[int, int], *stream: int) -> Mask:
        if chance == 0:
            return np.zeros(shape, bool)
        return np.random.default_rng([self.seed, *stream]).random(shape) < chance

    @cached_property
    def alive(self) -> Mask:
        """Per variable. A dead one keeps its starting mean; only pixels die."""
        alive = np.ones(self.topology.variables, bool)
        alive[: self.topology.pixels] = ~self._happens(self.dead, self.topology.pixels, 0)
        return alive

    @cached_property
    def measuring(self) -> Mask:
        """Per pixel: has it a photometric factor?"""
        pixels = self.topology.pixels
        return ~self._happens(1 - self.subset, pixels, 1) & self.alive[:pixels]

    @cached_property
    def linked(self) -> Mask:
        """Per edge: does it ever carry a message?"""
        edges = self.topology.edges
        return ~self._happens(self.cut, len(edges), 2) & self.alive[edges].all(axis=1)

    def awake(self, iteration: int) -> Mask:
        """Per variable. One that is not keeps its mean, its belief and every message into it."""
        return ~self._happens(self.idle, self.topology.variables, 3, iteration) & self.alive

    def delivered(self, iteration: int) -> Mask:
        """Edges by 2: does the new message into each end arrive? If not, that end keeps the previous one."""
        edges = self.topology.edges
        lost = self._happens(self.drop, edges.shape, 4, iteration)
        return ~lost & self.linked[:, None] & self.awake(iteration)[edges]
