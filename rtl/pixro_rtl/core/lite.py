"""An AXI4-Lite register file."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib.wiring import In, Out

from pixro_rtl.core.buses import DATA_BITS, OKAY, REGISTERS, SLVERR, outside_reset
from pixro_rtl.core.regmap import STRIDE, Register
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.bundle import BundleSignature
from pixro_rtl.datapath.words import one_hot, registered, word_shape

# An address is a byte in a bus word, then the half of a slot, then the slot.
HALF_BIT = 2
SLOT_BIT = 3


class RegisterFile(Block):
    """Gives each value a slot of 64 bits, which the bus reads and writes in halves, the low one first.

    A read gives the value extended by its sign, or by zeros if it has none. A write drops the bits above the
    value's width, so one to the high half of a narrow value answers OKAY and changes nothing. An address outside
    every slot, or a write to a read-only one, answers SLVERR. One write and one read are in flight at a time.

    Ports:
        s_axil     in   the bus.
        writable   out  the registers that the host writes. After reset they hold `defaults`, or else zero.
        read_only  in   the others.

    Latency: a write takes effect and is answered one cycle after its handshake, and a read two.
    """

    def __init__(self, registers: Collection[Register], defaults: Mapping[str, Sequence[int]]) -> None:
        self._registers, self._defaults = {register.name: register for register in registers}, defaults
        super().__init__(
            {
                "s_axil": In(REGISTERS),
                "writable": Out(_values_of(r for r in registers if r.writable)),
                "read_only": In(_values_of(r for r in registers if not r.writable)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        stored = {}
        for (name, index), port in self.writable.words.items():
            init = self._defaults[name][index] if name in self._defaults else 0
            value = stored[self._slot(name, index)] = Signal(port.shape(), name=name, init=init)
            m.d.comb += port.eq(value)
        self._write(m, stored)
        self._read(m, stored | {self._slot(*key): port for key, port in self.read_only.words.items()})
        return m

    def _slot(self, name: str, index: int) -> int:
        return self._registers[name].address // STRIDE + index

    def _write(self, m: Module, values: Mapping[int, Signal]) -> None:
        """The address is decoded in the cycle before the handshake, in which the host must already hold it."""
        bus = self.s_axil
        accept, answering = Signal(), Signal()
        offered = bus.awvalid & bus.wvalid & ~accept & ~answering
        m.d.sync += accept.eq(offered)
        m.d.comb += [ready.eq(outside_reset(accept)) for ready in (bus.awready, bus.wready)]
        m.d.comb += bus.bvalid.eq(outside_reset(answering))

        high, hits = registered(m, bus.awaddr[HALF_BIT], "writing_high"), []
        pulses = [self._slot(name, 0) for name, register in self._registers.items() if register.pulse]
        mask = Cat(strobe.replicate(8) for strobe in bus.wstrb)
        for slot, value in values.items():
            hits.append(registered(m, offered & (bus.awaddr[SLOT_BIT:] == slot), "write_hit", reset=True))
            if slot in pulses:
                m.d.sync += value.eq(0)
            for half, low in enumerate(range(0, len(value), DATA_BITS)):
                word = value[low : low + DATA_BITS]
                with m.If(hits[-1] & (high == half)):
                    m.d.sync += word.eq(word & ~mask | bus.wdata & mask)
        with m.If(accept):
            m.d.sync += [answering.eq(1), bus.bresp.eq(Mux(Cat(hits).any(), OKAY, SLVERR))]
        with m.Elif(bus.bready):
            m.d.sync += answering.eq(0)

    def _read(self, m: Module, values: Mapping[int, Value]) -> None:
        bus = self.s_axil
        decoding, answering = Signal(), Signal()
        m.d.comb += [bus.arready.eq(outside_reset(~decoding & ~answering)), bus.rvalid.eq(outside_reset(answering))]
        m.d.sync += decoding.eq(bus.arvalid & bus.arready)

        high = registered(m, bus.araddr[HALF_BIT], "reading_high")
        hits = [registered(m, bus.araddr[SLOT_BIT:] == slot, "read_hit") for slot in values]
        chosen = Signal(2 * DATA_BITS)
        m.d.comb += chosen.eq(one_hot(zip(hits, values.values(), strict=True)))
        with m.If(decoding):
            m.d.sync += [answering.eq(1), bus.rresp.eq(Mux(Cat(hits).any(), OKAY, SLVERR))]
            m.d.sync += bus.rdata.eq(Mux(high, chosen[DATA_BITS:], chosen[:DATA_BITS]))
        with m.Elif(bus.rready):
            m.d.sync += answering.eq(0)


def _values_of(registers: Iterable[Register]) -> BundleSignature:
    return BundleSignature({(r.name, index): word_shape(r.format) for r in registers for index in range(r.count)})
