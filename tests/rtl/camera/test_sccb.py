import re

import pytest
from amaranth.sim import Simulator

from pixro.io.sensors import Setup, Write, read_sensor
from pixro_rtl.system.camera.sccb import BIT_RATE, SensorSetup

CLOCK_HZ = 4 * BIT_RATE * 2


def listen(setup, acknowledge=lambda transfer: True):
    """An I2C target. Gives each transfer's start in ms and its bytes, and `answered`."""
    master, transfers, answered = SensorSetup(setup, CLOCK_HZ), [], []

    async def sensor(sim):
        clock, level, bits, pulling = 1, 1, None, False
        for cycle in range(CLOCK_HZ):
            _, _, new_clock, pull, done = await sim.tick().sample(master.bus.sioc, master.bus.pull_siod, master.done)
            if bits is not None and clock and not new_clock:
                pulling = len(bits) % 9 == 8 and acknowledge(len(transfers))
            new_level = int(not (pull or pulling))
            sim.set(master.bus.siod, new_level)
            if clock and new_clock and new_level < level:
                assert bits is None, "a start inside a transfer"
                began, bits = 1000 * cycle / CLOCK_HZ, ""
            elif clock and new_clock and new_level > level:
                assert len(bits) % 9 == 1, "a stop inside a byte"
                transfers.append((began, [int(byte, 2) for byte in re.findall("(.{8}).", bits)]))
                bits = None
            elif new_clock and not clock:
                assert new_level == level, "the data changes with the clock"
                bits += str(level)
            clock, level = new_clock, new_level
            if done:
                assert (clock, level, bits) == (1, 1, None)
                answered.append(sim.get(master.answered))
                return

    simulator = Simulator(master)
    simulator.add_clock(1 / CLOCK_HZ)
    simulator.add_testbench(sensor)
    simulator.run()
    return transfers, *answered


def test_the_shipped_table_reaches_the_sensor_with_its_waits():
    setup = read_sensor("ov7670").setup
    transfers, answered = listen(setup)
    assert [sent for _, sent in transfers] == [[0x42, register, value] for register, value, _ in setup.writes]
    (reset, _), (second, _), (third, _) = transfers[:3]
    assert answered and reset >= 10 and second - reset >= 10.27 and 0.27 < third - second < 0.4


@pytest.mark.parametrize("missed", [0, 1])
def test_a_sensor_that_does_not_answer_holds_nothing_up(missed):
    setup = Setup(0x78, 16, writes=(Write(0x3008, 0x82), Write(0xFF00, 0xFF)))
    transfers, answered = listen(setup, lambda transfer: transfer != missed)
    assert [sent for _, sent in transfers] == [[0x78, 0x30, 0x08, 0x82], [0x78, 0xFF, 0x00, 0xFF]]
    assert not answered


def test_an_empty_table_leaves_the_bus_alone():
    assert listen(Setup()) == ([], 1)
