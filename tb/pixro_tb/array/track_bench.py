"""A tracking array against the model: every word that it keeps, after every frame that `ArrayTracker` sends."""

import time
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Client
from typing import Any

import cocotb
import numpy as np

from pixro.fixed.plain import PlainEngine
from pixro.keyframes.rules import LONGEST_GAP, Guesses, Tracked
from pixro.pe.tracker import FixedTracker
from pixro.settings import Settings
from pixro.support.arrays import Frame
from pixro_rtl.array.design import COUNTER_BITS
from pixro_rtl.datapath.microcode.instruction import Word
from pixro_tb.array.port_driver import ArrayDriver
from pixro_tb.array.word_scoreboard import Scoreboard, expect
from pixro_tb.runner import job


async def _solve(driver: ArrayDriver, frame: Frame, settings: Settings) -> int:
    await driver.load(frame)
    await driver.pulse("start")
    return await driver.until_stopped(driver.design.longest_frame(settings))


async def _track(
    driver: ArrayDriver, model: FixedTracker, guesses: Guesses, estimates: bool, frame: Frame, gap: int, zero: bool
) -> Tracked:
    dut, addresses = driver.dut, list(driver.design.settings)
    for name, word in (("frame_gap", min(gap, LONGEST_GAP)), ("zero", zero)):
        await driver.write_setting(addresses.index(Word(name, 0)), word)
    began = time.perf_counter()
    elapsed = await _solve(driver, frame, model.settings)
    seconds = time.perf_counter() - began

    model.advance(frame, gap, zero)
    expect("the number of sweeps", int(dut.iteration.value), model.sweeps, model.sweeps)
    expect("cycles", int(dut.cycles.value), min(elapsed, (1 << COUNTER_BITS) - 1), model.sweeps)
    if model.sweeps == 1 and not model.register("full").any():
        reach, renews = model.register("reach")[: frame.size], bool(model.register("keyframe").any())
        expect("the length of a frame", elapsed, driver.design.tracked_cycles(model.settings, reach, renews), 1)
    board = Scoreboard(driver, model.register)
    await board.compare(model.sweeps)
    saturations = await board.compare_saturations(model.saturations, model.sweeps)
    words = {name: held[-1] for name, held in board.registers.items()}
    lost, on_previous, keyframe = (bool(words[name].item()) for name in ("lost", "on_previous", "keyframe"))
    words["guessed"] = np.array(guesses.after(lost, on_previous, keyframe, zero))  # which is the host's part
    expect("guessed", words["guessed"].item(), bool(model.register("guessed").any()), model.sweeps)
    tracked = model.decode(words | ({"estimates": board.registers["rotvec"]} if estimates else {}), seconds)
    counted = replace(tracked.solution, saturations=saturations, cycles=elapsed, words_compared=board.compared)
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
    # The array always brings every variable up to date, and counts the overflows of that.
    model = FixedTracker(first, camera, settings, design.formats, PlainEngine(), estimates=True)
    guesses = Guesses()
    with Client(address) as caller, suppress(EOFError):
        while True:
            caller.send(await _track(driver, model, guesses, estimates, *caller.recv()))
