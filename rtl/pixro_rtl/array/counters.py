"""Saturation counters, one for each signal."""

from amaranth import Module, Mux, Signal, Value
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from pixro_rtl.array.design import COUNTER_BITS
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.words import wire


def clamped(m: Module, total: Value) -> Value:
    """A sum of two counts, which stops at the largest."""
    total = wire(m, "total", total)
    return Mux(total[COUNTER_BITS:].any(), (1 << COUNTER_BITS) - 1, total[:COUNTER_BITS])


class Counters(Block):
    """A bank of counters that stop at their largest value.

    Ports:
        signal, amount  in   Each cycle adds `amount` to counter `signal`.
        clear           in   Zeroes them all.
        select          in   Which counter to show.
        count           out  That counter.
        any             out  Some counter is not zero.

    Latency: one cycle from `amount` or `clear`, and none from `select`.
    """

    def __init__(self, select_bits: int, amount_bits: int) -> None:
        inputs = {"signal": In(select_bits), "amount": In(amount_bits), "clear": In(1), "select": In(select_bits)}
        super().__init__(inputs | {"count": Out(COUNTER_BITS), "any": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        counts: Memory = Memory(shape=COUNTER_BITS, depth=1 << len(self.select), init=[])
        m.submodules.counts = counts
        used = Signal(counts.depth)  # a memory cannot be cleared in one cycle

        def read(address: Signal) -> Value:
            port = counts.read_port(domain="comb")
            m.d.comb += port.addr.eq(address)
            return Mux(used.bit_select(address, 1), port.data, 0)

        write = counts.write_port()
        m.d.comb += [
            write.en.eq(self.amount.any()),
            write.addr.eq(self.signal),
            write.data.eq(clamped(m, read(self.signal) + self.amount)),
            self.count.eq(read(self.select)),
            self.any.eq(used.any()),
        ]
        m.d.sync += used.eq(Mux(self.clear, 0, used | write.en << self.signal))
        return m
