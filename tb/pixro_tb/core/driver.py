"""The host of the core's own testbenches, which knows the registers by name and can stall every channel."""

import random
from collections.abc import Iterator
from typing import Any

from cocotbext.axi import AxiResp

from pixro.errors import MismatchError
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import register_map
from pixro_tb.core.host import CoreHost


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

    async def read(self, name: str) -> int:
        word, response = await self.try_read(self.registers[name].address)
        if response != AxiResp.OKAY:
            raise MismatchError(f"core: a read of {name} was refused")
        return word
