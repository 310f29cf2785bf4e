"""The board top around a lean core that was built for a fisheye and a rolling shutter, through its pins."""

import random
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pytest

from pixro.backends import Solver
from pixro.capabilities import Options
from pixro.errors import InputError, Notice
from pixro.io.frames.preparation import Lens
from pixro.io.sensors import Sensor
from pixro.optics.binning import Video
from pixro.scenes.rendering import render_pairs, render_sequence
from pixro.settings import Settings
from pixro_rtl.core.regmap import register_values
from pixro_rtl.emission.build import Build
from pixro_rtl.emission.request import Design
from pixro_rtl.system.boards.top import BoardDesign
from pixro_rtl.system.host.device import RemoteCore
from pixro_rtl.system.host.packets import writes
from pixro_rtl.system.link.protocol import BAUD
from pixro_systems.board import backend, live
from pixro_tb.board.camera_pins import CameraModel
from pixro_tb.board.listener import check_track, listen
from pixro_tb.board.noise import NoisyPort
from pixro_tb.board.simulated_port import CLOCK_HZ, SimulatedPort

pytestmark = pytest.mark.deep

LEAN = Settings.preset("lean")
FIXED, BOARD = Solver("fixed", LEAN), Solver("board", LEAN, Options(port="sim"))
SENSOR = Sensor("test", Video(68, 54, "yuyv"), 6)
BINNING = SENSOR.binning(32, 24)
CAMERA = CameraModel(SENSOR.video, line_blanking=60, lines_after=200)  # so that only a full solve drops frames


@pytest.fixture(scope="module")
def footage():
    return render_sequence(12, size=68, height=54, fov=100, degrees=1, distortion="fisheye", shutter=0.6)


@pytest.fixture(scope="module")
def frames(footage):
    return [CAMERA.samples(luma) for luma in footage.frames]


@pytest.fixture(scope="module")
def build(footage):
    return Build("core", Design(BINNING.camera(footage.camera), LEAN, keyframes=True, drop_frames=True, sensor=SENSOR))


@pytest.fixture
def port(build):
    return SimulatedPort(BoardDesign(SENSOR, build.design.camera, CLOCK_HZ), build.verilog)


def test_a_host_that_only_listens_hears_the_models_packets(port, build, frames, tally):
    film = CAMERA.film(frames)
    port.film = iter([film])
    packets, words = check_track(port.design, build.design.core, LEAN, frames, listen(port, len(film) / 5e6))
    assert len(packets) >= 8 and (packets[0].frame, packets[-1].frame) == (1, len(frames))
    tally("words, board", words)


def test_a_calibration_loads_at_nearly_the_wires_speed(port, build):
    design, device, requests = build.design, RemoteCore(port), []
    device.check_build(design.core)
    values, began, write = register_values(design.core, design.camera, LEAN), port.now(), port.write
    port.write = lambda wire: requests.append(wire) or write(wire)
    for address, word in writes(design.core, values):
        device.write(address, word)
    words = len(values["calibration"])
    assert len(requests) < 25 + words / 100 and port.now() - began < 2 * (4 * words * 10 / BAUD)


def test_another_interval_is_named(port, build):
    with pytest.raises(InputError, match="built with --interval 3"):
        RemoteCore(port).check_build(replace(build.design.core, interval=4))


def test_a_host_loads_another_lens_over_a_noisy_link_and_a_live_track_restores_the_bitstreams(
    port, build, footage, frames, monkeypatch
):
    noisy = NoisyPort(port, 0.003, random.Random(0))
    monkeypatch.setattr(backend, "open_port", lambda *_: noisy)
    (pair,) = render_pairs(1, size=32, height=24, fov=70, degrees=3, distortion="radtan")
    assert np.array_equal(BOARD.run(pair).solution.final.raw, FIXED.run(pair).solution.final.raw) and noisy.faults

    monkeypatch.setattr(live, "PATIENCE", 0.2)
    following = live.LiveCamera(port, BOARD, Lens(method=LEAN.method))
    port.film = iter([CAMERA.film(frames)])
    seen = list(islice(following, 6))
    model = FIXED.tracker(BINNING.frame(frames[0]), build.design.camera, False)
    for before, frame in pairwise(seen):
        tracked = model.track(BINNING.frame(frames[frame.number - 1]), frame.number - before.number)
        assert frame.attitude.as_quat() == pytest.approx(tracked.attitude, abs=2**-27)
        assert (frame.misfit, frame.status) == (tracked.misfit, "ok")
    truth = footage.attitudes[seen[-1].number - 1]
    assert seen[-1].attitude.as_quat() == pytest.approx(truth.as_quat(), abs=0.05 * truth.magnitude())


def test_a_camera_that_drops_the_bitstreams_shutter_is_noticed(port):
    with pytest.warns(Notice, match="rolling shutter is left out"):
        assert not live.LiveCamera(port, BOARD, Lens(fov=90, method=LEAN.method)).camera.rolling
