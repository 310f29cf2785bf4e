"""What is proved of the hardware. Each specification is stated apart from how its unit works."""

# Amaranth's stubs take the message of an assertion for required.
# mypy: disable-error-code="call-arg"

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

from amaranth import Cat, Const, Module, Mux, ResetSignal, Signal, Value, signed
from amaranth.hdl import Assert, Assume, Cover
from amaranth.lib import wiring

from pixro.fixed.format import OVERFLOWS, ROUNDINGS, Format
from pixro.optics.binning import Binning, Video
from pixro.settings import Settings
from pixro_rtl.array import ArrayDesign
from pixro_rtl.array.schedule import Row
from pixro_rtl.array.sequencer import Sequencer
from pixro_rtl.array.top import ArrayTop
from pixro_rtl.core.binner import Binner, bin_mean
from pixro_rtl.core.lite import RegisterFile
from pixro_rtl.core.packet import PacketOutput
from pixro_rtl.core.regmap import Register
from pixro_rtl.core.video_input import VideoInput
from pixro_rtl.datapath.arithmetic import ROUNDING_CODES, RoundSaturate
from pixro_rtl.datapath.microcode.instruction import Successor, Word
from pixro_rtl.datapath.microcode.shape import PeShape
from pixro_rtl.datapath.words import limit, registered, round_off
from pixro_rtl.engine.blueprint import EngineDesign
from pixro_rtl.engine.microcode import LIMIT_BITS, Ending
from pixro_rtl.engine.operations import SLOTS, Opcode
from pixro_rtl.engine.pipelined_pe import ADD, COMBINE, WRITE, PipelinedPe
from pixro_tb.signoff.formal import Property


def _is_rounded(value: Value, rounded: Value, drop: Value | int, rounding: str) -> Value:
    """By the distance between the two, in halves of the value's last bit."""
    step = Const(1) << drop
    error = (value - (rounded << drop)).shift_left(1)
    if rounding == "floor":
        return (error >= 0) & (error < step.shift_left(1))
    if rounding == "nearest":
        return (error >= -step) & (error < step)
    return (abs(error) < step) | (abs(error) == step) & ~rounded[0]


def _is_limited(rounded: Value, word: Value, outside: Value, least: Value, most: Value, wrap: Value) -> Value:
    clamped = word == Mux(rounded < least, least, Mux(rounded > most, most, rounded))
    wrapped = (word >= least) & (word <= most) & ((word - rounded) & (most - least) == 0)
    return (outside == ((rounded < least) | (rounded > most))) & Mux(wrap, wrapped, clamped)


def array_rounding(value_bits: int, word_bits: int) -> Property:
    """The PE's unit, for every input, shift, mode and format."""
    m = Module()
    m.submodules.unit = unit = RoundSaturate(value_bits, word_bits, value_bits.bit_length())
    rounded = Signal(signed(value_bits + 1))
    cases = [
        (unit.rounding == code) & _is_rounded(unit.value, rounded, unit.drop, name)
        for name, code in ROUNDING_CODES.items()
    ]
    most = Const(2 ** (word_bits - 1) - 1) >> unit.spare
    m.d.comb += Assume(Cat(cases).any() & (unit.spare < word_bits))
    m.d.comb += Assert(
        _is_limited(rounded, unit.word, unit.overflow, Mux(unit.is_signed, -most - 1, 0), most, unit.wrap)
    )
    m.d.comb += Cover(unit.overflow & unit.wrap & (unit.drop > 1))
    return Property(m, [rounded, unit.value, unit.drop, unit.rounding, unit.spare, unit.is_signed, unit.wrap], 1)


def core_rounding(value_bits: int, word_bits: int, drops: Sequence[int]) -> Property:
    """The pipelines' logic, for every input, in each mode and signedness."""
    m = Module()
    value = Signal(signed(value_bits))
    for drop, rounding in product(drops, ROUNDINGS):
        rounded = round_off(value, drop, rounding)
        m.d.comb += Assert(_is_rounded(value, rounded, drop, rounding))
    for is_signed, overflow, source in product((True, False), OVERFLOWS, (value, value.as_unsigned())):
        format = Format(is_signed, word_bits, 0, overflow=overflow)
        word, outside = limit(source, format)
        ends = Const(format.min), Const(format.max)
        m.d.comb += [Assert(_is_limited(source, word, outside, *ends, Const(overflow == "wrap"))), Cover(outside)]
    return Property(m, [value], 1)


