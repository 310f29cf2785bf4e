"""Seeded faults in emitted Verilog. All go into one build, and an environment variable switches one on."""

import os
import random
import re
from collections.abc import Callable, Mapping, Sequence
from unittest.mock import patch

from pixro.errors import MismatchError
from pixro_tb.signoff.operators import ASSIGNMENT, Operator, operators

_FAULTS = (
    (r" \+ \d+'h0+$", " + 1'h1"),  # subtracting zero would be no fault
    *((rf"(?<=\S) +{re.escape(a)} ", f" {b} ") for a, b in (("+", "-"), ("-", "+"), ("&", "|"), ("|", "&"))),
    *((rf" {a} ", f" {b} ") for a, b in (("==", "!="), ("!=", "=="), ("<", ">="), (">", "<="), (">=", "<"))),
    *((rf" {a} ", f" {b} ") for a, b in ((r"\^", "|"), (r"\*", "+"), ("<<", ">>"), (">>>", "<<<"))),
    *((r"^~ ", ""), (r"^! ", "| "), (r"^& ", "| "), (r"^\| ", "& ")),
    (r"^(.+?) \? ", r"!(\1 ) ? "),
)
_START = '  initial mutant = $c32("atoi(getenv(\\"PIXRO_MUTANT\\"))");\nendmodule'


def _faulty(expression: str) -> str | None:
    faults = (re.sub(pattern, change, expression, count=1) for pattern, change in _FAULTS)
    return next((fault for fault in faults if fault != expression), None)


def describe(mutant: Operator) -> str:
    return f"{mutant.name} ({mutant.file}:{mutant.lines[0] + 1}): {mutant.expression} -> {_faulty(mutant.expression)}"


def choose(sources: Mapping[str, str], count: int, seed: int, skipped_modules: str = "$^") -> list[Operator]:
    """A uniform sample of the operators, outside the modules that match `skipped_modules`."""
    candidates = [o for o in operators(sources) if _faulty(o.expression) and not re.search(skipped_modules, o.module)]
    return random.Random(seed).sample(candidates, count)


def instrument(sources: Mapping[str, str], mutants: Sequence[Operator]) -> dict[str, str]:
    """For Verilator only."""
    lines = {file: text.splitlines() for file, text in sources.items()}
    for number, mutant in enumerate(mutants, start=1):
        for line in mutant.lines:
            ((target, correct),) = ASSIGNMENT.findall(lines[mutant.file][line])
            lines[mutant.file][line] = f"  assign {target} = mutant == {number} ? ({_faulty(correct)}) : ({correct});"
    declared = re.compile(r"(module [^;]*;\n)(.*?)endmodule", re.S)
    return {
        file: declared.sub(lambda module: f"{module[1]}  integer mutant;\n{module[2]}{_START}", "\n".join(text) + "\n")
        for file, text in lines.items()
    }


def survivors(
    sources: Mapping[str, str], mutants: Sequence[Operator], testbench: Callable[[dict[str, str]], object]
) -> list[Operator]:
    """The mutants that `testbench` lets pass. It must pass with none switched on."""
    faulty, alive = instrument(sources, mutants), []
    for number, mutant in enumerate([None, *mutants]):
        with patch.dict(os.environ, PIXRO_MUTANT=str(number), COCOTB_MAX_FAILURES="1"):
            try:
                testbench(faulty)
            except MismatchError:
                if mutant is None:
                    raise
            else:
                alive += [mutant] if mutant else []
    return alive
