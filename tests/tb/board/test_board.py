"""The board top around the real core."""

import random
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pytest

from pixro.backends import Solver
from pixro.capabilities import Options
from pixro.errors import CrashError, InputError, MismatchError
from pixro.io.frames.preparation import Lens
from pixro.io.sensors import Sensor, Setup, Write
from pixro.methods.formats import shipped_formats
from pixro.methods.lookup import method_from
from pixro.optics.binning import Video
from pixro.optics.pinhole import Camera
from pixro.scenes.rendering import render_pairs, render_sequence
from pixro.settings import Settings
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.system.boards.top import BoardDesign
from pixro_rtl.system.host.device import RemoteCore
from pixro_systems.board import backend, live
from pixro_tb.board.bench_camera import CameraJob
from pixro_tb.board.camera_pins import CameraModel
from pixro_tb.board.noise import NoisyPort
from pixro_tb.board.simulated_port import SimulatedPort

pytestmark = pytest.mark.deep

ROBUST = Settings.preset("robust")
SMALL = CoreParameters(16, 12, method_from("robust"), shipped_formats("robust"))
FIXED, BOARD = Solver("fixed", ROBUST), Solver("board", ROBUST, Options(port="sim"))


@pytest.mark.parametrize("period_ps", [52_718, 137_306], ids=["camera faster", "camera slower"])
def test_the_attitudes_that_leave_the_uart_are_the_models(period_ps, tally):
    sensor = Sensor("test", Video(36, 28, "yuyv"), 25, Setup(writes=(Write(0x12, 0x80),)))
    design = BoardDesign(sensor, sensor.binning(16, 12).camera(Camera.from_fov(36, 28)), 10_000_000, timeout_ms=5)
    numbers, words = CameraJob(design, SMALL, ROBUST, period_ps).run()
    assert len(numbers) >= (11 if period_ps > 100_000 else 8), numbers
    tally("words, board", words)


def test_a_noisy_link_changes_no_word(monkeypatch, tally):
    port = NoisyPort(SimulatedPort.around(SMALL), 0.003, random.Random(0))
    monkeypatch.setattr(backend, "open_port", lambda *_: port)
    (pair,), film = render_pairs(1, size=16, height=12, degrees=4), render_sequence(6, size=16, height=12, degrees=1)
    assert np.array_equal(BOARD.run(pair, estimates=False).solution.final.raw, FIXED.run(pair).solution.final.raw[-1:])
    ours, theirs = (solver.tracker(film.frames[0], film.camera, False) for solver in (BOARD, FIXED))
    assert all(np.array_equal(ours.track(frame).attitude, theirs.track(frame).attitude) for frame in film.frames[1:])
    tally("bytes dropped, flipped or inserted on the link", port.faults)


def test_a_wrong_word_from_the_board_is_a_mismatch(monkeypatch):
    (pair,), send = render_pairs(1, size=16, height=12, degrees=4), RemoteCore.send
    monkeypatch.setattr(RemoteCore, "send", lambda device, frame, timeout: send(device, frame[::-1], timeout))
    with pytest.raises(MismatchError, match="but the model has"):
        BOARD.run(pair, estimates=False)


@pytest.fixture
def filmed():
    port = SimulatedPort.around(SMALL)
    video = port.design.sensor.video
    camera = CameraModel(video)
    footage = render_sequence(10, size=video.width, height=video.height, fov=50, degrees=0.7)
    return port, camera, [camera.samples(luma) for luma in footage.frames], footage.camera


def test_a_live_camera_gives_the_models_attitudes(filmed):
    port, camera, frames, whole = filmed
    following = live.LiveCamera(port, BOARD, Lens(fov=50))
    port.film = iter([camera.film([*frames[:5], frames[5][:, :-2], *frames[6:]])])
    seen, binning = list(islice(following, 9)), port.design.binning
    assert [frame.number for frame in seen] == [1, 2, 3, 4, 5, 7, 8, 9, 10]
    model = FIXED.tracker(binning.frame(frames[0]), binning.camera(whole), False)
    period = len(camera.film(frames[:2])) - len(camera.film(frames[:1]))
    for before, frame in pairwise(seen):
        attitude = model.track(binning.frame(frames[frame.number - 1]), frame.number - before.number).attitude
        assert frame.attitude.as_quat() == pytest.approx(attitude, abs=2**-27) and frame.status == "ok"
        assert frame.timestamp == pytest.approx(
            (frame.number - 1) * period / port.design.sensor.pixel_clock_mhz / 1e6, 0.01
        )
    assert list(following.losses().values()) == [1, 0, 0, 0]


def test_a_live_camera_says_when_its_attitude_is_a_guess(filmed):
    port, camera, frames, _ = filmed
    following = live.LiveCamera(port, BOARD, Lens(fov=50))
    port.film = iter([camera.film([*frames[:4], np.full_like(frames[0], 255), *frames[5:7]])])
    seen = list(islice(following, 7))
    assert [frame.attitude_ok for frame in seen] == [True] * 4 + [False, True, True]
    assert [frame.status for frame in seen[5:]] == ["not_converged", "ok"]


@pytest.mark.parametrize(("lines", "cause"), [(0, "sends no frames"), (20, "not those of the sensor file")])
def test_a_live_camera_with_no_good_frames_is_an_error(filmed, lines, cause, monkeypatch):
    port, camera, frames, _ = filmed
    monkeypatch.setattr(live, "PATIENCE", 0.01)
    following = live.LiveCamera(port, BOARD, Lens())
    port.film = iter([replace(camera, line_blanking=4).film([frames[0][:lines]] * 30)])
    with pytest.raises(InputError, match=cause):
        next(iter(following))


def test_a_reset_in_a_live_track_is_noticed(filmed):
    port, camera, frames, _ = filmed
    following = iter(live.LiveCamera(port, BOARD, Lens()))
    port.film = iter([camera.film(frames)])
    next(following)
    port.press_reset()
    with pytest.raises(CrashError, match="the board was reset"):
        list(islice(following, 5))