class _LastStages(PipelinedPe):
    """With a free `term` in place of the operands and what combines them."""

    term: Signal

    def _operands(self, m: Module, word: Signal, writes: Value, target: Value) -> Value:
        return Const(0)

    def _term(self, m: Module, a: Value) -> tuple[Value, Value]:
        return self.term, Const(0)


class _FirstStages(PipelinedPe):
    """From a free operand b to the `term`."""

    term: Signal

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.d.comb += self.term.eq(self._term(m, Signal.like(self.b))[0])
        return m


def engine_zeros(design: EngineDesign) -> Property:
    """The pipelined PE's count of leading zeros, at its own width: for every word, top and limit."""
    m = Module()
    m.submodules.unit = unit = _FirstStages(design, {})
    unit.term, row = Signal(signed(design.microcode.sum_bits)), unit.issue.row
    m.d.comb += Assume(~ResetSignal() & (row.opcode == Opcode.LEADING_ZEROS) & ~row.negated)
    word, fields = registered(m, unit.b, "word", ADD - COMBINE), registered(m, Value.cast(row), "fields", ADD)
    top, most, length = fields[: LIMIT_BITS + 1], fields[len(row.b) :][:LIMIT_BITS], Signal(range(len(word)))
    with m.If(registered(m, Const(1), "filled", ADD, reset=True)):
        m.d.comb += Assume(Mux(word > 0, word << 1 >> length == 1, length == 0))
        room = top - length
        m.d.comb += Assert(unit.term == Mux(room < 0, 0, Mux(room > most, most, room)))
        m.d.comb += [Cover((unit.term > 0) & (word < 0)), Cover((unit.term > 0) & (length == len(word) - 1))]
    return Property(m, [length, unit.b, *_inputs(unit)], ADD + 2)


def engine_flags(design: EngineDesign) -> Property:
    """With the design's own formats and widths: a sum that fits no word is flagged just if its format is counted.

    It is all ones, so it leaves the format's largest word, or -1 in a signed one that wraps.
    """
    m, code = Module(), design.microcode
    m.submodules.unit = unit = _LastStages(design, {})
    unit.term, issue, row = Signal(signed(code.sum_bits), init=2 ** (code.sum_bits - 2) - 1), unit.issue, unit.issue.row
    m.d.comb += Assume(~ResetSignal() & issue.active & ~issue.muted & ~row.negated & (row.shift == code.left_bits))
    m.d.comb += Assume((row.ending > 0) & (row.ending <= len(code.endings)))
    ending, raised = registered(m, row.ending, "ending", WRITE), unit.overflowed.any()
    counted = Cat(ending == number for number, each in enumerate(code.endings, 1) if each.counted).any()
    with m.If(registered(m, Const(1), "filled", WRITE + SLOTS, reset=True)):
        m.d.comb += [Assert(raised == counted), Cover(raised), Cover(~raised)]
        for number, each in enumerate(code.endings, 1):
            largest = -1 if each.signed and each.wraps else 2**each.bits - 1
            m.d.comb += Assert((ending != number) | (unit.written.payload.word == largest))
    return Property(m, _inputs(unit), WRITE + SLOTS + 1)


