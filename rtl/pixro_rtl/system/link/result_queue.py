"""The results that wait for the link."""

from amaranth import Cat, Module, Signal
from amaranth.lib import data, memory, stream
from amaranth.lib.wiring import In, Out

from pixro_rtl.core.buses import BEAT_BITS, RESULTS
from pixro_rtl.core.regmap import EXTENSION, PACKET
from pixro_rtl.datapath.block import Block
from pixro_rtl.system.link.protocol import QUEUE_BEATS

BEAT = data.StructLayout({"word": BEAT_BITS, "last": 1})
_PACKET_BEATS = sum((PACKET | EXTENSION).values())


class ResultQueue(Block):
    """A queue that keeps the beats that were read until they are released, so that they can be sent again.

    Ports:
        s_axis   in   the core's packets. They wait while the queue is full.
        lossy    in   drop a packet whole, if there is no room for one without estimates as it begins.
        dropped  out  pulses for each such packet.
        beats    out  a stream of `BEAT`, at most one in every other cycle.
        unread   out  how many follow.
        release  in   forget those that were read.
        rewind   in   read those again.

    Latency: three cycles.
    """

    def __init__(self) -> None:
        super().__init__(
            {
                **{"s_axis": In(RESULTS), "lossy": In(1), "dropped": Out(1), "release": In(1), "rewind": In(1)},
                **{"beats": Out(stream.Signature(BEAT)), "unread": Out(range(QUEUE_BEATS + 1))},
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        storage: memory.Memory = memory.Memory(shape=BEAT.size, depth=QUEUE_BEATS, init=[])
        m.submodules.storage = storage
        write, read, bus = storage.write_port(), storage.read_port(), self.s_axis
        kept, cursor, end = (Signal(range(2 * QUEUE_BEATS), name=name) for name in ("kept", "cursor", "end"))
        level, inside, dropping = (end - kept)[: len(end)], Signal(), Signal()

        m.d.comb += bus.tready.eq(inside & (dropping | (end != kept ^ QUEUE_BEATS)))
        m.d.comb += [write.addr.eq(end), write.data.eq(Cat(bus.tdata, bus.tlast))]
        m.d.comb += write.en.eq(bus.tvalid & bus.tready & ~dropping)
        m.d.sync += [end.eq(end + write.en), self.dropped.eq(0)]
        with m.If(~inside):
            m.d.sync += [inside.eq(bus.tvalid), dropping.eq(self.lossy & (level > QUEUE_BEATS - _PACKET_BEATS))]
        with m.Elif(bus.tvalid & bus.tready & bus.tlast):
            m.d.sync += [inside.eq(0), self.dropped.eq(dropping)]

        m.d.comb += [read.addr.eq(cursor), self.beats.payload.eq(read.data), self.unread.eq(end - cursor)]
        m.d.sync += self.beats.valid.eq(cursor != end)
        with m.If(self.rewind):
            m.d.sync += [cursor.eq(kept), self.beats.valid.eq(0)]
        with m.Elif(self.beats.valid & self.beats.ready):
            m.d.sync += [cursor.eq(cursor + 1), self.beats.valid.eq(0)]
        with m.If(self.release):
            m.d.sync += kept.eq(cursor)
        return m
