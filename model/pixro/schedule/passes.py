"""A sweep program as passes over the tree, for hardware that streams the pixels through one set of pipelines.

A pass takes one sweep's way down and the next one's way up, a variable at a time. The plan says what a pixel, a node
and the apex run in it, and what each keeps until the next. All of it follows from what the steps read and write.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

from pixro.fixed.graph import Kernel
from pixro.graph.topology import GRID_PORTS
from pixro.schedule.program import Program
from pixro.schedule.steps import Fetch, Receive, Reduce, Run, Step

Steps = tuple[Step, ...]
FRAMES = ("frame_a", "frame_b")


@dataclass(frozen=True)
class Filter:
    """A kernel that reads a pixel's neighbours in a whole frame.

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
    """It holds only if there are no `obstacles`."""

    program: Program

    @property
    def top(self) -> int:
        """The apex's level."""
        return self.program.topology.levels - 1

    @cached_property
    def up(self) -> Steps:
        """A sweep until the apex has its step."""
        sweep = self.program.iteration
        return sweep[: next((index for index, step in enumerate(sweep) if _from_parent(step)), None)]

    @property
    def down(self) -> Steps:
        return self.program.iteration[len(self.up) :]

    @cached_property
    def begin(self) -> Steps:
        """The setup that is the same for every variable. The apex does it, and a restart hands it down."""
        return on_level(self.top, self.program.setup)

    @cached_property
    def openings(self) -> list[tuple[Steps, Steps]]:
        """What precedes each stage's sweeps: until the frames have last been rewritten in place, and the rest."""
        setup = tuple(step for step in self.program.setup if self.top not in step.levels)
        openings = []
        for stage in self.program.stages.values() or [()]:
            steps = setup + stage
            rewriting = (n for n, s in enumerate(steps, 1) if set(needs([s])) & set(s.writes) and not self._swept(s))
            cut = max(rewriting, default=0)
            openings.append((steps[:cut], steps[cut:]))
        return openings

    @cached_property
    def filters(self) -> list[tuple[Filter, ...]]:
        """For each stage, what runs over whole frames before it."""
        return [tuple(filters_in(steps)) for steps, _ in self.openings]

    @cached_property
    def recomputed(self) -> list[Steps]:
        """For each stage, the steps whose results no sweep changes. A pixel repeats them, and stores nothing."""
        return [on_level(0, (step for step in steps if not self._swept(step))) for _, steps in self.openings]

    def _swept(self, step: Step) -> bool:
        return not set(step.writes).isdisjoint(written(self.program.iteration))

    def _role(self, level: int, stage: int = 0) -> Role:
        copies = [Receive(range(level, level + 1), "parent", register, register) for register in self.handed_down]
        restart = dict.fromkeys(on_level(level, [*copies, *filter(self._swept, self.openings[stage][1])]))
        return Role(tuple(restart), on_level(level, self.down), on_level(level, self.up))

    @cached_property
    def pixel(self) -> Role:
        return self._role(0)

    @cached_property
    def node(self) -> Role:
        """One role serves every level between the pixels and the apex. A 2x2 frame has none."""
        return self._role(1) if self.top > 1 else Role()

    @cached_property
    def apex(self) -> Steps:
        return on_level(self.top, self.up)

    @cached_property
    def handed_down(self) -> list[str]:
        """The registers that children read from their parent."""
        return list(dict.fromkeys(step.source for step in self.down if isinstance(step, Receive)))

    @cached_property
    def scalars(self) -> list[str]:
        """Those of them that every variable takes from the apex unchanged."""
        return [step.source for step in self.pixel.down if isinstance(step, Receive) and step.source == step.target]

    @cached_property
    def sums(self) -> dict[str, str]:
        """Each register that the tree adds up, and the register that takes the sum."""
        return {step.source: step.target for step in self.up if isinstance(step, Reduce)}

    @cached_property
    def frames(self) -> list[str]:
        """The registers that are stored as whole frames."""
        filtered = (register for stage in self.filters for each in stage for register in each.kernel.outputs)
        return list(dict.fromkeys([*FRAMES, *filtered]))

    @cached_property
    def pixel_state(self) -> list[str]:
        """What a pixel keeps from one pass to the next."""
        needed = needs([*self.recomputed[-1], *self.pixel.down, *self.pixel.up])
        return [register for register in needed if register not in ("place", *self.frames)]

    @cached_property
    def node_state(self) -> list[str]:
        """A node's way up comes long after its way down, so it also keeps what that leaves."""
        return list(dict.fromkeys([*needs(self.node.down), *needs(self.node.up)]))

    def frame_word(self, register: str) -> tuple[str, int] | None:
        """The word of `frames` that a register is a plain copy of, in every stage."""
        kernels = (kernel for steps in self.recomputed for kernel in kernels_in(steps))
        nodes = (kernel.nodes[index] for kernel in kernels for index in kernel.outputs.get(register, ()))
        words = list({(node.register, node.index) for node in nodes})
        return words[0] if len(words) == 1 and words[0][0] in self.frames else None

    def obstacles(self, supplied: Collection[str] = ()) -> Iterator[str]:
        """Whatever would make the passes differ from the program, in words. The back end makes the `supplied`."""
        if not self.sums or sum(isinstance(step, Fetch) for step in self.up) != 1:
            yield "a schedule that is not a sweep with one fetch of frame b"
            return
        yield from (step.description for step in self._stray_steps())
        yield from (f"register {name}" for name in self._stray_registers() if name not in supplied)

    def _stray_steps(self) -> Iterator[Step]:
        yield from (step for step in self.up if not isinstance(step, Run | Reduce | Fetch))
        yield from (step for step in self.down if not (isinstance(step, Run) or _from_parent(step)))
        yield from (step for step in self.program.report if not isinstance(step, Run))
        yield from (step for step in self.begin if not isinstance(step, Run) or set(needs([step])) & {"place", *FRAMES})
        yield from on_level(self.top, self.down)
        for steps in (self.up, self.down):
            # Another variable gets a register only once its owner's part of the pass is over.
            shared: set[tuple[str, int]] = set()
            for step in steps:
                if shared & {(register, level) for register in step.writes for level in step.levels}:
                    yield step
                shared |= {(r.register, level + r.rise) for r in step.reads if r.remote for level in step.levels}
        for level in range(2, self.top):
            role = self._role(level)
            yield from {*role.restart, *role.down, *role.up} ^ {*self.node.restart, *self.node.down, *self.node.up}
        for (filtering, _), recomputed in zip(self.openings, self.recomputed, strict=True):
            yield from (step for step in filtering if step.levels != range(1) or self._swept(step))
            for step in (*filtering, *recomputed):
                if not (isinstance(step, Run) or (isinstance(step, Receive) and step.port in GRID_PORTS)):
                    yield step
            yield from (step for step in recomputed if isinstance(step, Receive) and not self.frame_word(step.source))
            for last, step in pairwise(filtering):
                if isinstance(last, Receive) and isinstance(step, Receive) and _axis(last) != _axis(step):
                    yield step

    def _stray_registers(self) -> Iterator[str]:
        if "b" in written(self.program.iteration) or not self.frame_word("b"):
            yield "b"
        yield from (register for register in needs(self.apex) if register not in written(self.begin))
        yield from (register for register in needs(self.program.report) if register not in self.handed_down)
        fixed = {"place", *self.frames, *written(self.recomputed[-1])}
        for index, (first, opening) in enumerate((self.program.stages or {0: ()}).items()):
            yield from set(written(self.recomputed[index])) ^ set(written(self.recomputed[-1]))
            yield from (name for name in needs(self.recomputed[index]) if name not in ("place", *self.frames))
            if self.program.iteration_at(first) is not self.program.iteration:
                continue  # its sweeps are not the plan's, so the back end answers for them
            for level, role, known in ((0, self.pixel, fixed), (1, self.node, set[str]()))[: self.top]:
                yield from written(set(self._role(level, index).restart) ^ set(role.restart))
                # A restart reads no memory, so it must set all that the way up needs, as the program does.
                fresh = {*written(on_level(level, opening if first else (*self.program.setup, *opening)))}
                given = known | set(written(role.restart)) & (fresh | {*self.scalars})
                yield from (register for register in needs(role.up) if register not in given)
                yield from (register for register in needs(role.down) if register not in given | {*written(role.up)})


