"""Frames in block RAM, banked so that several neighbouring pixels can be read in every cycle."""

from collections.abc import Mapping, Sequence

from amaranth import Array, Cat, Const, Module, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.memories import block_ram
from pixro_rtl.datapath.words import one_hot, registered

Pattern = Sequence[tuple[int, int]]
POINT: Pattern = ((0, 0),)
BLOCK: Pattern = ((0, 0), (1, 0), (0, 1), (1, 1))
CROSS: Pattern = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))


def write_port(width: int, height: int, bits: int) -> wiring.Signature:
    return wiring.Signature({"en": Out(1), "x": Out(range(width)), "y": Out(range(height)), "data": Out(bits)})


def read_port(width: int, height: int, bits: int, pattern: Pattern) -> wiring.Signature:
    """`taps` are the pixels at the pattern's offsets from (x, y). One outside the frame is arbitrary."""
    return wiring.Signature({"x": Out(range(width)), "y": Out(range(height)), "taps": In(bits).array(len(pattern))})


class FrameMemory(Block):
    """Holds `buffers` frames. Each of the named `readers` reads its pattern of pixels in every cycle.

    Ports:
        write, write_buffer  in  a pixel, and the buffer that takes it.
        NAME, NAME_buffer    in  each reader's port, and its buffer, which must be steady and no other reader's.

    Latency: the taps come `LATENCY` cycles after their place.
    """

    # From a tap's place: its bank's address, the choice of reader, the RAM, its register, the choice of buffer.
    _BANK_LATENCY = 5
    LATENCY = 1 + _BANK_LATENCY + 1  # with the tap's place before that, and the choice of bank after

    def __init__(self, width: int, height: int, bits: int, buffers: int, readers: Mapping[str, Pattern]) -> None:
        self._bits, self._buffers, self._readers = bits, buffers, readers
        self._banks = 8 if CROSS in readers.values() else 4 if BLOCK in readers.values() else 1
        buffer = In(range(max(buffers, 2)))
        members = {"write": In(write_port(width, height, bits)), "write_buffer": buffer}
        for name, pattern in readers.items():
            members |= {name: In(read_port(width, height, bits, pattern)), f"{name}_buffer": buffer}
        super().__init__(members)

    def _locate(self, x: Value, y: Value) -> tuple[Value, Value]:
        """A pixel's bank and address. Parity separates a block; a cross also needs its opposite arms apart."""
        if self._banks == 1:
            return Const(0, 1), Cat(x, y)
        if self._banks == 4:
            return Cat(x[0], y[0]), Cat(x[1:], y[1:])
        return Cat(x[0], y[0], x[1] ^ y[1]), Cat(x[2:], y[1:])

    def elaborate(self, platform: object) -> Module:
        m = Module()
        banks, buffers = range(self._banks), range(self._buffers)
        ports = [getattr(self, name) for name in self._readers]
        read_buffers = [getattr(self, f"{name}_buffer") for name in self._readers]
        write_bank, write_address = self._locate(self.write.x, self.write.y)
        write_address, write_data = registered(m, write_address), registered(m, self.write.data)

        tap_banks, addresses = [], []
        for port, pattern in zip(ports, self._readers.values(), strict=True):
            places = [
                self._locate(registered(m, (port.x + dx)[: len(port.x)]), registered(m, (port.y + dy)[: len(port.y)]))
                for dx, dy in pattern
            ]
            tap_banks.append([bank for bank, _ in places])
            addresses.append([registered(m, one_hot((at == bank, to) for at, to in places)) for bank in banks])

        data = []
        for buffer in buffers:
            for bank in banks:
                read, write = block_ram(m, f"buffer{buffer}_bank{bank}", self._bits, 1 << len(write_address))
                chosen = self.write.en & (self.write_buffer == buffer) & (write_bank == bank)
                wanted = ((its == buffer, to[bank]) for its, to in zip(read_buffers, addresses, strict=True))
                m.d.comb += [write.addr.eq(write_address), write.data.eq(write_data)]
                m.d.comb += [write.en.eq(registered(m, chosen)), read.addr.eq(registered(m, one_hot(wanted)))]
                data.append(registered(m, read.data, "read_data"))

        for port, its, sources in zip(ports, read_buffers, tap_banks, strict=True):
            by_bank = Array(
                registered(m, one_hot((its == b, data[b * self._banks + bank]) for b in buffers)) for bank in banks
            )
            for tap, source in zip(port.taps, sources, strict=True):
                m.d.comb += tap.eq(registered(m, by_bank[registered(m, source, "bank", self._BANK_LATENCY)], "tap"))
        return m
