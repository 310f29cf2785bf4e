"""The host and the Verilated board top, through its UART pins. A stand-in for the core shows what reached it."""

import random
import zlib
from dataclasses import replace

import numpy as np
import pytest
from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring

from pixro.errors import CrashError, InputError, MismatchError
from pixro.io.sensors import read_sensor
from pixro.methods.formats import shipped_formats
from pixro.methods.lookup import method_from
from pixro.optics.pinhole import Camera
from pixro_rtl.core.lite import RegisterFile
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import register_map
from pixro_rtl.datapath.bundle import drive
from pixro_rtl.system.boards.board_registers import REGISTERS, Mode, State
from pixro_rtl.system.boards.top import CORE, BoardDesign
from pixro_rtl.system.boards.ulx3s import BOARD
from pixro_rtl.system.host.device import RemoteCore, packet_of
from pixro_rtl.system.link.protocol import HEADER, MOST_PIXELS, REQUEST, Kind, Outcome, Unframer, frame
from pixro_rtl.verilog import clocked_verilog
from pixro_tb.board.camera_pins import CameraModel
from pixro_tb.board.noise import NoisyPort
from pixro_tb.board.simulated_port import SimulatedPort, simulated_design

PARAMETERS = CoreParameters(12, 8, method_from("robust"), shipped_formats("robust"))
ADDRESSES = {name: register.address for name, register in register_map(PARAMETERS).items()}
TIMEOUT = 10_000


class StandIn(wiring.Component):
    """After each line that ends a frame it sends `iterations[0]` beats: the frame's number, then a hash plus 1, 2..."""

    def __init__(self, height):
        self._height = height
        super().__init__(CORE)

    def elaborate(self, platform):
        m = Module()
        m.submodules.registers = registers = RegisterFile(register_map(PARAMETERS).values(), {"iterations": (13,) * 3})
        wiring.connect(m, wiring.flipped(self.s_axil), registers.s_axil)
        video, out = self.s_axis, self.m_axis
        frames, zeros, lines, beat, digest = Signal(32), Signal(32), Signal(8), Signal(16), Signal(32)
        values = {"size": [PARAMETERS.height << 16 | PARAMETERS.width], "digest": [PARAMETERS.digest]}
        values |= {"frames": [frames], "cycles": [zeros]}
        drive(m, registers.read_only, values, {name: [0] for name in ADDRESSES})
        m.d.sync += zeros.eq(zeros + registers.writable["zero"][0])
        m.d.comb += [video.tready.eq(~out.tvalid), out.tlast.eq(beat == registers.writable["iterations"][0] - 1)]
        m.d.comb += out.tdata.eq(Mux(beat == 0, frames << 32, digest + beat))
        with m.If(video.tvalid & video.tready):
            line = Mux(video.tuser, 0, lines) + video.tlast
            m.d.sync += [digest.eq(Mux(video.tuser, 0, digest) * 33 + Cat(video.tdata, video.tlast)), lines.eq(line)]
            with m.If(line == self._height):
                m.d.sync += [out.tvalid.eq(1), frames.eq(frames + 1), lines.eq(0)]
        with m.If(out.tvalid & out.tready):
            m.d.sync += [beat.eq(Mux(out.tlast, 0, beat + 1)), out.tvalid.eq(~out.tlast)]
        return m


@pytest.fixture(scope="module")
def stand_in():
    return clocked_verilog("pixro_core", StandIn(PARAMETERS.height))


@pytest.fixture
def port(stand_in):
    return SimulatedPort(simulated_design(PARAMETERS.width, PARAMETERS.height), stand_in)


def pictures(count):
    """Half of their pixels need escaping."""
    values = [*range(256), *[0xC0, 0xDB, 0xDC, 0xDD] * 64]
    return np.random.default_rng(0).choice(values, (count, PARAMETERS.height, PARAMETERS.width)).astype(np.uint8)


def assert_answers(packet, picture, beats=13):
    digest = 0
    for (_, x), pixel in np.ndenumerate(picture):
        digest = (33 * digest + int(pixel) + 256 * (x == picture.shape[1] - 1)) % 2**32
    assert np.concatenate([*map(np.ravel, packet.words.values())]).tolist() == [digest + n for n in range(1, beats)]


def exchange(port, wire, seconds=2e-3):
    port.write(wire)
    unframer, deadline, replies = Unframer(), port.now() + seconds, []
    while port.now() < deadline:
        replies += unframer.feed(port.read(deadline - port.now()))
    assert not unframer.garbled
    return replies


def test_the_crc_and_the_framing_are_the_standard_ones():
    assert frame(b"123456789") == b"\xc0123456789\x26\x39\xf4\xcb\xc0"
    assert frame(b"\xc0\xdb\xdc").startswith(b"\xc0\xdb\xdc\xdb\xdd\xdc")