def engine_rounding(design: EngineDesign, sum_bits: int, word_bits: int) -> Property:
    """The pipelined PE at these widths, for every sum, right shift and mode, and for words of three sizes.

    Every cycle has another operation, so none may disturb its neighbours.
    """
    m, design = Module(), replace(design)
    code, cases = (
        design.microcode,
        list(product((1, word_bits // 2, word_bits - 1), (False, True), (False, True), ROUNDINGS)),
    )
    code.sum_bits, code.word_bits = sum_bits, word_bits
    flagged = [number % 5 > 0 for number in range(len(cases))]
    code.endings = [
        Ending(bits, is_signed, wrap, mode != "floor", mode == "even", counted)
        for (bits, is_signed, wrap, mode), counted in zip(cases, flagged, strict=True)
    ]
    m.submodules.unit = unit = _LastStages(design, {})
    unit.term, rounded = Signal(signed(code.sum_bits)), Signal(signed(code.sum_bits + 1))
    issue, row = unit.issue, unit.issue.row
    m.d.comb += Assume(~ResetSignal() & issue.active & ~issue.muted & ~row.negated)
    m.d.comb += Assume((row.ending > 0) & (row.ending <= len(cases)))
    m.d.comb += Assume((row.shift >= code.left_bits) & (row.shift <= code.left_bits + code.sum_bits))

    value, ending = registered(m, unit.term, "value", WRITE - ADD), registered(m, row.ending, "ending", WRITE)
    drop = registered(m, (row.shift - code.left_bits)[: code.sum_bits.bit_length()], "drop", WRITE)
    least, most = (Signal(signed(code.word_bits)) for _ in range(2))
    wraps, counts, raised = Signal(), Signal(), unit.overflowed.any()
    modes = {mode: Signal(name=mode) for mode in ROUNDINGS}
    for number, (bits, is_signed, wrap, mode) in enumerate(cases, 1):
        with m.If(ending == number):
            m.d.comb += [least.eq(-is_signed << bits), most.eq(2**bits - 1), wraps.eq(wrap), modes[mode].eq(1)]
            m.d.comb += counts.eq(flagged[number - 1])
    with m.If(registered(m, Const(1), "filled", WRITE + SLOTS, reset=True)):
        m.d.comb += Assume(Cat(modes[mode] & _is_rounded(value, rounded, drop, mode) for mode in modes).any())
        outside = (rounded < least) | (rounded > most)
        limited = _is_limited(rounded, unit.written.payload.word, outside, least, most, wraps)
        m.d.comb += [Assert(unit.written.valid & limited & (raised == outside & counts))]
        m.d.comb += Cover(raised & wraps & (drop > 1))
    return Property(m, [rounded, unit.term, *_inputs(unit)], WRITE + SLOTS + 1)


def bin_division(factor: int) -> Property:
    """The binner's long division, for every sum of a bin."""
    m, binning = Module(), Binning.of(Video(2 * factor, 2 * factor), 2, 2)
    total = Signal(range(256 * binning.divisor))
    mean, earlier = bin_mean(m, binning, total), registered(m, total, "earlier", Binner.LATENCY - 1)
    m.d.comb += Assume(total < 256 * binning.divisor)
    with m.If(registered(m, Const(1), "filled", Binner.LATENCY, reset=True)):
        rest = earlier - mean * binning.divisor
        m.d.comb += [Assert((rest >= 0) & (rest < binning.divisor)), Cover(mean == 255)]
    return Property(m, [total], Binner.LATENCY + 2)


def _inputs(unit: wiring.Component) -> list[Value]:
    ports = (Value.cast(port) for _, member, port in unit.signature.flatten(unit) if member.flow == wiring.In)
    return [port for port in ports if not isinstance(port, Const)]


def _quiet_in_reset(m: Module, *flags: Value) -> None:
    """In every cycle of a reset, the first included, and from any state. With no `ready`, nothing can be taken."""
    m.d.comb += [Assert(~(ResetSignal() & flag)) for flag in flags]
    m.d.comb += [Cover(registered(m, flag) & ResetSignal()) for flag in flags]


def _stays_until_taken(m: Module, valid: Value, ready: Value, payload: Value) -> None:
    stalled = registered(m, valid & ~ready, "stalled", reset=True) & ~ResetSignal()
    m.d.comb += [Assert(~stalled | valid & (payload == registered(m, payload))), Cover(stalled & ready)]


def result_stream() -> Property:
    """A beat that is offered stays, unchanged, until it is taken, and none is offered during reset."""
    m = Module()
    m.submodules.unit = unit = PacketOutput(3, signed(4))
    bus = unit.m_axis
    _stays_until_taken(m, bus.tvalid, bus.tready, Cat(bus.tdata, bus.tlast))
    _quiet_in_reset(m, bus.tvalid)
    return Property(m, _inputs(unit), 6)


def register_bus() -> Property:
    """Responses stay until taken, each accepted request has exactly one within two cycles, and reset is quiet."""
    m = Module()
    registers = [
        Register("setting", 0, Format(True, 8, 0), True, ""),
        Register("count", 8, Format(False, 3, 0), False, ""),
    ]
    m.submodules.unit = unit = RegisterFile(registers, {})
    bus = unit.s_axil
    for valid, ready in ((bus.awvalid, bus.awready), (bus.wvalid, bus.wready)):
        m.d.comb += Assume(~registered(m, valid & ~ready, "waiting", reset=True) | valid | ResetSignal())
    _stays_until_taken(m, bus.bvalid, bus.bready, bus.bresp)
    _stays_until_taken(m, bus.rvalid, bus.rready, Cat(bus.rdata, bus.rresp))
    _quiet_in_reset(m, bus.awready, bus.wready, bus.bvalid, bus.arready, bus.rvalid)
    written, read = bus.awvalid & bus.awready, bus.arvalid & bus.arready
    m.d.comb += Assert(written == (bus.wvalid & bus.wready))
    for accepted, delay, valid, ready in ((written, 1, bus.bvalid, bus.bready), (read, 2, bus.rvalid, bus.rready)):
        due = registered(m, accepted, "due", delay, reset=True)
        kept = registered(m, valid & ~ready, "kept", reset=True)
        m.d.comb += [Assert(ResetSignal() | (valid == due | kept)), Assert(~(due & kept))]
    return Property(m, _inputs(unit), 6)


def video_reset() -> Property:
    """No pixel is taken or written during reset."""
    m = Module()
    m.submodules.unit = unit = VideoInput(5, 4)
    _quiet_in_reset(m, unit.s_axis.tready, unit.write.en)
    return Property(m, _inputs(unit), 2)


def video_stream(width: int, height: int) -> Property:
    """Writes stay in the frame, a good frame has every pixel in order, and two takes always free the stream."""
    m = Module()
    m.submodules.unit = unit = VideoInput(width, height)
    bus, write, frames = unit.s_axis, unit.write, unit.frames
    written = Signal(range(2 * width * height))
    with m.If(write.en):
        m.d.sync += written.eq(Mux(bus.tuser, 1, written + 1))
        m.d.comb += Assert((write.x < width) & (write.y < height))
        m.d.comb += Assert(write.y * width + write.x == Mux(bus.tuser, 0, written))
    taken = registered(m, frames.ready & frames.valid, "taken", reset=True)
    m.d.comb += Assert(~(taken & registered(m, taken, "again", reset=True)) | bus.tready | ResetSignal())
    good = frames.payload.good
    m.d.comb += Assert(~good | frames.valid & (written == width * height))
    m.d.comb += Assert(~registered(m, good & frames.ready, "taken_good", reset=True) | ~frames.valid)
    m.d.comb += [Cover(good), Cover(frames.valid & ~good)]
    return Property(m, _inputs(unit), 3 * width * height, bounded=True)


@dataclass(frozen=True, eq=False)
class _Skeleton(ArrayDesign):
    """The microcode cut to each block's first and last rows, and the first of the scan's four nested loops."""

    @cached_property
    def blocks(self) -> dict[str, tuple[Row, ...]]:
        def cut(rows: tuple[Row, ...]) -> tuple[Row, ...]:
            loops = [index for index, row in enumerate(rows) if row.control.flow == Successor.DOWN]
            ends = [*loops[:1], len(rows) - 1]
            kept = {0, *(index - back for index in ends for back in range(rows[index].control.back + 1))}
            return tuple(rows[index] for index in sorted(kept))

        return {name: cut(rows) for name, rows in ArrayDesign(self.program, self.formats, self.geometry).blocks.items()}

    @cached_property
    def shapes(self) -> dict[str, PeShape]:
        return ArrayDesign(self.program, self.formats, self.geometry).shapes


def sequencer_progress(design: ArrayDesign, settings: Settings) -> Property:
    """However the host pauses and meddles, a solve is done after exactly its stated number of cycles."""
    m = Module()
    skeleton = _Skeleton(design.program, design.formats, design.geometry)
    settings = replace(settings, window=1, iterations=2)
    m.submodules.unit = unit = Sequencer(skeleton)
    cycles, report = skeleton.cycles(settings), len(skeleton.blocks["report"])
    longest_wait = 2
    time, waited = Signal(range(2 * cycles)), Signal(range(longest_wait + 2))
    m.d.sync += [time.eq(time + 1), waited.eq(waited + unit.paused)]
    window = list(skeleton.settings).index(Word("window", 0))
    setting, start = unit.setting, unit.start
    with m.If(time == 0):
        m.d.comb += Assume(setting.valid & (setting.p.address == window) & (setting.p.data == 1) & ~start.valid)
    with m.If(time == 1):
        m.d.comb += Assume(start.valid & ~setting.valid & (start.payload == settings.iterations))
    m.d.comb += [Assume(~ResetSignal()), Assume((waited < longest_wait - 1) | ~unit.paused | unit.resume)]
    with m.If(unit.done):
        m.d.comb += [Assume(~start.valid), Assert((unit.cycles == cycles) & (unit.iteration == settings.iterations))]
    deadline = 2 + cycles + report + longest_wait
    m.d.comb += [Assert(unit.done | (time < deadline)), Cover(unit.done & (waited > 0))]
    return Property(m, _inputs(unit), deadline + 2, bounded=True)


def array_reset(design: ArrayDesign) -> Property:
    """On the array's own ports, `ready`, `paused` and `done` are low during reset."""
    m = Module()
    skeleton = _Skeleton(design.program, design.formats, design.geometry)
    m.submodules.unit = unit = ArrayTop(skeleton)
    _quiet_in_reset(m, unit.ready, unit.paused, unit.done)
    return Property(m, _inputs(unit), skeleton.cycles(Settings(iterations=1, window=1)) + 3)
