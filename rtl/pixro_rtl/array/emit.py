"""The array as Verilog."""

from functools import lru_cache

from pixro.fixed.table import FormatTable
from pixro.settings import Settings
from pixro_rtl.array.design import ArrayDesign, array_design
from pixro_rtl.array.pe import Pe, pe_name
from pixro_rtl.array.tile import Tile, tile_name
from pixro_rtl.array.top import TOP, Array
from pixro_rtl.verilog import to_verilog


@lru_cache(maxsize=4)
def _emit(design: ArrayDesign) -> dict[str, str]:
    files: dict[str, str] = {}
    for shape in design.shapes.values():
        files |= to_verilog(pe_name(shape), Pe(shape))
    for level in range(1, design.program.grid.bits + 1):
        files |= to_verilog(tile_name(level), Tile(design, level))
    return files | to_verilog(TOP, Array(design))


def emit_array(size: int, settings: Settings, formats: FormatTable) -> dict[str, str]:
    """The text of each file, by name: one for each kind of PE, each size of tile, and the top module."""
    return dict(_emit(array_design(size, settings, formats)))