def test_the_registers_of_the_core_and_of_the_board(port):
    device = RemoteCore(port)
    device.check_build(PARAMETERS)
    device.write(ADDRESSES["iterations"], 0xC0DB)
    assert device.read(ADDRESSES["iterations"]) == 0xC0DB
    assert RemoteCore(port).read(ADDRESSES["iterations"]) == 13
    device = RemoteCore(port)
    assert [device.read_own("geometry", index) for index in range(5)] == [26, 18, 2, 1, 1]
    assert vars(device.built_camera()) == pytest.approx(vars(Camera(12, 8, *[13 / 2 * 3**0.5] * 2, 5.5, 3.5)))
    assert (device.clock_hz, device.read_own("mode"), device.read_own("rejected_requests")) == (8_000_000, 0, 0)


def test_a_bitstream_without_the_lens_registers_has_a_pinhole(port, monkeypatch):
    for name in ("shutter", "lens", "distortion"):
        monkeypatch.setitem(REGISTERS, name, replace(REGISTERS[name], address=0xF00))
    assert vars(RemoteCore(port).built_camera()) == pytest.approx(vars(port.design.camera))


@pytest.mark.parametrize(
    ("kind", "argument", "data"),
    [
        (Kind.READ, 0xFF8, b""),
        (Kind.READ, 0x1FF8, b""),
        (Kind.READ, 0x2008, b""),
        (Kind.READ, 0x008, b"1"),
        (Kind.WRITE, 0x008, b"1234"),
        (Kind.WRITE, 0x080, b""),
        (Kind.WRITE, 0x080, b"123"),
        (Kind.WRITE, 0x080, b"12345"),
        (Kind.WRITES, 0x008, b"12345678"),
        (Kind.WRITES, 0x080, b""),
        (Kind.WRITES, 0x080, b"123"),
        (Kind.PIXELS, 1, b""),
        (0x55, 0, b"123"),
    ],
)
def test_a_senseless_request_is_refused_and_changes_nothing(port, kind, argument, data):
    device = RemoteCore(port)
    assert device.link.request(kind, argument, data)[0] == Outcome.REFUSED
    assert (device.read(ADDRESSES["iterations"]), device.link.repeats) == (13, 0)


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


def test_a_repeated_request_takes_effect_once_and_gets_the_same_reply(port):
    (picture,) = pictures(1)
    script = [
        (Kind.OPEN, 0, b""),
        (Kind.WRITE, ADDRESSES["zero"], b"\1\0\0\0"),
        (Kind.PIXELS, 1, picture.tobytes()[:50]),
        (Kind.FETCH, 64, b""),
        (Kind.PIXELS, 0, picture.tobytes()[50:]),
        (Kind.FETCH, 5, b""),
        (Kind.FETCH, 64, b""),
        (Kind.READ, ADDRESSES["cycles"], b""),
    ]
    bodies = []
    for number, (kind, argument, data) in enumerate(script):
        first, second = (exchange(port, frame(REQUEST.pack(kind, number, argument) + data)) for _ in range(2))
        assert first == second and len(first) == 1
        bodies.append(first[0][HEADER.size :])
    assert [body[-1] for body in bodies] == [Outcome.OK] * 6 + [Outcome.LAST, Outcome.OK]
    assert_answers(packet_of(b"".join(bodies[n][:-1] for n in (3, 5, 6))), picture)
    assert bodies[-1][0] == 1


def test_each_word_of_a_long_write_is_written_once(port):
    device, words = RemoteCore(port), np.array([1, 0, 1, 1, 0] * 25, "<u4")
    wire = frame(REQUEST.pack(Kind.WRITES, 7, ADDRESSES["zero"]) + words.tobytes())
    assert [reply[-1] for _ in range(2) for reply in exchange(port, wire, 4e-3)] == [Outcome.OK] * 2
    assert device.read(ADDRESSES["cycles"]) == words.sum()


def test_garbled_and_overlong_requests_are_counted_and_not_answered(port):
    device = RemoteCore(port)
    sound = REQUEST.pack(Kind.WRITE, 7, ADDRESSES["iterations"]) + b"\5\0\0\0"
    wrong_crc = sound + (zlib.crc32(sound) ^ 1 << 31).to_bytes(4, "little")
    too_long = frame(REQUEST.pack(Kind.PIXELS, 8, 1) + bytes(MOST_PIXELS + 1))
    assert exchange(port, wrong_crc + b"\xc0" + frame(sound)[:-3] + too_long + frame(sound[:4]) + b"\xdb", 4e-3) == []
    assert (device.read(ADDRESSES["iterations"]), device.read_own("rejected_requests")) == (13, 3)
    device.write(ADDRESSES["iterations"], 1)
    assert device.link.request(Kind.PIXELS, 1, bytes(MOST_PIXELS))[0] == Outcome.OK


