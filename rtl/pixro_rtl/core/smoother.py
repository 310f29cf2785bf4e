"""The smoothing of a coarse-to-fine method, as filters on a raster stream of both frames."""

from collections.abc import Sequence

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out

from pixro.fixed.graph import Kernel
from pixro_rtl.core.buses import PIXEL_BITS
from pixro_rtl.core.frame_memory import POINT, FrameMemory, read_port, write_port
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.bundle import drive, pack
from pixro_rtl.datapath.memories import line_delay
from pixro_rtl.datapath.pipeline import Pipeline
from pixro_rtl.datapath.words import assign, one_hot

LEVEL_BITS = 2
START_LATENCY = 2  # from `start` to the first read: the count begins, and then the walk
WRITE_LATENCY = 2  # from the last filter to the RAM: the choice of level, and the frame memory's register


class Smoother(Block):
    """Reads both raw frames in raster order, and writes them smoothed `level` times.

    Each level is one filter along the rows and one down the columns, and all of them are in a chain. The stream
    never pauses, so every filter's position follows from one count of cycles.

    Ports:
        start                   in   pulse it to begin.
        level                   in   from 1 to that of the core's coarsest stage. Hold it until `done`.
        smoothed                in   the frames are at level 1 already. Hold it likewise.
        frame_a, frame_b        out  reads of the stored frames.
        smoothed_a, smoothed_b  out  writes of the smoothed ones.
        done                    out  pulses at the end.
        overflow                out  pulses when a format overflowed.

    Latency: `done` comes `latency` cycles after `start`, whatever the level, so that no filter is still busy when
    the next run starts.
    """

    def __init__(self, parameters: CoreParameters) -> None:
        self._parameters = p = parameters
        widen, *filters = max(p.pair_passes.filters, key=len)

        def pipeline(kernel: Kernel, *outputs: str) -> Pipeline:
            return Pipeline(p.datapath(kernel.name, [kernel], outputs), 1)

        self._widen = pipeline(widen.kernel, "frames")
        # Each filter, and how many cycles apart its taps pass.
        self._filters = {
            each.kernel.name: (pipeline(each.kernel, "place", "frames"), each.reach * (1, p.width)[each.axis])
            for each in filters
        }
        self._lead_in = FrameMemory.LATENCY + self._widen.latency
        through = sum(pipeline.latency + distance for pipeline, distance in self._filters.values())
        self.latency = START_LATENCY + self._lead_in + through + p.width * p.height + WRITE_LATENCY
        raw = read_port(p.width, p.height, PIXEL_BITS, POINT)
        smoothed = write_port(p.width, p.height, p.format("frames").width)
        super().__init__(
            {
                **{
                    "start": In(1),
                    "level": In(LEVEL_BITS),
                    "smoothed": In(1),
                },
                **{"frame_a": Out(raw), "frame_b": Out(raw), "smoothed_a": Out(smoothed), "smoothed_b": Out(smoothed)},
                **{"done": Out(1), "overflow": Out(1)},
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        elapsed, running = Signal(range(self.latency + 1)), Signal()
        last_count = self.latency - 2  # the count starts a cycle after `start`, and `done` follows it by one
        m.d.sync += [elapsed.eq(Mux(running, elapsed + 1, 0)), self.done.eq(elapsed == last_count)]
        m.d.sync += running.eq(self.start | running & ~self.done)

        def raster(delay: int, place: list[Signal]) -> Signal:
            """Walk the frame from `delay` cycles after the first read, and return whether it is under way."""
            x, y = place
            active = Signal(name="active")
            row_end = x == self._parameters.width - 1
            frame_end = row_end & (y == self._parameters.height - 1)
            m.d.sync += [x.eq(Mux(active & ~row_end, x + 1, 0)), y.eq(Mux(active & ~frame_end, y + row_end, 0))]
            with m.If(running & (elapsed == delay)):
                m.d.sync += active.eq(1)
            with m.Elif(frame_end):
                m.d.sync += active.eq(0)
            return active

        place = self._parameters.bundle("place")["place"]
        raster(0, place)
        for port in (self.frame_a, self.frame_b):
            assign(m, (port.x, port.y), place)
        m.submodules.widen = self._widen
        drive(m, self._widen.inputs, {"frame_a": self.frame_a.taps, "frame_b": self.frame_b.taps})
        m.d.comb += self._widen.valid.eq(running)
        stream, delay = self._widen.outputs, self._lead_in
        for index, (name, (pipeline, distance)) in enumerate(self._filters.items()):
            m.submodules[name] = pipeline
            taps = self._parameters.bundle("place", "frames", "frames_before")
            m.d.comb += Cat(taps["frames"]).eq(line_delay(m, Cat(stream["frames"]), distance))
            m.d.comb += Cat(taps["frames_before"]).eq(line_delay(m, Cat(taps["frames"]), distance))
            sides: dict[str, Sequence[Value]] = {
                "frames_before": taps["frames_before"],
                "frames_after": stream["frames"],
            }
            if index < 2:  # level 1's filters pass a pixel unchanged if it is its own neighbours
                for side, words in sides.items():
                    sides[side] = [Mux(self.smoothed, *pair) for pair in zip(taps["frames"], words, strict=True)]
            drive(m, pipeline.inputs, sides, taps)
            m.d.comb += pipeline.valid.eq(raster(delay + distance, taps["place"]))
            stream, delay = pipeline.outputs, delay + distance + pipeline.latency

        filters = [pipeline for pipeline, _ in self._filters.values()]
        levels = [(self.level == index + 1, pipeline) for index, pipeline in enumerate(filters[1::2])]
        writing, pixel = Signal(), self._parameters.bundle("place", "frames")
        m.d.sync += writing.eq(one_hot((chosen, pipeline.done) for chosen, pipeline in levels))
        m.d.sync += pack(pixel).eq(one_hot((chosen, pack(pipeline.outputs, pixel)) for chosen, pipeline in levels))
        for port, word in zip((self.smoothed_a, self.smoothed_b), pixel["frames"], strict=True):
            assign(m, (port.en, port.x, port.y, port.data), (writing, *pixel["place"], word))
        m.d.sync += self.overflow.eq(Cat(self._widen.overflow, *(p.overflow for p in filters)).any())
        return m
