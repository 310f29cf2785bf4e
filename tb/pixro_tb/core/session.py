"""What the core's bus testbenches share: a host that can stall every channel, and a video held against the model."""

import random
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import cocotb
from cocotb.triggers import RisingEdge, Timer
from cocotbext.axi import AxiResp

from pixro.errors import MismatchError
from pixro.problem import Pair
from pixro.settings import Settings
from pixro.support.arrays import Frame
from pixro_rtl.core.expected_packets import solved, unsolved
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import Control, Status, register_map, register_values
from pixro_rtl.system.host.packets import Packet
from pixro_tb.core.bus_words import frames_of, timeout, working_frame, writes
from pixro_tb.core.host import PERIOD_NS, CoreHost
from pixro_tb.core.monitors import watch_reset
from pixro_tb.core.scoreboard import check
from pixro_tb.runner import job


def pauses(seed: int, share: float) -> Iterator[bool]:
    """Mostly single cycles, and now and then a long stall."""
    generator = random.Random(seed)
    while True:
        length = generator.randrange(40) if generator.random() < 0.02 else 1
        yield from [generator.random() < share] * length


class CoreDriver(CoreHost):
    def __init__(self, dut: Any, parameters: CoreParameters, timeout: int) -> None:
        super().__init__(dut, timeout=timeout)
        self.registers = register_map(parameters)

    def stall_at_random(self, seed: int, registers: bool = True) -> None:
        """Gaps in the video, back-pressure on the results, and with `registers` both on each of their channels."""
        write, read = self.lite.write_if, self.lite.read_if
        lite = (write.aw_channel, write.w_channel, write.b_channel, read.ar_channel, read.r_channel)
        for offset, channel in enumerate((self.video, self.results, *lite * registers)):
            channel.set_pause_generator(pauses(seed + offset, 0.4))

    async def wait(self, cycles: int) -> None:
        """From a clock edge, and without waking for those between."""
        if cycles:
            await Timer(cycles * PERIOD_NS - 1, "ns")
            await RisingEdge(self._clock)

    async def read(self, name: str) -> int:
        word, response = await self.try_read(self.registers[name].address)
        if response != AxiResp.OKAY:
            raise MismatchError(f"core: a read of {name} was refused")
        return word


class Bench:
    """The job is the core's parameters, settings and a pair of its video's size. The two frames alternate."""

    def __init__(self, dut: Any) -> None:
        self.parameters: CoreParameters
        self.settings: Settings
        self.pair: Pair
        self.parameters, self.settings, self.pair = job()
        self.a, self.b = self.pair.frame_a, self.pair.frame_b
        if binning := self.parameters.binning:
            a, b, camera = binning.frame(self.a), binning.frame(self.b), binning.camera(self.pair.camera)
            self.pair = replace(self.pair, frame_a=a, frame_b=b, camera=camera)
        self._calibration: tuple[int, ...] | None = None
        self.dut = dut
        self._step_limit: int | None = None
        self.core = CoreDriver(dut, self.parameters, timeout(self.parameters, self.settings) // 2)
        cocotb.start_soon(watch_reset(dut))

    async def begin(self, control: Control = Control.ESTIMATES, reset_cycles: int = 2) -> "Bench":
        await self.core.reset(reset_cycles)
        await self.configure(self.settings, control)
        return self

    async def configure(
        self, settings: Settings, control: Control = Control.ESTIMATES, pair: Pair | None = None
    ) -> None:
        """A calibration outlasts a reset, so one is loaded only if it is new."""
        pair = pair or self.pair
        values = register_values(self.parameters, pair.camera, settings, pair.start) | {"control": (int(control),)}
        if values.get("calibration", ()) == self._calibration:
            del values["calibration"]
        self._calibration = values.get("calibration", self._calibration)
        await self.core.write(writes(self.parameters, values))
        self._step_limit = None

    async def limit_step(self, raw: int) -> None:
        await self.core.write(writes(self.parameters, {"step_limit": [raw]}))
        self._step_limit = raw

    def play(self, *frames: Frame) -> None:
        for frame in frames:
            self.core.queue(frame)

    async def expect(self, *statuses: Status) -> None:
        for status in statuses:
            packet = await self.core.result()
            check(self.parameters, packet, unsolved(status), self.core.packets_taken)

    def pair_of(self, a: Frame, b: Frame, **changes: Any) -> Pair:
        """From two frames of the video."""
        a, b = (working_frame(self.parameters, frame) for frame in (a, b))
        return replace(self.pair, frame_a=a, frame_b=b, **changes)

    async def expect_solved(
        self, a: Frame, b: Frame, settings: Settings | None = None, estimates: bool = True, **changes: Any
    ) -> Packet:
        result = await self.core.result()
        expected = solved(
            self.parameters, self.pair_of(a, b, **changes), settings or self.settings, estimates, self._step_limit
        )
        check(self.parameters, result, expected, self.core.packets_taken)
        return result

    async def solve_alone(self, pair: Pair, settings: Settings, estimates: bool = True) -> Packet:
        self.play(*(frames := frames_of(self.parameters, pair)))
        await self.expect(Status.BAD_FRAME, Status.NO_PREVIOUS)
        return await self.expect_solved(frames[1], frames[2], settings, estimates, start=pair.start)

    async def expect_recovery(self) -> None:
        self.play(self.a, self.b)
        await self.expect(Status.NO_PREVIOUS)
        await self.expect_solved(self.a, self.b)

    async def pixels_accepted(self, count: int) -> None:
        async def count_down(left: int) -> None:
            while left:
                await RisingEdge(self.dut.clk)
                left -= bool(self.dut.s_axis_tvalid.value and self.dut.s_axis_tready.value)

        await self.core.within_timeout(count_down(count), f"room for {count} pixels")
