"""The tools with which a method writes its steps."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from functools import partial

from pixro.fixed.graph import Kernel
from pixro.graph.topology import Topology
from pixro.kernels.registers import PIXEL, Grid, Layout, Registers, declare
from pixro.schedule.program import PIXELS
from pixro.schedule.steps import Receive, Reduce, Run, Step


class Builder:
    """Traces kernels in program order, so that each register's signals are known before it is read.

    A function in `replacements` is traced in place of the one with that name.
    """

    def __init__(
        self,
        topology: Topology,
        signals: Collection[str],
        replacements: Mapping[str, Callable[..., None]],
        *,
        subset: bool = False,
        tracking: bool = False,
        grid: type[Grid] = Grid,
    ) -> None:
        self.topology, self.subset, self.tracking = topology, subset, tracking
        self.grid = grid(topology.width, topology.height)
        self.layout: Layout = {"place": (self.grid.place,) * 2, "frame_a": (PIXEL,), "frame_b": (PIXEL,)}
        self.everyone = range(topology.levels)
        self.functions: set[str] = set()  # the names of those that were traced
        self._signals, self._replacements = signals, replacements
        self._kernels: dict[str, Kernel] = {}

    def run(self, levels: range, function: Callable[..., None], name: str = "", **arguments: object) -> Run:
        name = name or function.__name__
        if name not in self._kernels:
            self.functions.add(function.__name__)
            chosen = partial(self._replacements.get(function.__name__, function), **arguments)
            self._kernels[name] = Registers.trace(name, chosen, self.grid, self.layout, self._signals)
        return Run(levels, self._kernels[name])

    def receive(
        self, levels: range, port: str, source: str, target: str, quadrant: int | None = None, lossy: bool = False
    ) -> Receive:
        declare(self.layout, target, self.layout[source])
        return Receive(levels, port, source, target, quadrant, lossy)

    def reduce(self, level: int, source: str, target: str) -> Reduce:
        declare(self.layout, target, tuple(replace(signal, guard_bits=2) for signal in self.layout[source]))
        return Reduce(self.level(level), source, target)

    def neighbours(self, register: str, axis: int, spacing: int, levels: range = PIXELS) -> Iterator[Step]:
        """Bring a register from `spacing` pixels before and after along an axis, a hop at a time."""
        for port, side in zip((("west", "east"), ("north", "south"))[axis], ("before", "after"), strict=True):
            target = f"{register}_{side}"
            for source in [register] + [target] * (spacing - 1):
                yield self.receive(levels, port, source, target)

    def broadcast(self, register: str) -> Iterator[Step]:
        """From the apex to every variable."""
        for level in reversed(self.everyone[:-1]):
            yield self.receive(self.level(level), "parent", register, register)

    @staticmethod
    def level(level: int) -> range:
        return range(level, level + 1)
