"""One solve: the passes over the tree, in the order of the model's program."""

from typing import Any

from amaranth import Array, Cat, Elaboratable, Module, Mux, Signal

from pixro_rtl.core.ascent import Ascent
from pixro_rtl.core.descent import LOWEST_QUEUE, Descent
from pixro_rtl.core.frames import BLOCK, CROSS, POINT, FrameMemory
from pixro_rtl.core.parameters import STEADY_INTERVAL, CoreParameters, Words
from pixro_rtl.core.pipeline import Pipeline
from pixro_rtl.core.pixels import Pixels
from pixro_rtl.core.readout import Readout
from pixro_rtl.core.smoother import Smoother
from pixro_rtl.core.state import StateMemory, connect, pack
from pixro_rtl.core.words import assign, registered

BUFFERS = 3
ITERATION_BITS = 16
SATURATION_FLAGS = ("pixel", "node", "apex")


class Solver(Elaboratable):
    """While `idle`, pulse `start` to solve the frames in `frames.ports`' buffers. Hold the settings meanwhile.

    When it is idle again, `result` is the apex's state and `rotvec` its rotation vector. With `keep_estimates`
    a last downward pass has updated every variable, and `readout.everyone` can be pulsed.
    """

    def __init__(self, parameters: CoreParameters) -> None:
        self._parameters = p = parameters
        self.start, self.keep_estimates, self.idle = Signal(), Signal(), Signal()
        self.settings = p.words(*p.program.settings)
        self.sweeps = [Signal(ITERATION_BITS, name=f"sweeps{k}", reset_less=True) for k in range(len(p.stages))]
        self.readout, self.rotvec, self.estimate_taken = Readout(p), p.words("rotvec"), Signal()
        self.result = p.words("mean", "step", "precision", *(["exposure"] if p.robust else []))
        self.saturated, self.textured = Signal(len(SATURATION_FLAGS)), Signal()

        self._margin: Words = p.words("margin") if p.robust else {}
        self.frames = FrameMemory(p.width, p.height, 8, BUFFERS, (POINT, POINT) if p.robust else (CROSS, BLOCK))
        ports = self.frames.ports
        if p.robust:
            self._smoother = Smoother(p)
            bits = p.format("a").width
            self._smoothed = [FrameMemory(p.width, p.height, bits, 1, [pattern]) for pattern in (CROSS, BLOCK)]
            ports = [memory.ports[0] for memory in self._smoothed]
        self._descent = Descent(p)
        self._pixels = Pixels(p, self.settings | self._margin | self.result, *ports)
        self._ascent = Ascent(p, self.settings, lead=LOWEST_QUEUE + self._pixels.in_flight // 2)
        self._begin, self._apex = (Pipeline(p.units[name], STEADY_INTERVAL, steady=True) for name in ("begin", "apex"))
        self._groups = (
            (self._pixels.follow, self._pixels.warp, self._pixels.measure),
            (self._descent.pipeline, self._ascent.pipeline),
            (self._begin, self._apex, self.readout.pipeline),
        )
        self._restart, self._last_pass = Signal(), Signal()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.frames = self.frames
        m.submodules.descent, m.submodules.pixels, m.submodules.ascent = self._descent, self._pixels, self._ascent
        m.submodules.begin, m.submodules.apex, m.submodules.readout = self._begin, self._apex, self.readout
        self._link_passes(m)
        self._link_state(m)
        self._sequence(m)

        overflows = [[pipeline.overflow for pipeline in group] for group in self._groups]
        if self._parameters.robust:
            self._link_smoother(m)
            overflows[0].append(self._smoother.overflow)
        seen = registered(m, Cat(Cat(group).any() for group in overflows), "seen", reset=True)
        m.d.sync += self.saturated.eq(Mux(self.start, 0, self.saturated | seen))
        m.d.sync += self.textured.eq(~self.start & (self.textured | self._pixels.textured))
        return m

    def _link_passes(self, m: Module) -> None:
        descent, pixels, ascent = self._descent, self._pixels, self._ascent
        assign(m, descent.apex["mean"], self.result["mean"])
        assign(m, descent.apex["step"], (Mux(self._restart, 0, word) for word in self.result["step"]))
        connect(m, pixels.parent, descent.head)
        m.d.comb += [pixels.waiting.eq(descent.waiting), descent.pop.eq(pixels.pop)]
        m.d.comb += pixels.last_pass.eq(self._last_pass)
        connect(m, ascent.pixel, pixels.measure.outputs)
        connect(m, ascent.node, descent.pipeline.outputs)
        m.d.comb += ascent.pixel_strobe.eq(pixels.measure.strobe)
        m.d.comb += ascent.node_strobe.eq(descent.pipeline.strobe & ~self._last_pass)
        self._begin.feed(m, self.settings)
        self._apex.feed(m, ascent.issued, self.result, self.settings)

    def _link_state(self, m: Module) -> None:
        p, descent, pixels = self._parameters, self._descent, self._pixels
        means = []
        reading_out = registered(m, self.idle, "reading_out")
        for name, levels, reader, down, up in (
            ("pixel_state", range(1), pixels, pixels.follow, pixels.measure),
            ("node_state", range(1, p.top), descent, descent.pipeline, self._ascent.pipeline),
        ):
            m.submodules[name] = memory = StateMemory(p, levels, list(reader.state))
            tag = Mux(reading_out, pack(self.readout.tag, memory.read_tag), pack(reader.tag, memory.read_tag))
            m.d.comb += [pack(memory.read_tag).eq(tag), memory.restart.eq(registered(m, self._restart))]
            connect(m, reader.state, memory.state)
            connect(m, memory.new_state, up.outputs)
            connect(m, memory.new_mean, down.outputs)
            m.d.comb += [memory.write_state.eq(up.strobe), memory.write_mean.eq(down.strobe & self._last_pass)]
            means.append(pack(memory.mean))
        level = registered(m, self.readout.tag["level"][0], "level", StateMemory.LATENCY - 1)
        mean = Mux(level == p.top, Cat(self.result["mean"]), Mux(level == 0, *means))
        m.d.sync += pack(self.readout.mean).eq(mean)

    def _link_smoother(self, m: Module) -> None:
        m.submodules.smoother = smoother = self._smoother
        for index, (name, raw, memory) in enumerate(zip("ab", self.frames.ports, self._smoothed, strict=True)):
            m.submodules[f"smoothed_{name}"] = memory
            assign(m, (raw.x, raw.y), smoother.read["place"])
            assign(m, smoother.read[f"frame_{name}"], raw.taps)
            assign(m, (memory.write_x, memory.write_y), smoother.written["place"])
            m.d.comb += [memory.write.eq(smoother.write), memory.write_data.eq(smoother.written["frames"][index])]

    def _sequence(self, m: Module) -> None:
        p, descent = self._parameters, self._descent
        stage, left = Signal(len(p.stages).bit_length()), Signal(ITERATION_BITS)
        finest = stage == len(p.stages) - 1
        settling = Signal(range(2 * STEADY_INTERVAL))
        final_pixel = self._pixels.follow.strobe & ~Cat(self._pixels.follow.outputs["place"]).any()

        def evaluate(state: str, unit: Pipeline, then: str) -> None:
            """Offer the unit its inputs for one interval, once they have settled, and keep what it gives."""
            with m.State(state):
                m.d.sync += settling.eq(settling + ~settling.all())
                m.d.sync += unit.valid.eq((settling >= STEADY_INTERVAL // 2) & (settling < STEADY_INTERVAL * 3 // 2))
                with m.If(unit.strobe):
                    m.d.sync += settling.eq(0)
                    m.next = then

        m.d.sync += descent.start.eq(0)
        with m.FSM():
            with m.State("idle"):
                m.d.comb += self.idle.eq(1)
                m.d.comb += self.readout.pop.eq(self.estimate_taken)
                m.d.sync += [stage.eq(0), self._last_pass.eq(0)]
                with m.If(self.start):
                    m.next = "begin"
            evaluate("begin", self._begin, "count")
            with m.State("count"):
                m.d.sync += [left.eq(Array(self.sweeps)[stage]), self._restart.eq(1)]
                m.next = "stage"
            with m.State("stage"):
                with m.If((left == 0) & ~finest):
                    m.d.sync += stage.eq(stage + 1)
                    m.next = "count"
                with m.Else():
                    m.d.sync += (self._smoother if p.robust else descent).start.eq(1)
                    m.next = "smooth" if p.robust else "pass"
            if p.robust:
                with m.State("smooth"):
                    m.d.sync += [self._smoother.start.eq(0), descent.start.eq(self._smoother.done)]
                    with m.If(self._smoother.done):
                        m.next = "pass"
            with m.State("pass"):
                with m.If(self._ascent.complete):
                    m.next = "apex"
                with m.If(self._last_pass & final_pixel):
                    m.next = "report"
            evaluate("apex", self._apex, "next")
            with m.State("next"):
                more = left[1:].any()
                m.d.sync += [left.eq(left - 1), self._restart.eq(0), self._last_pass.eq(~more & finest)]
                with m.If(~more & finest & ~self.keep_estimates):
                    m.next = "report"
                with m.Elif(more | finest):
                    m.d.sync += descent.start.eq(1)
                    m.next = "pass"
                with m.Else():
                    m.d.sync += stage.eq(stage + 1)
                    m.next = "count"
            with m.State("report"):
                m.d.comb += self.readout.apex.eq(1)
                m.next = "collect"
            with m.State("collect"), m.If(self.readout.valid):
                m.d.comb += self.readout.pop.eq(1)
                m.d.sync += pack(self.rotvec).eq(pack(self.readout.rotvec))
                m.next = "drain"
            with m.State("drain"):
                m.next = "idle"  # by now the last overflow flag has arrived

        for unit in (self._begin, self._apex):
            with m.If(unit.strobe):
                m.d.sync += pack(self.result, unit.outputs).eq(pack(unit.outputs))
        if p.robust:
            m.d.sync += self._smoother.level.eq(Array(s.smoothing for s in p.stages)[stage])
            m.d.sync += self._margin["margin"][0].eq(Array(s.margin for s in p.stages)[stage])
