"""One solve: the passes over the tree, in the order of the model's program."""

from collections.abc import Sequence

from amaranth import Array, Cat, Const, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from pixro.robust import LOOSE_START_SCALE
from pixro_rtl.core.ascent import Ascent
from pixro_rtl.core.buses import PIXEL_BITS
from pixro_rtl.core.descent import LOWEST_QUEUE, Descent
from pixro_rtl.core.frame_memory import FrameMemory, read_port
from pixro_rtl.core.packet import tail_stream
from pixro_rtl.core.parameters import APEX_STATE, STEADY_INTERVAL, CoreParameters
from pixro_rtl.core.pixels import PATTERNS, Pixels
from pixro_rtl.core.readout import Readout
from pixro_rtl.core.smoother import Smoother
from pixro_rtl.core.state import StateMemory
from pixro_rtl.core.tile_store import TileStore
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.bundle import drive, forward, pack
from pixro_rtl.datapath.pipeline import Pipeline
from pixro_rtl.datapath.words import assign, convert, registered

ITERATION_BITS = 16
# The parts of the core that flag an overflow, in the order of their bits, and the units in each.
SATURATION_FLAGS = {
    "pixel": ("follow", "warp", "measure"),
    "node": ("descend", "ascend"),
    "apex": ("begin", "apex", "report"),
}
SETTLING = STEADY_INTERVAL // 2  # cycles that the apex's pipelines wait for their inputs to settle


