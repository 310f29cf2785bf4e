"""A program and a format table, compiled for the array: all that the hardware and its host must agree on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import accumulate

import numpy as np

from pixro.capabilities import Capabilities
from pixro.errors import InputError
from pixro.fixed.renames import former_name
from pixro.fixed.table import FormatTable
from pixro.keyframes.rules import MOST_FULL_SOLVES, MOST_SWEEPS
from pixro.optics.pinhole import Camera
from pixro.pe.host import encode_settings
from pixro.pe.program import program_for, track_program_for
from pixro.pe.tracker import encode_step_limit
from pixro.schedule.program import Program, TrackProgram
from pixro.settings import Settings
from pixro.support.arrays import Floats, Words
from pixro_rtl.array.allocation import Allocation, allocate
from pixro_rtl.array.geometry import Geometry, check_size
from pixro_rtl.array.routines import Routine, RoutineList, solving
from pixro_rtl.array.schedule import IDLE, Row, groups, kinds_of, schedule
from pixro_rtl.array.store import Routines, plan_store
from pixro_rtl.array.timing import cycles_of, extents_of
from pixro_rtl.array.track_routines import ONE_SWEEP, tracking
from pixro_rtl.array.walks import fold
from pixro_rtl.datapath.microcode.instruction import ONWARDS, Cell, Sequencing, Successor, Word
from pixro_rtl.datapath.microcode.shape import PeShape, Store

CAPABILITIES = Capabilities(
    "array",
    schedules=("sweep", "sync"),
    features=("robust", "local", "own_method"),
    options=("formats", "simulator", "fold", "interface"),
    keyframes=True,
)
COUNTER_BITS = 32  # of iterations, cycles and saturations


@dataclass(frozen=True, eq=False)
class ArrayDesign:
    program: Program
    formats: FormatTable
    geometry: Geometry

    @property
    def size(self) -> int:
        return self.geometry.size

    @property
    def read_latency(self) -> int:
        return self.geometry.read_latency

    @property
    def tracks(self) -> bool:
        return isinstance(self.program, TrackProgram)

    @cached_property
    def listing(self) -> RoutineList:
        if isinstance(self.program, TrackProgram):
            return tracking(self.program, self.formats)
        return solving(self.program, self.formats, self.geometry.pipelined)

    @cached_property
    def _folded(self) -> tuple[Store, Routines]:
        arguments = self.listing, self.geometry.fold_level
        return plan_store(*arguments, {name: fold(*arguments, r.steps) for name, r in self.listing.routines.items()})

    @property
    def store(self) -> Store:
        return self._folded[0]

    @cached_property
    def blocks(self) -> dict[str, tuple[Row, ...]]:
        """The microcode of each routine, in the order of the ROM. A guard is its routine's first row."""
        routines = self.listing.routines
        return {
            name: self._block(name, routine, following)
            for (name, routine), following in zip(routines.items(), [*list(routines)[1:], None], strict=True)
        }

    def _block(self, name: str, routine: Routine, following: str | None) -> tuple[Row, ...]:
        rows = list(schedule(self.listing, self.geometry, self._folded[1][name]))
        idle = Row(dict.fromkeys(kinds_of(self.geometry.pes), IDLE), ONWARDS)
        if routine.ending.flow == Successor.REPORTED:
            rows += [idle] * self.geometry.drain_cycles
        if routine.ending != ONWARDS:
            last = rows.pop() if rows[-1].control == ONWARDS else idle
            rows.append(replace(last, control=routine.ending))
        guard = [replace(idle, control=Sequencing(Successor.JUMP, target=following, unless=routine.guard))]
        return (*(guard if routine.guard else ()), *rows)

    @cached_property
    def rows(self) -> tuple[Row, ...]:
        return tuple(row for block in self.blocks.values() for row in block)

    @cached_property
    def starts(self) -> dict[str, int]:
        """Each routine's address in the ROM."""
        return dict(zip(self.blocks, accumulate(map(len, self.blocks.values()), initial=0), strict=False))

    @cached_property
    def _allocations(self) -> dict[str, Allocation]:
        pes, allocations = self.geometry.pes, {}
        for kind, levels in kinds_of(pes).items():
            code = {name: [row.instructions[kind] for row in rows] for name, rows in self.blocks.items()}
            allocations[kind] = allocate(self.listing, code, groups(pes, levels), self.geometry.fold_level)
        return allocations

    @cached_property
    def shapes(self) -> dict[str, PeShape]:
        """The `pixel` PE and, if there is a tree above those, the `node` PE."""
        shapes = {
            kind: PeShape(kind, [row.instructions[kind] for row in self.rows], allocation.addresses)
            for kind, allocation in self._allocations.items()
        }
        (reach, _), place, samples = self.listing.bits("reach"), self.geometry.pe_bits, self.geometry.samples(0)
        pixel = replace(shapes["pixel"], store=self.store, position_bits=reach, place_bits=place, samples=samples)
        return shapes | {"pixel": pixel}

    def shape_at(self, level: int) -> PeShape:
        """Of the PEs that serve the variables on that level."""
        return self.shapes["node" if level > self.geometry.fold_level else "pixel"]

    @property
    def word_bits(self) -> int:
        return max(shape.word_bits for shape in self.shapes.values())

    @cached_property
    def settings(self) -> dict[Word, int]:
        """The signed width of each word of the settings, in the order of their addresses."""
        listing = self.listing
        return {Word(name, at): bits for name in listing.settings for at, bits in enumerate(listing.bits(name))}

    def setting_words(self, camera: Camera, settings: Settings, start: Floats | None = None) -> list[int]:
        """What to write to each address of the settings. `start` is the first guess, by default no rotation."""
        words = encode_settings(self.program, self.formats, camera, settings, np.zeros(3) if start is None else start)
        if self.tracks:
            words |= {"frame_gap": (1,), "zero": (0,), "step_limit": (encode_step_limit(self.formats["step"], camera),)}
        return [words[name][position] for name, position in self.settings]

    @cached_property
    def counted_signals(self) -> tuple[str, ...]:
        """The signals that can overflow, in the order of their counters."""
        signals = {i.signal for shape in self.shapes.values() for i in shape.instructions}
        return tuple(sorted((signal for signal in signals if signal), key=former_name))

    def stored(self, level: int) -> list[Cell]:
        """The cells that the host can ever read on a level inside a folded PE, in the order of their addresses."""
        cells = {cell for alive in self.store.readable.values() for cell in alive if cell.level == level}
        return sorted(cells, key=lambda cell: cell.word)

    def readable(self, level: int, iteration: int | None = None) -> dict[Word, int]:
        """The address of each word that a variable on that level holds after that iteration, by default the last."""
        reports = [visit.reports_from for visit in self.listing.visits.values() if visit.reports_from]
        report = max(first for first in reports if iteration is None or first <= iteration)
        if level < self.geometry.fold_level:
            return {cell.word: at for at, cell in enumerate(self.stored(level)) if cell in self.store.readable[report]}
        allocation = self._allocations[self.shape_at(level).kind]
        words = (word for word in allocation.readable[level][report] if word.register in self.listing.layout)
        return {word: allocation.addresses[word] for word in sorted(words)}

    @property
    def pe_counts(self) -> dict[str, int]:
        pes = self.geometry.pes
        return {kind: pes.pixels if kind == "pixel" else pes.variables - pes.pixels for kind in self.shapes}

    @property
    def state_bits(self) -> int:
        """Of all the PEs together."""
        return sum(self.shapes[kind].state_bits * count for kind, count in self.pe_counts.items())

    @property
    def load_cycles(self) -> int:
        """For the frames that the next result of a video needs: both in a plain array, and otherwise the new one."""
        return self.geometry.frame_cycles * (1 if self.listing.kept else len(self.listing.loaded))

    def routines_of(self, done: int) -> Iterator[tuple[str, bool]]:
        """Those that the sequencer meets in an iteration after `done` others, and whether it runs each."""
        names = list(self.blocks)
        for name in names[names.index(self.listing.loop) :]:
            routine = self.listing.routines[name]
            guard = routine.guard
            runs = guard is None or (done < guard.value if guard.below else done == guard.value)
            yield name, runs
            if runs and routine.ending.flow == Successor.ITERATED:
                return

    def routine_cycles(self, name: str, window: int = 1, reach: Words | None = None) -> int:
        return cycles_of(self.blocks[name], self.geometry, extents_of(self.geometry, window, reach))

    def cycles_per_iteration(self, settings: Settings, reach: Words | None = None, done: int = 0) -> int:
        """Of the one after `done` others. `reach` is what it leaves in the pixels' register of that name."""
        window = settings.window_radius(self.size, self.size)
        return sum(self.routine_cycles(name, window, reach) if runs else 1 for name, runs in self.routines_of(done))

    def cycles(
        self, settings: Settings, reaches: Sequence[Words] = (), carried: bool = False, stop: int | None = None
    ) -> int:
        """From `start` to `done`, with no pause. `carried` is after one new frame, and `stop` after fewer iterations.

        In a pipelined array that depends on each iteration's reach, and without `reaches` this is the most it can be.
        """
        cycles, iterations = self.routine_cycles("setup") + self.routine_cycles("report"), stop or settings.iterations
        if "swap" in self.blocks:
            cycles += self.routine_cycles("swap") if carried else 1
        if reaches:
            return cycles + sum(self.cycles_per_iteration(settings, reaches[done], done) for done in range(iterations))
        varied = min(iterations, max(self.program.stages, default=0) + 1)
        cycles += sum(self.cycles_per_iteration(settings, done=done) for done in range(varied))
        return cycles + (iterations - varied) * self.cycles_per_iteration(settings, done=varied)

    def tracked_cycles(self, settings: Settings, reach: Words | None = None, renews: bool = False) -> int:
        """From `start` to `done`, for a frame that a tracker matches in one sweep. It `renews` the keyframe, or not."""
        window, skipped = settings.window_radius(self.size, self.size), 3 - renews
        return skipped + sum(self.routine_cycles(name, window, reach) for name in (*ONE_SWEEP, *["renew"] * renews))

    def longest_frame(self, settings: Settings) -> int:
        """More cycles than a tracker can spend on a frame."""
        window = settings.window_radius(self.size, self.size)
        every_routine = sum(self.routine_cycles(name, window) for name in self.blocks)
        return every_routine * (MOST_SWEEPS + MOST_FULL_SOLVES * settings.iterations)


