"""A tracking array against the model: every word that it keeps, after every frame that `ArrayTracker` sends."""

import time
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Client
from typing import Any

import cocotb
import numpy as np

from pixro.fixed.plain import PlainEngine, Task
from pixro.keyframes.rules import LONGEST_GAP, Guesses, Tracked
from pixro.optics.pinhole import Camera
from pixro.pe.tracker import FixedTracker, encode_turn
from pixro.settings import Settings
from pixro.support.arrays import Floats, Frame, Words
from pixro_rtl.array.design import COUNTER_BITS, ArrayDesign
from pixro_rtl.array.track_routines import FORETOLD
from pixro_tb.array.port_driver import ArrayDriver
from pixro_tb.array.word_scoreboard import Scoreboard, expect
from pixro_tb.runner import job


async def _solve(driver: ArrayDriver, frame: Frame, settings: Settings) -> int:
    await driver.load(frame)
    await driver.pulse("start")
    return await driver.until_stopped(driver.design.longest_frame(settings))


class _Surveyor(PlainEngine):
    """Keeps the pixels' reach in each sweep, on which the array's cycles depend."""

    def __init__(self) -> None:
        super().__init__()
        self.reaches: list[Words] = []

    def fetch(self, frame: Words, width: int, reach: Words, valid: Words, taps: Words, stride: int = 1) -> Task:
        task = super().fetch(frame, width, reach, valid, taps, stride)

        def surveyed() -> None:
            self.reaches.append(reach.T.copy())
            task()

        return surveyed if stride else task


class _TimedModel(FixedTracker):
    """Also follows the array's sequencer. It always brings every variable up to date, as the array does."""

    def __init__(self, design: ArrayDesign, first: Frame, camera: Camera, settings: Settings) -> None:
        self._design, self._surveyor, self._prepares = design, _Surveyor(), True
        self._met: list[tuple[str, bool]] = []  # routines, and whether each ran
        super().__init__(first, camera, settings, design.formats, self._surveyor, estimates=True)

    def solve_fully(self) -> None:
        super().solve_fully()
        loop = (met for done in range(self.settings.iterations) for met in self._design.routines_of(done))
        self._meet_match(("stage 0", True), *loop)
        self._prepares = True

    def sweep_once(self, reference: Words) -> None:
        super().sweep_once(reference)
        self._meet_match(("prepare", self._prepares), ("sweep", True))

    def _meet_match(self, *solving: tuple[str, bool]) -> None:
        on_previous = bool(self.register("on_previous").any())
        self._met += [("match", True), ("from previous", on_previous), ("from key", not on_previous), ("setup", True)]
        self._met += [*solving, ("review", True)]
        self._prepares = bool(self.machine.saturations())

    def timed(self, frame: Frame, gap: int, zero: bool, turn: Floats | None) -> int:
        """Advances, and returns the cycles from `start` to `done`."""
        self._met = [("arrival", True), ("first", False), ("predict", True), ("foretell", turn is not None)]
        self._surveyor.reaches.clear()
        renews = bool(self.advance(frame, gap, zero, turn)["keyframe"].item())
        self._met += [("conclude", True), ("renew", renews), ("report", True)]
        self._prepares |= renews or bool(self.saturations)
        design, reaches = self._design, iter(self._surveyor.reaches)
        window, routines = self.settings.window_radius(design.size, design.size), design.listing.routines
        met = [(name, runs or not routines[name].guard) for name, runs in self._met if name in routines]
        cycles = sum(design.cycles_along(name, window, reaches) if runs else 1 for name, runs in met)
        if ("stage 0", True) not in met and self.sweeps == 1:
            also = [name for name, runs in met if runs]
            stated = design.tracked_cycles(self.settings, self._surveyor.reaches[0], renews, also)
            assert stated == cycles, f"the data sheet's formula gives {stated} cycles, and not {cycles}"
        return cycles


class _Track:
    def __init__(self, driver: ArrayDriver, model: _TimedModel, estimates: bool) -> None:
        self._driver, self._model, self._estimates = driver, model, estimates
        self._guesses = Guesses()

    async def follow(self, frame: Frame, gap: int, zero: bool, turn: Floats | None) -> Tracked:
        driver, model, design = self._driver, self._model, self._driver.design
        given: dict[str, list[int]] = {
            "frame_gap": [min(gap, LONGEST_GAP)],
            "zero": [zero],
            FORETOLD: [turn is not None],
        }
        given |= {} if turn is None else {"turn": encode_turn(turn)}
        for address, (name, position) in enumerate(design.settings):
            if name in given:
                await driver.write_setting(address, given[name][position])
        began = time.perf_counter()
        elapsed = await _solve(driver, frame, model.settings)
        seconds = time.perf_counter() - began

        due = model.timed(frame, gap, zero, turn)
        expect("the number of sweeps", int(driver.dut.iteration.value), model.sweeps, model.sweeps)
        expect("cycles", int(driver.dut.cycles.value), min(elapsed, (1 << COUNTER_BITS) - 1), model.sweeps)
        expect("the length of a frame", elapsed, due, model.sweeps)
        return await self._result(zero, elapsed, seconds)

    async def _result(self, zero: bool, cycles: int, seconds: float) -> Tracked:
        model, board = self._model, Scoreboard(self._driver, self._model.register)
        await board.compare(model.sweeps)
        saturations = await board.compare_saturations(model.saturations, model.sweeps)
        words = {name: held[-1] for name, held in board.registers.items()}
        lost, on_previous, keyframe = (bool(words[name].item()) for name in ("lost", "on_previous", "keyframe"))
        words["guessed"] = np.array(self._guesses.after(lost, on_previous, keyframe, zero))  # which is the host's part
        expect("guessed", words["guessed"].item(), bool(model.register("guessed").any()), model.sweeps)
        tracked = model.decode(words | ({"estimates": board.variables("rotvec")} if self._estimates else {}), seconds)
        counted = replace(tracked.solution, saturations=saturations, cycles=cycles, words_compared=board.compared)
        return replace(tracked, solution=counted)


@cocotb.test()
async def tracks_as_the_model_does(dut: Any) -> None:
    given, (address, first, camera, estimates) = job()
    design, settings = given.design, given.settings
    driver = ArrayDriver(dut, design)
    await driver.reset()
    await driver.write_settings(design.setting_words(camera, settings))
    dut.iterations.value = settings.iterations
    await _solve(driver, first, settings)
    track = _Track(driver, _TimedModel(design, first, camera, settings), estimates)
    with Client(address) as caller, suppress(EOFError):
        while True:
            caller.send(await track.follow(*caller.recv()))
