"""Per-variable state in block RAM."""

from collections.abc import Sequence

from amaranth import Cat, Const, Module, Mux, Value
from amaranth.lib.wiring import In, Out

from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.bundle import Source, pack, strobed
from pixro_rtl.datapath.memories import block_ram
from pixro_rtl.datapath.words import one_hot, registered

# A block RAM's read takes most of a cycle, so each bank of this depth has its own register before they are joined.
BANK_BITS = 11


class StateMemory(Block):
    """One entry for each variable on `levels`, addressed by a tag: its `place` and, for a node, its `level`.

    During a solve the entry holds `registers`. The last pass no longer needs them, and leaves each variable's mean
    in their place.

    Ports:
        tag        in   the variable to read.
        state      out  its entry, as the registers.
        mean       out  its entry, as a mean.
        restart    in   `state` reads as zero, as it must in the first pass of a stage.
        new_state  in   writes an entry.
        new_mean   in   writes an entry, and wins over `new_state`.

    Latency: `mean` comes `MEAN_LATENCY` cycles after its tag, and `state` `LATENCY` cycles after it.
    """

    _BANK_LATENCY = 2  # the RAM, and its register
    MEAN_LATENCY = 1 + _BANK_LATENCY + 1  # with the address before that, and the choice of bank after
    LATENCY = MEAN_LATENCY + 1  # and the zeroing

    def __init__(self, parameters: CoreParameters, levels: range, registers: Sequence[str]) -> None:
        self._shapes = {level: parameters.program.topology.shapes[level] for level in levels}
        tag = ["place", "level"] if levels.start else ["place"]
        super().__init__(
            {
                "tag": In(parameters.port(*tag)),
                "state": Out(parameters.port(*registers)),
                "mean": Out(parameters.port("mean")),
                "restart": In(1),
                "new_state": In(strobed(parameters.port(*tag, *registers))),
                "new_mean": In(strobed(parameters.port(*tag, "mean"))),
            }
        )

    def _address(self, tag: Source) -> tuple[Value, int]:
        """Rows are padded to a power of two, so that no address needs a multiplier. Also returns the depth."""
        x, y = tag["place"]
        choices, base = [], 0
        for level, (rows, columns) in self._shapes.items():
            column_bits, row_bits = (columns - 1).bit_length(), (rows - 1).bit_length()
            selected = tag["level"][0] == level if "level" in tag else Const(1, 1)
            choices.append((selected, base + Cat(x[:column_bits], y[:row_bits])))
            base += rows << column_bits
        return one_hot(choices), base

    def elaborate(self, platform: object) -> Module:
        m = Module()
        address, depth = self._address(self.tag)
        width = max(len(pack(self.state)), len(pack(self.mean)))
        bits = (depth - 1).bit_length()
        read_address = registered(m, address[:bits], "read_address")
        write_address, write_data, writing = self._write_port(m, bits)
        banks = []
        for bank, first in enumerate(range(0, depth, 1 << BANK_BITS)):
            read, write = block_ram(m, f"bank{bank}", width, min(depth - first, 1 << BANK_BITS))
            m.d.comb += [read.addr.eq(read_address), write.data.eq(write_data)]
            m.d.comb += write.addr.eq(registered(m, write_address, "write_address"))
            m.d.comb += write.en.eq(registered(m, writing & (write_address >> BANK_BITS == bank), "write_enable"))
            chosen = registered(m, read_address >> BANK_BITS == bank, "chosen", self._BANK_LATENCY)
            banks.append((chosen, registered(m, read.data, "read_data")))
        word = registered(m, one_hot(banks), "word")
        m.d.sync += pack(self.state).eq(Mux(self.restart, 0, word))
        m.d.comb += pack(self.mean).eq(word)
        return m

    def _write_port(self, m: Module, bits: int) -> tuple[Value, Value, Value]:
        """The address and enable, and a cycle later the data."""
        mean, state = self.new_mean, self.new_state
        tag = {
            register: [
                registered(m, Mux(mean.strobe, of_mean, of_state), "write_tag")
                for of_mean, of_state in zip(mean[register], state[register], strict=True)
            ]
            for register in self.tag
        }
        data = Mux(mean.strobe, pack(mean, self.mean), pack(state, self.state))
        writing = registered(m, mean.strobe | state.strobe, "writing")
        return self._address(tag)[0][:bits], registered(m, data, "write_data", 2), writing
