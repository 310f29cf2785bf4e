"""The host and the Verilated board top, through its UART pins. A stand-in for the core shows what reached it."""

import random
from dataclasses import replace

import numpy as np
import pytest

from pixro.errors import CrashError, InputError, MismatchError
from pixro.io.sensors import read_sensor
from pixro.methods.formats import shipped_formats
from pixro.methods.lookup import method_from
from pixro.optics.pinhole import Camera
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.system.boards.board_registers import REGISTERS, Mode, State
from pixro_rtl.system.boards.top import BoardDesign
from pixro_rtl.system.boards.ulx3s import BOARD
from pixro_rtl.system.host.device import RemoteCore, packet_of
from pixro_rtl.system.link.protocol import frame
from pixro_rtl.verilog import clocked_verilog
from pixro_tb.board.camera_pins import CameraModel
from pixro_tb.board.noise import NoisyPort
from pixro_tb.board.pin_checks import (
    CHECKS,
    PARAMETERS,
    TIMEOUT,
    a_noisy_link_gives_right_results,
    pictures,
    switched_on,
)
from pixro_tb.board.simulated_port import SimulatedPort
from pixro_tb.board.stand_in import StandIn, assert_answers


@pytest.fixture
def port():
    return switched_on()


@pytest.mark.parametrize("check", CHECKS)
def test_through_the_pins(port, check):
    check(port)


def test_the_crc_and_the_framing_are_the_standard_ones():
    assert frame(b"123456789") == b"\xc0123456789\x26\x39\xf4\xcb\xc0"
    assert frame(b"\xc0\xdb\xdc").startswith(b"\xc0\xdb\xdc\xdb\xdd\xdc")


def test_a_bitstream_without_the_lens_registers_has_a_pinhole(port, monkeypatch):
    for name in ("shutter", "lens", "distortion"):
        monkeypatch.setitem(REGISTERS, name, replace(REGISTERS[name], address=0xF00))
    assert vars(RemoteCore(port).built_camera()) == pytest.approx(vars(port.design.camera))


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (
            CoreParameters(12, 9, PARAMETERS.method, PARAMETERS.formats),
            "its core is 12x8, and these frames are 12x9",
        ),
        (CoreParameters(12, 8, method_from("robust"), PARAMETERS.formats, 2), "built with --interval 1"),
        (CoreParameters(12, 8, method_from("fast"), PARAMETERS.formats), "another preset or format table"),
        (CoreParameters(12, 8, method_from("robust"), shipped_formats("wide")), "another preset or format table"),
    ],
)
def test_another_build_is_refused(port, other, cause):
    with pytest.raises(InputError, match=f"digest is 0x{PARAMETERS.digest:08X}, not .*{cause}"):
        RemoteCore(port).check_build(other)


def test_a_core_that_gives_no_result_is_a_mismatch(port):
    with pytest.raises(MismatchError, match="no result for frame 1"):
        RemoteCore(port).send(pictures(1)[0][:4], TIMEOUT)


def test_a_board_that_was_reset_is_noticed(port):
    device = RemoteCore(port)
    port.press_reset()
    with pytest.raises(CrashError, match="the board was reset"):
        device.send(pictures(1)[0], TIMEOUT)


@pytest.mark.deep
@pytest.mark.parametrize("rate", [0, 0.003, 0.01, 0.03])
def test_a_link_with_any_noise_gives_right_results(port, rate, tally):
    if faults := a_noisy_link_gives_right_results(port, rate):
        tally("bytes dropped, flipped or inserted on the link", faults)


def test_a_hopeless_link_gives_an_error(port):
    device = RemoteCore(noisy := NoisyPort(port, 0, random.Random(1)))
    noisy.rate = 0.5
    with pytest.raises(CrashError, match="no sound reply"):
        device.send(pictures(1)[0], TIMEOUT)
    with pytest.raises(InputError, match=r"only noise|no answer"):
        RemoteCore(noisy)


@pytest.mark.deep
def test_the_ulx3ss_own_top_takes_an_ov7670s_frames():
    """The bitstream's top, at its clock, its baud rate and its sizes."""
    design = BoardDesign(read_sensor("ov7670"), Camera.from_fov(128, 128), BOARD.clock_hz)
    port = SimulatedPort(design, clocked_verilog("pixro_core", StandIn(replace(PARAMETERS, width=128, height=128))))
    device, camera = RemoteCore(port), CameraModel(design.sensor.video)
    device.write_own("mode", Mode.CAMERA | Mode.STREAM)
    assert device.link.streamed(0.03) is None and State.SET_UP in State(device.read_own("state"))
    frames = [camera.samples(luma) for luma in np.random.default_rng(0).integers(0, 256, (2, 480, 640))]
    port.film = iter([camera.film(frames)])
    for samples in frames:
        assert_answers(packet_of(device.link.streamed(0.05)[1]), design.binning.frame(samples))
