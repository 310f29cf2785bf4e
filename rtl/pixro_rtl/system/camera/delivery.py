"""The front end's half on the core's clock, which keeps working when the camera's stops."""

from amaranth import Module, Mux, ResetSignal, Signal, Value
from amaranth.lib import stream
from amaranth.lib.wiring import In, Out

from pixro_rtl.core.buses import PIXEL_BITS, VIDEO, outside_reset
from pixro_rtl.datapath.block import Block
from pixro_rtl.system.camera.capture import TOKEN, Token


class Delivery(Block):
    """Turns tokens into video. A frame's last pixel waits for the verdict, so a bad frame is never completed.

    It is flagged instead, by one beat that gives its line the wrong length, which the core counts as one bad frame.
    So is a camera that falls silent for `timeout` cycles, once, whether inside a frame or between two.

    Ports:
        tokens         in   from `Capture`.
        enable         in   while low, tokens are thrown away.
        m_axis         out  the video.
        good, flagged  out  one of them pulses as each frame ends.
        alive          out  a token came within the last `timeout` cycles.

    Latency: one cycle.
    """

    def __init__(self, width: int, height: int, timeout: int) -> None:
        self._width, self._height, self._timeout = width, height, timeout
        status = dict.fromkeys(("good", "flagged", "alive"), Out(1))
        super().__init__({"tokens": In(stream.Signature(TOKEN)), "enable": In(1), "m_axis": Out(VIDEO), **status})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        tokens, bus, kind = self.tokens, self.m_axis, self.tokens.payload.kind
        x, y, held = Signal(range(self._width)), Signal(range(self._height)), Signal(PIXEL_BITS)
        offering, inside, complete, already_flagged = Signal(), Signal(), Signal(), Signal()
        line_end = x == self._width - 1
        silence = Signal(range(self._timeout + 1))
        m.d.sync += silence.eq(Mux(tokens.valid, 0, silence + (silence != self._timeout)))
        m.d.comb += bus.tvalid.eq(outside_reset(offering))
        m.d.sync += [self.good.eq(0), self.flagged.eq(0)]

        def send(pixel: Value | int, ends_line: Value | int) -> None:
            m.d.sync += [offering.eq(1), bus.tdata.eq(pixel), bus.tuser.eq(~inside), bus.tlast.eq(ends_line)]

        def end(outcome: Signal) -> None:
            m.d.sync += [outcome.eq(1), inside.eq(0), complete.eq(0), x.eq(0), y.eq(0)]

        def flag() -> None:
            send(0, ~line_end)
            end(self.flagged)

        with m.If(bus.tready):
            m.d.sync += offering.eq(0)
        with m.If(~self.enable | ResetSignal(allow_reset_less=True)):
            m.d.comb += tokens.ready.eq(1)
            m.d.sync += [signal.eq(0) for signal in (offering, inside, complete, already_flagged, x, y, self.alive)]
        with m.Elif(offering & ~bus.tready):
            pass
        with m.Elif(~tokens.valid):
            with m.If(self.alive & (silence == self._timeout)):
                flag()
                m.d.sync += [self.alive.eq(0), already_flagged.eq(1)]
        with m.Elif(inside & ((kind == Token.FIRST) | complete & (kind == Token.PIXEL))):
            flag()  # its verdict was lost
        with m.Else():
            m.d.comb += tokens.ready.eq(1)
            m.d.sync += self.alive.eq(1)
            with m.If((kind == Token.GOOD) & complete):
                send(held, 1)
                end(self.good)
            with m.Elif((kind == Token.GOOD) | (kind == Token.BAD)):
                m.d.sync += already_flagged.eq(0)
                with m.If(~already_flagged):
                    flag()
            with m.Elif(inside & line_end & (y == self._height - 1)):
                m.d.sync += [held.eq(tokens.payload.pixel), complete.eq(1)]
            with m.Elif(inside | (kind == Token.FIRST)):
                send(tokens.payload.pixel, line_end)
                m.d.sync += [inside.eq(1), already_flagged.eq(0), x.eq(Mux(line_end, 0, x + 1)), y.eq(y + line_end)]
        return m
