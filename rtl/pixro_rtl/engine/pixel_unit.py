"""All of the engine's work at pixel rate: the two pipelines with each block's sums, and the pyramid."""

from collections.abc import Mapping
from functools import reduce
from operator import add

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.pipeline import Pipeline
from pixro_rtl.datapath.words import choose, registered, round_off, shape_of
from pixro_rtl.engine import windows
from pixro_rtl.engine.design import SHORTEST_INTERVAL, EngineDesign
from pixro_rtl.engine.microcode import MAILED
from pixro_rtl.engine.operations import SLOTS, Job
from pixro_rtl.engine.pipelined_pe import write_layout
from pixro_rtl.engine.sequencer import GROUP_BITS, job_signature
from pixro_rtl.engine.walker import SHRINKING_WINDOWS, Walker, by_job, is_coarse
from pixro_rtl.engine.windows import BUFFERS, Image, Windows, frame_write_signature, pyramid_images

_TERMS = {Job.KEY: "key_terms", Job.SWEEP: "pixel_terms"}
_BINS = Job.BIN_A, Job.BIN_B


class PixelUnit(Block):
    """A pixel of a block reads two windows of frame a, for its neighbours, and one where it lands in frame b.

    A pixel of a pyramid is the mean of four windows. They lie side by side in a bin, and overlap in the [1 2 1] filter.

    Ports:
        order       in   the job.
        write       in   a pixel of a frame that arrives.
        buffers     in   those of frames a and b.
        settings    in   the apex's, which the kernels read.
        written     in   the PE's writes, among which are the patches.
        sums        out  a stream of writes to the PE's registers.
        overflowed  out  pulses when a kernel overflows.

    Latency: a block takes `interval` cycles a pixel, or at least six on a pyramid, and seven more.
    """

    def __init__(self, design: EngineDesign) -> None:
        self._design, self._walker, self._windows = design, Walker(design), Windows(design.levels)
        self._land = Pipeline(design.pipelines["land"], 1)
        self._measure = Pipeline(design.pipelines["measure"], design.interval)
        writes = write_layout(design.microcode)
        super().__init__(
            {
                **{"order": In(job_signature(design)), "write": In(frame_write_signature(design.levels[0]))},
                **{"buffers": In(range(BUFFERS)).array(2), "settings": In(design.signature(design.pixel_settings))},
                "written": In(stream.Signature(writes, always_ready=True)),
                **{"sums": Out(stream.Signature(writes)), "overflowed": Out(1)},
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.walker, m.submodules.windows = walker, memory = self._walker, self._windows
        m.submodules.land, m.submodules.measure = land, measure = self._land, self._measure
        order, settings = self.order, self.settings.words
        wiring.connect(m, wiring.flipped(self.write), memory.write)
        wiring.connect(m, wiring.flipped(self.written), walker.written)
        m.d.comb += [
            getattr(walker.order, name).eq(getattr(order, name)) for name in ("start", "job", "level", "granted")
        ]
        for pipeline in (land, measure):
            m.d.comb += [port.eq(settings[word]) for word, port in pipeline.inputs.words.items() if word in settings]
        m.d.sync += self.overflowed.eq(land.overflow | measure.overflow)

        arrived = self._ask(m)
        done = self._add_up(m, self._gather(m, arrived)) | self._shrink(m, arrived)
        with m.If(walker.asking & walker.last | done):
            m.d.sync += walker.owing.eq(~done)
        m.d.sync += order.idle.eq(
            ~(order.start | registered(m, order.start, "started", reset=True) | walker.walking | walker.owing)
        )
        return m

    def _images(self, place: int, job: Job) -> tuple[Image, Image]:
        """The one that most windows are read from, and the one of the last window."""
        images, frame = pyramid_images(self._design.levels), job >> 1 & 1
        if job in _BINS:
            return images[place - 1][frame], images[place][2]
        return (images[place][2], images[place][frame]) if job > Job.SWEEP else images[place][:2]

    def _ask(self, m: Module) -> Mapping[str, Value]:
        """Drive the windows. Returns what is known of each when its taps arrive."""
        design, walker, land, memory, job = (
            self._design,
            self._walker,
            self._land,
            self._windows,
            Value.cast(self.order.job),
        )

        def known(name: str, value: object) -> Value:
            return by_job(m, design, self.order, name, value)  # type: ignore[arg-type]

        sweeps, shrinks, bins = (
            registered(m, flag, "job_is") for flag in (job == Job.SWEEP, job[-1], job.matches(*_BINS))
        )
        ends = [
            known("last_x", lambda at, _: design.levels[at].width - 1),
            known("last_y", lambda at, _: design.levels[at].height - 1),
        ]
        inside = Cat(place <= end for place, end in zip(walker.pixel["place"], ends, strict=True)).all()
        for word, port in walker.pixel.words.items():
            m.d.comb += land.inputs.words[word].eq(port)
        m.d.comb += land.valid.eq(walker.asking & sweeps & inside)

        def landed(value: Value, name: str) -> Value:
            return registered(m, value, name, land.latency, reset=name == "asking")

        asking, window, half, last = (
            landed(getattr(walker, name), name) for name in ("asking", "window", "half", "last")
        )
        inside, place = landed(inside, "inside"), [landed(word, "place") for word in walker.pixel["place"]]
        final = landed(walker.window == Mux(shrinks, SHRINKING_WINDOWS - 1, SHORTEST_INTERVAL - 1), "final")
        valid = land.outputs["valid"][0] & sweeps & inside
        fourfold = known(
            "fourfold", lambda at, job: job in _BINS and design.levels[at].index - design.levels[at - 1].index > 1
        )
        outside: list[Value] = []
        for axis, (at, end, reach) in enumerate(zip(place, ends, land.outputs["reach"], strict=True)):
            later = Mux(shrinks, window[axis], window[0])  # the window begins at the pixel, and does not end there
            near = Mux(bins, Cat(0, later & fourfold), Mux(later, 0, -1))
            start = Mux(bins & ~final, Mux(fourfold, at << 2, at << 1), at)
            m.d.sync += (memory.x, memory.y)[axis].eq(start + Mux(final, Mux(shrinks, 0, reach), near))
            outside += [~later & (at == 0), later & (at == end)]

        coarse = known("coarse", is_coarse)
        firsts, strides = (
            [known(name, lambda at, job, n=n, name=name: getattr(self._images(at, job)[n], name)) for n in range(2)]
            for name in ("first", "stride")
        )
        buffer = Mux(Mux(shrinks, job[1], final), self.buffers[1], self.buffers[0])
        m.d.sync += [
            memory.first.eq(Mux(coarse | shrinks & final, choose(final, firsts), memory.first_of(buffer))),
            memory.stride.eq(choose(final, strides)),
            memory.outside.eq(Mux(final | bins, 0, Cat(outside))),
            memory.blank.eq(~Mux(final, valid, inside)),
            *(
                memory.coarse.eq(coarse),
                memory.half.eq(half),
                memory.put.eq(asking & shrinks & final & (half == coarse)),
            ),
        ]
        facts = {"whole": asking & (half == coarse), "window": window, "final": final, "last": last, "valid": valid}
        facts |= {"x": place[0], "y": place[1]}
        facts |= {f"blend{axis}": Mux(sweeps, word, 0) for axis, word in enumerate(land.outputs["blend"])}
        return {
            name: registered(m, value, name, 1 + windows.LATENCY, reset=name == "whole")
            for name, value in facts.items()
        }

    def _gather(self, m: Module, arrived: Mapping[str, Value]) -> Value:
        """Hold a pixel's words for the pipeline, once its last window is here."""
        measure, taps, interval = self._measure, self._windows.taps, self._design.interval
        near = {
            name: Signal.like(taps[0], name=name, reset_less=True)
            for name in ("frame_a", "a_north", "a_west", "a_east", "a_south")
        }
        with m.If(arrived["window"] == 0):
            m.d.sync += Cat(near["a_north"], near["a_west"], near["frame_a"]).eq(Cat(taps[1:]))
        with m.If(arrived["window"] == 1):
            m.d.sync += Cat(near["a_east"], near["a_south"]).eq(Cat(taps[1:3]))
        words = {name: [word] for name, word in near.items()} | {
            "taps": list(taps),
            "place": [arrived["x"], arrived["y"]],
        }
        words |= {
            "blend": [arrived["blend0"], arrived["blend1"]],
            "valid": [arrived["valid"]],
            "last": [arrived["last"]],
        }
        held = Signal(interval)
        m.d.sync += held.eq(held >> 1)
        m.d.comb += measure.valid.eq(held[0])
        with m.If(arrived["whole"] & arrived["final"] & ~Value.cast(self.order.job)[-1]):
            m.d.sync += held.eq(-1)
            m.d.sync += [
                port.eq(words[name][index]) for (name, index), port in measure.inputs.words.items() if name in words
            ]
        return measure.strobe

    def _add_up(self, m: Module, strobe: Value) -> Value:
        """Each block's sums, which then go to the PE. Returns the pulse for the last of them."""
        design, measure, order, sums = self._design, self._measure, self.order, self.sums
        ends, datapath = strobe & measure.outputs["last"][0], measure.datapath
        pixels, kept = max(level.side for level in design.levels) ** 2, {}
        for job, name in _TERMS.items():
            kept[job] = []
            for term, node in zip(measure.outputs[name], datapath.kernel.outputs[name], strict=True):
                low, high = datapath.operations[node].range
                running, whole = (
                    Signal(shape_of((min(low, 0) * pixels, high * pixels)), name=each, reset_less=True)
                    for each in ("running", "whole")
                )
                total = running + term
                with m.If(ends | order.start):
                    m.d.sync += running.eq(0)
                with m.Elif(strobe):
                    m.d.sync += running.eq(total)
                with m.If(ends):
                    m.d.sync += whole.eq(total)
                kept[job].append(whole)

        sweeps, slot_bits = Value.cast(order.job)[1], (SLOTS - 1).bit_length()
        word, block = Signal(range(max(map(len, kept.values())))), Signal(slot_bits + GROUP_BITS)
        sending, is_last, done = Signal(), Signal(), Signal()
        m.d.comb += [order.finished.eq(block[slot_bits:]), done.eq(sums.valid & sums.ready & is_last)]
        with m.If(~sums.valid | sums.ready):
            final = word == Mux(sweeps, len(kept[Job.SWEEP]) - 1, len(kept[Job.KEY]) - 1)
            m.d.sync += [sums.valid.eq(sending), is_last.eq(final), word.eq(Mux(sending & ~final, word + 1, 0))]
            m.d.sync += sums.payload.word.eq(Mux(sweeps, choose(word, kept[Job.SWEEP]), choose(word, kept[Job.KEY])))
            m.d.sync += sums.payload.address.eq(Cat(block[: slot_bits + 1], word + MAILED // 2))
            m.d.sync += sending.eq(sending & ~final)
        with m.If(ends):
            m.d.sync += sending.eq(1)
        m.d.sync += block.eq(Mux(order.start, 0, block + done))
        return done

    def _shrink(self, m: Module, arrived: Mapping[str, Value]) -> Value:
        """Returns the pulse for the job's last pixel."""
        taps, late = self._windows.taps, windows.WRITE_DELAY
        square = registered(
            m, reduce(add, (registered(m, taps[at] + taps[at + 1], "row_sum") for at in (0, 2))), "square_sum"
        )
        whole = registered(m, arrived["whole"] & Value.cast(self.order.job)[-1], "adds", late, reset=True)
        final, last = (registered(m, arrived[name], name, late) for name in ("final", "last"))
        total = Signal(len(taps[0]) + 4, reset_less=True)
        with m.If(whole & final | self.order.start):
            m.d.sync += total.eq(0)
        with m.Elif(whole):
            m.d.sync += total.eq(total + square)
        m.d.comb += self._windows.pixel.eq(round_off(total, 4, "even"))
        return whole & final & last
