"""The front end's half on the pixel clock: luma, crop, bin, and the check of each frame's size."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, enum, stream
from amaranth.lib.wiring import In, Out

from pixro.optics.binning import Binning
from pixro_rtl.core.binner import bin_mean, bin_sum, within
from pixro_rtl.core.buses import PIXEL_BITS
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.words import registered


class Token(enum.Enum, shape=2):
    FIRST = 0  # a frame's first pixel
    PIXEL = 1
    GOOD = 2  # the frame has ended, with the right size and with no pixel lost
    BAD = 3


TOKEN = data.StructLayout({"kind": Token, "pixel": PIXEL_BITS})
LATENCY = 3 + PIXEL_BITS


class Capture(Block):
    """Gives the working pixels of each frame, and then a verdict on it. It needs no reset, as each sync restarts it.

    Ports:
        vsync, href, data  in   the camera's pins.
        tokens             out  a stream of `TOKEN`. A camera cannot wait, so one that is not taken is lost, and
                                its frame is BAD.

    Latency: `LATENCY` cycles, from a bin's last sample to its pixel and from the sync to the verdict.
    """

    def __init__(self, binning: Binning) -> None:
        self._binning = binning
        pins = {"vsync": In(1), "href": In(1), "data": In(binning.video.bits)}
        super().__init__({**pins, "tokens": Out(stream.Signature(TOKEN))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        binning, video = self._binning, self._binning.video
        step, samples = video.samples_per_pixel, video.width * video.samples_per_pixel
        between = registered(m, self.vsync == (video.vsync == "high"), "between")
        active = registered(m, self.href == (video.href == "high"), "in_line") & ~between
        # Both stop one beyond the right count, so that no excess can wrap round to it.
        column, row = Signal(range(samples + 2)), Signal(range(video.height + 2))
        misshapen, line_ends = Signal(), ~active & (column != 0)
        # A cycle after the sync begins, which may also be when the last line ends.
        was_between = registered(m, between, "was_between")
        frame_ends = registered(m, between & ~was_between, "frame_ends")
        m.d.sync += column.eq(Mux(active, column + (column <= samples), 0))
        with m.If(line_ends):
            m.d.sync += [row.eq(row + (row <= video.height)), misshapen.eq(misshapen | (column != samples))]
        with m.If(frame_ends):
            m.d.sync += [row.eq(0), misshapen.eq(0)]

        in_rows = within(row, binning.top, binning.height * binning.factor)
        in_columns = within(column, binning.left * step, binning.width * binning.factor * step)
        is_luma = column[0] == video.luma_sample if step == 2 else 1
        take = registered(m, active & in_rows & in_columns & is_luma, "take")
        next_row = registered(m, line_ends & in_rows, "next_row")
        total, complete = bin_sum(m, binning, registered(m, self.data, "sample", 2), take, next_row, frame_ends)

        started, kind = Signal(), Signal(Token)
        m.d.sync += started.eq((started | complete) & ~frame_ends)
        with m.If(frame_ends):
            m.d.comb += kind.eq(Mux(misshapen | (row != video.height), Token.BAD, Token.GOOD))
        with m.Else():
            m.d.comb += kind.eq(Mux(started, Token.PIXEL, Token.FIRST))
        valid = registered(m, complete | frame_ends & (row != 0), "valid", LATENCY - 2)
        self._offer(m, valid, Token(registered(m, Value.cast(kind), "kind", LATENCY - 2)), bin_mean(m, binning, total))
        return m

    def _offer(self, m: Module, valid: Value, kind: Any, pixel: Value) -> None:
        tokens, lost = self.tokens, Signal()
        m.d.comb += [tokens.valid.eq(valid), tokens.payload.pixel.eq(pixel), tokens.payload.kind.eq(kind)]
        with m.If(valid & ((kind == Token.GOOD) | (kind == Token.BAD))):
            m.d.sync += lost.eq(0)
            with m.If(lost):
                m.d.comb += tokens.payload.kind.eq(Token.BAD)
        with m.Elif(valid & ~tokens.ready):
            m.d.sync += lost.eq(1)