def test_a_core_that_takes_no_pixels_does_not_hang_the_link(port):
    device = RemoteCore(port)
    device.write(ADDRESSES["iterations"], 100)
    outcome, taken = device.link.request(Kind.PIXELS, 1, pictures(2).tobytes())
    assert outcome == Outcome.STALLED and 96 <= int.from_bytes(taken, "little") <= 100
    assert device.read(ADDRESSES["frames"]) == 1
    (picture,) = pictures(1)
    assert_answers(RemoteCore(port).send(picture, TIMEOUT), picture)


def test_a_core_that_gives_no_result_is_a_mismatch(port):
    with pytest.raises(MismatchError, match="no result for frame 1"):
        RemoteCore(port).send(pictures(1)[0][:4], TIMEOUT)


def test_a_board_that_was_reset_is_noticed(port):
    device = RemoteCore(port)
    port.press_reset()
    with pytest.raises(CrashError, match="the board was reset"):
        device.send(pictures(1)[0], TIMEOUT)


@pytest.mark.parametrize(
    "rate", [0, 0.003, pytest.param(0.01, marks=pytest.mark.deep), pytest.param(0.03, marks=pytest.mark.deep)]
)
def test_a_noisy_link_gives_right_results(port, rate, tally):
    noisy = NoisyPort(port, rate, random.Random(1))
    device = RemoteCore(noisy)
    device.write(ADDRESSES["iterations"], 13 + 3 * 30)
    for number, picture in enumerate(pictures(6), start=1):
        device.write(ADDRESSES["zero"], 1)
        packet = device.send(picture, TIMEOUT)
        assert_answers(packet, picture, 13 + 3 * 30)
        assert packet.frame == device.read(ADDRESSES["cycles"]) == number
    assert bool(rate) == bool(device.link.repeats) == bool(device.read_own("rejected_requests"))
    if rate:
        tally("bytes dropped, flipped or inserted on the link", noisy.faults)


def test_a_hopeless_link_gives_an_error(port):
    device = RemoteCore(noisy := NoisyPort(port, 0, random.Random(1)))
    noisy.rate = 0.5
    with pytest.raises(CrashError, match="no sound reply"):
        device.send(pictures(1)[0], TIMEOUT)
    with pytest.raises(InputError, match=r"only noise|no answer"):
        RemoteCore(noisy)


def test_results_that_outrun_the_link_are_dropped_whole_and_counted(port):
    device, design = RemoteCore(port), port.design
    device.write_own("mode", Mode.CAMERA | Mode.STREAM)
    assert device.link.request(Kind.PIXELS, 1, b"1")[0] == device.link.request(Kind.FETCH, 1)[0] == Outcome.REFUSED
    camera = CameraModel(design.sensor.video, 2, 1, 0, 0)
    lumas = np.random.default_rng(0).integers(0, 256, (40, camera.video.height, camera.video.width))
    frames = [camera.samples(luma) for luma in lumas]
    port.film = iter([camera.film(frames)])
    numbers = []
    while streamed := device.link.streamed(2e-3):
        packet = packet_of(streamed[1])
        assert_answers(packet, design.binning.frame(frames[packet.frame - 1]))
        assert streamed[0] == len(numbers)
        numbers.append(packet.frame)
        assert State.ALIVE in State(device.read_own("state"))  # requests get through meanwhile
    assert numbers == sorted(set(numbers)) and 8 < len(numbers) < 30
    assert device.read_own("dropped_packets") == 40 - len(numbers)
    assert (device.read_own("camera_frames"), device.read_own("flagged_frames")) == (40, 0)


@pytest.mark.deep
def test_the_ulx3ss_own_top_takes_an_ov7670s_frames():
    """The bitstream's top, at its clock, its baud rate and its sizes."""
    design = BoardDesign(read_sensor("ov7670"), Camera.from_fov(128, 128), BOARD.clock_hz)
    port = SimulatedPort(design, clocked_verilog("pixro_core", StandIn(128)))
    device, camera = RemoteCore(port), CameraModel(design.sensor.video)
    device.write_own("mode", Mode.CAMERA | Mode.STREAM)
    assert device.link.streamed(0.03) is None and State.SET_UP in State(device.read_own("state"))
    frames = [camera.samples(luma) for luma in np.random.default_rng(0).integers(0, 256, (2, 480, 640))]
    port.film = iter([camera.film(frames)])
    for samples in frames:
        assert_answers(packet_of(device.link.streamed(0.05)[1]), design.binning.frame(samples))
