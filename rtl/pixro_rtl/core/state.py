"""Per-variable state in block RAM."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from amaranth import Cat, Const, Elaboratable, Module, Mux, Signal, Value
from amaranth.lib.memory import Memory

from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.words import assign, one_hot, registered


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

    LATENCY = 4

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
        m.submodules.memory = memory = Memory(shape=width, depth=depth, init=[], attrs={"no_rw_check": 1})
        read, write = memory.read_port(), memory.write_port()
        m.d.comb += read.addr.eq(registered(m, address[: len(read.addr)], "read_address"))
        word = registered(m, read.data, "word")
        m.d.sync += pack(self.state).eq(Mux(self.restart, 0, word))
        m.d.comb += pack(self.mean).eq(word)

        tag = {
            register: [
                registered(m, Mux(self.write_mean, of_mean, of_state), "write_tag")
                for of_mean, of_state in zip(self.new_mean[register], self.new_state[register], strict=True)
            ]
            for register in self._tag
        }
        data = Mux(self.write_mean, pack(self.new_mean, self.mean), pack(self.new_state, self.state))
        m.d.comb += [
            write.addr.eq(registered(m, self._address(tag)[0][: len(write.addr)], "write_address")),
            write.data.eq(registered(m, data, "write_data", 2)),
            write.en.eq(registered(m, self.write_mean | self.write_state, "write_enable", 2)),
        ]
        return m
