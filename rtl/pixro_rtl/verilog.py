"""Amaranth to Verilog, the same from run to run and with no path of the machine in it."""

import re
from typing import Any

from amaranth.back import rtlil, verilog

_ZERO_CONTENTS = re.compile(
    r" *cell \$meminit_v2 .*\n(?: +(?:parameter|connect \\ADDR).*\n)* +connect \\DATA \d+'0+\n.*\n +end\n"
)


def to_verilog(design: Any, name: str, ports: Any = None) -> str:
    """RAMs get no initial contents.

    No design may rely on them, and Amaranth's line for each word takes Yosys many minutes to read back.
    """
    text = rtlil.convert(design, name=name, ports=ports, emit_src=False)
    written = set(re.findall(r"cell \$memwr_v2 .*\n +(parameter \\MEMID .*)", text))
    text = _ZERO_CONTENTS.sub(lambda cell: "" if any(memory in cell[0] for memory in written) else cell[0], text)
    return verilog._convert_rtlil_text(text, strip_internal_attrs=True)  # type: ignore[attr-defined,no-any-return]
