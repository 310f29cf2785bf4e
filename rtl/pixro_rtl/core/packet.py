"""AXI4-Stream out: one packet of 64-bit beats."""

from collections.abc import Sequence
from typing import Any

from amaranth import Elaboratable, Module, Signal, Value

from pixro_rtl.core.words import one_hot


class PacketOutput(Elaboratable):
    """While `idle`, pulse `send`, and hold `head` and `with_tail` until it is idle again.

    With `with_tail`, the packet goes on with `item`, for each `item_valid` until one is `item_last`.
    Signed values are sign-extended.
    """

    def __init__(self, head: Sequence[Value], item: Sequence[Value]) -> None:
        self._head, self._item = head, item
        self.send, self.with_tail, self.idle = Signal(), Signal(), Signal()
        self.item_valid, self.item_last, self.item_taken = Signal(), Signal(), Signal()
        self.tdata, self.tvalid, self.tready, self.tlast = Signal(64), Signal(), Signal(), Signal()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        in_head, in_item = Signal(len(self._head)), Signal(len(self._item))
        m.d.comb += self.idle.eq(~in_head.any() & ~in_item.any() & ~self.tvalid)
        with m.If(~self.tvalid | self.tready):
            item_ends = in_item[-1] & self.item_valid
            m.d.comb += self.item_taken.eq(item_ends)
            m.d.sync += [
                self.tvalid.eq(in_head.any() | in_item.any() & self.item_valid),
                self.tlast.eq(in_head[-1] & ~self.with_tail | item_ends & self.item_last),
                in_head.eq(in_head << 1 | self.send),
            ]
            with m.If(in_head.any() | self.item_valid):
                m.d.sync += self.tdata.eq(one_hot(zip((*in_head, *in_item), (*self._head, *self._item), strict=True)))
                m.d.sync += in_item.eq(in_item << 1 | in_head[-1] & self.with_tail | item_ends & ~self.item_last)
        return m
