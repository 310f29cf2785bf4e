"""All of the engine's work at pixel rate: each block's sums, and the pixels of the pyramid."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import Out

from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.narrow_pipeline import NarrowPipeline
from pixro_rtl.datapath.words import assign, choose, registered, round_off, shape_of, wire
from pixro_rtl.engine import windows
from pixro_rtl.engine.blueprint import EngineDesign
from pixro_rtl.engine.control import GROUP_BITS, PROGRESS
from pixro_rtl.engine.microcode import MAILED
from pixro_rtl.engine.operations import SLOTS, PixelJob
from pixro_rtl.engine.pipelined_pe import write_layout
from pixro_rtl.engine.reader import Reader
from pixro_rtl.engine.walker import shrinking

_TERMS = "key_terms", "pixel_terms"  # of a keyframe, and of a sweep
_READERS = "order", "write", "written"


class PixelUnit(Block):
    """It has the `order`, `write`, `buffers`, `settings` and `written` of `Reader`, and these.

    Ports:
        progress    out  of the job.
        sums        out  a stream of writes to the PE's registers.
        overflowed  out  pulses when a kernel overflows.

    Latency: the reader's and the pipeline's, and then a cycle for each sum.
    """

    def __init__(self, design: EngineDesign) -> None:
        self._design, self._reader = design, Reader(design)
        self._measure = NarrowPipeline(design.pipelines["measure"], design.interval)
        given = {name: self._reader.signature.members[name] for name in (*_READERS, "buffers", "settings")}
        sums = Out(stream.Signature(write_layout(design.microcode)))
        super().__init__(given | {"progress": Out(PROGRESS), "sums": sums, "overflowed": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.reader, m.submodules.measure = reader, measure = self._reader, self._measure
        for name in _READERS:
            wiring.connect(m, wiring.flipped(getattr(self, name)), getattr(reader, name))
        assign(m, [*reader.buffers, *reader.settings.words.values()], [*self.buffers, *self.settings.words.values()])
        m.d.sync += self.overflowed.eq(reader.overflowed | measure.overflow)
        self._gather(m)
        m.d.comb += reader.settled.eq(self._send(m, *self._add_up(m)) | self._shrink(m))
        started = registered(m, self.order.start, "started", reset=True)
        m.d.sync += self.progress.idle.eq(~(self.order.start | started | reader.busy))
        return m

    def _gather(self, m: Module) -> None:
        """Hold a pixel's words for the pipeline, once its final window is here."""
        reader, measure, taps = self._reader, self._measure, list(self._reader.taps)
        words = {**reader.pixel, "taps": taps, "last": [reader.last]}
        for window, names in enumerate((("a_north", "a_west", "frame_a"), ("a_east", "a_south"))):
            for name, tap in zip(names, taps[1:], strict=False):
                words[name] = [Signal.like(tap, name=name, reset_less=True)]
                with m.If(reader.window == window):
                    m.d.sync += words[name][0].eq(tap)
        held, ports, settings = Signal(self._design.interval), measure.inputs.words, self.settings.words
        m.d.sync += held.eq(held >> 1)
        m.d.comb += [measure.valid.eq(held[0]), *(ports[word].eq(settings[word]) for word in settings if word in ports)]
        with m.If(reader.strobe & reader.final & ~shrinking(self.order)):
            m.d.sync += held.eq(-1)
            m.d.sync += [port.eq(words[name][index]) for (name, index), port in ports.items() if name in words]

    def _add_up(self, m: Module) -> tuple[list[Signal], Value]:
        """Each block's sums, and the pulse before they are new. The two jobs share the accumulators."""
        measure, datapath, sweeps = self._measure, self._measure.datapath, self.order.job == PixelJob.SWEEP
        adds = registered(m, measure.strobe, "adds")
        ends = registered(m, measure.strobe & measure.outputs["last"][0], "ends", reset=True)
        pixels, sums = max(level.side for level in self._design.levels) ** 2, []
        for place in range(max(len(measure.outputs[name]) for name in _TERMS)):
            names = [name for name in _TERMS if place < len(measure.outputs[name])]
            term = registered(m, choose(sweeps, [measure.outputs[name][place] for name in names]), "term")
            limits = [end for name in names for end in datapath.operations[datapath.kernel.outputs[name][place]].range]
            shape = shape_of((min(0, *limits) * pixels, max(limits) * pixels))
            running, whole = (Signal(shape, name=name, reset_less=True) for name in ("running", "whole"))
            total = wire(m, "total", running + term, shape)
            with m.If(ends | self.order.start):
                m.d.sync += running.eq(0)
            with m.Elif(adds):
                m.d.sync += running.eq(total)
            with m.If(ends):
                m.d.sync += whole.eq(total)
            sums.append(whole)
        return sums, ends

    def _send(self, m: Module, sums: list[Signal], ends: Value) -> Value:
        """Returns the pulse for a block's last sum."""
        out, slot_bits = self.sums, (SLOTS - 1).bit_length()
        word, block = Signal(range(len(sums))), Signal(slot_bits + GROUP_BITS)
        sending, is_last = Signal(), Signal()
        done = out.valid & out.ready & is_last
        with m.If(~out.valid | out.ready):
            final = word == choose(
                self.order.job == PixelJob.SWEEP, [len(self._measure.outputs[name]) - 1 for name in _TERMS]
            )
            m.d.sync += [out.valid.eq(sending), is_last.eq(final), word.eq(Mux(sending & ~final, word + 1, 0))]
            m.d.sync += [out.payload.word.eq(choose(word, sums)), sending.eq(sending & ~final)]
            m.d.sync += out.payload.address.eq(Cat(block[: slot_bits + 1], word + MAILED // 2))
        with m.If(ends):
            m.d.sync += sending.eq(1)
        m.d.sync += block.eq(Mux(self.order.start, 0, block + done))
        m.d.comb += self.progress.finished.eq(block[slot_bits:])
        return Value.cast(done)

    def _shrink(self, m: Module) -> Value:
        """The mean of four windows. Returns the pulse for the level's last pixel."""
        reader, late = self._reader, windows.WRITE_DELAY
        upper, lower = (registered(m, reader.taps[at] + reader.taps[at + 1], "row_sum") for at in (0, 2))
        square = registered(m, upper + lower, "square_sum")
        adds = registered(m, reader.strobe & shrinking(self.order), "adds", late, reset=True)
        final, last = (registered(m, flag, "ending", late) for flag in (reader.final, reader.last))
        total = Signal(len(square) + 2, reset_less=True)
        with m.If(adds & final | self.order.start):
            m.d.sync += total.eq(0)
        with m.Elif(adds):
            m.d.sync += total.eq(total + square)
        m.d.comb += reader.mean.eq(round_off(total, 4, "even"))
        return adds & final & last
