"""The smoothing of a tracked frame, done while it arrives so that it costs the solve no time."""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out

from pixro_rtl.core.buses import PIXEL_BITS
from pixro_rtl.core.frame_memory import write_port
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.bundle import drive
from pixro_rtl.datapath.memories import block_ram, registered_lut_ram
from pixro_rtl.datapath.narrow_pipeline import NarrowPipeline
from pixro_rtl.datapath.pipeline import Pipeline
from pixro_rtl.datapath.words import assign, registered

WINDOW_LATENCY = 3  # the input's register, the wait for a row's next pixel, and the read of the rows above


class Prefilter(Block):
    """Filters a raster stream along its rows and down its columns. The stream may pause, and is never held up.

    A pixel leaves when the one below it arrives. The last row has none, so it leaves by itself, in the time in which
    the next frame's first row can send nothing out.

    Ports:
        raw, raw_buffer            in   each pixel, and the buffer that its frame goes to.
        smoothed, smoothed_buffer  out  the same after both filters.
        busy                       out  a write may still come out.

    Latency: a frame is whole `latency` cycles after its last pixel.
    """

    def __init__(self, parameters: CoreParameters, buffers: int) -> None:
        self._parameters = p = parameters
        self._across, self._down = (
            (NarrowPipeline if p.has_engine else Pipeline)(
                p.datapath(kernel, [p.program.kernels[kernel]], ["place", output]), 1
            )
            for kernel, output in (("arrive_x", "half_smoothed"), ("arrive_y", "frame_b"))
        )
        self.latency = WINDOW_LATENCY + self._across.latency + p.width + self._down.latency
        port, buffer = write_port(p.width, p.height, PIXEL_BITS), range(buffers)
        super().__init__(
            {
                **{"raw": In(port), "raw_buffer": In(buffer)},
                **{"smoothed": Out(port), "smoothed_buffer": Out(buffer), "busy": Out(1)},
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.across, m.submodules.down = self._across, self._down
        m.d.comb += self.smoothed_buffer.eq(self._columns(m, self._rows(m)))
        out, pixel = self.smoothed, self._down.outputs
        assign(m, (out.en, out.x, out.y, out.data), (self._down.done, *pixel["place"], *pixel["frame_b"]))

        left = Signal(range(self.latency + 1))
        m.d.sync += left.eq(Mux(self.raw.en, self.latency, left - self.busy))
        m.d.comb += self.busy.eq(left.any())
        return m

    def _rows(self, m: Module) -> Value:
        """Feed the first filter. Returns the buffer of the pixel that it gives."""
        p, raw = self._parameters, self.raw
        arrived = registered(m, raw.en, "arrived", reset=True)
        x, y, after, buffer = (registered(m, word, "raw") for word in (raw.x, raw.y, raw.data, self.raw_buffer))
        held, held_buffer = p.bundle("place", "arriving", "arriving_before"), Signal.like(buffer)
        with m.If(arrived):
            m.d.sync += [word.eq(value) for word, value in zip(held["place"], (x, y), strict=True)]
            m.d.sync += [held["arriving"][0].eq(after), held["arriving_before"][0].eq(held["arriving"][0])]
            m.d.sync += held_buffer.eq(buffer)
        row_ended = registered(m, arrived & (x == p.width - 1), "row_ended", reset=True)
        drive(m, self._across.inputs, held, {"arriving_after": [after]})
        m.d.comb += self._across.valid.eq(arrived & x.any() | row_ended)
        return registered(m, held_buffer, "buffer", self._across.latency)

    def _columns(self, m: Module, buffer: Value) -> Value:
        """Likewise for the second, from a memory of the last two rows."""
        p, arrived = self._parameters, self._across.done
        (x, y), (pixel,) = self._across.outputs["place"], self._across.outputs["half_smoothed"]
        flushing, cursor, held_buffer = Signal(), Signal(range(p.width)), Signal.like(buffer)
        m.d.sync += cursor.eq(Mux(flushing, cursor + 1, 0))
        with m.If(arrived & (x == p.width - 1) & (y == p.height - 1)):
            m.d.sync += flushing.eq(1)
        with m.Elif(cursor == p.width - 1):
            m.d.sync += flushing.eq(0)
        below_another = arrived & y.any()
        with m.If(below_another):
            m.d.sync += held_buffer.eq(buffer)

        # Beside an engine with larger frames, a small part runs out of block RAMs long before it does of LUTs.
        crowded = p.has_engine and p.width * p.height > 128 * 128
        read, write = (registered_lut_ram if crowded else block_ram)(m, "rows", 2 * len(pixel), p.width)
        before, centre, after = read.data[: len(pixel)], read.data[len(pixel) :], registered(m, pixel, "below")
        column, row = Mux(flushing, cursor, x), Mux(flushing, p.height - 1, y - 1)
        m.d.comb += [read.addr.eq(column), write.addr.eq(registered(m, x)), write.data.eq(Cat(centre, after))]
        m.d.comb += write.en.eq(registered(m, arrived, "storing", reset=True))
        taps = {"half_smoothed_before": [before], "half_smoothed": [centre], "half_smoothed_after": [after]}
        drive(m, self._down.inputs, taps, {"place": [registered(m, word, "place") for word in (column, row)]})
        m.d.sync += self._down.valid.eq(below_another | flushing)
        return registered(m, held_buffer, "buffer", self._down.latency)
