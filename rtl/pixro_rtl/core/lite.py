"""An AXI4-Lite register file."""

from collections.abc import Mapping
from typing import Any

from amaranth import Cat, Elaboratable, Module, Mux, Signal, Value

from pixro_rtl.core.words import one_hot

OKAY, SLVERR = 0, 2
# Each port's width, and whether the register file drives it.
PORTS = {
    **{"awaddr": (12, False), "awvalid": (1, False), "awready": (1, True)},
    **{"wdata": (32, False), "wstrb": (4, False), "wvalid": (1, False), "wready": (1, True)},
    **{"bresp": (2, True), "bvalid": (1, True), "bready": (1, False)},
    **{"araddr": (12, False), "arvalid": (1, False), "arready": (1, True)},
    **{"rdata": (32, True), "rresp": (2, True), "rvalid": (1, True), "rready": (1, False)},
}


class RegisterFile(Elaboratable):
    """32-bit words by byte address. Any other access, or a write to a read-only word, answers SLVERR.

    One write and one read are in flight at a time.
    """

    def __init__(self, readable: Mapping[int, Value], writable: Mapping[int, Value]) -> None:
        self._readable, self._writable = readable, writable
        self.bus = {name: Signal(width, name=f"s_axil_{name}") for name, (width, _) in PORTS.items()}

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        self._write(m)
        self._read(m)
        return m

    def _write(self, m: Module) -> None:
        bus = self.bus
        accept = Signal()
        hits = {address: Signal(name=f"hit_{address:03x}") for address in self._writable}
        offered = bus["awvalid"] & bus["wvalid"] & ~accept & ~bus["bvalid"]
        m.d.comb += [bus["awready"].eq(accept), bus["wready"].eq(accept)]
        m.d.sync += accept.eq(offered)
        mask = Cat(strobe.replicate(8) for strobe in bus["wstrb"])
        for address, word in self._writable.items():
            m.d.sync += hits[address].eq(offered & (bus["awaddr"][2:] == address >> 2))
            with m.If(hits[address]):
                m.d.sync += word.eq(word & ~mask | bus["wdata"] & mask)
        with m.If(accept):
            m.d.sync += [bus["bvalid"].eq(1), bus["bresp"].eq(Mux(Cat(hits.values()).any(), OKAY, SLVERR))]
        with m.Elif(bus["bready"]):
            m.d.sync += bus["bvalid"].eq(0)

    def _read(self, m: Module) -> None:
        bus = self.bus
        decoding = Signal()
        hits = {address: Signal(name=f"wanted_{address:03x}") for address in self._readable}
        m.d.comb += bus["arready"].eq(~decoding & ~bus["rvalid"])
        m.d.sync += decoding.eq(bus["arvalid"] & bus["arready"])
        m.d.sync += [hit.eq(bus["araddr"][2:] == address >> 2) for address, hit in hits.items()]
        with m.If(decoding):
            m.d.sync += [bus["rvalid"].eq(1), bus["rresp"].eq(Mux(Cat(hits.values()).any(), OKAY, SLVERR))]
            m.d.sync += bus["rdata"].eq(one_hot((hits[address], word) for address, word in self._readable.items()))
        with m.Elif(bus["rready"]):
            m.d.sync += bus["rvalid"].eq(0)
