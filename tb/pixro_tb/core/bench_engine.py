"""cocotb: the registers that only a core with an engine has: its calibration, a predicted turn and a timestamp."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cocotb
import numpy as np

from pixro.optics.distortion import LENSES
from pixro.optics.pinhole import Camera
from pixro.pe.host import encode_settings
from pixro.pe.tracker import encode_turn
from pixro.settings import Settings
from pixro_rtl.core.expected_packets import ExpectedTrack, solved
from pixro_rtl.core.regmap import LOAD_FIRST, LOAD_NEXT, Control, Status, register_values
from pixro_tb.core.bench_tracking import SHORT_LINE, TrackBench
from pixro_tb.core.bus_words import writes
from pixro_tb.core.scoreboard import check
from pixro_tb.core.session import Bench


class _Recalibrated(ExpectedTrack):
    def load(self, camera: Camera, settings: Settings) -> None:
        self.machine.configure(camera, settings, np.zeros(3))
        read = self._state.keys() & self._program.grid.settings.keys()
        for name, words in encode_settings(self._program, self._formats, camera, settings, np.zeros(3), read).items():
            self._state[name][:, 0] = words
        self._prepared = None


class LensBench(TrackBench):
    """It has the words of a second calibration, with another lens, shutter and sigma."""

    model = _Recalibrated

    def __init__(self, dut: Any) -> None:
        super().__init__(dut)
        self.camera = self.pair.camera.behind(LENSES["radtan"], 0.6)
        self.other = replace(self.settings, sigma_data=1.5 * self.settings.sigma_data)
        words = register_values(self.parameters, self.camera, self.other)["calibration"]
        self.loads = [LOAD_FIRST, *(LOAD_NEXT | word for word in words)]

    async def load(self, words: Sequence[int]) -> int:
        """Returns how many words the core then counts."""
        await self.core.write((self.core.registers["calibration"].address, word) for word in words)
        await self.core.wait(2)
        return await self.core.read("calibrated")

    async def expect_other(self) -> None:
        """Frames a and b, solved with the second calibration."""
        pair, packet = replace(self.pair, camera=self.camera), await self.core.result()
        (limit,) = register_values(self.parameters, self.pair.camera, self.settings)["step_limit"]
        check(self.parameters, packet, solved(self.parameters, pair, self.other, True, limit), self.core.packets_taken)

    async def takes_no_frame(self) -> bool:
        before = await self.core.read("frames")
        await self.core.wait(3 * self.a.size)
        return await self.core.read("frames") == before


@cocotb.test()
async def no_frame_is_taken_with_too_few_words_or_too_many(dut: Any) -> None:
    bench = LensBench(dut)
    await bench.begin()
    count = len(bench.loads) - 1
    assert await bench.core.read("calibrated") == count
    assert await bench.load([LOAD_NEXT]) == count + 1, "a word with no LOAD_FIRST went unnoticed"
    bench.play(bench.a, bench.b)
    assert await bench.takes_no_frame()
    assert await bench.load([LOAD_NEXT] * 4 * count) == count + 1 and await bench.takes_no_frame()
    assert await bench.load(bench.loads[:-1]) == count - 1 and await bench.takes_no_frame()
    await bench.core.try_write(bench.core.registers["calibration"].address, bytes(2))  # which leaves the flags out
    assert await bench.load([5]) == count - 1, "a word with neither flag was counted"
    assert await bench.load(bench.loads[-1:]) == count
    await bench.expect(Status.NO_PREVIOUS)
    await bench.expect_other()


@cocotb.test()
async def words_that_come_during_a_solve_are_not_counted_and_do_not_spoil_it(dut: Any) -> None:
    bench = LensBench(dut)
    await bench.begin()
    bench.play(bench.b, bench.a, bench.b)
    await bench.expect(Status.NO_PREVIOUS)
    await bench.pixels_accepted(bench.a.size)
    assert await bench.load(bench.loads) < len(bench.loads) - 1
    await bench.expect_solved(bench.b, bench.a)
    assert await bench.takes_no_frame()
    await bench.load(bench.loads)
    await bench.expect_other()


@cocotb.test()
async def a_word_that_was_answered_outlasts_a_reset(dut: Any) -> None:
    bench = LensBench(dut)
    await bench.begin()
    for number, word in enumerate(bench.loads):
        await bench.core.write([(bench.core.registers["calibration"].address, word)])
        await bench.core.wait(number % 3)
        await bench.core.reset(1)
    assert await bench.core.read("calibrated") == len(bench.loads) - 1
    await bench.configure(bench.settings)
    bench.play(bench.a, bench.b)
    await bench.expect(Status.NO_PREVIOUS)
    await bench.expect_other()


@cocotb.test()
async def a_reset_at_any_moment_of_a_track_leaves_nothing_behind(dut: Any) -> None:
    """The engine's RAMs and most of its pipeline have no reset."""
    bench = Bench(dut)
    await bench.begin(Control.KEYFRAMES)
    bench.play(bench.b, bench.a)
    for _ in range(2):
        await bench.core.result()
    await bench.core.wait(2)
    for elapsed in np.random.default_rng(0).integers(0, await bench.core.read("cycles"), 24).tolist():
        await bench.begin(Control.KEYFRAMES)
        bench.play(bench.b, bench.a)
        await bench.pixels_accepted(2 * bench.a.size)
        await bench.core.wait(elapsed)
        await bench.begin(reset_cycles=1)
        await bench.expect_recovery()