_design = lru_cache(maxsize=16)(ArrayDesign)


def array_design(
    size: int,
    settings: Settings,
    formats: FormatTable,
    *,
    fold: int | None = None,
    interface: str | None = None,
    keyframes: bool = False,
) -> ArrayDesign:
    """The array for square frames of that side.

    Of the settings it fixes the topology, the schedule, and the iterations at which the method's stages
    begin. A pixel PE serves `fold` x `fold` pixels, by default one. `interface` is by default "row" if that is more.
    With `keyframes` it tracks a video, and does not solve pairs.
    """
    check_size(size)
    CAPABILITIES.check(settings)
    if settings.iterations >> COUNTER_BITS:
        raise InputError(f"the array counts under 2**{COUNTER_BITS} iterations, not {settings.iterations}")
    fold = 1 if fold is None else fold
    interface = ("pixel" if fold == 1 else "row") if interface is None else interface
    geometry = Geometry(size, settings.topology == "sharded", fold, interface)
    if fold > 1 and settings.schedule != "sweep":
        raise InputError(f"--fold needs the sweep schedule, as a folded PE lacks {settings.schedule}")
    if keyframes and not settings.method.tracks:
        raise InputError(f"--keyframes needs the robust preset, not {settings.method.name}")
    program = (track_program_for if keyframes else program_for)(size, size, settings)
    if missing := [signal for signal in program.signals if signal not in formats]:
        raise InputError(f"the format table lacks signal {missing[0]}")
    return _design(program, formats, geometry)
