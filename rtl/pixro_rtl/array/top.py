"""The array with its sequencer, and the ports that a host uses."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib.wiring import Component, In, Out

from pixro_rtl.array.allocation import FRAMES
from pixro_rtl.array.counters import Counters, clamped
from pixro_rtl.array.design import COUNTER_BITS, DRAIN_CYCLES, ArrayDesign
from pixro_rtl.array.instruction import QUADRANTS, Instruction, Link
from pixro_rtl.array.sequencer import Sequencer, control_ports
from pixro_rtl.array.shape import PeShape, index_bits, pack
from pixro_rtl.array.tile import drive, instantiate, tile_name, tile_signature
from pixro_rtl.array.units import wire

TOP = "pixro_array"
READ_LATENCY = 3


def _delayed(m: Module, name: str, value: Any, cycles: int = 1) -> Any:
    for cycle in range(cycles):
        register = Signal(value.shape(), name=f"{name}_{cycle + 1}")
        m.d.sync += register.eq(value)
        value = register
    return value


def _patched(shape: PeShape, instruction: Instruction, **fields: Any) -> Any:
    """An encoded instruction with some fields taken from the host."""
    word = pack(shape.layout, shape.encode(instruction) | dict.fromkeys(fields, 0))
    for name, value in fields.items():
        word |= value.shift_left(shape.layout[name].offset)
    return word


class Array(Component):
    """See docs/array.md for the ports and their protocol.

    While the sequencer is not running, the host's loads and reads take its place as instructions.
    """

    pixel_valid: Signal
    pixel: Signal
    read_level: Signal
    read_row: Signal
    read_column: Signal
    read_address: Signal
    read_data: Signal
    saturated: Signal
    saturation_select: Signal
    saturation_count: Signal

    def __init__(self, design: ArrayDesign) -> None:
        self._design = design
        bits = design.program.grid.bits
        (pixel,) = design.program.register_formats(FRAMES[0].register, design.formats)
        super().__init__(
            control_ports(design)
            | {
                "pixel_valid": In(1),
                "pixel": In(pixel.width),
                "read_level": In(bits.bit_length()),
                "read_row": In(bits),
                "read_column": In(bits),
                "read_address": In(index_bits(max(shape.registers for shape in design.shapes.values()))),
                "read_data": Out(signed(design.word_bits)),
                "saturated": Out(1),
                "saturation_select": In(index_bits(len(design.counted_signals))),
                "saturation_count": Out(COUNTER_BITS),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m, design = Module(), self._design
        bits = design.program.grid.bits
        m.submodules.sequencer = sequencer = Sequencer(design)
        for name, member in control_ports(design).items():
            outer, inner = getattr(self, name), getattr(sequencer, name)
            m.d.comb += inner.eq(outer) if member.flow == In else outer.eq(inner)
        row = sequencer.layout(sequencer.row)
        starting = sequencer.ready & sequencer.start
        tile = instantiate(m, "tile", tile_name(bits), tile_signature(design, bits))

        loading = wire(m, "loading", sequencer.ready & self.pixel_valid)
        loaded = Signal(2 * bits + 1)  # column, row, frame
        m.d.sync += loaded.eq(Mux(starting, 0, loaded + loading))

        for kind, shape in design.shapes.items():
            address = Mux(self.read_address < shape.registers, self.read_address, 0)
            host = _patched(shape, Instruction(link=Link.SEND), b_address=address)
            if kind == "pixel":
                a, b = (_patched(shape, Instruction(target=frame), bus=self.pixel) for frame in FRAMES)
                host = Mux(loading, Mux(loaded[-1], b, a), host)
            name = f"{kind}_instruction"
            m.d.sync += tile[name].eq(Mux(sequencer.running, row[name], host))
        who = _delayed(m, "who", Mux(sequencer.running, row.who, Cat(*[loading] * QUADRANTS)))
        drive(m, tile, {"who": who, "enable": who[-QUADRANTS], "selected": 1})

        # A word takes two cycles to reach its PE's link, so the path to that PE is set a cycle after a load's.
        for axis, position in (("column", loaded[:bits]), ("row", loaded[bits:-1])):
            corner = (getattr(self, f"read_{axis}") << self.read_level)[:bits]
            m.d.sync += tile[f"host_{axis}"].eq(Mux(loading, position, _delayed(m, axis, corner)))
        drive(m, tile, {"host_level": _delayed(m, "level", self.read_level, READ_LATENCY - 1)})
        m.d.sync += [tile["loading"].eq(loading), self.read_data.eq(tile["read_data"])]

        counting = _delayed(m, "counting", sequencer.counting, DRAIN_CYCLES)
        banks = []
        for kind in design.shapes:
            overflows = tile[f"{kind}_overflows"]
            m.submodules[f"{kind}_counters"] = bank = Counters(len(self.saturation_select), len(overflows))
            signal = Mux(sequencer.running, row[f"{kind}_signal"], 0)
            m.d.comb += [
                bank.signal.eq(_delayed(m, f"{kind}_signal", signal, DRAIN_CYCLES)),
                bank.amount.eq(Mux(counting, overflows, 0)),
                bank.clear.eq(starting),
                bank.select.eq(self.saturation_select),
            ]
            banks.append(bank)
        m.d.comb += self.saturated.eq(Cat(bank.any for bank in banks).any())
        m.d.sync += self.saturation_count.eq(clamped(m, sum(bank.count for bank in banks)))
        return m
