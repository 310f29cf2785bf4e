"""cocotb: one solve of an array that has probes. It hands back the writes that they logged."""

from pathlib import Path
from typing import Any

import cocotb
from cocotb.triggers import ClockCycles, First, RisingEdge, Timer

from pixro_tb.array.port_driver import PERIOD_NS, ArrayDriver
from pixro_tb.runner import hand_back, job

LOG = "writes.txt"
SPARE_CYCLES = 8


@cocotb.test()
async def log_the_writes(dut: Any) -> None:
    given, iterations = job()
    (solve,), design = given.solves, given.design
    driver = ArrayDriver(dut, design)
    await driver.reset()
    await driver.write_settings(design.setting_words(solve.pair.camera, solve.settings, solve.pair.start))
    await driver.load(solve.pair.frame_a, solve.pair.frame_b)
    dut.iterations.value = iterations
    await driver.pulse("start")
    longest = design.cycles(solve.settings, stop=iterations)
    await First(RisingEdge(dut.done), Timer(longest * PERIOD_NS, "ns"))
    await ClockCycles(dut.clk, SPARE_CYCLES, rising=False)
    hand_back(Path(LOG).read_text() if Path(LOG).exists() else "")
