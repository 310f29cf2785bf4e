"""What values each signal takes, level by level, and what interval analysis says that it could take."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pixro.fixed.compiled import CompiledEngine
from pixro.fixed.datapath import Datapath
from pixro.fixed.format import round_off
from pixro.fixed.plain import PlainEngine, Task
from pixro.fixed.table import FormatTable
from pixro.pe.host import setting_values
from pixro.pe.machine import Machine
from pixro.pe.program import program_for
from pixro.problem import Pair
from pixro.schedule.program import Program
from pixro.schedule.steps import Step
from pixro.settings import Settings
from pixro.support.arrays import Words
from pixro.support.native import can_compile

OCTAVES = range(-80, 48)  # bin k counts the magnitudes from 2**k up to 2**(k + 1)
WATCH_ALL = 16  # after this many iterations, only the powers of two and the last are watched


@dataclass
class Observed:
    """One signal's exact values, before they are rounded and limited."""

    low: float = math.inf
    high: float = -math.inf
    count: int = 0
    saturations: int = 0
    underflows: int = 0  # values other than zero that were rounded to zero
    octaves: Words = field(default_factory=lambda: np.zeros(len(OCTAVES), np.int64))  # zeros are in no bin

    def __add__(self, other: "Observed") -> "Observed":
        return Observed(
            min(self.low, other.low),
            max(self.high, other.high),
            self.count + other.count,
            self.saturations + other.saturations,
            self.underflows + other.underflows,
            self.octaves + other.octaves,
        )

    @property
    def peak(self) -> float:
        return max(-self.low, self.high, 0.0)


Ranges = dict[tuple[str, int], Observed]  # by signal and level


def merged(parts: Iterable[Ranges]) -> Ranges:
    total: Ranges = {}
    for part in parts:
        for key, observed in part.items():
            total[key] = total.get(key, Observed()) + observed
    return total


def by_signal(ranges: Ranges) -> dict[str, Observed]:
    total: dict[str, Observed] = {}
    for (signal, _), observed in ranges.items():
        total[signal] = total.get(signal, Observed()) + observed
    return total


def interval_bounds(program: Program, table: FormatTable) -> dict[str, tuple[float, float]]:
    """What each computed signal could reach before it is limited, if the kernel's inputs fill their formats."""
    bounds: dict[str, tuple[float, float]] = {}
    for datapath in program.bind(table).values():
        for operation in datapath.operations:
            signal = operation.node.signal
            if operation.node.op != "input" and not signal.pinned:
                low, high = (end * operation.format.lsb for end in operation.rounded)
                known = bounds.get(signal.name, (low, high))
                bounds[signal.name] = min(low, known[0]), max(high, known[1])
    return bounds


class _SwitchedEngine(PlainEngine):
    """Plain and probed while `watching`, and otherwise as fast as it can be."""

    watching = True

    def kernel(self, datapath: Datapath, inputs: Sequence[Words], outputs: Sequence[Words], overflows: Words) -> Task:
        quick_engine = CompiledEngine(threads=1) if can_compile() else PlainEngine()
        quick = quick_engine.kernel(datapath, inputs, outputs, overflows)
        probed = super().kernel(datapath, inputs, outputs, overflows)
        return lambda: probed() if self.watching else quick()


class _WatchedMachine(Machine):
    """Kernels are shared by levels, so the level comes from the step that is running."""

    def __init__(self, program: Program, table: FormatTable) -> None:
        self.switch = _SwitchedEngine(self._record)
        self.ranges: Ranges = {}
        super().__init__(program, table, self.switch)

    def run(self, steps: Iterable[Step]) -> None:
        for step in steps:
            self._levels = step.levels
            super().run([step])

    def _record(self, datapath: Datapath, index: int, exact: Words, words: Words) -> None:
        operation = datapath.operations[index]
        signal, format = operation.node.signal, operation.format
        if signal.pinned:
            return
        scale = -format.fraction - operation.drop
        starts, first = self.topology.starts, self.topology.starts[self._levels.start]
        for level in self._levels:
            here = slice(starts[level] - first, starts[level + 1] - first)
            part = exact[here] if len(exact) > 1 else exact  # one value stands for all, if it is a constant's
            if (signal.name, level) not in self.ranges:
                self.ranges[signal.name, level] = Observed()
            seen = self.ranges[signal.name, level]
            low, high, nonzero = int(part.min()), int(part.max()), np.count_nonzero(part)
            seen.low, seen.high = min(seen.low, low * 2.0**scale), max(seen.high, high * 2.0**scale)
            seen.count += len(part)
            ends = [round_off(end, operation.drop, format.rounding) for end in (low, high)]
            kept = words[here] if len(exact) > 1 else words
            if ends[0] < format.min or ends[1] > format.max:
                kept = round_off(part, operation.drop, format.rounding)
                seen.saturations += int(np.count_nonzero((kept < format.min) | (kept > format.max)))
            seen.underflows += int(nonzero - np.count_nonzero(kept))
            # A double's biased exponent is the octave; that of zero falls below every bin.
            biased = np.bincount(np.abs(part.astype(np.float64)).view(np.int64) >> 52, minlength=2048)
            seen.octaves += biased[1023 - scale + OCTAVES.start : 1023 - scale + OCTAVES.stop]


def observe(settings: Settings, table: FormatTable, pair: Pair) -> Ranges:
    """One solve's ranges, with the settings registers under level 0."""
    program = program_for(pair.camera.width, pair.camera.height, settings)
    machine = _WatchedMachine(program, table)
    machine.load(pair, settings)
    for count in range(1, settings.iterations + 1):
        machine.switch.watching = count <= WATCH_ALL or count.bit_count() == 1 or count == settings.iterations
        machine.iterate()
    machine.report()
    registers = [
        {(signal.name, 0): Observed(value, value, 1)}
        for name, values in setting_values(program, pair.camera, settings, pair.start).items()
        for signal, value in zip(program.settings[name], values, strict=True)
        if not signal.pinned
    ]
    constants = [
        {(program.layout[name][0].name, 0): Observed(float(values.min()), float(values.max()), values.size)}
        for name, _, values in settings.method.constants(program.topology, pair.camera)
        if not program.layout[name][0].pinned
    ]
    return merged([machine.ranges, *registers, *constants])
