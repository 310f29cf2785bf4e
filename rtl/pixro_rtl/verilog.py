"""Amaranth to Verilog, the same from run to run and with no path of the machine in it."""

import re
from typing import Any

from amaranth.back import rtlil, verilog

_ZERO_CONTENTS = re.compile(
    r" *cell \$meminit_v2 .*\n(?: +(?:parameter|connect \\ADDR).*\n)* +connect \\DATA \d+'0+\n.*\n +end\n"
)


_BANNER = re.compile(r"\A/\*.*?\*/\s*", re.S)  # names the paths of the machine that built Yosys
_REPEATED_BIT = re.compile(r"(?<=[{,] )((?:\\\S+ |\w+)\[\d+\])(?:, \1)+")


def to_verilog(name: str, design: Any, ports: Any = None, clear_rams: bool = True) -> dict[str, str]:
    """One file's name and text.

    Without `clear_rams`, RAMs get no initial contents: a line for each word of a large one takes Yosys many minutes
    to read back.
    """
    text = rtlil.convert(design, name=name, ports=ports, emit_src=False)
    if not clear_rams:
        written = set(re.findall(r"cell \$memwr_v2 .*\n +(parameter \\MEMID .*)", text))
        text = _ZERO_CONTENTS.sub(lambda cell: "" if any(ram in cell[0] for ram in written) else cell[0], text)
    text = verilog._convert_rtlil_text(text, strip_internal_attrs=True)
    # Yosys spells a sign extension bit by bit, which is hard to read and slow to simulate.
    text = _REPEATED_BIT.sub(lambda run: f"{{{run[0].count(', ') + 1}{{{run[1]}}}}}", text)
    return {f"{name}.v": _BANNER.sub("", text)}
