"""The pixels' pipeline: the downward pass fused with the next upward one."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib.wiring import In, Out

from pixro_rtl.core.descent import CHILD_BITS, child_place, parent_stream
from pixro_rtl.core.frame_memory import BLOCK, CROSS, FrameMemory, read_port
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.state import StateMemory
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.bundle import drive, forward, pack, strobed
from pixro_rtl.datapath.pipeline import Pipeline
from pixro_rtl.datapath.words import assign, registered, ticks

PATTERNS = {"frame_a": CROSS, "frame_b": BLOCK}
CROSS_REGISTERS = ("a", "a_west", "a_east", "a_north", "a_south")
# Frame b's taps follow the warp by the sum that gives their corner, the read, and the zeroing of a pixel that missed.
CORNER_LATENCY = MASK_LATENCY = 1
TAPS_LATENCY = CORNER_LATENCY + FrameMemory.LATENCY + MASK_LATENCY
HANDOVER_SLACK = 2  # intervals that a pipeline can add to its latency: one to take an input, one to hold an output


class Pixels(Block):
    """Takes the four pixels of each node of level 1 through three pipelines, one pixel in each interval.

        follow its parent -> warp -> read frame b -> measure and send up

    Ports:
        parents           in   a stream of the updated nodes of level 1.
        steady            in   the settings, and the scalars that every pixel shares. Hold them during a pass.
        last_pass         in   a pixel stops after following its parent. Hold it likewise.
        frame_a, frame_b  out  reads of the frames that the factor compares.
        tag               out  the pixel whose state is wanted.
        state             in   that pixel's state, `StateMemory.LATENCY` cycles later.
        updated           out  each pixel's new mean.
        sent              out  each pixel's message to its parent, and its new state.
        textured          out  pulses for a pixel that has a gradient and lands in frame b.
        overflow          out  pulses when a format overflowed.

    Latency: that of the three pipelines. At most `in_flight` pixels are between `parents` and `sent`.
    """

    def __init__(self, parameters: CoreParameters) -> None:
        self._parameters = p = parameters
        late = dict.fromkeys(CROSS_REGISTERS, FrameMemory.LATENCY) | dict.fromkeys(p.pixel_state, StateMemory.LATENCY)
        compact = p.method.coarse_to_fine  # it has less room to spare
        self._follow = Pipeline(p.datapaths["follow"], p.interval, late, compact=compact)
        self._warp = Pipeline(p.datapaths["warp"], p.interval, compact=compact)
        self._measure = Pipeline(p.datapaths["measure"], p.interval, {"taps": TAPS_LATENCY}, compact=compact)
        self._pipelines = (self._follow, self._warp, self._measure)
        self.in_flight = sum(pipeline.latency // p.interval + HANDOVER_SLACK for pipeline in self._pipelines)
        bits = p.format("a").width
        super().__init__(
            {
                "parents": In(parent_stream(p)),
                "steady": In(p.port(*p.program.settings, *p.steady)),
                "last_pass": In(1),
                **{name: Out(read_port(p.width, p.height, bits, pattern)) for name, pattern in PATTERNS.items()},
                "tag": Out(p.port("place")),
                "state": In(p.port(*p.pixel_state)),
                "updated": Out(strobed(p.port("place", "mean"))),
                "sent": Out(strobed(p.port("place", *p.pixel_state, *p.passes.sums))),
                "textured": Out(1),
                "overflow": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        p, (follow, warp, measure) = self._parameters, self._pipelines
        m.submodules.follow, m.submodules.warp, m.submodules.measure = self._pipelines
        tick, child = ticks(m, p.interval), Signal(CHILD_BITS)
        waiting, node = self.parents.valid, self.parents.payload
        parent = p.bundle("parent_mean", "parent_step")
        x, y = child_place(list(node.place), child)
        m.d.comb += self.parents.ready.eq(tick & child.all())
        with m.If(tick):
            m.d.sync += [child.eq(child + waiting), follow.valid.eq(waiting & (x < p.width) & (y < p.height))]
            m.d.sync += [pack(self.tag).eq(Cat(x, y)), pack(parent).eq(Cat(node.mean, node.step))]

        assign(m, (self.frame_a.x, self.frame_a.y), self.tag["place"])
        cross = {register: [tap] for register, tap in zip(CROSS_REGISTERS, self.frame_a.taps, strict=True)}
        drive(m, follow.inputs, self.tag, parent, cross, self.state, self.steady)
        forward(m, self.updated, follow.strobe, follow.outputs)

        drive(m, warp.inputs, follow.outputs, self.steady)
        m.d.comb += warp.valid.eq(follow.done & ~self.last_pass)

        warped, landed = warp.outputs, warp.outputs["valid"][0]
        corner = (place + reach for place, reach in zip(warped["place"], warped["reach"], strict=True))
        assign(m, (self.frame_b.x, self.frame_b.y), [registered(m, word, "corner", CORNER_LATENCY) for word in corner])
        readable = registered(m, landed, "readable", CORNER_LATENCY + FrameMemory.LATENCY)
        taps = [registered(m, Mux(readable, tap, 0), "tap", MASK_LATENCY) for tap in self.frame_b.taps]
        drive(m, measure.inputs, warped, {"taps": taps}, self.steady)
        m.d.comb += measure.valid.eq(warp.done)
        forward(m, self.sent, measure.strobe, measure.outputs)

        m.d.sync += self.textured.eq(warp.done & landed & pack(warped, ["jacobian"]).any())
        m.d.comb += self.overflow.eq(Cat(pipeline.overflow for pipeline in self._pipelines).any())
        return m
