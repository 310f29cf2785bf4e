"""Verilog for the ECP5 alone, in which multipliers and block RAMs use their own registers.

Yosys leaves those registers unused, and builds them from flip-flops that may lie far from the block. So the design is
mapped as far as the blocks, and each flip-flop that a block's own register can replace is moved into it. No path gains
or loses a cycle.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pixro.support.files import write_text
from pixro_rtl.synthesis.fpga import run_yosys

Cell = dict[str, Any]
Net = int | str  # a number, or a constant as "0", "1" or "x"

# The start of `synth_ecp5`, less the steps that make cells which Verilog cannot spell.
_MAP_BLOCKS = (
    "synth_ecp5 -run :coarse -top {top}",
    "proc; flatten; opt_expr; opt_clean; opt -nodffe -nosdff; opt; wreduce; peepopt; opt_clean",
    "techmap -map +/mul2dsp.v -map +/lattice/dsp_map_18x18.v -D DSP_NAME=$__MUL18X18 "
    "-D DSP_A_MAXWIDTH=18 -D DSP_B_MAXWIDTH=18 -D DSP_A_MINWIDTH=2 -D DSP_B_MINWIDTH=2",
    "chtype -set $mul t:$__soft_mul; opt; memory -nomap; opt_clean",
    "synth_ecp5 -run map_ram:map_ffram; opt -fast -mux_undef -undriven -fine; opt_clean -purge",
    "blackbox =A:whitebox; write_json blocks.json",
)


def with_own_registers(sources: Mapping[str, str], top: str, folder: Path) -> tuple[dict[str, str], Counter[str]]:
    """The design's new Verilog, and how many registers of each kind it uses. The design must have one clock."""
    run_yosys(sources, [command.format(top=top) for command in _MAP_BLOCKS], folder)
    netlist = json.loads((folder / "blocks.json").read_text())
    moved = absorb_registers(netlist["modules"][top])
    write_text(folder / "blocks.json", json.dumps(netlist))
    name = f"{top}_ecp5.v"
    run_yosys({}, ["read_json blocks.json", "opt_clean -purge", f"write_verilog -noattr {name}"], folder)
    (folder / "blocks.json").unlink()
    return {name: (folder / name).read_text()}, moved


def absorb_registers(module: dict[str, Any]) -> Counter[str]:
    """Change a module of Yosys's JSON in place."""
    netlist, moved = _Netlist(module), Counter[str]()
    multipliers = netlist.of_type("MULT18X18D")
    for cell in multipliers:
        if clock := netlist.absorb_outputs(_pins(cell, r"P\d+")):
            _use_registers(cell, clock, "OUTPUT")
            moved["multiplier outputs"] += 1
    for cell in netlist.of_type("DP16KD"):
        if _always_reads(cell) and netlist.absorb_outputs(_pins(cell, r"DO[AB]\d+")):
            cell["parameters"] |= {"REGMODE_A": "OUTREG", "REGMODE_B": "OUTREG"}
            cell["connections"] |= {"OCEA": ["1"], "OCEB": ["1"]}
            moved["block RAM outputs"] += 1
    netlist.drop_absorbed()
    for cell in multipliers:
        # nextpnr can time a multiplier only if both operands are registered, or neither.
        if clock := netlist.absorb_inputs(_pins(cell, r"[AB]\d+")):
            _use_registers(cell, clock, "INPUTA", "INPUTB")
            moved["multiplier inputs"] += 1
    return moved


def _pins(cell: Cell, pattern: str) -> list[list[Net]]:
    return [nets for port, nets in cell["connections"].items() if re.fullmatch(pattern, port) and nets]


def _use_registers(multiplier: Cell, clock: Net, *registers: str) -> None:
    multiplier["parameters"] |= {f"REG_{register}_CLK": "CLK0" for register in registers}
    multiplier["connections"] |= {"CLK0": [clock], "CE0": ["1"], "RST0": ["0"]}
    multiplier["port_directions"] |= dict.fromkeys(("CLK0", "CE0", "RST0"), "input")


