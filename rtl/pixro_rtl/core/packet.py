"""AXI4-Stream out: one packet of 64-bit beats."""

from amaranth import Module, Shape, Signal
from amaranth.lib import data, stream
from amaranth.lib.wiring import In, Out

from pixro_rtl.core.buses import BEAT_BITS, RESULTS, outside_reset
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.words import one_hot

ITEM_WORDS = 3


def tail_stream(word: Shape) -> stream.Signature:
    """Items of three words, such as rotation vectors. The one that ends a run is `last`."""
    return stream.Signature(data.StructLayout({"words": data.ArrayLayout(word, ITEM_WORDS), "last": 1}))


class PacketOutput(Block):
    """Sends a head, and if asked its extension and a tail of items at three beats each.

    Ports:
        send       in   pulse it while `idle` to start a packet.
        head       in   the first beats. Hold them until `idle` again.
        extended   in   whether the last `extension` of those are sent. Hold it likewise.
        with_tail  in   whether the tail follows. Hold it likewise.
        tail       in   a stream of items, up to the `last`. Their words are sign-extended.
        idle       out  the last beat has been taken.
        m_axis     out  the packet.

    Latency: the first beat is offered two cycles after `send`, and then one follows in every cycle.
    """

    def __init__(self, head_beats: int, tail_word: Shape, extension: int = 0) -> None:
        self._short = head_beats - extension
        super().__init__(
            {
                "send": In(1),
                "head": In(BEAT_BITS).array(head_beats),
                "extended": In(1),
                "with_tail": In(1),
                "tail": In(tail_stream(tail_word)),
                "idle": Out(1),
                "m_axis": Out(RESULTS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        bus, tail, offering = self.m_axis, self.tail, Signal()
        item, last = list(tail.payload.words), tail.payload.last
        # One bit walks through these two, and marks the word that the next beat will carry.
        in_head, in_item = Signal(len(self.head)), Signal(len(item))
        m.d.comb += bus.tvalid.eq(outside_reset(offering))
        m.d.comb += self.idle.eq(~in_head.any() & ~in_item.any() & ~offering)
        with m.If(~offering | bus.tready):
            stops_short = in_head[self._short - 1] & ~self.extended
            head_ends = in_head[-1] | stops_short
            item_ends = in_item[-1] & tail.valid
            m.d.comb += tail.ready.eq(in_item[-1])
            m.d.sync += [
                offering.eq(in_head.any() | in_item.any() & tail.valid),
                bus.tlast.eq(head_ends & ~self.with_tail | item_ends & last),
                in_head.eq((in_head ^ stops_short << self._short - 1) << 1 | self.send),
            ]
            with m.If(in_head.any() | tail.valid):
                m.d.sync += bus.tdata.eq(one_hot(zip((*in_head, *in_item), (*self.head, *item), strict=True)))
                m.d.sync += in_item.eq(in_item << 1 | head_ends & self.with_tail | item_ends & ~last)
        return m
