"""AXI4-Stream video in: checks each frame's shape while it is written to a buffer."""

from typing import Any

from amaranth import Elaboratable, Module, Mux, Signal


class VideoInput(Elaboratable):
    """`tuser` starts a frame and `tlast` ends a line.

    Every frame ends in one offer: `good`, or `bad` for a short or long line, a start inside a frame, or pixels
    with no start. After a fault, pixels are dropped until the next start. `tready` is low until `take`.
    """

    def __init__(self, width: int, height: int) -> None:
        self._width, self._height = width, height
        self.tvalid, self.tready, self.tuser, self.tlast = Signal(), Signal(), Signal(), Signal()
        self.write, self.x, self.y = Signal(), Signal(range(width)), Signal(range(height))
        self.good, self.bad, self.take = Signal(), Signal(), Signal()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        inside, dropping = Signal(), Signal()
        next_x, next_y = Signal.like(self.x), Signal.like(self.y)
        # One pixel can end two frames: the one that it cuts short, and its own.
        owed = Signal(2)
        m.d.comb += [self.bad.eq(owed.any()), self.tready.eq(~self.good & ~self.bad)]
        m.d.comb += [self.x.eq(Mux(self.tuser, 0, next_x)), self.y.eq(Mux(self.tuser, 0, next_y))]
        beat = self.tvalid & self.tready
        m.d.comb += self.write.eq(beat & (self.tuser | inside))
        line_end = ~self.tuser & (next_x == self._width - 1)
        wrong_length = self.tlast != line_end
        frame_end = line_end & (next_y == self._height - 1)

        with m.If(self.write):
            m.d.sync += [
                next_x.eq(Mux(line_end, 0, self.x + 1)),
                next_y.eq(self.y + line_end),
                inside.eq(~wrong_length & ~frame_end),
                dropping.eq(wrong_length),
                owed.eq(wrong_length + (self.tuser & inside)),
                self.good.eq(frame_end & ~wrong_length),
            ]
        with m.Elif(beat):
            m.d.sync += [dropping.eq(1), owed.eq(~dropping)]
        with m.Elif(self.take):
            m.d.sync += [self.good.eq(0), owed.eq(owed[1])]
        return m
