"""The example's SoC: a VexRiscv, its memories, a UART and the core."""

import re
from pathlib import Path

from litex.build.generic_platform import Pins, Subsignal
from litex.build.io import CRG
from litex.build.sim import SimPlatform
from litex.soc.integration import export
from litex.soc.integration.common import get_mem_data
from litex.soc.integration.soc_core import SoCCore

from pixro_systems.soc.peripheral import add_pixro

TOP = "soc"
_STREAM = {"valid": 1, "ready": 1, "data": 8}
_SERIAL = [Subsignal(f"{end}_{pin}", Pins(bits)) for end in ("source", "sink") for pin, bits in _STREAM.items()]


class System(SoCCore):
    """`main_ram` has room for `frame_bytes`, and stands for a camera's frame buffers."""

    def __init__(self, folder: Path, name: str, frame_bytes: int) -> None:
        platform = SimPlatform("SIM", [("sys_clk", 0, Pins(1)), ("serial", 0, *_SERIAL)])
        super().__init__(
            platform,
            clk_freq=1_000_000,  # nothing here depends on it
            cpu_type="vexriscv",
            integrated_rom_size=0x10000,
            integrated_main_ram_size=max(0x4000, 1 << (frame_bytes - 1).bit_length()),
            uart_name="sim",
            with_timer=False,
        )
        self.crg = CRG(platform.request("sys_clk"))
        add_pixro(self, folder, name)
        self.finalize()

    def headers(self) -> dict[str, str]:
        """What LiteX's `Builder` puts in `generated/` for firmware. It would also want the sources of a C library."""
        regions = self.bus.regions
        return {
            "csr.h": export.get_csr_header(self.csr_regions, self.constants, regions["csr"].origin),
            "mem.h": export.get_mem_header(regions),
            "soc.h": export.get_soc_header(self.constants),
            "regions.ld": export.get_linker_regions(regions),
        }

    def load(self, memory: str, binary: Path) -> None:
        self.init_ram(memory, get_mem_data(str(binary), endianness=self.cpu.endianness))

    def verilog(self) -> tuple[dict[str, str], dict[str, str]]:
        """All the sources, and the memories' contents, which a simulator reads from its working folder."""
        fragment = self.get_fragment()
        self.platform.finalize(fragment)
        output = self.platform.get_verilog(fragment, name=TOP)
        sources = {Path(path).name: Path(path).read_text() for path, *_ in self.platform.sources}
        # The comments have the date, which would defeat the cache of builds.
        return sources | {f"{TOP}.v": re.sub(r"^//.*\n", "", output.main_source, flags=re.M)}, output.data_files
