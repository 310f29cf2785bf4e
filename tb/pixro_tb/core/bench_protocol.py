"""cocotb: the core's buses under stalls, bad frames, resets and changing settings."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext.axi import AxiResp

from pixro.errors import MismatchError
from pixro.problem import Frame, Pair
from pixro.settings import Settings
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import IDENTITY, Control, Status
from pixro_tb.core.driver import CoreDriver
from pixro_tb.core.protocol import Result, check, patience, setup, writes
from pixro_tb.runner import job

OUTPUTS = (
    *("s_axis_tready", "m_axis_tdata", "m_axis_tvalid", "m_axis_tlast"),
    *(f"s_axil_{name}" for name in ("awready", "wready", "bresp", "bvalid", "arready", "rdata", "rresp", "rvalid")),
)


class Bench:
    """The job is the core's parameters, settings and a pair. Its two frames alternate to make a video."""

    def __init__(self, dut: Any) -> None:
        self.parameters: CoreParameters
        self.settings: Settings
        self.pair: Pair
        self.parameters, self.settings, self.pair = job()
        self.a, self.b = self.pair.frame_a, self.pair.frame_b
        self.dut = dut
        self.core = CoreDriver(dut, self.parameters, 2 * patience(self.parameters, self.settings))

    async def begin(self, control: Control = Control.ESTIMATES, reset_cycles: int = 2) -> "Bench":
        await self.core.reset(reset_cycles)
        await self.configure(self.settings, control)
        return self

    async def configure(self, settings: Settings, control: Control = Control.ESTIMATES) -> None:
        await self.core.write(setup(self.parameters, self.pair, settings, control))

    def play(self, *frames: Frame) -> None:
        for frame in frames:
            self.core.queue(frame)

    async def expect(self, *statuses: Status) -> None:
        for status in statuses:
            result = await self.core.result()
            assert result.status == status, f"frame {result.frame} has {result.status!r}, not {status!r}"
            assert not any(words.any() for words in result.words.values()), "an unsolved frame carries a result"

    async def expect_solved(
        self, a: Frame, b: Frame, settings: Settings | None = None, estimates: bool = True, **changes: Any
    ) -> Result:
        result = await self.core.result()
        pair = replace(self.pair, frame_a=a, frame_b=b, **changes)
        check(self.parameters, pair, settings or self.settings, result, estimates)
        return result

    async def expect_recovery(self) -> None:
        self.play(self.a, self.b)
        await self.expect(Status.NO_PREVIOUS)
        await self.expect_solved(self.a, self.b)

    async def pixels_accepted(self, count: int) -> None:
        while count:
            await RisingEdge(self.dut.clk)
            count -= bool(self.dut.s_axis_tvalid.value and self.dut.s_axis_tready.value)


