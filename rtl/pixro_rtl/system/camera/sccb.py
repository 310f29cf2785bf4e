"""Sets a sensor up over SCCB, OmniVision's two-wire bus, whose writes are those of I2C."""

from amaranth import Array, Cat, Const, Module, Signal
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from pixro.io.sensors import Setup
from pixro_rtl.datapath.block import Block

BIT_RATE = 100_000
_QUARTERS_PER_MS = 4 * BIT_RATE // 1000

# `siod` is open drain: `pull_siod` pulls it low, and `siod` is its level.
SCCB = wiring.Signature({"sioc": Out(1, init=1), "pull_siod": Out(1), "siod": In(1, init=1)})


class SensorSetup(Block):
    """Makes the writes of `setup` once after reset. It never waits for the sensor, as SCCB promises no acknowledge.

    Ports:
        bus       out  the two wires.
        done      out  the last write and its wait are over.
        answered  out  it is done, and the sensor pulled `siod` low after every byte.

    Latency: the table's waits, and at `BIT_RATE` 29 bits for each write, or 38 with 16-bit registers.
    """

    def __init__(self, setup: Setup, clock_hz: int) -> None:
        self._setup, self._quarter = setup, -(-clock_hz // (4 * BIT_RATE))
        super().__init__({"bus": Out(SCCB), "done": Out(1), "answered": Out(1)})

    def _bits(self, register: int, value: int) -> str:
        """In the order of sending. The ninth of each byte is left to the sensor."""
        setup = self._setup
        return "".join(f"{byte:08b}1" for byte in (setup.address, *register.to_bytes(setup.register_bits // 8), value))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        setup, bus, length = self._setup, self.bus, len(self._bits(0, 0))
        level, unanswered = Signal(), Signal()
        m.submodules.level = FFSynchronizer(bus.siod, level)
        m.d.comb += self.answered.eq(self.done & ~unanswered)
        table = Array(Const(int(self._bits(register, value), 2), length) for register, value, _ in setup.writes)
        waits = [_QUARTERS_PER_MS * ms for ms in (setup.wait_ms, *(write.wait_ms for write in setup.writes))]
        index, waiting = Signal(range(len(waits))), Signal(range(max(waits) + 1), init=waits[0])
        bits, left, ninth = Signal(length), Signal(range(length)), Signal(9)
        timer, quarter = Signal(range(self._quarter)), Signal(2)

        m.d.sync += timer.eq(timer - 1)
        with m.If(timer == 0):
            m.d.sync += [timer.eq(self._quarter - 1), quarter.eq(quarter + 1)]
            with m.FSM():
                with m.State("wait"):
                    m.d.sync += quarter.eq(0)
                    with m.If(waiting != 0):
                        m.d.sync += waiting.eq(waiting - 1)
                    with m.Elif(index == len(setup.writes)):
                        m.d.sync += self.done.eq(1)
                    with m.Else():
                        m.next = "start"
                with m.State("start"):
                    m.d.sync += [bus.pull_siod.eq(quarter != 0), bus.sioc.eq(quarter != 3)]
                    m.d.sync += [bits.eq(table[index] if setup.writes else 0), left.eq(length - 1), ninth.eq(1)]
                    with m.If(quarter == 3):
                        m.next = "bit"
                with m.State("bit"):
                    m.d.sync += [bus.pull_siod.eq(~bits[-1]), bus.sioc.eq(quarter[0] ^ quarter[1])]
                    with m.If(quarter == 3):
                        m.d.sync += [bits.eq(bits << 1), left.eq(left - 1), ninth.eq(Cat(ninth[-1], ninth))]
                        m.d.sync += unanswered.eq(unanswered | ninth[-1] & level)
                        with m.If(left == 0):
                            m.next = "stop"
                with m.State("stop"):
                    m.d.sync += [bus.pull_siod.eq(quarter != 3), bus.sioc.eq(quarter != 0)]
                    with m.If(quarter == 3):
                        m.d.sync += [index.eq(index + 1), waiting.eq(Array(waits)[index + 1])]
                        m.next = "wait"
        return m
