"""A routine's steps for a folded PE, which serves a block of pixels and the subtree above it.

The PE walks its subtree depth first, so that one walk does all that it can for a variable while that variable's words
are in the register file. Time runs through the walks, and each level has two places in every one:

    time in a walk   0      1     ...   f       ...   2f - 1   2f, which is the next walk's 0
    level            f    f - 1   ...   0       ...   f - 1    f
                          on the way down       on the way up

Each step gets the earliest time after those that it depends on. Level f and the node PEs work between walks.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count
from typing import NamedTuple

from pixro.fixed.graph import Kernel, Node
from pixro.graph.topology import GRID_PORTS
from pixro.kernels import sweep
from pixro.kernels.registers import Registers
from pixro.schedule.program import PIXELS
from pixro.schedule.steps import Read, Receive, Reduce, Run, Step
from pixro_rtl.array.routines import Action, CopyToSettings, RoutineList
from pixro_rtl.datapath.fusion import fuse


@dataclass(frozen=True)
class Recipes:
    """What a folded PE does not keep for each variable, as it is the same for all or cheap to make again."""

    steps: dict[str, tuple[Receive | Run, ...]]  # what makes a register again, between routines
    aliases: dict[str, str]  # a register that only ever copies a frame, and that frame
    constants: frozenset[str]  # the registers that only constants are written to


def follow(pe: Registers) -> None:
    """After a sweep, and after a restart with no offsets, this is every mean below the apex."""
    pe["mean"] = sweep.mean_at(pe.vector("parent_mean"), pe.vector("offset"))


def _formulas(kernel: Kernel, register: str) -> list[int]:
    """A hash of how it computes each word of a register, whatever the order of the nodes and the terms."""
    hashes: list[int] = []
    for node in kernel.nodes:
        terms = sorted((term.sign, term.exponent, *sorted(hashes[at] for at in term.factors)) for term in node.terms)
        hashes.append(hash(repr((replace(node, terms=(), args=()), terms, [hashes[at] for at in node.args]))))
    return [hashes[at] for at in kernel.outputs[register]]


@lru_cache(maxsize=16)
def recipes_for(listing: RoutineList) -> Recipes:
    program = listing.program

    def from_parent(source: str, target: str) -> tuple[Receive]:
        return (Receive(PIXELS, "parent", source, target),)

    neighbours = (Receive(PIXELS, port, "a", f"a_{port}") for port in GRID_PORTS)
    linearise: tuple[Receive | Run, ...] = (*neighbours, Run(PIXELS, program.kernels["linearise"]))
    following = Run(PIXELS, Registers.trace("follow", follow, program.grid, dict(program.layout)))
    for step in program.steps:
        below_apex = step.levels.start < program.topology.levels - 1
        if isinstance(step, Run) and "mean" in step.writes and below_apex and step not in program.setup:
            again = fuse("again", [step.kernel, following.kernel], ["mean"], program.layout)
            if _formulas(again, "mean") != _formulas(step.kernel, "mean"):
                raise step.refused_by("a folded array, which makes each mean again by `sweep.mean_at`,")
    steps: dict[str, tuple[Receive | Run, ...]] = {
        "ray": linearise,
        "jacobian": linearise,
        "mean": (*from_parent("mean", "parent_mean"), following),
        "parent_mean": from_parent("mean", "parent_mean"),
        "parent_step": from_parent("step", "parent_step"),
        "exposure": from_parent("exposure", "exposure"),
    }

    sources: defaultdict[str, list[Node | None]] = defaultdict(list)
    for step in program.steps:
        if isinstance(step, Run):
            for register, words in step.kernel.outputs.items():
                sources[register] += (step.kernel.nodes[index] for index in words)
        else:
            for register in step.writes:
                sources[register].append(None)
    aliases = {
        register: node.register
        for register, (node, *others) in sources.items()
        if node and not others and node.op == "input" and node.register in listing.loaded
    }
    constants = (name for name, nodes in sources.items() if all(node and node.op == "constant" for node in nodes))
    return Recipes(steps, aliases, frozenset(constants))


class Version(NamedTuple):
    """A register of a level's variables, from one write to the next. Version 0 is what the routine found there."""

    register: str
    level: int
    version: int = 0
    offset: tuple[int, int] = (0, 0)  # it is that of the pixel this far away in x and y


@dataclass(frozen=True)
class Task:
    """A step on one level inside the block, or on all its levels from f up."""

    index: int  # of the step in its routine
    step: Action
    time: int
    level: int | None  # None between walks
    reads: dict[str, Version]
    writes: dict[str, Version]


