"""The `robust` preset's smoothing, as filters on a raster stream of both frames."""

from typing import Any

from amaranth import Cat, Elaboratable, Module, Mux, Signal, Value
from amaranth.lib.memory import Memory

from pixro.robust import TAP_SPACINGS
from pixro_rtl.core.frames import FrameMemory
from pixro_rtl.core.parameters import CoreParameters, Words
from pixro_rtl.core.pipeline import Pipeline
from pixro_rtl.core.state import pack
from pixro_rtl.core.timeline import LONGEST_SHIFT_REGISTER
from pixro_rtl.core.words import one_hot, registered


class Smoother(Elaboratable):
    """After `start`, reads both raw frames in raster order and writes them smoothed `level` times.

    The stream never pauses, so every filter's position follows from one count of cycles. `done` pulses `cycles`
    after `start`, whatever the level, so that no filter is still busy when the next run starts.
    """

    def __init__(self, parameters: CoreParameters) -> None:
        self._parameters = parameters
        self.start, self.done, self.overflow = Signal(), Signal(), Signal()
        self.level = Signal(range(len(TAP_SPACINGS) + 1))
        self.read = parameters.words("place", "frame_a", "frame_b")
        self.write, self.written = Signal(), parameters.words("place", "frames")
        self._widen = Pipeline(parameters.datapath("widen", ["widen"], ["frames"]), 1)
        self._filters = {
            name: (Pipeline(parameters.datapath(name, [name], ["place", "frames"]), 1), spacing * stride)
            for spacing in TAP_SPACINGS[: parameters.stages[0].smoothing]
            for name, stride in ((f"smooth_x{spacing}", 1), (f"smooth_y{spacing}", parameters.width))
        }
        self._lead_in = FrameMemory.LATENCY + self._widen.latency
        through = sum(pipeline.latency + distance for pipeline, distance in self._filters.values())
        self.cycles = self._lead_in + through + parameters.width * parameters.height + 4

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        elapsed, running = Signal(range(self.cycles + 1)), Signal()
        m.d.sync += [elapsed.eq(Mux(running, elapsed + 1, 0)), self.done.eq(elapsed == self.cycles - 2)]
        m.d.sync += running.eq(self.start | running & ~self.done)

        def raster(delay: int, place: list[Signal]) -> Signal:
            """Walk the frame from `delay` cycles after the first read, and return whether it is under way."""
            x, y = place
            active = Signal(name="active")
            row_end = x == self._parameters.width - 1
            m.d.sync += [x.eq(Mux(active & ~row_end, x + 1, 0)), y.eq(Mux(active, y + row_end, 0))]
            with m.If(running & (elapsed == delay)):
                m.d.sync += active.eq(1)
            with m.Elif(row_end & (y == self._parameters.height - 1)):
                m.d.sync += active.eq(0)
            return active

        raster(0, self.read["place"])
        m.submodules.widen = self._widen
        self._widen.feed(m, self.read)
        m.d.comb += self._widen.valid.eq(running)
        stream, delay = self._widen.outputs, self._lead_in
        for name, (pipeline, distance) in self._filters.items():
            m.submodules[name] = pipeline
            taps: Words = self._parameters.words("place", "frames", "frames_before")
            m.d.comb += Cat(taps["frames"]).eq(_delayed(m, Cat(stream["frames"]), distance))
            m.d.comb += Cat(taps["frames_before"]).eq(_delayed(m, Cat(taps["frames"]), distance))
            pipeline.feed(m, taps, {"frames_after": stream["frames"]})
            m.d.comb += pipeline.valid.eq(raster(delay + distance, taps["place"]))
            stream, delay = pipeline.outputs, delay + distance + pipeline.latency

        filters = [pipeline for pipeline, _ in self._filters.values()]
        levels = [(self.level == index + 1, pipeline) for index, pipeline in enumerate(filters[1::2])]
        m.d.sync += self.write.eq(one_hot((chosen, pipeline.done) for chosen, pipeline in levels))
        m.d.sync += pack(self.written).eq(one_hot((chosen, pack(p.outputs, self.written)) for chosen, p in levels))
        m.d.sync += self.overflow.eq(Cat(self._widen.overflow, *(p.overflow for p in filters)).any())
        return m


def _delayed(m: Module, value: Value, cycles: int) -> Value:
    if cycles <= LONGEST_SHIFT_REGISTER:
        return registered(m, value, "delayed", cycles)
    depth = cycles - 1
    line = Memory(shape=len(value), depth=depth, init=[], attrs={"no_rw_check": 1})
    m.submodules += line
    read, write = line.read_port(), line.write_port()
    cursor = Signal(range(depth), name="cursor", reset_less=True)
    m.d.sync += cursor.eq(Mux(cursor >= depth - 1, 0, cursor + 1))
    # The write trails the read by one address, so the two never meet.
    m.d.comb += [read.addr.eq(cursor), write.addr.eq(registered(m, cursor)), write.data.eq(value), write.en.eq(1)]
    return registered(m, read.data, "delayed")