class SweepSolver(Block):
    """Solves one pair of frames.

    A pass takes the last sweep's step down the tree and the next sweep's messages up, and then the apex solves
    for the next step. A stage's first pass finds the state zeroed, and so just hands the apex's mean down. After a
    stage's last sweep nothing goes down, unless the solve is over and every variable's estimate is wanted.

    In the loose stages of `local` the apex only adapts the exposure, and only the first zeroes the nodes' state.

    Ports:
        start             in   pulse it while `idle`. Hold the frames and the next three until `idle` again.
        settings          in   the camera, the weights and the first guess.
        sweeps            in   how many each stage gets.
        keep_estimates    in   end with a last downward pass, which updates every variable.
        frame_a, frame_b  out  reads of the stored frames.
        idle              out  no solve is under way, and the next three describe the last one.
        result            out  the apex's state and its rotation vector.
        saturated         out  a bit for each of `SATURATION_FLAGS`.
        textured          out  some pixel that landed in frame b had a gradient.
        send_estimates    in   pulse it while `idle`, after a solve that has a tail.
        estimates         out  then, a stream of the tiles in a `local` core, and with `keep_estimates` of every
                               variable's rotation vector.

    And in a core that tracks, to be held like the settings:
        smoothed          in   the stored frames have been smoothed once.
        single            in   with that: run one sweep on them as they are, in place of the stages.
        exposure          in   that sweep's gain and inverse scale.

    Latency: for each sweep, an interval for each pixel and the time to fill and drain the tree. `robust` adds the
    smoother's latency for each stage. It never depends on the picture.
    """

    def __init__(self, parameters: CoreParameters) -> None:
        self._parameters = p = parameters
        tracking = {"smoothed": In(1), "single": In(1), "exposure": In(p.port("exposure"))} if p.tracks else {}
        super().__init__(
            {
                "start": In(1),
                "settings": In(p.port(*p.program.settings)),
                "sweeps": In(ITERATION_BITS).array(len(p.stages)),
                "keep_estimates": In(1),
                **{name: Out(read_port(p.width, p.height, PIXEL_BITS, taps)) for name, taps in PATTERNS.items()},
                **tracking,
                "idle": Out(1),
                "result": Out(p.port(*p.known(*APEX_STATE), "rotvec")),
                "saturated": Out(len(SATURATION_FLAGS)),
                "textured": Out(1),
                "send_estimates": In(1),
                "estimates": Out(tail_stream(p.tail_word)),
            }
        )
        self._descent, self._pixels, self._readout = Descent(p), Pixels(p), Readout(p)
        self._ascent = Ascent(p, lead=LOWEST_QUEUE + self._pixels.in_flight // 2)
        self._begin, self._apex = (
            Pipeline(p.units[name], STEADY_INTERVAL, steady=True, frugal=name in p.frugal_units)
            for name in ("begin", "apex")
        )
        if p.robust:
            self._smoother = Smoother(p)
        self._single = self.single if p.tracks else Const(0, 1)
        self._margin = p.bundle(*p.known("margin"))
        self._restart, self._last_pass = Signal(), Signal()
        self._loose, self._loosened = Signal(), Signal()  # for `local`: this stage is loose; a loose sweep has run

    def estimated_cycles(self, sweeps: Sequence[int], single: bool = False) -> int:
        """A solve with so many sweeps in each stage, from the blocks' latencies and a typical wait in each queue."""
        p, waits = self._parameters, 4 * self._parameters.node_interval
        tree = (p.top - 1) * (self._descent.latency + self._ascent.latency + waits)
        pixels = (p.width * p.height + self._pixels.in_flight) * p.interval
        begin, apex = (unit.latency + 2 * STEADY_INTERVAL for unit in (self._begin, self._apex))
        smoothing = self._smoother.latency * sum(map(bool, sweeps)) if p.robust and not single else 0
        return begin + smoothing + sum(sweeps) * (tree + pixels + apex)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.descent, m.submodules.pixels, m.submodules.ascent = self._descent, self._pixels, self._ascent
        m.submodules.begin, m.submodules.apex, m.submodules.readout = self._begin, self._apex, self._readout
        self._link_frames(m)
        self._link_passes(m)
        self._link_estimates(m)
        self._link_state(m)
        self._sequence(m)

        parts: dict[str, list[wiring.Component]] = {
            "pixel": [self._pixels, self._smoother] if self._parameters.robust else [self._pixels],
            "node": [self._descent, self._ascent],
            "apex": [self._begin, self._apex, self._readout],
        }
        overflows = Cat(Cat(block.overflow for block in parts[name]).any() for name in SATURATION_FLAGS)
        m.d.sync += self.saturated.eq(Mux(self.start, 0, self.saturated | registered(m, overflows, "seen", reset=True)))
        m.d.sync += self.textured.eq(~self.start & (self.textured | self._pixels.textured))
        return m

    def _link_frames(self, m: Module) -> None:
        """The pixels read the stored frames, or in the stages of `robust` the smoother's copies of them."""
        p = self._parameters
        if p.robust:
            m.submodules.smoother = self._smoother
        if p.tracks:
            m.d.comb += self._smoother.smoothed.eq(self.smoothed)
        for name, pattern in PATTERNS.items():
            raw, pixels = wiring.flipped(getattr(self, name)), getattr(self._pixels, name)
            if not p.robust:
                wiring.connect(m, pixels, raw)
                continue
            copy = name.replace("frame", "smoothed")
            m.submodules[copy] = memory = FrameMemory(p.width, p.height, p.format("a").width, 1, {"read": pattern})
            wiring.connect(m, getattr(self._smoother, copy), memory.write)
            smoother, direct = getattr(self._smoother, name), registered(m, self._single, "direct")
            assign(m, (memory.read.x, memory.read.y), (pixels.x, pixels.y))
            assign(m, (raw.x, raw.y), (Mux(direct, pixels.x, smoother.x), Mux(direct, pixels.y, smoother.y)))
            assign(m, smoother.taps, raw.taps[:1])
            widened = (convert(tap, p.format(name), p.format("a")) for tap in raw.taps)
            assign(m, pixels.taps, (Mux(direct, *taps) for taps in zip(widened, memory.read.taps, strict=True)))

    def _link_passes(self, m: Module) -> None:
        descent, pixels, ascent = self._descent, self._pixels, self._ascent
        still, totals = self._restart, dict(ascent.totals)
        if self._parameters.local:
            m.d.comb += ascent.loose.eq(self._loose)
            # The apex's belief is not wanted, and must not flag an overflow.
            still, totals["children"] = still | self._loose, [Mux(self._loose, 0, word) for word in totals["children"]]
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
        if not self._parameters.local:
            m.d.comb += [readout.everyone.eq(self.send_estimates), tail.payload.eq(readout.rotvecs.payload)]
            m.d.comb += tail.valid.eq(readout.rotvecs.valid & self.idle)
            return
        m.submodules.tiles = tiles = TileStore(self._parameters)
        updated, items, rotvecs = self._descent.updated, tiles.items, readout.rotvecs
        forward(m, tiles.updated, updated.strobe & ~self._last_pass, updated)
        forward(m, tiles.sent, self._ascent.sent.strobe, self._ascent.sent)
        m.d.comb += [
            tiles.send.eq(self.send_estimates),
            items.ready.eq(tail.ready),
            readout.everyone.eq(items.valid & items.ready & items.payload.last & self.keep_estimates),
            tail.valid.eq(items.valid | rotvecs.valid & self.idle),
            tail.payload.last.eq(Mux(items.valid, items.payload.last & ~self.keep_estimates, rotvecs.payload.last)),
        ]
        choices = zip(items.payload.words, rotvecs.payload.words, strict=True)
        assign(m, tail.payload.words, [Mux(items.valid, *words) for words in choices])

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
            restart = self._restart & ~self._loosened if p.local and levels.start else self._restart
            m.d.comb += [pack(memory.tag).eq(tag), memory.restart.eq(registered(m, restart))]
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
        rigid = sum(not each.loose for each in p.stages)
        needed = finest | (stage == rigid - 1) if p.local else finest  # gets a sweep even if its register says none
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
                if p.robust:
                    with m.Elif(~single):
                        m.d.sync += self._smoother.start.eq(1)
                        m.next = "smooth"
                with m.Else():
                    m.d.sync += descent.start.eq(1)
                    m.next = "pass"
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

        self._keep_results(m)
        if p.local:
            m.d.sync += self._loose.eq(stage >= rigid)
            m.d.sync += self._loosened.eq(self._loose & (self._loosened | self._apex.strobe))
            with m.If(self._loose & ~self._loosened & self._smoother.start):
                m.d.sync += self.result["exposure"][1].eq(p.format("exposure", 1).encode(1 / LOOSE_START_SCALE))
        if p.tracks:
            with m.If(self._begin.strobe & single):
                m.d.sync += pack(self.result, self.exposure).eq(pack(self.exposure))
        if p.robust:
            m.d.sync += self._smoother.level.eq(Array(s.smoothing for s in p.stages)[stage])
            m.d.sync += self._margin["margin"][0].eq(Array(s.margin for s in p.stages)[stage])

    def _keep_results(self, m: Module) -> None:
        for unit in (self._begin, self._apex):
            with m.If(unit.strobe):
                m.d.sync += pack(self.result, unit.outputs).eq(pack(unit.outputs))
        if self._parameters.local:
            held = pack(self.result, ("mean", "step", "precision"))
            with m.If(self._apex.strobe & self._loose):
                m.d.sync += held.eq(held)
