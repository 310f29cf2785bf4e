"""One solve: the passes over the tree, in the order of the model's program."""

from collections.abc import Sequence

from amaranth import Array, Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from pixro_rtl.core.ascent import Ascent
from pixro_rtl.core.buses import PIXEL_BITS
from pixro_rtl.core.descent import LOWEST_QUEUE, Descent
from pixro_rtl.core.frame_memory import read_port
from pixro_rtl.core.packet import tail_stream
from pixro_rtl.core.parameters import STEADY_INTERVAL, CoreParameters
from pixro_rtl.core.pixels import PATTERNS, Pixels
from pixro_rtl.core.readout import Readout
from pixro_rtl.core.state import StateMemory
from pixro_rtl.core.units import PARTS
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.bundle import Source, drive, forward, pack
from pixro_rtl.datapath.pipeline import Pipeline
from pixro_rtl.datapath.words import registered

ITERATION_BITS = 16
SETTLING = STEADY_INTERVAL // 2  # cycles that the apex's pipelines wait for their inputs to settle


class SweepSolver(Block):
    """Solves one pair of frames.

    A pass takes the last sweep's step down the tree and the next sweep's messages up, and then the apex solves
    for the next step. A stage's first pass finds the state zeroed, and so just hands the apex's mean down. After a
    stage's last sweep nothing goes down, unless the solve is over and every variable's estimate is wanted.

    Ports:
        start             in   pulse it while `idle`. Hold the frames and the next three until `idle` again.
        settings          in   the camera, the weights and the first guess.
        sweeps            in   how many each stage gets.
        keep_estimates    in   end with a last downward pass, which updates every variable.
        frame_a, frame_b  out  reads of the stored frames.
        idle              out  no solve is under way, and the next three describe the last one.
        result            out  the apex's state and its rotation vector.
        saturated         out  a bit for each of `PARTS`.
        textured          out  some pixel that landed in frame b had a gradient.
        send_estimates    in   pulse it while `idle`, after a solve that has a tail.
        estimates         out  then, a stream of every variable's rotation vector.

    Latency: for each sweep, an interval for each pixel and the time to fill and drain the tree. It never depends on
    the picture.
    """

    def __init__(self, parameters: CoreParameters, **ports: wiring.Member) -> None:
        self._parameters = p = parameters
        super().__init__(
            {
                "start": In(1),
                "settings": In(p.port(*p.program.settings)),
                "sweeps": In(ITERATION_BITS).array(len(p.stages)),
                "keep_estimates": In(1),
                **{name: Out(read_port(p.width, p.height, PIXEL_BITS, taps)) for name, taps in PATTERNS.items()},
                **ports,
                "idle": Out(1),
                "result": Out(p.port(*p.units["apex"].outputs, "rotvec")),
                "saturated": Out(len(PARTS)),
                "textured": Out(1),
                "send_estimates": In(1),
                "estimates": Out(tail_stream(p.tail_word)),
            }
        )
        self._descent, self._pixels, self._readout = Descent(p), Pixels(p), Readout(p)
        self._ascent = Ascent(p, lead=LOWEST_QUEUE + self._pixels.in_flight // 2)
        self._begin, self._apex = (
            Pipeline(p.datapaths[name], STEADY_INTERVAL, steady=True, frugal=name in p.frugal_units)
            for name in ("begin", "apex")
        )
        self._parts: dict[str, list[Block]] = {
            "pixel": [self._pixels],
            "node": [self._descent, self._ascent],
            "apex": [self._begin, self._apex, self._readout],
        }
        self._single: Value = Const(0, 1)  # one sweep takes the place of the stages
        self._margin = p.bundle(*p.known("margin"))
        self._restart, self._last_pass = Signal(), Signal()

    def estimated_cycles(self, sweeps: Sequence[int], single: bool = False) -> int:
        """A solve with so many sweeps in each stage, from the blocks' latencies and a typical wait in each queue."""
        p, waits = self._parameters, 4 * self._parameters.node_interval
        tree = (p.top - 1) * (self._descent.latency + self._ascent.latency + waits)
        pixels = (p.width * p.height + self._pixels.in_flight) * p.interval
        begin, apex = (unit.latency + 2 * STEADY_INTERVAL for unit in (self._begin, self._apex))
        return begin + sum(sweeps) * (tree + pixels + apex)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.descent, m.submodules.pixels, m.submodules.ascent = self._descent, self._pixels, self._ascent
        m.submodules.begin, m.submodules.apex, m.submodules.readout = self._begin, self._apex, self._readout
        self._link_frames(m)
        self._link_passes(m, self._restart, self._ascent.totals)
        self._link_estimates(m)
        self._link_state(m)
        self._sequence(m)
        overflows = Cat(Cat(block.overflow for block in self._parts[name]).any() for name in PARTS)
        m.d.sync += self.saturated.eq(Mux(self.start, 0, self.saturated | registered(m, overflows, "seen", reset=True)))
        m.d.sync += self.textured.eq(~self.start & (self.textured | self._pixels.textured))
        return m

    def _link_frames(self, m: Module) -> None:
        for name in PATTERNS:
            wiring.connect(m, getattr(self._pixels, name), wiring.flipped(getattr(self, name)))

    def _link_passes(self, m: Module, still: Value, totals: Source) -> None:
        """While `still`, the apex hands down no step."""
        descent, pixels, ascent = self._descent, self._pixels, self._ascent
        drive(m, descent.apex, {"step": [Mux(still, 0, word) for word in self.result["step"]]}, self.result)
        wiring.connect(m, descent.parents, pixels.parents)
        drive(m, pixels.steady, self.settings, self._margin, self.result)
        m.d.comb += pixels.last_pass.eq(self._last_pass)
        drive(m, ascent.settings, self.settings)
        forward(m, ascent.pixel, pixels.sent.strobe, pixels.sent)
        forward(m, ascent.node, descent.updated.strobe & ~self._last_pass, descent.updated)
        drive(m, self._begin.inputs, self.settings)
        drive(m, self._apex.inputs, totals, self.result, self.settings)

    def _link_estimates(self, m: Module) -> None:
        """While `idle`; until then the read-out gives the apex's rotation vector to the sequence."""
        readout, tail = self._readout, self.estimates
        m.d.comb += [readout.everyone.eq(self.send_estimates), tail.payload.eq(readout.rotvecs.payload)]
        m.d.comb += tail.valid.eq(readout.rotvecs.valid & self.idle)

    def _link_state(self, m: Module) -> None:
        """Each memory is read on the way down and written on the way up. Between solves the read-out has it."""
        p, readout = self._parameters, self._readout
        means = []
        reading_out = registered(m, self.idle, "reading_out")
        for name, levels, down, up in (
            ("pixel_state", range(1), self._pixels, self._pixels),
            ("node_state", range(1, p.top), self._descent, self._ascent),
        ):
            m.submodules[name] = memory = StateMemory(p, levels, list(down.state))
            tag = Mux(reading_out, pack(readout.tag, memory.tag), pack(down.tag, memory.tag))
            m.d.comb += [pack(memory.tag).eq(tag), memory.restart.eq(registered(m, self._zeroes(levels)))]
            wiring.connect(m, memory.state, down.state)
            forward(m, memory.new_state, up.sent.strobe, up.sent)
            forward(m, memory.new_mean, down.updated.strobe & self._last_pass, down.updated)
            means.append(pack(memory.mean))
        level = registered(m, readout.tag["level"][0], "level", StateMemory.MEAN_LATENCY)
        mean = Mux(level == p.top, Cat(self.result["mean"]), Mux(level == 0, *means))
        m.d.sync += pack(readout.mean).eq(mean)

    def _sequence(self, m: Module) -> None:
        p, descent = self._parameters, self._descent
        stage, left = Signal(len(p.stages).bit_length()), Signal(ITERATION_BITS)
        finest = stage == len(p.stages) - 1
        needed = self._needed(stage, finest)
        single = self._single
        settling = Signal(range(2 * STEADY_INTERVAL))
        updated, rotvecs = self._pixels.updated, self._readout.rotvecs
        final_pixel = updated.strobe & ~Cat(updated["place"]).any()

        def evaluate(state: str, unit: Pipeline, then: str) -> None:
            """Offer the unit its inputs for one interval, once they have settled, and keep what it gives."""
            with m.State(state):
                m.d.sync += settling.eq(settling + ~settling.all())
                m.d.sync += unit.valid.eq((settling >= SETTLING) & (settling < SETTLING + STEADY_INTERVAL))
                with m.If(unit.strobe):
                    m.d.sync += settling.eq(0)
                    m.next = then

        m.d.sync += descent.start.eq(0)
        with m.FSM():
            with m.State("idle"):
                m.d.comb += self.idle.eq(1)
                m.d.comb += rotvecs.ready.eq(self.estimates.ready)
                m.d.sync += [stage.eq(Mux(single, len(p.stages) - 1, 0)), self._last_pass.eq(0)]
                with m.If(self.start):
                    m.next = "begin"
            evaluate("begin", self._begin, "count")
            with m.State("count"):
                m.d.sync += [left.eq(Mux(single, 1, Array(self.sweeps)[stage])), self._restart.eq(1)]
                m.next = "stage"
            with m.State("stage"):
                with m.If((left == 0) & ~needed):
                    m.d.sync += stage.eq(stage + 1)
                    m.next = "count"
                self._divert_stage(m)
                with m.Else():
                    m.d.sync += descent.start.eq(1)
                    m.next = "pass"
            self._diverted_states(m)
            with m.State("pass"):
                with m.If(self._ascent.complete):
                    m.next = "apex"
                with m.If(self._last_pass & final_pixel):
                    m.next = "report"
            evaluate("apex", self._apex, "next")
            with m.State("next"):
                more = left[1:].any()  # `left` still counts the sweep that has just ended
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
                m.d.comb += self._readout.apex.eq(1)
                m.next = "collect"
            with m.State("collect"), m.If(rotvecs.valid):
                m.d.comb += rotvecs.ready.eq(1)
                m.d.sync += Cat(self.result["rotvec"]).eq(rotvecs.payload.words)
                m.next = "drain"
            with m.State("drain"):
                m.next = "idle"  # by now the last overflow flag has arrived

        for unit in (self._begin, self._apex):
            with m.If(unit.strobe):
                m.d.sync += pack(self.result, unit.outputs).eq(pack(unit.outputs))
        self._follow_stage(m, stage)

    def _zeroes(self, levels: range) -> Value:
        """Whether those levels' state reads as zero."""
        return self._restart

    def _needed(self, stage: Signal, finest: Value) -> Value:
        """Whether the stage gets a sweep even if its register says none."""
        return finest

    def _divert_stage(self, m: Module) -> None:
        """Further branches for a stage that is to run, which reach its pass through `_diverted_states`."""

    def _diverted_states(self, m: Module) -> None: ...

    def _follow_stage(self, m: Module, stage: Signal) -> None:
        """Logic that depends on the stage. Its writes to `result` win."""
