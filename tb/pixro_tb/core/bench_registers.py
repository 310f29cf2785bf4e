"""cocotb: the core's register bus, and what each register controls or reports."""

import random
from dataclasses import replace
from itertools import pairwise
from typing import Any

import cocotb
import numpy as np
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles
from cocotbext.axi import AxiResp

from pixro.fixed.format import Format
from pixro.pe import model
from pixro_rtl.core.expected_packets import solved
from pixro_rtl.core.regmap import IDENTITY, TRACK_STATUS, Control, Status
from pixro_tb.core.bus_words import saturated_parts, writes
from pixro_tb.core.host import PERIOD_NS
from pixro_tb.core.monitors import watch_register_bus
from pixro_tb.core.session import Bench

NEEDS_NO_SOLVE = -1  # such a test is quick, and so runs first


@cocotb.test()
async def settings_change_between_solves_only(dut: Any) -> None:
    bench = await Bench(dut).begin()
    other, start = replace(bench.settings, iterations=bench.settings.iterations + 1), bench.pair.start
    if bench.parameters.has_engine:  # which has no register for a sigma or a window
        start = start + 0.01
    else:
        other = replace(other, sigma_data=0.2, window=1)
    bench.play(bench.a, bench.b)
    await bench.pixels_accepted(2 * bench.a.size)
    await ClockCycles(dut.clk, 8)
    bench.play(bench.a)
    await bench.configure(
        other, pair=replace(bench.pair, start=start)
    )  # during a solve, and in the middle of the next frame
    await bench.expect(Status.NO_PREVIOUS)
    await bench.expect_solved(bench.a, bench.b)
    await bench.expect_solved(bench.b, bench.a, other, start=start)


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
    await bench.limit_step(bench.parameters.format("step").max)
    blank = np.full_like(bench.a, 90)
    bench.play(bench.a, bench.b, blank, blank, bench.a)
    await bench.expect(Status.NO_PREVIOUS)
    start = bench.pair.start
    statuses = []
    for a, b in pairwise([bench.a, bench.b, blank, blank, bench.a]):
        result = await bench.expect_solved(a, b, start=start)
        statuses.append(verdict := result.status & TRACK_STATUS)
        start = bench.pair.start if verdict else bench.parameters.format("rotvec").decode(result.words["rotvec"])
    assert statuses[0] == Status(0) and statuses[2] == Status.NO_TEXTURE, statuses


@cocotb.test()
async def a_large_last_step_is_not_converged(dut: Any) -> None:
    """Whichever component is the largest, and with either sign."""
    bench = await Bench(dut).begin()
    fewest = bench.settings.method.fewest_iterations
    settings, format = replace(bench.settings, iterations=fewest), bench.parameters.format("step")
    cases = {}
    for start in np.random.default_rng(0).uniform(-0.1, 0.1, (200, 3)):
        pair = replace(bench.pair, start=start)
        words = np.array(
            [format.encode(part) for part in model.solve(pair, settings, bench.parameters.formats).last_step]
        )
        axis = np.abs(words).argmax()
        cases[axis, words[axis] > 0] = pair, int(abs(words[axis]))
    assert len(cases) == 6, list(cases)
    for pair, largest in cases.values():
        await bench.configure(settings, Control(0), pair)
        for limit in (largest, largest - 1):
            await bench.limit_step(limit)
            result = await bench.solve_alone(pair, settings, estimates=False)
            assert (Status.NOT_CONVERGED in result.status) == (limit < largest)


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
    starts = np.random.default_rng(0).uniform(-0.49, 0.49, (64, 3))
    pairs = [replace(bench.pair, start=start) for start in starts]
    by_parts = {solved(parameters, pair, bench.settings).saturated: pair for pair in pairs}
    for parts, pair in [*sorted(by_parts.items(), key=lambda item: -len(item[0]))[:3], (frozenset(), bench.pair)]:
        await bench.configure(bench.settings, pair=pair)
        flagged.append(Status.SATURATED in (await bench.solve_alone(pair, bench.settings)).status)
        assert set(saturated_parts(await bench.core.read("saturation"))) == parts
        assert await bench.core.read("saturated_frames") == sum(flagged)
    assert any(flagged) and not flagged[-1], flagged


