"""A host for the core's buses in any cocotb test, whether the core is the top or lies inside a larger design."""

import logging
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, SimTimeoutError, with_timeout
from cocotbext.axi import (
    AxiLiteBus,
    AxiLiteMaster,
    AxiResp,
    AxiStreamBus,
    AxiStreamFrame,
    AxiStreamSink,
    AxiStreamSource,
)

from pixro.errors import InputError, MismatchError
from pixro.support.arrays import Frame
from pixro_rtl.core.buses import BEAT_BITS
from pixro_rtl.core.regmap import CONTROL_ADDRESS, Control
from pixro_rtl.system.host.packets import Packet

PERIOD_NS = 10


class CoreHost:
    """Starts the clock, and holds the design in reset until `reset` is awaited.

    The arguments name the top's ports: the buses by their prefixes, which one underscore or two may follow, and an
    active-high reset. `registers` is None for a design that hides that bus. `timeout` is the cycles after which a
    silent design raises `MismatchError`.
    """

    def __init__(
        self,
        dut: Any,
        *,
        video: str = "s_axis",
        results: str = "m_axis",
        registers: str | None = "s_axil",
        clock: str = "clk",
        reset: str = "rst",
        timeout: int = 5_000_000,
    ) -> None:
        self.timeout = timeout
        self.packets_taken = 0  # since reset
        for name in (clock, reset):
            if not hasattr(dut, name):
                raise InputError(f"{dut._name} has no port {name}: name its clock and reset")
        self._clock, self._reset = timing = getattr(dut, clock), getattr(dut, reset)
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.ERROR)
        self._reset.value = 1
        Clock(self._clock, PERIOD_NS, "ns", impl="gpi").start(start_high=False)
        self.video = AxiStreamSource(AxiStreamBus.from_prefix(dut, _prefix(dut, video, "tvalid")), *timing)
        sink = AxiStreamBus.from_prefix(dut, _prefix(dut, results, "tvalid"))
        self.results = AxiStreamSink(sink, *timing, byte_size=BEAT_BITS)
        self._lite = None
        if registers is not None:
            self._lite = AxiLiteMaster(AxiLiteBus.from_prefix(dut, _prefix(dut, registers, "awvalid")), *timing)

    @property
    def lite(self) -> AxiLiteMaster:
        if self._lite is None:
            raise InputError("this needs the register bus, but the host was made with registers=None")
        return self._lite

    async def reset(self, cycles: int = 2) -> None:
        """Reset the design. Call it first."""
        self._reset.value = 1
        self.video.clear()
        await ClockCycles(self._clock, cycles)
        self._reset.value = 0
        await ClockCycles(self._clock, 1)
        self.results.clear()
        self.packets_taken = 0

    async def request_estimates(self) -> None:
        """Make the packet of each solved frame carry every variable's rotation vector."""
        control, _ = await self.try_read(CONTROL_ADDRESS)
        await self.write([(CONTROL_ADDRESS, control | int(Control.ESTIMATES))])

    async def send(self, frame: Frame) -> Packet:
        """Send a frame of 8-bit gray, and wait for its packet: a `status`, a `frame` number and `words` by field."""
        frame = np.asarray(frame)
        if frame.dtype != np.uint8 or frame.ndim != 2 or not frame.size:
            raise InputError(f"a frame must be uint8, as rows by columns, not {frame.dtype} of shape {frame.shape}")
        self.queue(frame)
        return await self.result()

    def queue(self, lines: Iterable[Sequence[int]], start: bool = True) -> None:
        """Send lines of any length; the first pixel carries `tuser` if `start`."""
        for number, line in enumerate(lines):
            user = [int(start and number == 0)] + [0] * (len(line) - 1)
            self.video.send_nowait(AxiStreamFrame(bytes(list(line)), tuser=user))

    async def result(self) -> Packet:
        packet = await self.within_timeout(self.results.recv(), "result")
        self.packets_taken += 1
        return Packet.parse(np.array(packet.tdata, np.uint64).view(np.int64))

    async def try_write(self, address: int, data: bytes) -> AxiResp:
        return (await self.within_timeout(self.lite.write(address, data), "write response")).resp

    async def try_read(self, address: int) -> tuple[int, AxiResp]:
        answer = await self.within_timeout(self.lite.read(address, 4), "read response")
        return int.from_bytes(answer.data, "little"), answer.resp

    async def write(self, words: Iterable[tuple[int, int]]) -> None:
        for address, word in words:
            if await self.try_write(address, word.to_bytes(4, "little")) != AxiResp.OKAY:
                raise MismatchError(f"core: a write to 0x{address:03X} was refused")

    async def within_timeout(self, awaitable: Any, what: str) -> Any:
        try:
            return await with_timeout(awaitable, self.timeout * PERIOD_NS, "ns")
        except SimTimeoutError:
            raise MismatchError(f"core: no {what} within {self.timeout} cycles") from None


def _prefix(dut: Any, bus: str, member: str) -> str:
    """cocotbext-axi puts one underscore between a bus and its member, and Amaranth two."""
    for prefix in (bus, f"{bus}_"):
        if hasattr(dut, f"{prefix}_{member}"):
            return prefix
    raise InputError(f"{dut._name} has no port {bus}_{member}: name its buses with video, results and registers")
