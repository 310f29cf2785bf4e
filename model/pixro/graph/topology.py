"""The variables of a graph and the links between them.

Variables are ordered pixels first, row by row, then each level of the quadtree up to the apex. A level
halves the one below it, rounding up, so nodes on an odd edge have fewer than four children.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

GRID_PORTS = {"north": (-1, 0), "east": (0, 1), "south": (1, 0), "west": (0, -1)}
OPPOSITE = {"north": "south", "east": "west", "south": "north", "west": "east"}
CHILD_PORTS = {"child0": (0, 0), "child1": (0, 1), "child2": (1, 0), "child3": (1, 1)}
NO_LINK = -1


@dataclass(frozen=True)
class Topology:
    """A flat grid, or a grid under a quadtree. Level 0 holds the pixels."""

    width: int
    height: int
    sharded: bool

    @cached_property
    def shapes(self) -> tuple[tuple[int, int], ...]:
        """Rows and columns of each level."""
        shapes = [(self.height, self.width)]
        while self.sharded and shapes[-1] != (1, 1):
            rows, columns = shapes[-1]
            shapes.append(((rows + 1) // 2, (columns + 1) // 2))
        return tuple(shapes)

    @cached_property
    def starts(self) -> tuple[int, ...]:
        """Each level's first variable, then the number of variables."""
        return (0, *np.cumsum([rows * columns for rows, columns in self.shapes]).tolist())

    @property
    def levels(self) -> int:
        return len(self.shapes)

    @property
    def pixels(self) -> int:
        return self.width * self.height

    @property
    def variables(self) -> int:
        return self.starts[-1]

    def level(self, level: int) -> slice:
        return slice(self.starts[level], self.starts[level + 1])

    def locate(self, variable: int) -> tuple[int, int, int]:
        """A variable's level, row and column."""
        level = int(np.searchsorted(self.starts, variable, side="right")) - 1
        return level, *divmod(variable - self.starts[level], self.shapes[level][1])

    @cached_property
    def links(self) -> dict[str, NDArray[np.int64]]:
        """For each port, the variable at its far end, or NO_LINK. Grid ports join neighbours on one level."""
        ports = [*GRID_PORTS, "parent", *CHILD_PORTS]
        links = {port: np.full(self.variables, NO_LINK, np.int64) for port in ports}
        for level, shape in enumerate(self.shapes):
            row, column = np.indices(shape).reshape(2, -1)
            here = self.level(level)
            for port, (down, right) in GRID_PORTS.items():
                links[port][here] = self._index(level, row + down, column + right)
            for port, (down, right) in CHILD_PORTS.items() if level > 0 else ():
                links[port][here] = self._index(level - 1, 2 * row + down, 2 * column + right)
            if level + 1 < self.levels:
                links["parent"][here] = self._index(level + 1, row // 2, column // 2)
        return links

    @cached_property
    def edges(self) -> NDArray[np.int64]:
        """The regularisation factors, as rows of (child, parent) or (pixel, its east or south neighbour)."""
        ends = [self.links[port] for port in (["parent"] if self.sharded else ["east", "south"])]
        return np.concatenate([np.stack([np.flatnonzero(end != NO_LINK), end[end != NO_LINK]], axis=1) for end in ends])

    def edge_ends(self, receivers: NDArray[np.int64], senders: NDArray[np.int64]) -> NDArray[np.int64]:
        """Where each receiver stands in `edges.ravel()`, on its edge to the sender. Arbitrary without one."""
        keys = (self.edges * self.variables + self.edges[:, ::-1]).ravel()
        order = np.argsort(keys)
        return order[np.searchsorted(keys[order], receivers * self.variables + senders) % len(keys)]

    def _index(self, level: int, row: NDArray[np.int64], column: NDArray[np.int64]) -> NDArray[np.int64]:
        rows, columns = self.shapes[level]
        inside = (row >= 0) & (row < rows) & (column >= 0) & (column < columns)
        return np.where(inside, self.starts[level] + row * columns + column, NO_LINK)


@cache
def topology_of(width: int, height: int, name: str) -> Topology:
    """The graph that `Settings.topology` names, shared so that its links are built once."""
    return Topology(width, height, sharded=name == "sharded")