def _cut(bits: int, format: Format) -> int:
    return (bits - format.min) % (1 << format.width) + format.min


@cocotb.test(stage=NEEDS_NO_SOLVE)
async def registers_read_back_and_refuse(dut: Any) -> None:
    bench = await Bench(dut).begin()
    core = bench.core
    cocotb.start_soon(watch_register_bus(dut))
    core.stall_at_random(2)
    assert await core.read("identity") == IDENTITY
    assert await core.read("size") == bench.parameters.height << 16 | bench.parameters.width
    if "video_size" in core.registers:
        assert await core.read("video_size") == len(bench.a) << 16 | len(bench.a[0])
    assert await core.read("digest") == bench.parameters.digest
    writable = {name: register for name, register in core.registers.items() if register.writable and not register.pulse}
    limits = {
        name: [register.format.min + (index + number) % 3 or register.format.max for index in range(register.count)]
        for number, (name, register) in enumerate(writable.items())
    }
    patterns = [
        {
            name: [_cut(pattern ^ random.getrandbits(2), register.format) for _ in range(register.count)]
            for name, register in writable.items()
        }
        for pattern in (-1, 0x5555_5555_5555_5555, 0)
    ]
    for values in (limits, *patterns):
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


@cocotb.test(stage=NEEDS_NO_SOLVE)
async def every_slot_is_eight_bytes(dut: Any) -> None:
    """The high half reads as the value's extension, and a write there keeps only bits that the value has."""
    core = (await Bench(dut).begin()).core

    async def read_slot(address: int) -> int:
        (low, first), (high, second) = await core.try_read(address), await core.try_read(address + 4)
        assert first == second == AxiResp.OKAY, f"a half of the slot at 0x{address:03X} is refused"
        return high << 32 | low

    for name, register in core.registers.items():
        for address in (register.words(index)[0] for index in range(register.count)):
            if not register.writable:
                assert await read_slot(address) >> register.format.width == 0, f"{name} has bits beyond its width"
                assert await core.try_write(address + 4, bytes(4)) == AxiResp.SLVERR
                continue
            for bits in () if register.pulse else (0x0000_0000_FFFF_FFFF, 0xFFFF_FFFF_0000_0001):
                assert await core.try_write(address, bits.to_bytes(8, "little")) == AxiResp.OKAY
                assert await read_slot(address) == _cut(bits, register.format) % 2**64, f"{name} is not extended"


@cocotb.test(stage=NEEDS_NO_SOLVE)
async def a_write_shows_in_no_other_register(dut: Any) -> None:
    """A command lasts one cycle, so the read is tried in each cycle around the write."""
    core = (await Bench(dut).begin()).core
    for name, register in core.registers.items():
        for delay in range(4 * register.writable):
            write = cocotb.start_soon(core.write([(register.address, 1)]))
            await ClockCycles(dut.clk, delay)
            assert await core.read("frames") == 0, f"a write to {name} shows in the count of frames"
            await write


@cocotb.test()
async def the_cycle_counter_is_the_frame_period(dut: Any) -> None:
    bench = await Bench(dut).begin(Control(0))
    bench.play(*[bench.a, bench.b] * 2)
    ends = []
    for _ in range(4):
        await bench.core.result()
        ends.append(round(get_sim_time("ns") / PERIOD_NS))
    await ClockCycles(dut.clk, 2)
    assert await bench.core.read("cycles") == ends[3] - ends[2]


@cocotb.test()
async def reads_that_do_not_wait_for_each_other_get_their_own_answers(dut: Any) -> None:
    bench = await Bench(dut).begin()
    names = ("identity", "size", "digest") * 8
    wanted = {name: await bench.core.read(name) for name in set(names)}
    bench.core.stall_at_random(0)
    reads = [cocotb.start_soon(bench.core.read(name)) for name in names]
    assert [await read for read in reads] == [wanted[name] for name in names]
