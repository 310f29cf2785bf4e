"""The FPGAs that a design can be held against."""

from dataclasses import dataclass

RESOURCE_NAMES = {"luts": "LUTs", "registers": "registers", "multipliers": "multipliers", "block_rams": "block RAMs"}


@dataclass(frozen=True)
class Device:
    """Block RAMs are counted in 18 kbit. An iCE40's are of 4 kbit, and its `luts` are logic cells."""

    title: str
    family: str
    luts: int
    registers: int
    multipliers: int
    block_rams: int
    nextpnr: tuple[str, ...] = ()  # its options for the part; a device without them is only counted
    single_port_rams: int = 0


DEVICES = {
    "ecp5-25f": Device("LFE5U-25F", "ecp5", 24_288, 24_288, 28, 56, ("--25k", "--package", "CABGA381")),
    "ecp5-45f": Device("LFE5U-45F", "ecp5", 43_848, 43_848, 72, 108, ("--45k", "--package", "CABGA554")),
    "ecp5-85f": Device("LFE5U-85F", "ecp5", 83_640, 83_640, 156, 208, ("--85k", "--package", "CABGA756")),
    "artix7-35t": Device("XC7A35T", "xilinx", 20_800, 41_600, 90, 100),
    "artix7-100t": Device("XC7A100T", "xilinx", 63_400, 126_800, 240, 270),
    "ice40-up5k": Device("iCE40UP5K", "ice40", 5_280, 5_280, 8, 30, ("--up5k", "--package", "sg48"), 4),
}
DEFAULT_DEVICE = DEVICES["ecp5-85f"]