def written(steps: Iterable[Step]) -> list[str]:
    return list(dict.fromkeys(register for step in steps for register in step.writes))


def needs(steps: Sequence[Step]) -> list[str]:
    """The PE's own registers that the steps read before they write them."""
    own = ((index, read.register) for index, step in enumerate(steps) for read in step.reads if not read.remote)
    return list(dict.fromkeys(register for index, register in own if register not in written(steps[:index])))


def kernels_in(steps: Iterable[Step]) -> list[Kernel]:
    return [step.kernel for step in steps if isinstance(step, Run)]


def on_level(level: int, steps: Iterable[Step]) -> Steps:
    """Without their levels, so that like steps on two levels are equal."""
    return tuple(replace(step, levels=range(0)) for step in steps if level in step.levels)


def filters_in(steps: Steps) -> Iterator[Filter]:
    """A chain of transfers between neighbours becomes a tap that far away."""
    taps: dict[str, tuple[str, int]] = {}
    axis = 0
    for step in steps:
        if isinstance(step, Receive):
            origin, distance = taps.get(step.source, (step.source, 0))
            taps[step.target], axis = (origin, distance + sum(GRID_PORTS[step.port])), _axis(step)
        elif isinstance(step, Run):
            read = (register for register in needs([step]) if register != "place")
            yield Filter(step.kernel, axis, tuple((name, *taps.get(name, (name, 0))) for name in read))
            taps, axis = {}, 0


def _axis(step: Receive) -> int:
    return abs(GRID_PORTS[step.port][0])


def _from_parent(step: Step) -> bool:
    return isinstance(step, Receive) and step.port == "parent" and step.quadrant is None