async def watch_outputs(dut: Any) -> None:
    """No output is ever X, and a beat that is offered stays as it is until it is taken."""
    stalled = None
    while True:
        await RisingEdge(dut.clk)
        for name in OUTPUTS:
            if not getattr(dut, name).value.is_resolvable:
                raise MismatchError(f"core: {name} is {getattr(dut, name).value}")
        beat = (dut.m_axis_tvalid.value, dut.m_axis_tdata.value, dut.m_axis_tlast.value)
        assert stalled in (None, beat), "a result beat changed while it was stalled"
        stalled = beat if dut.m_axis_tvalid.value and not dut.m_axis_tready.value else None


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
    bench.core.stall_at_random(len(fault))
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
    for elapsed in range(5, cycles, cycles // 7):
        bench.play(bench.a)
        await bench.pixels_accepted(bench.a.size)
        await ClockCycles(dut.clk, elapsed)
        await bench.begin(reset_cycles=1)
        await bench.expect_recovery()


@cocotb.test()
async def settings_change_between_solves_only(dut: Any) -> None:
    bench = await Bench(dut).begin()
    other = replace(bench.settings, iterations=bench.settings.iterations + 1, sigma_data=0.2, window=1)
    bench.play(bench.a, bench.b)
    await bench.pixels_accepted(2 * bench.a.size)
    await ClockCycles(dut.clk, 8)
    bench.play(bench.a)
    await bench.configure(other)  # during a solve, and in the middle of the next frame
    await bench.expect(Status.NO_PREVIOUS)
    await bench.expect_solved(bench.a, bench.b)
    await bench.expect_solved(bench.b, bench.a, other)


@cocotb.test()
async def hold_delays_the_next_frame(dut: Any) -> None:
    bench = await Bench(dut).begin(Control.HOLD)
    bench.play(bench.a, bench.b)
    await ClockCycles(dut.clk, 4 * bench.a.size)
    assert await bench.core.read("frames") == 0 and not dut.s_axis_tready.value
    await bench.configure(bench.settings, Control(0))
    await bench.expect(Status.NO_PREVIOUS)
    await bench.expect_solved(bench.a, bench.b, estimates=False)


@cocotb.test()
async def tracking_starts_from_the_last_trusted_result(dut: Any) -> None:
    bench = await Bench(dut).begin(Control.TRACK | Control.ESTIMATES)
    await bench.core.write(writes(bench.parameters, {"step_limit": [bench.parameters.format("step").max]}))
    blank = np.full_like(bench.a, 90)
    bench.play(bench.a, bench.b, blank, blank, bench.a)
    await bench.expect(Status.NO_PREVIOUS)
    start = bench.pair.start
    statuses = []
    for a, b in pairwise([bench.a, bench.b, blank, blank, bench.a]):
        result = await bench.expect_solved(a, b, start=start)
        start = bench.pair.start if result.status else bench.parameters.format("rotvec").decode(result.words["rotvec"])
        statuses.append(result.status)
    assert statuses[0] == Status(0) and statuses[2] == Status.NO_TEXTURE, statuses


@cocotb.test()
async def a_large_last_step_is_not_converged(dut: Any) -> None:
    bench = await Bench(dut).begin()
    bench.play(bench.a, bench.b)
    await bench.expect(Status.NO_PREVIOUS)
    largest = int(np.abs((await bench.expect_solved(bench.a, bench.b)).words["step"]).max())
    for limit, flagged in ((largest, False), (largest - 1, True)):
        await bench.core.write(writes(bench.parameters, {"step_limit": [limit]}))
        bench.play(bench.a, bench.b)
        await bench.expect_solved(bench.b, bench.a)
        assert (Status.NOT_CONVERGED in (await bench.expect_solved(bench.a, bench.b)).status) == flagged


@cocotb.test()
async def registers_read_back_and_refuse(dut: Any) -> None:
    bench = await Bench(dut).begin()
    core, lite = bench.core, bench.core.lite
    core.stall_at_random(2)
    assert await core.read("identity") == IDENTITY
    assert await core.read("size") == bench.parameters.height << 16 | bench.parameters.width
    values = {
        name: [register.format.min + (index + number) % 3 or register.format.max for index in range(register.count)]
        for number, (name, register) in enumerate(core.registers.items())
        if register.writable
    }
    await core.write(writes(bench.parameters, values))
    for address, word in writes(bench.parameters, values):
        assert await lite.read_dword(address) == word, f"0x{address:03X} does not read back"
    iterations = core.registers["iterations"].address
    await core.write([(iterations, 0x1234)])
    await lite.write(iterations + 1, b"\x56")
    assert await core.read("iterations") == 0x5634
    assert (await lite.write(core.registers["frames"].address, bytes(4))).resp == AxiResp.SLVERR
    assert (await lite.write(0xFFC, bytes(4))).resp == AxiResp.SLVERR
    assert (await lite.read(0xFFC, 4)).resp == AxiResp.SLVERR


@cocotb.test()
async def the_cycle_counter_is_the_frame_period(dut: Any) -> None:
    bench = await Bench(dut).begin(Control(0))
    bench.play(*[bench.a, bench.b] * 2)
    ends = []
    for cycle in range(4 * bench.core.patience):
        await RisingEdge(dut.clk)
        if dut.m_axis_tvalid.value and dut.m_axis_tready.value and dut.m_axis_tlast.value:
            ends.append(cycle)
        if len(ends) == 4:
            break
    await ClockCycles(dut.clk, 2)
    assert await bench.core.read("cycles") == ends[3] - ends[2]
