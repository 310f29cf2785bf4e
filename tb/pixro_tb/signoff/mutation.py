"""Seeded faults in emitted Verilog. All go into one build, and an environment variable switches one on."""

import os
import random
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from unittest.mock import patch

from pixro.errors import MismatchError

# Yosys writes one operator in each assignment.
_FAULTS = (
    *((rf"(?<=\S) +{re.escape(a)} ", f" {b} ") for a, b in (("+", "-"), ("-", "+"), ("&", "|"), ("|", "&"))),
    *((rf" {a} ", f" {b} ") for a, b in (("==", "!="), ("!=", "=="), ("<", ">="), (">", "<="), (">=", "<"))),
    *((rf" {a} ", f" {b} ") for a, b in ((r"\^", "|"), (r"\*", "+"), ("<<", ">>"), (">>>", "<<<"))),
    *((r"^~ ", ""), (r"^! ", "| "), (r"^& ", "| "), (r"^\| ", "& ")),
    (r"^(.+?) \? ", r"!(\1 ) ? "),
)
_ASSIGNMENT = re.compile(r"  assign (.+?) = (.+);")
_START = '  initial mutant = $c32("atoi(getenv(\\"PIXRO_MUTANT\\"))");\nendmodule'


@dataclass(frozen=True)
class Mutant:
    file: str
    line: int
    module: str
    target: str
    original: str
    faulty: str

    def __str__(self) -> str:
        return f"{self.file}:{self.line + 1} in {self.module}: {self.target} = {self.original} -> {self.faulty}"


def _candidates(sources: Mapping[str, str]) -> Iterator[Mutant]:
    for file, text in sorted(sources.items()):
        module = ""
        for number, line in enumerate(text.splitlines()):
            if line.startswith("module "):
                module = re.split(r"[ (]", line)[1]
            elif match := _ASSIGNMENT.fullmatch(line):
                faults = (re.sub(pattern, change, match[2], count=1) for pattern, change in _FAULTS)
                if faulty := next((fault for fault in faults if fault != match[2]), None):
                    yield Mutant(file, number, module, match[1], match[2], faulty)


def choose(sources: Mapping[str, str], count: int, seed: int, skipped_modules: str = "$^") -> list[Mutant]:
    """A uniform sample of the operators, outside the modules that match `skipped_modules`."""
    candidates = [mutant for mutant in _candidates(sources) if not re.search(skipped_modules, mutant.module)]
    return random.Random(seed).sample(candidates, count)


def instrument(sources: Mapping[str, str], mutants: Sequence[Mutant]) -> dict[str, str]:
    """For Verilator only."""
    lines = {file: text.splitlines() for file, text in sources.items()}
    for number, m in enumerate(mutants, start=1):
        lines[m.file][m.line] = f"  assign {m.target} = mutant == {number} ? ({m.faulty}) : ({m.original});"
    declared = re.compile(r"(module [^;]*;\n)(.*?)endmodule", re.S)
    return {
        file: declared.sub(lambda module: f"{module[1]}  integer mutant;\n{module[2]}{_START}", "\n".join(text) + "\n")
        for file, text in lines.items()
    }


def survivors(
    sources: Mapping[str, str], mutants: Sequence[Mutant], testbench: Callable[[dict[str, str]], object]
) -> list[Mutant]:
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
