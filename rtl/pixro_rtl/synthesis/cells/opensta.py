"""What OpenSTA makes of a mapped module, where that program is installed."""

import re
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pixro.errors import InputError
from pixro.support.files import write_text
from pixro_rtl.synthesis.cells.liberty import Library
from pixro_rtl.synthesis.cells.mapping import LIBRARY_FILE
from pixro_rtl.synthesis.cells.netlist import CLOCK, Net, Netlist

INPUT_ACTIVITY = 0.1  # changes a cycle


def is_installed() -> bool:
    return shutil.which("sta") is not None


def _alone(netlist: Netlist, library: Library) -> Netlist:
    """With an input port in place of the modules inside it, as OpenSTA can crash on those."""
    own = replace(netlist, parts=[part for part in netlist.parts if part.kind in library.cells])
    driven = {net for kind, pins in own.parts for pin in library.cells[kind].outputs for net in pins.get(pin, ())}
    from_inside: list[Net] = sorted(own.nets().difference(driven, *own.inputs.values()))
    return replace(own, inputs=own.inputs | ({"from_inside": from_inside} if from_inside else {}))


def report(netlist: Netlist, library: Library, period_ns: float, commands: Sequence[str], folder: Path) -> str:
    """The output of the commands, on the module's own cells. The folder is the one that it was mapped in."""
    stem = f"{netlist.name}.sta"
    write_text(folder / f"{stem}.v", _alone(netlist, library).verilog)
    setup = [
        f"read_liberty {LIBRARY_FILE}",
        f"read_verilog {stem}.v",
        f"link_design {netlist.name}",
        f"create_clock -name clk -period {period_ns / library.nanoseconds} [get_ports {CLOCK}*]",
        f"set_input_delay 0 -clock clk [delete_from_list [all_inputs] [get_ports {CLOCK}*]]",
    ]
    write_text(folder / f"{stem}.tcl", "\n".join([*setup, *commands, ""]))
    command = ["sta", "-no_splash", "-no_init", "-exit", f"{stem}.tcl"]
    run = subprocess.run(
        command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
    )
    write_text(folder / f"{stem}.log", run.stdout + run.stderr)
    return run.stdout


def watts(netlist: Netlist, library: Library, period_ns: float, folder: Path) -> float:
    """A cycle writes two of a PE's many words at most, so the registers behind a clock gate count as idle."""
    gated = {cell.gate_pins[2] for kind, cell in library.cells.items() if cell.gate_pins and kind in netlist.census}
    idle = [f"set_case_analysis 0 [get_pins */{pin}]" for pin in sorted(gated)]
    # Through some logic, such as the sequencer's, it cannot carry the inputs' activity. Every net then gets that.
    for nets in ("-input", "-global"):
        commands = [*idle, f"set_power_activity {nets} -activity {INPUT_ACTIVITY}", "report_power -digits 5"]
        printed = report(netlist, library, period_ns, commands, folder)
        if found := re.search(r"^Total(?: +\S+){3} +(\d[-+.e\d]*)", printed, re.M):
            return float(found[1])
    raise InputError(f"OpenSTA gave no power (see {folder / netlist.name}.sta.log)")
