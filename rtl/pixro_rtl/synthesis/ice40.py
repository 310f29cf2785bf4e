"""How many of an iCE40's logic cells a netlist takes. Each has a LUT, a carry and a flip-flop, and just one output."""

from collections import Counter
from collections.abc import Mapping
from typing import Any


def logic_cells(module: Mapping[str, Any]) -> int:
    """For a module of Yosys's JSON. nextpnr adds a few more, to lead carry chains in and out."""
    cells = module["cells"].values()
    luts, carries, flip_flops = (
        [cell["connections"] for cell in cells if cell["type"].startswith(kind)]
        for kind in ("SB_LUT4", "SB_CARRY", "SB_DFF")
    )
    pins = Counter(net for cell in cells for nets in cell["connections"].values() for net in nets)
    # A flip-flop shares the cell of a LUT that drives nothing else, and a carry that of a LUT with its operands.
    private = {net for lut in luts for net in lut["O"] if pins[net] == 2}
    operands = {(*lut["I1"], *lut["I2"]) for lut in luts}
    lone_flip_flops = sum(flip_flop["D"][0] not in private for flip_flop in flip_flops)
    lone_carries = sum((*carry["I0"], *carry["I1"]) not in operands for carry in carries)
    return len(luts) + lone_flip_flops + lone_carries
