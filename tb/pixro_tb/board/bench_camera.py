"""A camera on the board top's pins, with no host: the packets that leave the UART must be the model's."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.simtime import get_sim_time
from cocotb.triggers import ClockCycles, FallingEdge, First, RisingEdge, Timer, with_timeout

from pixro.scenes.rendering import render_sequence
from pixro.settings import Settings
from pixro_rtl.core.core_verilog import core_verilog
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import register_values, reset_mode
from pixro_rtl.system.boards.top import LEDS, BoardDesign
from pixro_rtl.system.link.protocol import BAUD, Unframer
from pixro_tb.board.camera_pins import HREF_BIT, VSYNC_BIT, CameraModel, Waveform
from pixro_tb.board.listener import check_track
from pixro_tb.runner import hand_back, job, simulate

_PS = 10**12
_SHORTEST_HALF_BIT = 4_700_000  # in ps, in I2C's standard mode


@dataclass(frozen=True)
class CameraJob:
    """A board whose core tracks and drops frames from reset on. The sensor has the usual polarities."""

    design: BoardDesign
    parameters: CoreParameters
    settings: Settings
    pixel_period_ps: int

    @property
    def frames(self) -> list[Waveform]:
        video = self.design.sensor.video
        film = render_sequence(14, size=video.width, height=video.height, degrees=0.7)
        return [CameraModel(video).samples(luma) for luma in film.frames]

    @cached_property
    def _core(self) -> dict[str, str]:
        values = register_values(self.parameters, self.design.camera, self.settings)
        return core_verilog(self.parameters, values | reset_mode(self.parameters, True, True))

    def run(self, sources: Mapping[str, str] | None = None) -> Any:
        """The frames that had a result, and the words compared. `sources` stand in for the board's."""
        return simulate(self._core | dict(sources or self.design.verilog()), self.design.top, __name__, job=self)


class Pins:
    def __init__(self, dut: Any, pixel_period_ps: int) -> None:
        self._dut, self._period = dut, pixel_period_ps
        self._clock = Clock(dut.camera_pclk, pixel_period_ps, "ps", impl="gpi")
        self.messages: list[bytes] = []
        self.unframer = Unframer()
        self.transfers: list[bytes] = []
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

    async def be_set_up(self) -> None:
        """As an I2C target, which acknowledges every byte."""
        dut, bits = self._dut, ""
        clock, pull, edge = dut.sccb_sioc, dut.sccb_pull_siod, 0.0
        while True:
            event = await First(rises := RisingEdge(clock), falls := FallingEdge(clock), pull.value_change)
            if event in (rises, falls):
                assert get_sim_time("ps") - edge >= _SHORTEST_HALF_BIT, "the sensor's bus is too fast"
                edge, bits = get_sim_time("ps"), bits + str(~pull.value) * (event is rises)
            elif clock.value and pull.value:
                assert not bits, "a start inside a transfer"
            elif clock.value:
                assert len(bits) % 9 == 1, "a stop inside a byte"
                self.transfers.append(bytes(int(byte, 2) for byte in re.findall("(.{8})1", bits)))
                bits = ""
            acknowledging = bits and len(bits) % 9 == (0 if clock.value else 8)
            dut.sccb_siod.value = not (pull.value or acknowledging)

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
    cocotb.start_soon(pins.be_set_up())
    for _ in range(100):
        await Timer(100, "us")
        if "sensor" in pins.lit():
            break
    setup = design.sensor.setup
    table = [bytes([setup.address, *at.to_bytes(setup.register_bits // 8), value]) for at, value, _ in setup.writes]
    assert pins.transfers == table, f"the sensor was sent {pins.transfers}"
    assert get_sim_time("ms") > setup.wait_ms + sum(write.wait_ms for write in setup.writes)
    await with_timeout(ClockCycles(dut.xclk, 4), 9 * _PS // design.clock_hz, "ps")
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

    packets, words = check_track(design, given.parameters, given.settings, frames, pins.messages)
    numbers = [packet.frame for packet in packets]
    assert not {1, resized + 1, stopped + 1} & {*numbers}, f"one of frames {numbers} should have been flagged"
    assert numbers[0] == 2 and numbers[-1] == len(frames), numbers
    hand_back((numbers, words))
