"""The iCEBreaker's logic, through its pins: the flash, the camera, and the results that it sends."""

from itertools import islice

import numpy as np
import pytest

from pixro.backends import Solver
from pixro.capabilities import Options
from pixro.errors import CrashError, InputError, Notice
from pixro.io.frames.preparation import Lens
from pixro.io.sensors import read_sensor
from pixro.scenes.rendering import render_sequence
from pixro.settings import Settings
from pixro_rtl.core.regmap import Status
from pixro_rtl.system.host.device import RemoteCore
from pixro_systems.board.live import LiveCamera
from pixro_tb.board.broadcast_rig import BroadcastRig, check_every_kind_of_frame, small_rig

pytestmark = pytest.mark.deep

LEAN = Settings.preset("lean")


def test_it_tracks_a_vga_camera_at_30_frames_a_second(tally):
    sensor = read_sensor("ov7670")
    footage = render_sequence(30, size=640, height=480, fov=60, degrees=0.3, distortion="radtan", shutter=0.94)
    rig = BroadcastRig.of(sensor, (64, 48), footage.camera, footage.frames)
    packets, words = rig.check()
    tally("words, board", words)
    numbers, times = (np.array([getattr(packet, name) for packet in packets]) for name in ("frame", "timestamp"))
    print("frames taken:", numbers.tolist())
    assert rig.design.clock_hz * np.diff(numbers) / np.diff(times) == pytest.approx(30, abs=0.05)
    assert numbers[-21:].tolist() == list(range(10, 31)) and not any(Status.LOST in each.status for each in packets)
    attitude = packets[-1].words["attitude"] / 2**28
    assert attitude == pytest.approx(footage.attitudes[-1].as_quat(), abs=np.radians(0.1) / 2)


def test_every_kind_of_frame_has_the_cores_packet(tally):
    tally("words, board", check_every_kind_of_frame())


def test_a_host_follows_it_and_can_ask_nothing_of_it():
    small, solver = small_rig(), Solver("board", LEAN, Options(port="sim"))
    port, binning = small.port(), small.design.binning
    with pytest.warns(Notice, match="only sends"):
        track = LiveCamera.on(port, solver, Lens(method=LEAN.method))
    frames = iter(track)
    first, second = islice(frames, 2)
    model = Solver("fixed", LEAN).tracker(binning.frame(small.frames[0]), small.design.camera, False)
    wanted = model.track(binning.frame(small.frames[1]))
    assert (first.number, second.number) == (1, 2) and not any(track.losses().values())
    assert second.attitude.as_quat() == pytest.approx(wanted.attitude, abs=2**-27)
    port.press_reset()
    with pytest.raises(CrashError, match="was reset"):
        next(frames)
    with pytest.raises(InputError, match="give them to pixro synth"):
        LiveCamera.on(small.port(), solver, Lens(fov=90, method=LEAN.method))
    with pytest.raises(InputError, match="only sends its own camera's results"):
        RemoteCore(small.port())
