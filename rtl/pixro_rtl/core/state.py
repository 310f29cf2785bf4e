"""Per-variable state in block RAM."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from amaranth import Cat, Const, Elaboratable, Module, Mux, Signal, Value
from amaranth.lib.memory import Memory

from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.words import assign, one_hot, registered

# A block RAM's read takes most of a cycle, so each bank of this depth has its own register before they are joined.
BANK_BITS = 11


def pack(words: Mapping[str, Sequence[Value]], registers: Iterable[str] | None = None) -> Value:
    return Cat(word for register in registers or words for word in words[register])


def connect(m: Module, target: Mapping[str, Sequence[Value]], source: Mapping[str, Sequence[Value]]) -> None:
    """Drive each of the target's registers from the source's."""
    for register, words in target.items():
        assign(m, words, source[register])


class StateMemory(Elaboratable):
    """One word for each variable on `levels`, addressed by a tag of `level` and `place`.

    During a solve the word holds `registers`, which read as zero while `restart` is high. The last pass no longer
    needs them, and leaves each variable's mean in their place. A read takes `LATENCY` cycles.
    """

    LATENCY = 5

    def __init__(self, parameters: CoreParameters, levels: range, registers: Sequence[str]) -> None:
        self._shapes = {level: parameters.program.topology.shapes[level] for level in levels}
        tag = ["place", "level"][: 1 + (levels.start > 0)]
        self._tag = tag
        self.read_tag = parameters.words(*tag)
        self.restart = Signal()
        self.state, self.mean = parameters.words(*registers), parameters.words("mean")
        self.write_state, self.write_mean = Signal(), Signal()
        self.new_state, self.new_mean = parameters.words(*tag, *registers), parameters.words(*tag, "mean")

    def _address(self, tag: Mapping[str, Sequence[Value]]) -> tuple[Value, int]:
        """Rows are padded to a power of two, so that no address needs a multiplier. Also returns the depth."""
        x, y = tag["place"]
        choices, base = [], 0
        for level, (rows, columns) in self._shapes.items():
            column_bits, row_bits = (columns - 1).bit_length(), (rows - 1).bit_length()
            selected = tag["level"][0] == level if "level" in tag else Const(1, 1)
            choices.append((selected, base + Cat(x[:column_bits], y[:row_bits])))
            base += rows << column_bits
        return one_hot(choices), base

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        address, depth = self._address(self.read_tag)
        width = max(len(pack(self.state)), len(pack(self.mean)))
        bits = (depth - 1).bit_length()
        read_address = registered(m, address[:bits], "read_address")
        write_address, write_data, writing = self._write_port(m, bits)
        banks = []
        for bank, first in enumerate(range(0, depth, 1 << BANK_BITS)):
            memory = Memory(shape=width, depth=min(depth - first, 1 << BANK_BITS), init=[], attrs={"no_rw_check": 1})
            m.submodules[f"bank{bank}"] = memory
            read, write = memory.read_port(), memory.write_port()
            m.d.comb += [read.addr.eq(read_address), write.data.eq(write_data)]
            m.d.comb += write.addr.eq(registered(m, write_address, "write_address"))
            m.d.comb += write.en.eq(registered(m, writing & (write_address >> BANK_BITS == bank), "write_enable"))
            chosen = registered(m, read_address >> BANK_BITS == bank, "chosen", 2)
            banks.append((chosen, registered(m, read.data, "read_data")))
        word = registered(m, one_hot(banks), "word")
        m.d.sync += pack(self.state).eq(Mux(self.restart, 0, word))
        m.d.comb += pack(self.mean).eq(word)
        return m

    def _write_port(self, m: Module, bits: int) -> tuple[Value, Value, Value]:
        """The address and enable, and a cycle later the data."""
        tag = {
            register: [
                registered(m, Mux(self.write_mean, of_mean, of_state), "write_tag")
                for of_mean, of_state in zip(self.new_mean[register], self.new_state[register], strict=True)
            ]
            for register in self._tag
        }
        data = Mux(self.write_mean, pack(self.new_mean, self.mean), pack(self.new_state, self.state))
        writing = registered(m, self.write_mean | self.write_state, "writing")
        return self._address(tag)[0][:bits], registered(m, data, "write_data", 2), writing
