"""A board top around the stand-in, through its pins. Each of `CHECKS` takes a board that was just switched on."""

import random
import zlib
from collections.abc import Callable, Mapping
from dataclasses import astuple, replace
from functools import cache
from typing import Any

import numpy as np

from pixro.io.sensors import Setup, Write
from pixro.methods.formats import shipped_formats
from pixro.methods.lookup import method_from
from pixro.support.arrays import Frame
from pixro_rtl.core.core_verilog import TOP
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import register_map
from pixro_rtl.system.boards.board_registers import Mode, State
from pixro_rtl.system.host.device import RemoteCore, packet_of
from pixro_rtl.system.link.protocol import HEADER, MOST_PIXELS, REQUEST, Kind, Outcome, frame
from pixro_rtl.system.link.server import STALL_CYCLES
from pixro_rtl.verilog import clocked_verilog
from pixro_tb.board.camera_pins import CameraModel, Waveform
from pixro_tb.board.listener import listen
from pixro_tb.board.noise import NoisyPort
from pixro_tb.board.simulated_port import SimulatedPort, simulated_design
from pixro_tb.board.stand_in import BEATS, StandIn, assert_answers

PARAMETERS = CoreParameters(12, 8, method_from("robust"), shipped_formats("robust"))
ADDRESSES = {name: register.address for name, register in register_map(PARAMETERS).items()}
TIMEOUT = 10_000
_USUAL = simulated_design(PARAMETERS.width, PARAMETERS.height)
_SETUP = Setup(wait_ms=1, writes=(Write(0x12, 0x80, 1), Write(0xA5, 0x3C)))
DESIGN = replace(_USUAL, sensor=replace(_USUAL.sensor, setup=_SETUP), timeout_ms=8)
_SENSELESS: list[tuple[Any, int, bytes]] = [
    *((Kind.READ, address, b"") for address in (0xFF8, 0x1FF8, 0x2008)),
    (Kind.READ, 0x008, b"1"),
    (Kind.WRITE, 0x008, b"1234"),
    *((Kind.WRITE, 0x080, data) for data in (b"", b"123", b"12345")),
    (Kind.WRITES, 0x008, b"12345678"),
    *((Kind.WRITES, 0x080, data) for data in (b"", b"123")),
    (Kind.PIXELS, 1, b""),
    (0x55, 0, b"123"),
]


@cache
def _stand_in() -> dict[str, str]:
    return clocked_verilog(TOP, StandIn(PARAMETERS))


def switched_on(sources: Mapping[str, str] | None = None) -> SimulatedPort:
    """`sources` stand in for those of `DESIGN`."""
    return SimulatedPort(DESIGN, {**_stand_in(), **(sources or {})})


def pictures(count: int) -> Frame:
    """Half of their pixels need escaping."""
    values = [*range(256), *[0xC0, 0xDB, 0xDC, 0xDD] * 64]
    return np.random.default_rng(0).choice(values, (count, PARAMETERS.height, PARAMETERS.width)).astype(np.uint8)


def _exchange(port: SimulatedPort, wire: bytes, seconds: float = 2e-3) -> list[bytes]:
    port.write(wire)
    return list(listen(port, seconds))


def the_registers_of_the_core_and_of_the_board(port: SimulatedPort) -> None:
    device = RemoteCore(port)
    device.check_build(PARAMETERS)
    device.write(ADDRESSES["iterations"], 0xC0DB)
    assert device.read(ADDRESSES["iterations"]) == 0xC0DB
    assert RemoteCore(port).read(ADDRESSES["iterations"]) == BEATS
    device = RemoteCore(port)
    assert [device.read_own("geometry", index) for index in range(5)] == [26, 18, 2, 1, 1]
    assert np.allclose(astuple(device.built_camera()), (12, 8, 6.5 * 3**0.5, 6.5 * 3**0.5, 5.5, 3.5), 1e-6)
    assert (device.clock_hz, device.read_own("mode"), device.read_own("rejected_requests")) == (8_000_000, 0, 0)


