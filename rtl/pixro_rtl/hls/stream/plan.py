"""A sweep program, cut into what a pixel, a node and the apex do in one pass, and what each keeps until the next."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from pixro.fixed.graph import Kernel
from pixro.graph.topology import GRID_PORTS
from pixro.schedule.program import Program
from pixro.schedule.steps import Fetch, Receive, Reduce, Run, Step
from pixro_rtl.core.units import split_sweep
from pixro_rtl.hls.storage import FETCHED, LOADED

Steps = tuple[Step, ...]


@dataclass(frozen=True)
class Filter:
    """A kernel that runs over whole frames before a stage.

    Each tap is a register that it reads, the frames' register that holds it, and how far along `axis` (0 is x).
    """

    kernel: Kernel
    axis: int
    taps: tuple[tuple[str, str, int], ...]

    @property
    def reach(self) -> int:
        return max(abs(distance) for *_, distance in self.taps)


@dataclass(frozen=True)
class Role:
    """What the PEs of one level do: `restart` in a stage's first pass or else `down`, and then `up`."""

    restart: Steps = ()
    down: Steps = ()
    up: Steps = ()


@dataclass(frozen=True)
class Plan:
    program: Program

    @property
    def top(self) -> int:
        """The apex's level."""
        return self.program.topology.levels - 1

    @cached_property
    def up(self) -> Steps:
        """A sweep until the apex has its step."""
        before_fetch, upward, _ = split_sweep(self.program)
        return before_fetch + upward

    @property
    def down(self) -> Steps:
        return split_sweep(self.program)[-1]

    @cached_property
    def begin(self) -> Steps:
        """The setup that is the same for every variable. The apex does it, and a restart hands it down."""
        return _on_level(self.top, self.program.setup)

    @cached_property
    def _openings(self) -> list[tuple[Steps, Steps]]:
        """What precedes each stage's sweeps: until the frames have last been rewritten in place, and the rest."""
        setup = tuple(step for step in self.program.setup if self.top not in step.levels)
        openings = []
        for stage in self.program.stages.values() or [()]:
            steps = setup + stage
            rewriting = (n for n, s in enumerate(steps, 1) if isinstance(s, Run) and set(reads(s)) & set(writes(s)))
            cut = max(rewriting, default=0)
            openings.append((steps[:cut], steps[cut:]))
        return openings

    @cached_property
    def filters(self) -> list[tuple[Filter, ...]]:
        """For each stage."""
        return [tuple(_filters(steps)) for steps, _ in self._openings]

    @cached_property
    def recomputed(self) -> list[Steps]:
        """For each stage, the steps whose results no sweep changes. A pixel repeats them, and stores nothing."""
        return [_on_level(0, (step for step in steps if not self._swept(step))) for _, steps in self._openings]

    def _swept(self, step: Step) -> bool:
        return not set(writes(step)).isdisjoint(written(self.program.iteration))

    def _role(self, level: int) -> Role:
        copies = [Receive(range(level, level + 1), "parent", register, register) for register in self.handed_down]
        (restart,) = {
            tuple(dict.fromkeys(_on_level(level, [*copies, *filter(self._swept, steps)])))
            for _, steps in self._openings
        }
        return Role(restart, _on_level(level, self.down), _on_level(level, self.up))

    @cached_property
    def pixel(self) -> Role:
        return self._role(0)

    @cached_property
    def node(self) -> Role:
        """One loop serves every level between the pixels and the apex. A 2x2 frame has none."""
        (role,) = {self._role(level) for level in range(1, self.top)} or {Role()}
        return role

    @cached_property
    def apex(self) -> Steps:
        return _on_level(self.top, self.up)

    @cached_property
    def handed_down(self) -> list[str]:
        """The registers that children read from their parent."""
        return list(dict.fromkeys(step.source for step in self.down if isinstance(step, Receive)))

    @cached_property
    def sums(self) -> dict[str, str]:
        """Each register that the tree adds up, and the register that takes the sum."""
        return {step.source: step.target for step in self.up if isinstance(step, Reduce)}

    @cached_property
    def frames(self) -> list[str]:
        """The registers that are stored as whole frames."""
        filtered = (register for stage in self.filters for each in stage for register in each.kernel.outputs)
        return [register for register in dict.fromkeys([*LOADED, *filtered]) if register != "place"]

    @cached_property
    def pixel_state(self) -> list[str]:
        needed = needs([*self.recomputed[-1], *self.pixel.down, *self.pixel.up])
        return [register for register in needed if register not in ("place", *self.frames)]

    @cached_property
    def node_state(self) -> list[str]:
        return list(dict.fromkeys([*needs(self.node.down), *needs(self.node.up)]))

    def frame_word(self, register: str) -> tuple[str, int]:
        """The word of `frames` that a register is a plain copy of, in every stage."""
        kernels = (step.kernel for steps in self.recomputed for step in steps if isinstance(step, Run))
        nodes = (kernel.nodes[index] for kernel in kernels for index in kernel.outputs.get(register, ()))
        ((source, index),) = {(node.register, node.index) for node in nodes}
        return source, index


def reads(step: Step) -> list[str]:
    """The PE's own registers that a step reads."""
    match step:
        case Run():
            return [node.register for node in step.kernel.nodes if node.op == "input" and not node.broadcast]
        case Fetch():
            return list(FETCHED[:-1])
    return []


def writes(step: Step) -> list[str]:
    match step:
        case Run():
            return list(step.kernel.outputs)
        case Fetch():
            return [FETCHED[-1]]
    return [step.target]


def written(steps: Iterable[Step]) -> list[str]:
    return list(dict.fromkeys(register for step in steps for register in writes(step)))


def needs(steps: Sequence[Step]) -> list[str]:
    """The registers that the steps read before they write them."""
    unwritten = (r for index, step in enumerate(steps) for r in reads(step) if r not in written(steps[:index]))
    return list(dict.fromkeys(unwritten))


def _on_level(level: int, steps: Iterable[Step]) -> Steps:
    """Without their levels, so that like steps on two levels are equal."""
    return tuple(replace(step, levels=range(0)) for step in steps if level in step.levels)


def _filters(steps: Steps) -> Iterator[Filter]:
    """A chain of transfers between neighbours becomes a tap that far away."""
    taps: dict[str, tuple[str, int]] = {}
    axis = 0
    for step in steps:
        if isinstance(step, Receive):
            down, right = GRID_PORTS[step.port]
            origin, distance = taps.get(step.source, (step.source, 0))
            taps[step.target], axis = (origin, distance + down + right), abs(down)
        elif isinstance(step, Run):
            read = (register for register in needs([step]) if register != "place")
            yield Filter(step.kernel, axis, tuple((name, *taps.get(name, (name, 0))) for name in read))
            taps, axis = {}, 0
