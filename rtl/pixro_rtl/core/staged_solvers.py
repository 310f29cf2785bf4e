"""What a method's capabilities add to the solver: smoothed frames, single sweeps for a tracker, and tiles."""

from collections.abc import Sequence

from amaranth import Array, Module, Mux, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In

from pixro.schedule.passes import on_level, written
from pixro_rtl.core.frame_memory import FrameMemory
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.pixels import PATTERNS
from pixro_rtl.core.smoother import Smoother
from pixro_rtl.core.solver import SweepSolver
from pixro_rtl.core.tile_store import TileStore
from pixro_rtl.datapath.bundle import Source, forward, pack
from pixro_rtl.datapath.words import assign, convert, registered


def solver_for(p: CoreParameters) -> SweepSolver:
    if p.tracks:
        return TrackingSolver(p)
    return (TilingSolver if p.tiling else SmoothingSolver if p.method.coarse_to_fine else SweepSolver)(p)


class SmoothingSolver(SweepSolver):
    """Each stage first smooths both frames into copies, which the pixels read. That adds the smoother's latency."""

    def __init__(self, parameters: CoreParameters, **ports: wiring.Member) -> None:
        super().__init__(parameters, **ports)
        self._smoother = Smoother(parameters)
        self._parts["pixel"].append(self._smoother)

    def estimated_cycles(self, sweeps: Sequence[int], single: bool = False) -> int:
        return super().estimated_cycles(sweeps) + self._smoother.latency * sum(map(bool, sweeps)) * (not single)

    def _link_frames(self, m: Module) -> None:
        p = self._parameters
        m.submodules.smoother = self._smoother
        for name, pattern in PATTERNS.items():
            raw, pixels = wiring.flipped(getattr(self, name)), getattr(self._pixels, name)
            copy = name.replace("frame", "smoothed")
            m.submodules[copy] = memory = FrameMemory(p.width, p.height, p.format("a").width, 1, {"read": pattern})
            wiring.connect(m, getattr(self._smoother, copy), memory.write)
            smoother, direct = getattr(self._smoother, name), registered(m, self._single, "direct")
            assign(m, (memory.read.x, memory.read.y), (pixels.x, pixels.y))
            assign(m, (raw.x, raw.y), (Mux(direct, pixels.x, smoother.x), Mux(direct, pixels.y, smoother.y)))
            assign(m, smoother.taps, raw.taps[:1])
            widened = (convert(tap, p.format(name), p.format("a")) for tap in raw.taps)
            assign(m, pixels.taps, (Mux(direct, *taps) for taps in zip(widened, memory.read.taps, strict=True)))

    def _divert_stage(self, m: Module) -> None:
        with m.Elif(~self._single):
            m.d.sync += self._smoother.start.eq(1)
            m.next = "smooth"

    def _diverted_states(self, m: Module) -> None:
        with m.State("smooth"):
            m.d.sync += [self._smoother.start.eq(0), self._descent.start.eq(self._smoother.done)]
            with m.If(self._smoother.done):
                m.next = "pass"

    def _follow_stage(self, m: Module, stage: Signal) -> None:
        stages = self._parameters.stages
        m.d.sync += self._smoother.level.eq(Array(each.smoothing for each in stages)[stage])
        m.d.sync += self._margin["margin"][0].eq(Array(each.margin for each in stages)[stage])


class TrackingSolver(SmoothingSolver):
    """It has three more ports, to be held like the settings.

    Ports:
        smoothed  in  the stored frames have been smoothed once.
        single    in  with that: run one sweep on them as they are, in place of the stages.
        exposure  in  that sweep's gain and inverse scale.
    """

    def __init__(self, parameters: CoreParameters) -> None:
        super().__init__(parameters, smoothed=In(1), single=In(1), exposure=In(parameters.port("exposure")))
        self._single = self.single

    def _link_frames(self, m: Module) -> None:
        m.d.comb += self._smoother.smoothed.eq(self.smoothed)
        super()._link_frames(m)

    def _follow_stage(self, m: Module, stage: Signal) -> None:
        with m.If(self._begin.strobe & self.single):
            m.d.sync += pack(self.result, self.exposure).eq(pack(self.exposure))
        super()._follow_stage(m, stage)


class TilingSolver(SmoothingSolver):
    """In the loose stages the apex only adapts the exposure, and only the first zeroes the nodes' state.

    The tiles lead the stream of `estimates`.
    """

    def __init__(self, parameters: CoreParameters) -> None:
        super().__init__(parameters)
        self._rigid = sum(not each.loose for each in parameters.stages)
        self._loose, self._loosened = Signal(), Signal()  # this stage is loose; a loose sweep has run

    def _link_passes(self, m: Module, still: Value, totals: Source) -> None:
        m.d.comb += self._ascent.loose.eq(self._loose)
        # The apex's belief is not wanted, and must not flag an overflow.
        silenced = [Mux(self._loose, 0, word) for word in totals["children"]]
        super()._link_passes(m, still | self._loose, {**totals, "children": silenced})

    def _link_estimates(self, m: Module) -> None:
        readout, tail = self._readout, self.estimates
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

    def _zeroes(self, levels: range) -> Value:
        return self._restart & ~self._loosened if levels.start else self._restart

    def _needed(self, stage: Signal, finest: Value) -> Value:
        return finest | (stage == self._rigid - 1)

    def _follow_stage(self, m: Module, stage: Signal) -> None:
        p = self._parameters
        assert p.tiling
        updated = written(on_level(p.top, p.program.iteration_at(p.preset.iterations - 1)))
        held = pack(self.result, [register for register in self._apex.outputs if register not in updated])
        with m.If(self._apex.strobe & self._loose):
            m.d.sync += held.eq(held)
        m.d.sync += self._loose.eq(stage >= self._rigid)
        m.d.sync += self._loosened.eq(self._loose & (self._loosened | self._apex.strobe))
        with m.If(self._loose & ~self._loosened & self._smoother.start):
            m.d.sync += self.result["exposure"][1].eq(p.format("exposure", 1).encode(1 / p.tiling.start_scale))
        super()._follow_stage(m, stage)