def stored_reads(step: Step) -> list[Read]:
    """A pixel's place is its PE's counter, not a word."""
    return [read for read in step.reads if read.register != "place"]


def moved(value: Version, port: str) -> Version:
    """Hops in one direction add up, so a pixel reads the far one at once."""
    down, right = GRID_PORTS[port]
    return value._replace(offset=(value.offset[0] + right, value.offset[1] + down))


class Timetable:
    """`tasks` are in the order of their times. `last` is each register's version at the routine's end."""

    def __init__(self, listing: RoutineList, fold_level: int, steps: Sequence[Action]) -> None:
        self.listing, self.recipes, self.top = listing, recipes_for(listing), fold_level
        self.last: dict[tuple[str, int], Version] = {}
        self._versions = count(1)
        self._written: defaultdict[Version, int] = defaultdict(lambda: -1)
        self._busy: defaultdict[tuple[str, int], int] = defaultdict(int)  # until when it must not be overwritten
        tasks = [task for index, step in enumerate(steps) for task in self._tasks(index, step)]
        self.tasks = sorted(tasks, key=lambda task: task.time)

    def _tasks(self, index: int, step: Action) -> Iterator[Task]:
        if isinstance(step, CopyToSettings):
            time = self._next_time(max(self._written.values(), default=0), self.top)
            for register in step.registers:
                self._busy[register, self.listing.program.topology.levels - 1] = time
            yield Task(index, step, time, None, {}, {})
            return
        if isinstance(step, Receive) and step.port in GRID_PORTS:
            self.last[step.target, 0] = moved(self._current(step.source, 0), step.port)
            return
        above = max(self.top + isinstance(step, Reduce), step.levels.start)
        for level in range(step.levels.start, min(above, step.levels.stop)):
            yield self._place(index, step, [level], level)
        if levels := range(above, step.levels.stop):
            yield self._place(index, replace(step, levels=levels), levels, None)

    def _current(self, register: str, level: int) -> Version:
        register = self.recipes.aliases.get(register, register)
        return self.last.get((register, level), Version(register, level))

    def _place(self, index: int, step: Step, levels: Sequence[int], level: int | None) -> Task:
        reads = [(read, self._current(read.register, at + read.rise)) for at in levels for read in stored_reads(step)]
        written = [(name, at) for at in levels for name in step.writes]
        # Other pixels' words must be whole in the store, and stay so until the walk has ended.
        sources = [
            (source._replace(offset=(0, 0)), source.offset != (0, 0) or (read.remote and not read.rise))
            for read, value in reads
            for source in self._sources(value)
        ]
        ready = [self._written[source] + (shared or isinstance(step, Reduce)) for source, shared in sources]
        time = self._next_time(max([0, *ready, *(self._busy[place] for place in written)]), levels[0])
        # A sum over children is taken on the way up.
        while isinstance(step, Reduce) and level is not None and not self._is_on_the_way_up(time):
            time = self._next_time(time + 1, level)

        for source, shared in sources:
            if source.version == 0 or source.level >= self.top:
                self._busy[source[:2]] = max(self._busy[source[:2]], time + shared)
        for name, at in written:
            self.last[name, at] = value = Version(name, at, next(self._versions))
            self._written[value] = self._busy[name, at] = time
        given = {read.register: value for read, value in reads}
        return Task(index, step, time, level, given, {name: self.last[name, at] for name, at in written})

    def _is_on_the_way_up(self, time: int) -> bool:
        return time > 0 and (time - 1) % (2 * self.top) >= self.top

    def _sources(self, value: Version) -> Iterator[Version]:
        """The value, or all that it is made from again."""
        if value.version or value.level >= self.top or value.register not in self.recipes.steps:
            yield value
            return
        made: set[str] = set()
        for step in self.recipes.steps[value.register]:
            for name, rise, _ in (read for read in stored_reads(step) if read.register not in made):
                source = self._current(name, value.level + rise)
                if source.version:
                    raise ValueError(f"{value.register} cannot be made again, as the routine has changed {name}")
                if isinstance(step, Receive) and step.port in GRID_PORTS:
                    source = moved(source, step.port)
                yield from self._sources(source)
            made.update(step.writes)

    def _next_time(self, earliest: int, level: int) -> int:
        depth, period = max(self.top - level, 0), 2 * self.top
        return next(time for time in count(earliest) if time % period in (depth, -depth % period))
