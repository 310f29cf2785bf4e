"""A program and a format table, compiled for the array: all that the hardware and its host must agree on."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np
from amaranth.lib.wiring import Component, Signature

from pixro.capabilities import Capabilities
from pixro.fixed.renames import former_name
from pixro.fixed.table import FormatTable
from pixro.keyframes.rules import MOST_FULL_SOLVES, MOST_SWEEPS
from pixro.optics.pinhole import Camera
from pixro.pe.host import encode_settings
from pixro.pe.tracker import encode_step_limit
from pixro.schedule.program import Program, TrackProgram
from pixro.schedule.steps import Fetch
from pixro.settings import Settings
from pixro.support.arrays import Floats, Words
from pixro_rtl.array.allocation import Allocation, allocate
from pixro_rtl.array.geometry import Geometry
from pixro_rtl.array.routines import Routine, RoutineList, solving
from pixro_rtl.array.schedule import IDLE, Row, groups, kinds_of, schedule
from pixro_rtl.array.store import Routines, plan_store
from pixro_rtl.array.timing import cycles_of, extents_of
from pixro_rtl.array.track_routines import FORETOLD, ONE_SWEEP, tracking
from pixro_rtl.array.walks import fold
from pixro_rtl.datapath.microcode.instruction import ONWARDS, Cell, Instruction, Sequencing, Successor, Word
from pixro_rtl.datapath.microcode.pe import Pe, pe_signature
from pixro_rtl.datapath.microcode.shape import PeShape, Store

CAPABILITIES = Capabilities(
    "array",
    schedules=("sweep", "sync"),
    features=("robust", "local", "lean", "own_method"),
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
    def kinds(self) -> dict[str, range]:
        """Each kind of PE, and its levels in the tree of PEs."""
        return kinds_of(self.geometry.pes)

    @property
    def lanes(self) -> int:
        """The outputs that each give a column's word."""
        return self.geometry.pes.width if self.geometry.pipelined else 0

    @cached_property
    def blocks(self) -> dict[str, tuple[Row, ...]]:
        """The microcode of each routine, in the order of the ROM. A guard is its routine's first row."""
        routines = self.listing.routines
        return {
            name: self._block(self._rows(name), routine, following)
            for (name, routine), following in zip(routines.items(), [*list(routines)[1:], None], strict=True)
        }

    def _rows(self, name: str) -> Sequence[Row]:
        return schedule(self.listing, self.geometry, self._folded[1][name])

    def _block(self, body: Sequence[Row], routine: Routine, following: str | None) -> tuple[Row, ...]:
        rows, idle = list(body), Row(dict.fromkeys(self.kinds, IDLE), ONWARDS)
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

    def _executed(self, name: str) -> Iterator[Row]:
        for row in self.blocks[name]:
            yield row
            if row.control.flow == Successor.CALL:
                yield from self.blocks[str(row.control.target)]

    @cached_property
    def _allocations(self) -> dict[str, Allocation]:
        pes, allocations = self.geometry.pes, {}
        for kind, levels in self.kinds.items():
            code = {name: [row.instructions[kind] for row in self._executed(name)] for name in self.listing.routines}
            allocations[kind] = allocate(self.listing, code, groups(pes, levels), self.geometry.fold_level)
        return allocations

    @cached_property
    def shapes(self) -> dict[str, PeShape]:
        shapes = {
            kind: PeShape(kind, [row.instructions[kind] for row in self.rows], allocation.addresses)
            for kind, allocation in self._allocations.items()
        }
        return shapes | {"pixel": self._with_pixels(shapes["pixel"])}

    def _with_pixels(self, shape: PeShape) -> PeShape:
        (reach, _), place, samples = self.listing.bits("reach"), self.geometry.pe_bits, self.geometry.samples(0)
        return replace(shape, store=self.store, position_bits=reach, place_bits=place, samples=samples)

    def part(self, kind: str) -> Component:
        return Pe(self.shapes[kind])

    def signature(self, kind: str) -> Signature:
        return pe_signature(self.shapes[kind])

    def loading(self, register: str) -> Instruction:
        """What puts a pixel of the host's in that register."""
        if self.geometry.fold > 1:
            return Instruction(store=self.listing.cells(register)[0])
        return Instruction(target=Word(register, 0))

    def shape_at(self, level: int) -> PeShape:
        """Of the PEs that serve the variables on that level."""
        height = max(level - self.geometry.fold_level, 0)
        return next(self.shapes[kind] for kind, levels in self.kinds.items() if height in levels)

    @property
    def word_bits(self) -> int:
        return max(shape.word_bits for shape in self.shapes.values())

    @cached_property
    def settings(self) -> dict[Word, int]:
        """The signed width of each word of the settings, in the order of their addresses."""
        listing = self.listing
        return {Word(name, at): bits for name in listing.settings for at, bits in enumerate(listing.bits(name))}

    @property
    def setting_widths(self) -> Sequence[int]:
        """The same by address, with any words that have no name."""
        return list(self.settings.values())

    def setting_words(self, camera: Camera, settings: Settings, start: Floats | None = None) -> list[int]:
        """What to write to each address of the settings. `start` is the first guess, by default no rotation."""
        names, start = (
            self.listing.settings.keys() & self.program.grid.settings,
            np.zeros(3) if start is None else start,
        )
        words = encode_settings(self.program, self.formats, camera, settings, start, sorted(names))
        if self.tracks:
            words |= {"frame_gap": (1,), "zero": (0,), "step_limit": (encode_step_limit(self.formats["step"], camera),)}
            words |= {"turn": (0, 0, 0), FORETOLD: (0,)}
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
        starts = self.geometry.pes.starts
        return {kind: starts[levels.stop] - starts[levels.start] for kind, levels in self.kinds.items()}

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

    def cycles_along(self, name: str, window: int, reaches: Iterator[Words | None]) -> int:
        """Each sweep in the routine takes the next of the `reaches`."""
        sweeps = any(isinstance(step, Fetch) for step in self.listing.routines[name].steps)
        return self.routine_cycles(name, window, next(reaches) if sweeps else None)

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

    def tracked_cycles(
        self, settings: Settings, reach: Words | None = None, renews: bool = False, also: Collection[str] = ()
    ) -> int:
        """From `start` to `done`, for a frame that a tracker matches in one sweep. It `renews` the keyframe, or not.

        It skips the other routines that have a guard, but for those in `also`.
        """
        window, routines = settings.window_radius(self.size, self.size), self.listing.routines
        wanted, met = {"from key", *also, *["renew"] * renews}, [name for name in ONE_SWEEP if name in routines]
        runs = [name for name in met if name in wanted or not routines[name].guard]
        return len(met) - len(runs) + sum(self.routine_cycles(name, window, reach) for name in runs)

    def longest_frame(self, settings: Settings) -> int:
        """More cycles than a tracker can spend on a frame."""
        window = settings.window_radius(self.size, self.size)
        every_routine = sum(self.routine_cycles(name, window) for name in self.blocks)
        return every_routine * (MOST_SWEEPS + MOST_FULL_SOLVES * settings.iterations)
