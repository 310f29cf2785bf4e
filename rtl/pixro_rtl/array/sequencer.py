"""The one sequencer: the microcode ROM, its loops, and the settings that it puts on the bus."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib.data import StructLayout
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import Component, In, Out

from pixro_rtl.array.design import COUNTER_BITS, ArrayDesign
from pixro_rtl.array.instruction import QUADRANTS, Setting, Word
from pixro_rtl.array.schedule import Flow, Row
from pixro_rtl.array.shape import index_bits, pack
from pixro_rtl.array.units import choose, wire


def row_layout(design: ArrayDesign) -> StructLayout:
    fields = {
        "flow": index_bits(len(Flow)),
        "back": index_bits(max(row.control.back for row in design.rows) + 1),
        "westward": 1,
        "northward": 1,
        "who": QUADRANTS * design.program.topology.levels,
    }
    for kind, shape in design.shapes.items():
        fields[f"{kind}_instruction"] = shape.layout.size
        fields[f"{kind}_setting"] = index_bits(len(shape.settings) + 1)  # 0 keeps the constant on the bus
        fields[f"{kind}_signal"] = index_bits(len(design.counted_signals))
    return StructLayout(fields)


def encode_row(design: ArrayDesign, row: Row) -> dict[str, int]:
    """The fields of `row_layout`."""
    fields = {name: int(value) for name, value in vars(row.control).items()}
    fields["who"] = sum(instruction.who for instruction in row.instructions.values())
    for kind, instruction in row.instructions.items():
        shape = design.shapes[kind]
        fields[f"{kind}_instruction"] = pack(shape.layout, shape.encode(instruction))
        for operand in (instruction.a, instruction.b):
            if isinstance(operand, Setting):
                fields[f"{kind}_setting"] = shape.settings.index(operand.word) + 1
        if instruction.signal:
            fields[f"{kind}_signal"] = design.counted_signals.index(instruction.signal)
    return fields


def control_ports(design: ArrayDesign) -> dict[str, Any]:
    """The sequencer's ports that are also the array's."""
    return {
        "setting_write": In(1),
        "setting_address": In(index_bits(len(design.settings))),
        "setting_data": In(signed(max(design.settings.values()))),
        "iterations": In(COUNTER_BITS),
        "start": In(1),
        "pause": In(1),
        "resume": In(1),
        "ready": Out(1),
        "paused": Out(1),
        "done": Out(1),
        "iteration": Out(COUNTER_BITS),
        "cycles": Out(COUNTER_BITS),
    }


class Sequencer(Component):
    """Issues one `row` a cycle while `running`: the setup, the iterations, and the report.

    With `pause`, an iteration is followed by a report and a wait for `resume`. Such a report is not
    `counting`, so cycles and saturations come out as they would without it.
    """

    setting_write: Signal
    setting_address: Signal
    setting_data: Signal
    iterations: Signal
    start: Signal
    pause: Signal
    resume: Signal
    ready: Signal
    paused: Signal
    done: Signal
    iteration: Signal
    cycles: Signal
    running: Signal
    counting: Signal
    row: Signal

    def __init__(self, design: ArrayDesign) -> None:
        self._design = design
        self.layout = row_layout(design)
        issued = {"running": Out(1), "counting": Out(1), "row": Out(self.layout.size)}
        super().__init__(control_ports(design) | issued)

    def elaborate(self, platform: Any) -> Module:
        m, design = Module(), self._design
        words = [pack(self.layout, encode_row(design, row)) for row in design.rows]
        microcode: Memory = Memory(shape=self.layout.size, depth=len(words), init=words)
        m.submodules.microcode = microcode
        fetch = microcode.read_port()
        stored = self.layout(fetch.data)

        settings = {w: Signal(signed(bits), name=f"{w.register}_{w.position}") for w, bits in design.settings.items()}
        for address, setting in enumerate(settings.values()):
            with m.If(self.ready & self.setting_write & (self.setting_address == address)):
                m.d.sync += setting.eq(self.setting_data)

        window = settings[Word("window", 0)][:-1]
        across, down = Signal(len(window)), Signal(len(window))
        counter, following = Signal(range(len(words))), Signal(range(len(words)))
        wanted, pausing = Signal(COUNTER_BITS), Signal()
        loop = len(design.blocks["setup"])
        m.d.comb += [
            self.ready.eq(~self.running & ~self.paused),
            self.counting.eq(self.running & ~pausing),
            fetch.addr.eq(following),
        ]
        m.d.sync += counter.eq(following)
        with m.If(self.counting & ~self.cycles.all()):
            m.d.sync += self.cycles.eq(self.cycles + 1)

        with m.If(self.paused):
            m.d.comb += following.eq(loop)
            with m.If(self.resume):
                m.d.sync += [self.running.eq(1), self.paused.eq(0), pausing.eq(0)]
        with m.Elif(~self.running):
            with m.If(self.start):
                m.d.sync += [self.running.eq(1), self.done.eq(0), wanted.eq(self.iterations)]
                m.d.sync += [self.iteration.eq(0), self.cycles.eq(0)]
        with m.Elif(stored.flow == Flow.ACROSS):
            m.d.sync += across.eq(Mux(across == window, 0, across + 1))
            m.d.comb += following.eq(counter + (across == window))
        with m.Elif(stored.flow == Flow.DOWN):
            m.d.sync += down.eq(Mux(down == window, 0, down + 1))
            m.d.comb += following.eq(Mux(down == window, counter + 1, counter - stored.back))
        with m.Elif(stored.flow == Flow.ITERATED):
            last = self.iteration + 1 >= wanted
            m.d.sync += [self.iteration.eq(self.iteration + 1), pausing.eq(self.pause & ~last)]
            m.d.comb += following.eq(Mux(last | self.pause, counter + 1, loop))
        with m.Elif(stored.flow == Flow.REPORTED):
            m.d.sync += [self.running.eq(0), self.paused.eq(pausing), self.done.eq(~pausing)]
        with m.Else():
            m.d.comb += following.eq(counter + 1)

        m.d.comb += self.row.eq(stored)
        for kind, shape in design.shapes.items():
            name = f"{kind}_instruction"
            instruction = shape.layout(stored[name])
            bus = choose(stored[f"{kind}_setting"], [instruction.bus, *(settings[w] for w in shape.settings)])
            if shape.position_bits:
                offsets = (
                    wire(m, axis, Mux(backward, -distance, distance), signed(shape.position_bits))
                    for axis, backward, distance in (("x", stored.westward, across), ("y", stored.northward, down))
                )
                bus = Mux(instruction.tap, Cat(*offsets), bus)
            m.d.comb += shape.layout(self.layout(self.row)[name]).bus.eq(bus)
        return m
