"""Where a program's words live in C++: a type for each signal, and a memory for each run of like words."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

from pixro.fixed.datapath import Datapath, format_of
from pixro.fixed.format import Format
from pixro.fixed.graph import SignalSpec
from pixro.fixed.renames import former_name
from pixro.fixed.table import FormatTable
from pixro.schedule.program import Program
from pixro.schedule.steps import Read

LOADED = ("place", "frame_a", "frame_b")
READ_OUT = ("rotvec", "precision", "step")

_COUNTER_BITS = 32
_ROUNDINGS = {"floor": "AP_TRN", "nearest": "AP_RND", "even": "AP_RND_CONV"}
_OVERFLOWS = {"saturate": "AP_SAT", "wrap": "AP_WRAP"}


def ap_type(format: Format) -> str:
    kind = "ap_fixed" if format.signed else "ap_ufixed"
    modes = f"{_ROUNDINGS[format.rounding]}, {_OVERFLOWS[format.overflow]}"
    return f"{kind}<{format.width}, {format.width - format.fraction}, {modes}>"


@dataclass(frozen=True)
class WordArray:
    """The consecutive `words` of a register that share a signal: one C++ array."""

    name: str
    register: str
    signal: SignalSpec
    words: range


@dataclass(frozen=True)
class Storage:
    program: Program
    formats: FormatTable
    usual_sweeps: int  # of its method, for Vitis's estimates

    @cached_property
    def datapaths(self) -> dict[str, Datapath]:
        return self.program.bind(self.formats)

    @cached_property
    def types(self) -> dict[SignalSpec, str]:
        """Each signal's typedef. Pinned signals that share a name are told apart by their formats."""
        signals = dict.fromkeys(
            [node.signal for kernel in self.program.kernels.values() for node in kernel.nodes]
            + [signal for signals in self.program.layout.values() for signal in signals]
        )
        stems = {signal: signal.name + "_sum" * bool(signal.guard_bits) for signal in signals}
        uses = Counter(stems.values())
        for signal, stem in stems.items():
            if uses[stem] > 1:
                format = format_of(signal, self.formats)
                stems[signal] = f"{stem}_{format.width}_{format.fraction}".replace("-", "m")
        return {signal: f"{stem}_t" for signal, stem in stems.items()}

    @cached_property
    def counted(self) -> tuple[str, ...]:
        """The signals that can overflow, in the order of the top function's counters."""
        operations = (operation for datapath in self.datapaths.values() for operation in datapath.operations)
        signals = {operation.node.signal.name for operation in operations if operation.counted}
        return tuple(sorted(signals, key=former_name))

    def banks(self, register: str) -> list[WordArray]:
        signals = (self.program.layout | self.program.settings)[register]
        banks, first = [], 0
        for signal, run in groupby(signals):
            words = range(first, first + len(list(run)))
            suffix = "" if len(words) == len(signals) else "_" + signal.name.removeprefix(f"{register}_")
            banks.append(WordArray(register + suffix, register, signal, words))
            first = words.stop
        return banks

    def locate(self, register: str, index: int) -> tuple[WordArray, int]:
        """The bank that holds a register's word, and the word's place in it."""
        bank = next(bank for bank in self.banks(register) if index in bank.words)
        return bank, index - bank.words.start

    @cached_property
    def spans(self) -> dict[str, range]:
        """The variables that hold each register. The others get no memory for it."""
        topology = self.program.topology
        touched: dict[str, set[int]] = defaultdict(set, {register: {0} for register in LOADED})
        for step in self.program.steps:
            for register, rise, _ in (*step.reads, *map(Read, step.writes)):
                touched[register] |= {level + rise for level in step.levels} & set(range(topology.levels))
        return {
            register: range(topology.starts[min(levels)], topology.starts[max(levels) + 1])
            for register, levels in touched.items()
        }

    @cached_property
    def memories(self) -> list[WordArray]:
        return [bank for register in self.spans for bank in self.banks(register)]

    @property
    def memory_bits(self) -> int:
        """Of `pixro_frame`: its memories and its overflow counters."""
        words = ((len(self.spans[bank.register]) * len(bank.words), bank.signal) for bank in self.memories)
        held = sum(count * format_of(signal, self.formats).width for count, signal in words)
        return held + _COUNTER_BITS * len(self.counted)
