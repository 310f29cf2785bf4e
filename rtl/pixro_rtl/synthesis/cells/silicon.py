"""A whole design in standard cells, from each of its modules mapped once."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from pixro.errors import InputError
from pixro_rtl.synthesis.cells import opensta
from pixro_rtl.synthesis.cells.liberty import Library
from pixro_rtl.synthesis.cells.mapping import cell_models, map_module
from pixro_rtl.synthesis.cells.netlist import Netlist
from pixro_rtl.synthesis.cells.static_timing import clock_periods


@dataclass(frozen=True)
class Silicon:
    """Areas are of cells alone, in the library's unit. Each dict is by module, and of all its instances together."""

    areas: dict[str, float]
    registers: dict[str, int]
    period_ns: float
    watts: float | None  # at that period, where OpenSTA is installed


def in_silicon(sources: Mapping[str, str], library: Library, folder: Path, progress: Callable[[str], None]) -> Silicon:
    """`sources` has a file for each module, after those inside it. The netlists stay in the folder."""
    netlists: list[Netlist] = []
    for name in (file.removesuffix(".v") for file in sources):
        progress(f"mapping {name} in {folder}")
        netlists.append(map_module(name, sources, library, folder))
    cell_models(library, netlists, folder)
    period = max(clock_periods(netlists, library).values())

    instances = Counter({netlists[-1].name: 1})
    areas, registers = {}, {}
    for netlist in reversed(netlists):
        count = instances[netlist.name]
        instances.update({kind: count * number for kind, number in netlist.census.items()})
        cells = [(library.cells[kind], number) for kind, number in netlist.census.items() if kind in library.cells]
        areas[netlist.name] = count * sum(cell.area * number for cell, number in cells)
        registers[netlist.name] = count * sum(number for cell, number in cells if cell.is_register)
    watts = None
    try:
        progress("estimating the power" if opensta.is_installed() else "no power: OpenSTA (sta) is not on PATH")
        if opensta.is_installed():
            watts = sum(instances[each.name] * opensta.watts(each, library, period, folder) for each in netlists)
    except InputError as failure:  # the other figures stand without it
        progress(str(failure))
    return Silicon(areas, registers, period, watts)
