"""cocotb: pairs through the core's buses. The caller holds the results against the model."""

from typing import Any

import cocotb
from cocotb.triggers import ClockCycles

from pixro_tb.core.driver import CoreDriver
from pixro_tb.core.protocol import patience, setup
from pixro_tb.runner import hand_back, job


@cocotb.test()
async def solve_each(dut: Any) -> None:
    parameters, runs = job()
    core = CoreDriver(dut, parameters, max(patience(parameters, settings) for _, settings, _ in runs))
    await core.reset()
    answers = []
    for pair, settings, control in runs:
        await core.write(setup(parameters, pair, settings, control))
        # A short line makes the core forget the previous frame, so it does not solve across two pairs.
        core.queue([[0]])
        core.queue(pair.frame_a)
        core.queue(pair.frame_b)
        results = [await core.result() for _ in range(3)]
        await ClockCycles(dut.clk, 2)
        answers.append((results[-1], await core.read("cycles")))
    hand_back(answers)
