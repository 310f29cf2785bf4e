"""cocotb: pairs through the core's buses. The caller holds the results against the model."""

from typing import Any

import cocotb
from cocotb.triggers import ClockCycles

from pixro_tb.core.bus_words import Answer, frames_of, setup, timeout
from pixro_tb.core.session import CoreDriver
from pixro_tb.runner import hand_back, job


@cocotb.test()
async def solve_each(dut: Any) -> None:
    parameters, requests = job()
    core = CoreDriver(dut, parameters, max(timeout(parameters, settings) for _, settings, _ in requests))
    await core.reset()
    answers = []
    for pair, settings, control in requests:
        await core.write(setup(parameters, pair, settings, control))
        frames = frames_of(parameters, pair)
        for frame in frames:
            core.queue(frame)
        before = core.packets_taken
        packets = tuple([await core.result() for _ in frames])
        await ClockCycles(dut.clk, 2)
        answers.append(Answer(packets, before, await core.read("cycles"), await core.read("saturation")))
    hand_back(answers)
