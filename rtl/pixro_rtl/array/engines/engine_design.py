"""A method with blocks, compiled for an array of engines."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat

from amaranth.lib.wiring import Component, Signature

from pixro.errors import InputError
from pixro.optics.pinhole import Camera
from pixro.pe.host import encode_constants
from pixro.schedule.steps import Fetch
from pixro.settings import Settings
from pixro.support.arrays import Floats, Words
from pixro_rtl.array.design import ArrayDesign
from pixro_rtl.array.engines.array_engine import ArrayEngine, EngineShape, engine_signature
from pixro_rtl.array.engines.calibration import CalibrationMap
from pixro_rtl.array.engines.engine_plan import Action, EngineInstruction, EnginePlan, raw
from pixro_rtl.array.engines.engine_routines import SubroutineCall, for_engines, parts_of
from pixro_rtl.array.engines.engine_streams import EngineStreams
from pixro_rtl.array.engines.engine_timing import subroutine_cycles
from pixro_rtl.array.routines import Routine, RoutineList
from pixro_rtl.array.schedule import Row
from pixro_rtl.datapath.microcode.instruction import Instruction, Sequencing, Successor, Word
from pixro_rtl.datapath.microcode.shape import PeShape, Store
from pixro_rtl.engine.blueprint import EngineDesign

_BUILT_IN = ("arrive_x", "arrive_y")  # beside those of any engine


@dataclass(frozen=True, eq=False)
class EngineArray(ArrayDesign):
    """The one variable is the apex's, so only its words can be read."""

    engine: EngineDesign

    def __post_init__(self) -> None:
        method, least = self.engine.method, max(2, 1 << self.engine.levels[-1].index)
        if not least <= self.geometry.fold <= self.size // 2:
            limits = f"from {least} to {self.size // 2}" if least < self.size else "of a larger array"
            raise InputError(
                f"{method.name} at {self.size}x{self.size} needs a --fold {limits}, not {self.geometry.fold}: "
                "each engine holds a part of every level of the pyramid, and one engine alone is the core"
            )
        for name in method.kernels.keys() & _BUILT_IN:
            raise InputError(f"the array has kernel {name} built in, so {method.name} cannot replace it there")

    @cached_property
    def listing(self) -> RoutineList:
        return for_engines(super().listing)

    @cached_property
    def plan(self) -> EnginePlan:
        return EnginePlan(self.engine, self.geometry, self.listing.loaded)

    @cached_property
    def kinds(self) -> dict[str, range]:
        """The nodes only add, so the apex is a kind of its own."""
        top = self.geometry.pe_bits
        return {"pixel": range(1)} | ({"node": range(1, top)} if top > 1 else {}) | {"apex": range(top, top + 1)}

    @property
    def store(self) -> Store:
        return Store()

    @property
    def lanes(self) -> int:
        return 0

    @cached_property
    def _subroutines(self) -> dict[SubroutineCall, str]:
        parts = (part for name in self.listing.routines for part, _ in parts_of(self.plan, self.listing, name))
        calls = dict.fromkeys(part for part in parts if isinstance(part, SubroutineCall))
        return {call: f"subroutine {number}" for number, call in enumerate(calls)}

    def _rows(self, name: str) -> Sequence[Row]:
        streams = EngineStreams(self.listing, self.plan, self.kinds, self.plan.shares[0])
        for part, call in parts_of(self.plan, self.listing, name):
            if isinstance(part, SubroutineCall):
                streams.streams["apex"].append(Instruction(control=replace(call, target=self._subroutines[part])))
            else:
                streams.capture(part)
        return streams.rows()

    @cached_property
    def blocks(self) -> dict[str, tuple[Row, ...]]:
        blocks, returning = dict(super().blocks), Routine((), ending=Sequencing(Successor.RETURN))
        for call, name in self._subroutines.items():
            streams = EngineStreams(self.listing, self.plan, self.kinds, call.share)
            streams.subroutine(call)
            blocks[name] = self._block(streams.rows(), returning, None)
        return blocks

    def _with_pixels(self, shape: PeShape) -> PeShape:
        return EngineShape(**vars(super()._with_pixels(shape)), plan=self.plan)

    def part(self, kind: str) -> Component:
        shape = self.shapes[kind]
        return ArrayEngine(shape) if isinstance(shape, EngineShape) else super().part(kind)

    def signature(self, kind: str) -> Signature:
        shape = self.shapes[kind]
        return engine_signature(shape) if isinstance(shape, EngineShape) else super().signature(kind)

    def loading(self, register: str) -> Instruction:
        return EngineInstruction(action=Action.LOAD, image=self.plan.image(raw(register), self.plan.shares[0]))

    @cached_property
    def calibration(self) -> CalibrationMap:
        return CalibrationMap(self.plan)

    @property
    def setting_widths(self) -> Sequence[int]:
        return [*super().setting_widths, *[self.plan.constant_bits] * self.calibration.length]

    def setting_words(self, camera: Camera, settings: Settings, start: Floats | None = None) -> list[int]:
        constants = encode_constants(self.program, self.formats, camera, settings.method)
        return super().setting_words(camera, settings, start) + self.calibration.words(constants)

    def readable(self, level: int, iteration: int | None = None) -> dict[Word, int]:
        return super().readable(level, iteration) if level == self.program.leaf_level else {}

    def cycles_along(self, name: str, window: int, reaches: Iterator[Words | None]) -> int:
        called = (row.control.target for row in self.blocks[name] if row.control.flow == Successor.CALL)
        return len(self.blocks[name]) + sum(subroutine_cycles(self.plan, self.blocks[str(n)], reaches) for n in called)

    def routine_cycles(self, name: str, window: int = 1, reach: Words | None = None) -> int:
        """Without a `reach`, the pixels' taps may be anywhere."""
        return self.cycles_along(name, window, repeat(reach))

    def cycles(
        self, settings: Settings, reaches: Sequence[Words] = (), carried: bool = False, stop: int | None = None
    ) -> int:
        """The `reaches` begin with the search's."""
        searched = sum(isinstance(step, Fetch) for step in self.program.search)
        searching = self.cycles_along("setup", 1, iter(reaches)) - self.routine_cycles("setup") if reaches else 0
        return searching + super().cycles(settings, reaches[searched:], carried, stop)
