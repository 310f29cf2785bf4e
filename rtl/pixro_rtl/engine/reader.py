"""The windows that each pixel of a job needs, and their reading."""

from functools import partial

from amaranth import Cat, Module, Mux, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.microcode.instruction import PIXEL_BITS
from pixro_rtl.datapath.narrow_pipeline import NarrowPipeline
from pixro_rtl.datapath.words import assign, choose, registered
from pixro_rtl.engine import windows
from pixro_rtl.engine.blueprint import SHORTEST_INTERVAL, EngineDesign
from pixro_rtl.engine.control import order_signature
from pixro_rtl.engine.operations import PixelJob
from pixro_rtl.engine.pipelined_pe import write_layout
from pixro_rtl.engine.walker import SHRINKING_WINDOWS, Walker, by_job, is_coarse, shrinking
from pixro_rtl.engine.windows import BUFFERS, Windows, frame_write_signature, pyramid_images

_BINS = PixelJob.BIN_A, PixelJob.BIN_B


class Reader(Block):
    """A pixel of a block reads two windows of frame a, for its neighbours, and a final one where it lands in frame b.

    A pixel of a pyramid reads four, which lie side by side in a bin and overlap in the [1 2 1] filter. Its final window
    is its own place, where `mean` goes.

    Ports:
        order       in   the job.
        write       in   a pixel of a frame that arrives.
        buffers     in   those of frames a and b.
        settings    in   the apex's, which the kernels read.
        written     in   the PE's writes, among which are the patches.
        settled     in   pulse it when the work on the `last` pixel is done.
        busy        out  the job goes on.
        strobe      out  the `window`th window is here, with its `taps`. It may be the `final` one.
        pixel       out  what else is known of its pixel, which may be the `last` of a block or of a pyramid's level.
        mean        in   `windows.WRITE_DELAY` cycles after a final window.
        overflowed  out  pulses when the kernel that lands a pixel overflows.

    Latency: a pixel takes `pixel_period` cycles.
    """

    def __init__(self, design: EngineDesign) -> None:
        self._design, self._walker, self._windows = design, Walker(design), Windows(design.levels)
        self._land = NarrowPipeline(design.pipelines["land"], 1)
        super().__init__(
            {
                **{"order": In(order_signature(design)), "write": In(frame_write_signature(design.levels[0]))},
                **{"buffers": In(range(BUFFERS)).array(2), "settings": In(design.signature(design.pixel_settings))},
                "written": In(stream.Signature(write_layout(design.microcode), always_ready=True)),
                **{"settled": In(1), "mean": In(PIXEL_BITS), "taps": Out(PIXEL_BITS).array(4)},
                **{"window": Out(range(SHRINKING_WINDOWS)), "pixel": Out(design.bundle("place", "blend", "valid"))},
                **dict.fromkeys(("busy", "strobe", "final", "last", "overflowed"), Out(1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.walker, m.submodules.land, m.submodules.windows = self._walker, self._land, self._windows
        walker, land, memory = self._walker, self._land, self._windows
        wiring.connect(m, wiring.flipped(self.order), walker.order)
        wiring.connect(m, wiring.flipped(self.write), memory.write)
        wiring.connect(m, wiring.flipped(self.written), walker.written)
        given = self.settings.words | walker.pixel.words
        m.d.comb += [port.eq(given[word]) for word, port in land.inputs.words.items()]
        with m.If(walker.asking & walker.last | self.settled):
            m.d.sync += walker.owing.eq(~self.settled)
        m.d.comb += [self.busy.eq(walker.walking | walker.owing), self.overflowed.eq(land.overflow)]
        m.d.comb += memory.pixel.eq(self.mean)
        assign(m, self.taps, memory.taps)
        self._ask(m)
        return m

    def _ask(self, m: Module) -> None:
        design, walker, land, memory = self._design, self._walker, self._land, self._windows
        sweeps = registered(m, self.order.job == PixelJob.SWEEP, "sweeps")
        shrinks = registered(m, shrinking(self.order), "shrinks")
        ends = [by_job(m, design, self.order, "last_place", partial(self._last_place, axis)) for axis in range(2)]
        inside = Cat(place <= end for place, end in zip(walker.pixel["place"], ends, strict=True)).all()
        m.d.comb += land.valid.eq(walker.asking & sweeps & inside)

        def landed(value: Value, name: str) -> Value:
            return registered(m, value, name, land.latency, reset=name == "asking")

        asking, window, half = (landed(getattr(walker, name), name) for name in ("asking", "window", "half"))
        inside, place = landed(inside, "inside"), [landed(word, "place") for word in walker.pixel["place"]]
        final = landed(walker.window == Mux(shrinks, SHRINKING_WINDOWS - 1, SHORTEST_INTERVAL - 1), "final")
        valid, coarse = land.outputs["valid"][0] & sweeps & inside, by_job(m, design, self.order, "coarse", is_coarse)
        whole = asking & (half == coarse)
        self._place_window(m, place, ends, window, final, shrinks)
        self._choose_image(m, final, shrinks, coarse)
        m.d.sync += [memory.coarse.eq(coarse), memory.half.eq(half), memory.put.eq(whole & shrinks & final)]
        m.d.sync += memory.blank.eq(~Mux(final, valid, inside))

        # Outside a sweep there is no patch, and an unknown word must not reach a product.
        pixel = Cat(*place, *(Mux(sweeps, word, 0) for word in land.outputs["blend"]), valid)
        facts = {"window": window, "final": final, "last": landed(walker.last, "last"), "strobe": whole}
        late = 1 + windows.LATENCY
        m.d.comb += Cat(self.pixel.words.values()).eq(registered(m, pixel, "pixel", late))
        for name, value in facts.items():
            m.d.comb += getattr(self, name).eq(registered(m, value, name, late, reset=name == "strobe"))

    def _last_place(self, axis: int, place: int, job: PixelJob) -> int:
        level = self._design.levels[place]
        return (level.width, level.height)[axis] - 1

    def _place_window(
        self, m: Module, place: list[Value], ends: list[Value], window: Value, final: Value, shrinks: Value
    ) -> None:
        levels, memory = self._design.levels, self._windows

        def skips_a_level(place: int, job: PixelJob) -> bool:
            return job in _BINS and levels[place].index - levels[place - 1].index > 1

        fourfold = by_job(m, self._design, self.order, "fourfold", skips_a_level)
        bins, outside = registered(m, Value.cast(self.order.job).matches(*_BINS), "bins"), list[Value]()
        for axis, (at, end, reach) in enumerate(zip(place, ends, self._land.outputs["reach"], strict=True)):
            later = Mux(shrinks, window[axis], window[0])  # the window begins at the pixel, and does not end there
            near = Mux(bins, Cat(0, later & fourfold), Mux(later, 0, -1))
            start = Mux(bins & ~final, Mux(fourfold, at << 2, at << 1), at)
            m.d.sync += (memory.x, memory.y)[axis].eq(start + Mux(final, Mux(shrinks, 0, reach), near))
            outside += [~later & (at == 0), later & (at == end)]
        m.d.sync += memory.outside.eq(Mux(final | bins, 0, Cat(outside)))

    def _choose_image(self, m: Module, final: Value, shrinks: Value, coarse: Value) -> None:
        images, memory = pyramid_images(self._design.levels), self._windows

        def fact(name: str, of_final: bool, place: int, job: PixelJob) -> int:
            a, b, bins = images[place]
            frame = int(job in (PixelJob.BIN_B, PixelJob.SMOOTH_B))
            if job in _BINS:
                a, b = images[place - 1][frame], bins
            elif job > PixelJob.SWEEP:
                a, b = bins, images[place][frame]
            return int(getattr(b if of_final else a, name))

        first, stride = (
            choose(
                final, [by_job(m, self._design, self.order, name, partial(fact, name, each)) for each in (False, True)]
            )
            for name in ("first", "stride")
        )
        of_frame_b = Mux(shrinks, self.order.job == PixelJob.BIN_B, final)
        in_buffer = memory.first_of(Mux(of_frame_b, self.buffers[1], self.buffers[0]))
        m.d.sync += [memory.first.eq(Mux(coarse | shrinks & final, first, in_buffer)), memory.stride.eq(stride)]
