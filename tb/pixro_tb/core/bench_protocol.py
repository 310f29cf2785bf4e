"""cocotb: the core's streams under stalls, bad frames and resets."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles

from pixro.support.arrays import Frame
from pixro_rtl.core.regmap import Status
from pixro_tb.core.monitors import watch_outputs
from pixro_tb.core.session import Bench


@cocotb.test()
async def frames_back_to_back_under_stalls(dut: Any) -> None:
    bench = await Bench(dut).begin()
    cocotb.start_soon(watch_outputs(dut))
    bench.core.stall_at_random(1)
    # Enough frames to go round the three buffers, and no two pairs alike.
    video = [bench.a, bench.b, bench.a // 2 + bench.b // 2, np.roll(bench.b, 1, axis=1), bench.b]
    bench.play(*video)
    await bench.expect(Status.NO_PREVIOUS)
    for number, (a, b) in enumerate(pairwise(video), start=2):
        assert (await bench.expect_solved(a, b)).frame == number
    assert [await bench.core.read(name) for name in ("frames", "bad_frames")] == [len(video), 0]


@cocotb.test()
async def one_pair_with_no_unknown_output(dut: Any) -> None:
    bench = Bench(dut)
    await bench.core.reset()
    cocotb.start_soon(watch_outputs(dut))
    await bench.configure(bench.settings)
    await bench.expect_recovery()


def _faults(frame: Frame) -> dict[str, tuple[list[Sequence[int]], bool]]:
    """Lines to send, and whether the first has `tuser`."""
    lines: list[Sequence[int]] = [list(line) for line in frame]
    return {
        "short_line": ([lines[0], lines[1][:-1], *lines[2:]], True),
        "long_line": ([lines[0], [*lines[1], 7, 7], *lines[2:]], True),
        "short_last_line": ([*lines[:-1], lines[-1][:-1]], True),
        "long_last_line": ([*lines[:-1], [*lines[-1], 7]], True),
        "one_pixel": ([[7]], True),
        "no_start": (lines, False),
        "too_few_lines": (lines[:-1], True),
    }


@cocotb.test()
@cocotb.parametrize(fault=list(_faults(np.zeros((2, 2), np.uint8))))
async def a_bad_frame_is_flagged(dut: Any, fault: str) -> None:
    bench = await Bench(dut).begin()
    bench.core.stall_at_random(len(fault), registers=False)
    bench.play(bench.b)
    bench.core.queue(*_faults(bench.a)[fault])
    bench.play(bench.a, bench.b)
    await bench.expect(Status.NO_PREVIOUS, Status.BAD_FRAME, Status.NO_PREVIOUS)
    await bench.expect_solved(bench.a, bench.b)
    assert [await bench.core.read(name) for name in ("frames", "bad_frames")] == [4, 1]


@cocotb.test()
async def one_pixel_ends_two_frames(dut: Any) -> None:
    bench = await Bench(dut).begin()
    bench.core.queue(bench.a[:1])
    bench.core.queue([[7]])
    await bench.expect(Status.BAD_FRAME, Status.BAD_FRAME)
    await bench.expect_recovery()


@cocotb.test()
async def reset_in_a_frame(dut: Any) -> None:
    bench = await Bench(dut).begin()
    bench.play(bench.a, bench.b)
    await bench.pixels_accepted(bench.a.size * 3 // 2)
    await bench.begin()
    # The camera does not know, and sends the rest of its frame.
    bench.core.queue(bench.b[len(bench.b) // 2 :], start=False)
    await bench.expect(Status.BAD_FRAME)
    await bench.expect_recovery()


@cocotb.test()
async def reset_at_any_point_of_a_solve(dut: Any) -> None:
    bench = await Bench(dut).begin()
    await bench.expect_recovery()
    await ClockCycles(dut.clk, 2)
    cycles = await bench.core.read("cycles")
    assert 7 < cycles < bench.core.timeout, f"a solve counted {cycles} cycles"
    for elapsed in range(5, cycles, cycles // 7):
        bench.play(bench.a)
        await bench.pixels_accepted(bench.a.size)
        await bench.core.wait(elapsed)
        await bench.begin(reset_cycles=1)
        await bench.expect_recovery()