def a_senseless_request_is_refused_and_changes_nothing(port: SimulatedPort) -> None:
    device = RemoteCore(port)
    for request in _SENSELESS:
        assert device.link.request(*request)[0] == Outcome.REFUSED, request
        assert (device.read(ADDRESSES["iterations"]), device.link.repeats) == (BEATS, 0), request


def a_repeated_request_takes_effect_once_and_gets_the_same_reply(port: SimulatedPort) -> None:
    (picture,) = pictures(1)
    script = [
        (Kind.READ, ADDRESSES["cycles"], b""),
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
        first, second = (_exchange(port, frame(REQUEST.pack(kind, number, argument) + data)) for _ in range(2))
        assert first == second and len(first) == 1
        bodies.append(first[0][HEADER.size :])
    assert [body[-1] for body in bodies] == [Outcome.CLOSED, *[Outcome.OK] * 6, Outcome.LAST, Outcome.OK]
    assert_answers(packet_of(b"".join(bodies[n][:-1] for n in (4, 6, 7))), picture)
    assert bodies[-1][0] == 1


def each_word_of_a_long_write_is_written_once(port: SimulatedPort) -> None:
    device, words = RemoteCore(port), np.array([1, 0, 1, 1, 0] * 25, "<u4")
    wire = frame(REQUEST.pack(Kind.WRITES, 7, ADDRESSES["zero"]) + words.tobytes())
    assert [reply[-1] for _ in range(2) for reply in _exchange(port, wire, 4e-3)] == [Outcome.OK] * 2
    assert device.read(ADDRESSES["cycles"]) == words.sum()


def garbled_and_overlong_requests_are_counted_and_not_answered(port: SimulatedPort) -> None:
    device = RemoteCore(port)
    sound = REQUEST.pack(Kind.WRITE, 7, ADDRESSES["iterations"]) + b"\5\0\0\0"
    wrong_crc = sound + (zlib.crc32(sound) ^ 1 << 31).to_bytes(4, "little")
    too_long = frame(REQUEST.pack(Kind.PIXELS, 8, 1) + bytes(MOST_PIXELS + 1))
    assert _exchange(port, wrong_crc + b"\xc0" + frame(sound)[:-3] + too_long + frame(sound[:4]) + b"\xdb", 4e-3) == []
    assert (device.read(ADDRESSES["iterations"]), device.read_own("rejected_requests")) == (BEATS, 3)
    device.write(ADDRESSES["iterations"], 1)
    assert device.link.request(Kind.PIXELS, 1, bytes(MOST_PIXELS))[0] == Outcome.OK


def a_core_that_takes_no_pixels_does_not_hang_the_link(port: SimulatedPort) -> None:
    device = RemoteCore(port)
    device.write(ADDRESSES["iterations"], 100)
    outcome, taken = device.link.request(Kind.PIXELS, 1, pictures(2).tobytes())
    assert outcome == Outcome.STALLED and 96 <= int.from_bytes(taken, "little") <= 100
    assert device.read(ADDRESSES["frames"]) == 1
    (picture,) = pictures(1)
    assert_answers(RemoteCore(port).send(picture, TIMEOUT), picture)


def a_frames_start_is_kept_while_the_core_is_busy(port: SimulatedPort) -> None:
    device, (other, picture) = RemoteCore(port), pictures(2)
    device.write(ADDRESSES["prior"], STALL_CYCLES - 16)
    for pixels in (other.tobytes()[: PARAMETERS.width + 4], picture.tobytes()[:2]):  # the first fill the queue
        assert device.link.request(Kind.PIXELS, 1, pixels)[0] == Outcome.OK
    device.write(ADDRESSES["prior"], 0)
    assert device.link.request(Kind.PIXELS, 0, picture.tobytes()[2:])[0] == Outcome.OK
    assert_answers(packet_of(device.link.request(Kind.FETCH, BEATS, reply_bytes=8 * BEATS)[1]), picture)


def a_noisy_link_gives_right_results(port: SimulatedPort, rate: float = 0.003) -> int:
    """Returns the number of faults."""
    noisy, beats = NoisyPort(port, rate, random.Random(1)), BEATS + 3 * 30
    device = RemoteCore(noisy)
    device.write(ADDRESSES["iterations"], beats)
    for number, picture in enumerate(pictures(6), start=1):
        device.write(ADDRESSES["zero"], 1)
        packet = device.send(picture, TIMEOUT)
        assert_answers(packet, picture, beats)
        assert packet.frame == device.read(ADDRESSES["cycles"]) == number
    assert bool(rate) == bool(device.link.repeats) == bool(device.read_own("rejected_requests"))
    return noisy.faults


def _streaming(port: SimulatedPort, count: int) -> tuple[RemoteCore, CameraModel, list[Waveform]]:
    """The board once its sensor is set up, a camera with hardly any blanking, and so many frames of noise."""
    device, camera = RemoteCore(port), CameraModel(DESIGN.sensor.video, 2, 1, 0, 0)
    device.write_own("mode", Mode.CAMERA | Mode.STREAM)
    assert device.link.streamed(3e-3) is None and device.read_own("state") == State.SET_UP | State.ANSWERED
    lumas = np.random.default_rng(0).integers(0, 256, (count, camera.video.height, camera.video.width))
    return device, camera, [camera.samples(luma) for luma in lumas]


def results_that_outrun_the_link_are_dropped_whole_and_counted(port: SimulatedPort) -> None:
    device, camera, frames = _streaming(port, 40)
    assert device.link.request(Kind.PIXELS, 1, b"1")[0] == device.link.request(Kind.FETCH, 1)[0] == Outcome.REFUSED
    port.film, numbers = iter([camera.film(frames)]), list[int]()
    while streamed := device.link.streamed(2e-3):
        packet = packet_of(streamed[1])
        assert_answers(packet, DESIGN.binning.frame(frames[packet.frame - 1]))
        assert streamed[0] == len(numbers) < len(frames)
        numbers.append(packet.frame)
        assert State.ALIVE in State(device.read_own("state"))  # requests get through meanwhile
    assert numbers == sorted(set(numbers)) and 8 < len(numbers) < 30
    assert device.read_own("dropped_packets") == 40 - len(numbers)
    assert (device.read_own("camera_frames"), device.read_own("flagged_frames")) == (40, 0)


def a_frame_that_is_misshapen_or_too_fast_is_flagged_and_the_next_is_whole(port: SimulatedPort) -> None:
    device, camera, (a, b) = _streaming(port, 2)
    # The last two are too long by as much as a count could wrap round.
    wrong: list[Any] = [[*a, a[0]], a[:-1], a[:1], a[:, :-2], [*a[:-1], a[-1][:-2]], [np.pad(a[0], (0, 64)), *a[1:]]]
    films = [(camera.film([each]), port.pixel_clocks_a_cycle) for each in (*wrong, [*a, *a, *a[:14]])]
    for count, (film, speed) in enumerate([*films, (camera.film([a]), 40)], start=1):
        for port.pixel_clocks_a_cycle, words in ((speed, film), (1.9, camera.film([b]))):
            port.film = iter([words])
            packets = [packet_of(beats) for _, beats in iter(lambda: device.link.streamed(1e-3), None)]
        assert len(packets) == 1
        assert_answers(packets[0], DESIGN.binning.frame(b))
        assert (device.read_own("camera_frames"), device.read_own("flagged_frames")) == (count, count)


CHECKS: tuple[Callable[[SimulatedPort], object], ...] = (
    the_registers_of_the_core_and_of_the_board,
    a_senseless_request_is_refused_and_changes_nothing,
    a_repeated_request_takes_effect_once_and_gets_the_same_reply,
    each_word_of_a_long_write_is_written_once,
    garbled_and_overlong_requests_are_counted_and_not_answered,
    a_core_that_takes_no_pixels_does_not_hang_the_link,
    a_frames_start_is_kept_while_the_core_is_busy,
    a_noisy_link_gives_right_results,
    results_that_outrun_the_link_are_dropped_whole_and_counted,
    a_frame_that_is_misshapen_or_too_fast_is_flagged_and_the_next_is_whole,
)
