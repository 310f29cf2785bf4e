"""Frames in block RAM, banked so that several neighbouring pixels can be read in every cycle."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from amaranth import Array, Cat, Const, Elaboratable, Module, Signal, Value
from amaranth.lib.memory import Memory

from pixro_rtl.core.words import one_hot, registered

Pattern = Sequence[tuple[int, int]]
POINT: Pattern = ((0, 0),)
BLOCK: Pattern = ((0, 0), (1, 0), (0, 1), (1, 1))
CROSS: Pattern = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))


@dataclass(frozen=True)
class ReadPort:
    """`taps` are the pixels at the pattern's offsets from (x, y). One outside the frame is arbitrary."""

    pattern: Pattern
    buffer: Signal
    x: Signal
    y: Signal
    taps: list[Signal]


class FrameMemory(Elaboratable):
    """`buffers` frames, one write port, and a read port for each pattern. No two ports may use one buffer."""

    LATENCY = 7

    def __init__(self, width: int, height: int, bits: int, buffers: int, patterns: Sequence[Pattern]) -> None:
        self._bits, self._buffers = bits, buffers
        self._banks = 8 if CROSS in patterns else 4 if BLOCK in patterns else 1

        def place(name: str) -> list[Signal]:
            sizes = {"buffer": buffers, "x": width, "y": height}
            return [Signal(range(max(size, 2)), name=f"{name}_{axis}") for axis, size in sizes.items()]

        self.write_buffer, self.write_x, self.write_y = place("write")
        self.write_data, self.write = Signal(bits), Signal()
        self.ports: list[ReadPort] = []
        for pattern in patterns:
            buffer, x, y = place("read")
            taps = [Signal(bits, name="tap", reset_less=True) for _ in pattern]
            self.ports.append(ReadPort(pattern, buffer, x, y, taps))

    def _locate(self, x: Value, y: Value) -> tuple[Value, Value]:
        """A pixel's bank and address. Parity separates a block; a cross also needs its opposite arms apart."""
        if self._banks == 1:
            return Const(0, 1), Cat(x, y)
        if self._banks == 4:
            return Cat(x[0], y[0]), Cat(x[1:], y[1:])
        return Cat(x[0], y[0], x[1] ^ y[1]), Cat(x[2:], y[1:])

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        banks, buffers = range(self._banks), range(self._buffers)
        write_bank, write_address = self._locate(self.write_x, self.write_y)
        write_address, write_data = registered(m, write_address), registered(m, self.write_data)

        tap_banks, addresses = [], []
        for port in self.ports:
            places = [
                self._locate(registered(m, (port.x + dx)[: len(port.x)]), registered(m, (port.y + dy)[: len(port.y)]))
                for dx, dy in port.pattern
            ]
            tap_banks.append([bank for bank, _ in places])
            addresses.append([registered(m, one_hot((at == bank, to) for at, to in places)) for bank in banks])

        data = []
        for buffer in buffers:
            for bank in banks:
                memory = Memory(shape=self._bits, depth=1 << len(write_address), init=[], attrs={"no_rw_check": 1})
                m.submodules[f"buffer{buffer}_bank{bank}"] = memory
                read, write = memory.read_port(), memory.write_port()
                chosen = self.write & (self.write_buffer == buffer) & (write_bank == bank)
                wanted = ((port.buffer == buffer, to[bank]) for port, to in zip(self.ports, addresses, strict=True))
                m.d.comb += [write.addr.eq(write_address), write.data.eq(write_data)]
                m.d.comb += [write.en.eq(registered(m, chosen)), read.addr.eq(registered(m, one_hot(wanted)))]
                data.append(registered(m, read.data, "read_data"))

        for port, sources in zip(self.ports, tap_banks, strict=True):
            by_bank = [
                registered(m, one_hot((port.buffer == b, data[b * self._banks + bank]) for b in buffers))
                for bank in banks
            ]
            for tap, source in zip(port.taps, sources, strict=True):
                m.d.sync += tap.eq(Array(by_bank)[registered(m, source, "bank", self.LATENCY - 2)])
        return m