def _always_reads(ram: Cell) -> bool:
    """A port's enable and reset act on its output register too, so the port that reads may use neither."""
    pins = ram["connections"]
    return all(pins[f"RST{p}"] == ["0"] and (pins[f"CE{p}"] == ["1"] or pins[f"WE{p}"] != ["0"]) for p in "AB")


class _Netlist:
    """A plain flip-flop has no enable and no reset, and starts at zero, as a block's register does."""

    def __init__(self, module: dict[str, Any]) -> None:
        self._module = module
        self._starts_high = {
            net
            for wire in module["netnames"].values()
            for net, bit in zip(wire["bits"], reversed(wire["attributes"].get("init", "")), strict=False)
            if bit == "1"
        }
        self._absorbed: dict[Net, Net] = {}  # a flip-flop's output, and the block's that takes its place
        self._index()

    def of_type(self, kind: str) -> list[Cell]:
        return [cell for cell in self._module["cells"].values() if cell["type"] == kind]

    def _plain(self) -> Iterator[tuple[Net, Net, Net]]:
        for cell in self.of_type("$dff"):
            pins = cell["connections"]
            if int(cell["parameters"]["CLK_POLARITY"], 2):
                yield from ((d, q, *pins["CLK"]) for d, q in zip(pins["D"], pins["Q"], strict=True))

    def _index(self) -> None:
        cells = self._module["cells"].values()
        self._readers = Counter(net for port in self._module["ports"].values() for net in port["bits"])
        for cell in cells:
            for port, nets in cell["connections"].items():
                self._readers.update(nets if cell["port_directions"][port] == "input" else ())
        self._registered = {net for cell in cells if "dff" in cell["type"] for net in cell["connections"]["Q"]}
        self._flip_flops = {q: (d, clock) for d, q, clock in self._plain() if q not in self._starts_high}
        self._following: dict[Net, list[Net]] = {}
        for q, (d, _) in self._flip_flops.items():
            self._following.setdefault(d, []).append(q)

    def absorb_outputs(self, pins: list[list[Net]]) -> Net | None:
        """If only plain flip-flops read these pins, mark them for removal and return their clock."""
        nets = [net for (net,) in pins if self._readers[net]]
        if not nets or any(self._readers[net] != len(self._following.get(net, ())) for net in nets):
            return None
        self._absorbed |= {q: net for net in nets for q in self._following[net]}
        return self._flip_flops[self._following[nets[0]][0]][1]

    def drop_absorbed(self) -> None:
        module = self._module
        for name, cell in list(module["cells"].items()):
            if cell["type"] == "$dff":
                pins = cell["connections"]
                kept = [bit for bit, q in enumerate(pins["Q"]) if q not in self._absorbed]
                pins["D"], pins["Q"] = ([pins[port][bit] for bit in kept] for port in "DQ")
                cell["parameters"]["WIDTH"] = f"{len(kept):032b}"
                if not kept:
                    del module["cells"][name]
        wires = [wire["bits"] for wire in (*module["ports"].values(), *module["netnames"].values())]
        for nets in (*wires, *(nets for cell in module["cells"].values() for nets in cell["connections"].values())):
            nets[:] = [self._absorbed.get(net, net) for net in nets]
        self._index()

    def absorb_inputs(self, pins: list[list[Net]]) -> Net | None:
        """If plain flip-flops drive these pins, connect the pins ahead of them and return their clock.

        Each must follow another register, or the long wire to the block would come after logic in the same cycle.
        """
        driven = [pin for pin in pins if not isinstance(pin[0], str)]
        flip_flops = [self._flip_flops.get(net, (None, None)) for (net,) in driven]
        if not driven or any(source not in self._registered for source, _ in flip_flops):
            return None
        clock = self._flip_flops[driven[0][0]][1]
        for pin in driven:
            pin[0] = self._flip_flops[pin[0]][0]
        return clock
