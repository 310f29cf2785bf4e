"""A program as the sequencer sees it: routines in the order of the ROM, and the paths that it can take through them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from pixro.fixed.datapath import Datapath, format_of
from pixro.fixed.format import Format
from pixro.fixed.graph import Kernel
from pixro.fixed.table import FormatTable
from pixro.kernels.registers import Layout, Registers
from pixro.schedule.program import PIXELS, Program
from pixro.schedule.steps import Run, Step
from pixro_rtl.datapath.microcode.instruction import (
    ONWARDS,
    Branch,
    Cell,
    Instruction,
    Sequencing,
    Successor,
    Word,
    stored_bits,
)
from pixro_rtl.datapath.microcode.lowering import lower

FRAMES = ("frame_a", "frame_b")
RESULTS = ("mean", "rotvec", "precision", "step")


@dataclass(frozen=True)
class CopyToSettings:
    """The sequencer copies the apex's registers to its settings of the same names."""

    registers: tuple[str, ...]


Action: TypeAlias = Step | CopyToSettings


@dataclass(frozen=True)
class Routine:
    steps: tuple[Action, ...]
    guard: Branch | None = None  # without this, the sequencer skips it
    ending: Sequencing = ONWARDS


class Visit(NamedTuple):
    """A routine on a path. One that comes up at two stages of a solve has two visits, as it needs other words there."""

    routine: str
    successors: tuple[str, ...]
    reports_from: int | None = None  # the host may read after it, once this many iterations have ended


@dataclass(frozen=True, eq=False)
class RoutineList:
    program: Program
    formats: FormatTable
    routines: dict[str, Routine]
    visits: dict[str, Visit]  # by the names that `successors` give; the first is where the host starts it
    loop: str  # the routine that each iteration begins with
    after_loop: str
    layout: Layout  # the program's registers, and those that only these routines have
    settings: Layout  # in the order of their addresses
    kept: tuple[str, ...]  # the pixels' registers that outlast a solve
    loaded: tuple[str, ...] = FRAMES  # those that the host fills, in its order
    results: tuple[str, ...] = RESULTS
    uncounted: frozenset[str] = frozenset()  # kernels that saturate on purpose

    def is_result(self, word: Word, level: int) -> bool:
        """The host decodes these, so they outlive their last reader in the program."""
        tiling = self.program.tiling
        of_a_tile = tiling is not None and level == tiling.level and word.register in tiling.registers
        return of_a_tile or word.register in self.results

    def register_formats(self, register: str) -> tuple[Format, ...]:
        return tuple(format_of(signal, self.formats) for signal in (self.layout | self.settings)[register])

    def bits(self, register: str) -> list[int]:
        return [stored_bits(format) for format in self.register_formats(register)]

    def words(self, register: str, under: str = "") -> tuple[Word, ...]:
        """A register's words, or as many `under` another name."""
        return tuple(Word(under or register, position) for position in range(len(self.layout[register])))

    def cells(self, register: str, level: int = 0, version: int = 0) -> list[Cell]:
        formats = self.register_formats(register)
        return [Cell(word, level, format, version) for word, format in zip(self.words(register), formats, strict=True)]

    def instructions(self, kernel: Kernel) -> tuple[Instruction, ...]:
        lowered = _lowered(kernel, self.formats)
        return uncounted(lowered) if kernel.name in self.uncounted else lowered


@lru_cache(maxsize=256)
def _lowered(kernel: Kernel, formats: FormatTable) -> tuple[Instruction, ...]:
    return lower(Datapath.bind(kernel, formats))


def uncounted(instructions: Iterable[Instruction]) -> tuple[Instruction, ...]:
    return tuple(replace(instruction, signal=None) for instruction in instructions)


def copying(program: Program, layout: Layout, levels: range, **sources: str) -> Run:
    """Each named register takes what another held before."""

    def copy(pe: Registers) -> None:
        for target, source in sources.items():
            pe[target] = pe.vector(source)

    name = "_".join(f"{source}_to_{target}" for target, source in sources.items())
    return Run(levels, Registers.trace(name, copy, program.grid, layout))


def iterating(program: Program, leave: str | None = None) -> tuple[dict[str, Routine], dict[str, Visit]]:
    """The routines of the loop, and their visits from `iteration 0` on.

    After any iteration the sequencer may go to visit `leave` or, if there is none, report and then go on.
    """
    routines = {f"stage {at}": Routine(steps, Branch("sweep", at)) for at, steps in program.stages.items() if at}
    visits: dict[str, Visit] = {}
    for at, later in pairwise([*(program.stages or [0]), 0]):
        name = "iteration" if program.iteration_at(at) is program.iteration else "loose iteration"
        if name not in routines and at:
            routines["iteration"] = replace(routines["iteration"], guard=Branch("sweep", at, below=True))
        routines.setdefault(name, Routine(program.iteration_at(at), ending=Sequencing(Successor.ITERATED)))
        onwards = (f"iteration {at}", *([f"stage {later}"] if later else []))
        if at:
            visits[f"stage {at}"] = Visit(f"stage {at}", onwards[:1])
        visits[f"iteration {at}"] = Visit(name, (*onwards, leave or f"report {at}"))
        if not leave:
            visits[f"report {at}"] = Visit("report", onwards, at + 1)
    return routines, visits


def solving(program: Program, formats: FormatTable, carries: bool) -> RoutineList:
    """One solve for each `start`. If it `carries`, the frames outlast it, and it solves the last two that came."""
    layout, routines = dict(program.layout), {}
    if carries:
        swap = copying(program, layout, PIXELS, frame_a="frame_b", frame_b="frame_a")
        routines["swap"] = Routine((swap,), Branch("odd"))
    routines["setup"] = Routine((*program.setup, *program.stages.get(0, ())))
    visits = {name: Visit(name, (then,)) for name, then in pairwise([*routines, "iteration 0"])}
    loop, looping = iterating(program)
    routines |= loop | {"report": Routine(program.report, ending=Sequencing(Successor.REPORTED))}
    kept, start = FRAMES if carries else (), next(iter(loop))
    return RoutineList(program, formats, routines, visits | looping, start, "report", layout, program.settings, kept)
