"""AXI4-Stream video in: checks each frame's shape while it is written to a buffer."""

from amaranth import Const, Module, Mux, Signal
from amaranth.lib import data, stream
from amaranth.lib.wiring import In, Out

from pixro_rtl.core.buses import PIXEL_BITS, VIDEO, outside_reset
from pixro_rtl.core.frame_memory import write_port
from pixro_rtl.datapath.block import Block


class VideoInput(Block):
    """Turns the video into writes to a frame buffer, and says of each frame whether it had the right shape.

    A frame is bad for a short or long line, a start inside it, or pixels with no start. After such a fault, pixels
    are dropped until the next start.

    Ports:
        s_axis     in   the video. It waits while a frame is on offer.
        write      out  each pixel with its place.
        started    out  that pixel is a frame's first.
        ended      out  it is a good frame's last.
        frames     out  a stream with one item for each frame, which says whether it is `good`.

    And with `can_drop`:
        closed     in   no frame may start.
        drop       in   never hold the video up. A frame that cannot start is `refused`, and a bad one is not offered.
        eager      in   a frame that is on offer will be taken by the next cycle, so another may start.
        refused    out  pulses for each such frame.
        malformed  out  how many bad frames this cycle's pixel ends, with `drop`.

    Latency: a pixel is written in the cycle that takes it, and a frame is offered in the cycle after it ends.
    """

    def __init__(self, width: int, height: int, can_drop: bool = False) -> None:
        self._width, self._height, self._can_drop = width, height, can_drop
        dropping = {"closed": In(1), "drop": In(1), "eager": In(1), "refused": Out(1), "malformed": Out(2)}
        super().__init__(
            {
                "s_axis": In(VIDEO),
                "write": Out(write_port(width, height, PIXEL_BITS)),
                **{"started": Out(1), "ended": Out(1)},
                "frames": Out(stream.Signature(data.StructLayout({"good": 1}))),
                **(dropping if can_drop else {}),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bus, write, good = self.s_axis, self.write, Signal()
        closed, drop, eager = (self.closed, self.drop, self.eager) if self._can_drop else [Const(0, 1)] * 3
        inside, skipping = Signal(), Signal()
        next_x, next_y = Signal.like(write.x), Signal.like(write.y)
        # Bad frames not yet reported. One pixel can end two: the frame that it cuts short, and its own.
        owed, faults = Signal(2), Signal(2)
        m.d.comb += [self.frames.valid.eq(good | owed.any()), self.frames.payload.good.eq(good)]
        # A frame that is cut short while `closed` cannot hold up the start that cuts it, so that frame is bad too.
        m.d.comb += bus.tready.eq(outside_reset(drop | ~self.frames.valid & (inside | ~closed)))

        beat = bus.tvalid & bus.tready
        refused = beat & bus.tuser & (closed | drop & (owed.any() | good & ~eager))
        m.d.comb += [write.x.eq(Mux(bus.tuser, 0, next_x)), write.y.eq(Mux(bus.tuser, 0, next_y))]
        m.d.comb += [write.data.eq(bus.tdata), write.en.eq(beat & (bus.tuser | inside) & ~refused)]
        line_end = ~bus.tuser & (next_x == self._width - 1)
        wrong_length = bus.tlast != line_end
        frame_end = line_end & (next_y == self._height - 1)
        m.d.comb += [self.started.eq(write.en & bus.tuser), self.ended.eq(write.en & frame_end & ~wrong_length)]

        with m.If(self.frames.ready):
            m.d.sync += [good.eq(0), owed.eq(owed[1])]
        with m.If(write.en):
            m.d.comb += faults.eq(wrong_length + (bus.tuser & inside))
            m.d.sync += [
                next_x.eq(Mux(line_end, 0, write.x + 1)),
                next_y.eq(write.y + line_end),
                inside.eq(~wrong_length & ~frame_end),
                skipping.eq(wrong_length),
            ]
        with m.Elif(beat):
            m.d.comb += faults.eq(Mux(refused, inside, ~skipping))
            m.d.sync += [inside.eq(0), skipping.eq(1)]
        with m.If(self.ended):
            m.d.sync += good.eq(1)
        with m.If(beat & ~drop):
            m.d.sync += owed.eq(faults + refused)
        if self._can_drop:
            m.d.comb += [self.refused.eq(refused & drop), self.malformed.eq(Mux(drop, faults, 0))]
        return m
