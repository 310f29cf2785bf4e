"""cocotb: the core's buses under stalls, bad frames, resets and changing settings."""

import random
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext.axi import AxiResp

from pixro.fixed.format import Format
from pixro.pe import model
from pixro.problem import Frame, Pair
from pixro.settings import Settings
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import IDENTITY, Control, Status
from pixro_rtl.core.solver import SATURATION_FLAGS
from pixro_tb.core.driver import CoreDriver
from pixro_tb.core.monitors import watch_outputs, watch_register_bus
from pixro_tb.core.protocol import Result, check, frames_of, patience, setup, writes
from pixro_tb.runner import job

_UNITS = {"pixel": ("follow", "warp", "measure"), "node": ("descend", "ascend"), "apex": ("begin", "apex", "report")}


class Bench:
    """The job is the core's parameters, settings and a pair. Its two frames alternate to make a video."""

    def __init__(self, dut: Any) -> None:
        self.parameters: CoreParameters
        self.settings: Settings
        self.pair: Pair
        self.parameters, self.settings, self.pair = job()
        self.a, self.b = self.pair.frame_a, self.pair.frame_b
        self.dut = dut
        self.core = CoreDriver(dut, self.parameters, patience(self.parameters, self.settings) // 2)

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
        async def count_down(left: int) -> None:
            while left:
                await RisingEdge(self.dut.clk)
                left -= bool(self.dut.s_axis_tvalid.value and self.dut.s_axis_tready.value)

        await self.core.within_patience(count_down(count), f"room for {count} pixels")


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
    assert 7 < cycles < bench.core.patience, f"a solve counted {cycles} cycles"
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
async def busy_lasts_until_the_result_is_taken(dut: Any) -> None:
    bench = await Bench(dut).begin()
    assert await bench.core.read("busy") == 0
    bench.core.results.pause = True
    bench.play(bench.a)
    await bench.pixels_accepted(bench.a.size)
    await ClockCycles(dut.clk, 40)
    assert await bench.core.read("busy") == 1
    bench.core.results.pause = False
    await bench.expect(Status.NO_PREVIOUS)
    await ClockCycles(dut.clk, 2)
    assert await bench.core.read("busy") == 0


@cocotb.test()
async def saturation_is_located_counted_and_forgotten(dut: Any) -> None:
    bench = await Bench(dut).begin()
    parameters, flagged = bench.parameters, []
    signals = {
        part: {op.node.signal.name for unit in units for op in parameters.units[unit].operations if op.counted}
        for part, units in _UNITS.items()
    }
    starts = np.random.default_rng(0).uniform(-0.49, 0.49, (64, 3))
    pairs = [replace(bench.pair, start=start) for start in starts]
    by_signals = {frozenset(model.solve(pair, bench.settings, parameters.formats).saturations): pair for pair in pairs}
    for saturated, pair in [*sorted(by_signals.items(), key=lambda item: -len(item[0]))[:3], (frozenset(), bench.pair)]:
        await bench.core.write(setup(parameters, pair, bench.settings, Control.ESTIMATES))
        bench.play(*frames_of(pair))
        await bench.expect(Status.BAD_FRAME, Status.NO_PREVIOUS)
        flagged.append(Status.SATURATED in (await bench.expect_solved(bench.a, bench.b, start=pair.start)).status)
        bits = await bench.core.read("saturation")
        parts = [signals[part] for bit, part in enumerate(SATURATION_FLAGS) if bits >> bit & 1]
        assert bool(parts) == flagged[-1] and all(saturated & part for part in parts), (bits, saturated)
        assert await bench.core.read("saturated_frames") == sum(flagged)
    assert any(flagged) and not flagged[-1], flagged


def _cut(bits: int, format: Format) -> int:
    return (bits - format.min) % (1 << format.width) + format.min


@cocotb.test()
async def registers_read_back_and_refuse(dut: Any) -> None:
    bench = await Bench(dut).begin()
    core = bench.core
    cocotb.start_soon(watch_register_bus(dut))
    core.stall_at_random(2)
    assert await core.read("identity") == IDENTITY
    assert await core.read("size") == bench.parameters.height << 16 | bench.parameters.width
    writable = {name: register for name, register in core.registers.items() if register.writable}
    for pattern in (-1, 0x5555_5555_5555_5555, 0):
        values = {
            name: [_cut(pattern ^ random.getrandbits(2), register.format) for _ in range(register.count)]
            for name, register in writable.items()
        }
        await core.write(writes(bench.parameters, values))
        for address, word in writes(bench.parameters, values):
            assert await core.try_read(address) == (word, AxiResp.OKAY), f"0x{address:03X} does not read back"
    for name, register in writable.items():
        for index, value in enumerate(values[name]):
            for byte in range(4 * len(register.words(index))):
                new = random.getrandbits(8)
                await core.try_write(register.words(index)[0] + byte, bytes([new]))
                value = _cut(value & ~(255 << 8 * byte) | new << 8 * byte, register.format)
                word, _ = await core.try_read(register.words(index)[byte // 4])
                assert word == value >> 32 * (byte // 4) & 0xFFFFFFFF, f"byte {byte} of {name} is not written alone"
    assert await core.try_write(core.registers["frames"].address, bytes(4)) == AxiResp.SLVERR
    assert await core.try_write(0xFFC, bytes(4)) == AxiResp.SLVERR
    assert await core.try_read(0xFFC) == (0, AxiResp.SLVERR)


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
    assert len(ends) == 4, f"four frames gave {len(ends)} results"
    await ClockCycles(dut.clk, 2)
    assert await bench.core.read("cycles") == ends[3] - ends[2]