@cocotb.test()
async def a_track_goes_on_with_a_new_calibration(dut: Any) -> None:
    bench = LensBench(dut)
    await bench.begin(Control.KEYFRAMES)
    video = bench.footage(7, degrees=0.2)
    bench.play(*video[:4])
    assert not (await bench.expect_track(4))[-1] & (Status.FULL_SOLVE | Status.KEYFRAME)
    await bench.load(bench.loads)
    assert isinstance(bench.track, _Recalibrated)
    bench.track.load(bench.camera, bench.other)
    bench.play(*video[4:])
    assert Status.FULL_SOLVE not in (await bench.expect_track(3))[0]


@cocotb.test()
async def a_turn_goes_to_the_next_good_frame_alone(dut: Any) -> None:
    bench = TrackBench(dut)
    await bench.begin(Control.KEYFRAMES)
    video, turns = bench.footage(6, degrees=0.5), np.array([[0.02, -0.01, 0.005], [-0.004, 0.012, -0.03]])

    async def give(turn: Any, foretell: int = 1) -> None:
        await bench.core.write(writes(bench.parameters, {"turn": encode_turn(turn), "foretell": [foretell]}))

    bench.play(*video[:2])
    await bench.expect_track(2)
    await give(turns[0])
    assert await bench.core.read("foretell") == 0
    bench.play(SHORT_LINE, video[2])
    await bench.expect_track(1)
    await bench.core.video.wait()
    await bench.core.wait(8)
    await give(turns[1])  # while the frame before its own is being matched
    bench.turns = {4: turns[0], 5: turns[1]}
    bench.play(*video[3:5])
    await bench.expect_track(3)
    await give(turns[0], foretell=0)
    bench.play(video[5])
    await bench.expect_track(1)


@cocotb.test()
async def a_frame_has_the_stamp_that_stood_at_its_first_pixel(dut: Any) -> None:
    bench = TrackBench(dut)
    await bench.begin(Control.KEYFRAMES | Control.STAMPED)
    stamps = [-0x0123_4567_89AB_CDEF, 0x7EDC_BA98_7654_3210, 5]
    await bench.core.write(writes(bench.parameters, {"stamp": stamps[:1]}))
    bench.play(*bench.footage(3, degrees=0.5))
    for started, stamp in enumerate(stamps[1:], 1):
        await bench.frames_started(started)
        await bench.core.write(writes(bench.parameters, {"stamp": [stamp]}))
    await bench.control(Control.KEYFRAMES)
    bench.stamps = {1: stamps[0], 2: stamps[1]}
    await bench.expect_track(3)
