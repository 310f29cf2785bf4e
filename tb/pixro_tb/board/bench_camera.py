"""A camera on the board top's pins, with no host: the packets that leave the UART must be the model's."""

from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge, RisingEdge, Timer

from pixro.settings import Settings
from pixro_rtl.core.expected_packets import ExpectedTrack
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import Status
from pixro_rtl.system.boards.top import LEDS, BoardDesign
from pixro_rtl.system.host.device import packet_of
from pixro_rtl.system.link.protocol import BAUD, HEADER, REPLY, Kind, Outcome, Unframer
from pixro_tb.board.camera_pins import HREF_BIT, VSYNC_BIT, CameraModel, Waveform
from pixro_tb.core.scoreboard import check
from pixro_tb.runner import hand_back, job

_PS = 10**12


@dataclass(frozen=True)
class CameraJob:
    """The core must track and drop frames from reset on, with these `settings`. The sensor has the usual polarities."""

    design: BoardDesign
    parameters: CoreParameters
    settings: Settings
    frames: list[Waveform]  # each as its samples; at least ten
    pixel_period_ps: int


class Pins:
    def __init__(self, dut: Any, pixel_period_ps: int) -> None:
        self._dut, self._period = dut, pixel_period_ps
        self._clock = Clock(dut.camera_pclk, pixel_period_ps, "ps", impl="gpi")
        self.messages: list[bytes] = []
        self.unframer = Unframer()
        cocotb.start_soon(self._listen())

    async def film(self, waveform: Waveform) -> None:
        """The camera's clock runs for just so long, and its outputs change on the falling edge."""
        dut = self._dut
        self._clock.start(start_high=False)
        # The data holds still in the blanking, which spares Python most of the cycles.
        for word, run in groupby(
            word if word >> HREF_BIT & 1 else word | (1 << HREF_BIT) - 1 for word in waveform.tolist()
        ):
            dut.camera_data.value = word % (1 << len(dut.camera_data))
            dut.camera_href.value, dut.camera_vsync.value = word >> HREF_BIT & 1, word >> VSYNC_BIT
            await Timer(len(list(run)) * self._period, "ps")
        self._clock.stop()

    def lit(self) -> set[str]:
        return {name for bit, name in enumerate(LEDS) if int(self._dut.leds.value) >> bit & 1}

    async def _listen(self) -> None:
        """By the nominal baud rate, and not by the board's clock."""
        tx, bit = self._dut.tx, _PS // BAUD
        while True:
            await FallingEdge(tx)
            levels = []
            for index in range(10):
                await Timer(bit if index else bit // 2, "ps")
                levels.append(int(tx.value))
            assert (levels[0], levels[-1]) == (0, 1), "a byte on the UART lacks its start or stop bit"
            self.messages += self.unframer.feed(bytes([sum(level << n for n, level in enumerate(levels[1:9]))]))


@cocotb.test()
async def attitudes_leave_the_uart(dut: Any) -> None:
    """The camera is joined late, changes its size for one frame, and stops inside another."""
    given: CameraJob = job()
    design, frames = given.design, given.frames
    camera, pins = CameraModel(design.sensor.video), Pins(dut, given.pixel_period_ps)
    dut.rx.value, dut.rst.value, dut.sccb_siod.value, dut.camera_pclk.value = 1, 1, 0, 0
    Clock(dut.clk, _PS // design.clock_hz, "ps", impl="gpi").start(start_high=False)
    await ClockCycles(dut.clk, 2)
    dut.rst.value = 0
    for _ in range(100):
        await Timer(100, "us")
        if "sensor" in pins.lit():
            break
    await RisingEdge(dut.clk)
    await Timer(12_345, "ps")

    resized, stopped = 4, len(frames) - 4
    one = camera.film(frames[:1])
    middle = len(one) * 3 // 5
    await pins.film(one[middle:])
    await pins.film(camera.film([*frames[1:resized], frames[resized][:-1], *frames[resized + 1 : stopped]]))
    assert pins.lit() >= {"sensor", "camera"} and "flagged" not in pins.lit(), pins.lit()
    interrupted = camera.film(frames[stopped:])
    await pins.film(interrupted[:middle])
    await Timer(design.timeout_ms + 1, "ms")
    assert "flagged" in pins.lit() and "camera" not in pins.lit(), pins.lit()
    await pins.film(interrupted[middle:])
    await Timer(design.timeout_ms - 1, "ms")
    assert not pins.unframer.garbled and "dropped" not in pins.lit()

    numbers: list[int] = []
    words, track = 0, None
    for index, message in enumerate(pins.messages):
        assert (*HEADER.unpack_from(message), message[-1]) == (Kind.RESULT | REPLY, index, Outcome.LAST)
        packet = packet_of(message[HEADER.size : -1])
        assert 1 <= packet.frame <= len(frames), f"a packet is for frame {packet.frame} of {len(frames)}"
        assert packet.frame - 1 not in (0, resized, stopped), f"frame {packet.frame} should have been flagged"
        frame = design.binning.frame(frames[packet.frame - 1])
        if track is None:
            track = ExpectedTrack(given.parameters, frame, packet.frame, design.camera, given.settings, False)
            expected = track.opening
        else:
            expected = track.expect(frame, packet.frame)
        gap = Status.GAP * (packet.frame != (numbers or [0])[-1] + 1)
        words += check(given.parameters, packet, replace(expected, status=expected.status | gap), packet.frame)
        numbers.append(packet.frame)
    hand_back((numbers, words))
