"""A UART with 8 data bits, no parity and one stop bit."""

from amaranth import Cat, Module, Signal
from amaranth.lib import stream
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from pixro_rtl.datapath.block import Block

BYTES = stream.Signature(8)
UNSTOPPABLE_BYTES = stream.Signature(8, always_ready=True)
FEWEST_CYCLES = 4  # for a bit


class Receiver(Block):
    """Samples each bit in its middle. A glitch is no start bit, and a byte with no stop bit is left out.

    Ports:
        rx     in   the pin, from any clock.
        bytes  out  what arrives.

    Latency: a byte comes in the middle of its stop bit.
    """

    def __init__(self, bit_cycles: int) -> None:
        self._bit_cycles = bit_cycles
        super().__init__({"rx": In(1, init=1), "bytes": Out(UNSTOPPABLE_BYTES)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        level, before, byte = Signal(), Signal(), self.bytes.payload
        m.submodules.level = FFSynchronizer(self.rx, level, init=1)
        timer, left = Signal(range(self._bit_cycles)), Signal(range(11))
        m.d.sync += [before.eq(level), timer.eq(timer - 1), self.bytes.valid.eq(0)]
        with m.If(left == 0):
            with m.If(before & ~level):
                m.d.sync += [left.eq(10), timer.eq(self._bit_cycles // 2 - 1)]
        with m.Elif(timer == 0):
            m.d.sync += [left.eq(left - 1), timer.eq(self._bit_cycles - 1)]
            with m.If((left == 10) & level):
                m.d.sync += left.eq(0)
            with m.Elif(left == 1):
                m.d.sync += self.bytes.valid.eq(level)
            with m.Else():
                m.d.sync += byte.eq(Cat(byte[1:], level))
        return m


class Transmitter(Block):
    """Sends bytes back to back.

    Ports:
        bytes  in   what to send.
        tx     out  the pin.

    Latency: the start bit begins in the next cycle. A byte takes ten bits and one cycle.
    """

    def __init__(self, bit_cycles: int) -> None:
        self._bit_cycles = bit_cycles
        super().__init__({"bytes": In(BYTES), "tx": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        timer, left, bits = Signal(range(self._bit_cycles)), Signal(range(11)), Signal(8)
        m.d.comb += self.bytes.ready.eq(left == 0)
        m.d.sync += timer.eq(timer - 1)
        with m.If(left == 0):
            with m.If(self.bytes.valid):
                m.d.sync += [self.tx.eq(0), bits.eq(self.bytes.payload), left.eq(10), timer.eq(self._bit_cycles - 1)]
        with m.Elif(timer == 0):
            m.d.sync += [Cat(self.tx, bits).eq(Cat(bits, 1)), left.eq(left - 1), timer.eq(self._bit_cycles - 1)]
        return m
