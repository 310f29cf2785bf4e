"""Seeded faults in the operators of Verilog that Yosys wrote, as the gates that synthesis would keep.

All go into one build, and an environment variable switches one on.
"""

import os
import random
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from unittest.mock import patch

from pixro.errors import MismatchError

# Yosys writes one operator in each assignment.
ASSIGNMENT = re.compile(r"  assign (.+?) = (.+);")
_DECLARATION = re.compile(r"  (?:wire|reg) (?:signed )?(\[\d+:\d+\] )?(\S+?) ?[ ;]")
_NAME = re.compile(r"\\\S+|(?<![\w'$])[A-Za-z_]\w*")
_FAULTS = (
    (r" \+ \d+'h0+$", " + 1'h1"),  # subtracting zero would be no fault
    *((rf"(?<=\S) +{re.escape(a)} ", f" {b} ") for a, b in (("+", "-"), ("-", "+"), ("&", "|"), ("|", "&"))),
    *((rf" {a} ", f" {b} ") for a, b in (("==", "!="), ("!=", "=="), ("<", ">="), (">", "<="), (">=", "<"))),
    *((rf" {a} ", f" {b} ") for a, b in ((r"\^", "|"), (r"\*", "+"), ("<<", ">>"), (">>>", "<<<"))),
    *((r"^~ ", ""), (r"^! ", "| "), (r"^& ", "| "), (r"^\| ", "& ")),
    (r"^(.+?) \? ", r"!(\1 ) ? "),
)
_START = '  initial mutant = $c32("atoi(getenv(\\"PIXRO_MUTANT\\"))");\nendmodule'


@dataclass(frozen=True)
class Operator:
    """Amaranth writes an expression once for each reader; `lines` are all the copies, from 0."""

    file: str
    module: str
    lines: tuple[int, ...]
    target: str
    expression: str

    @property
    def name(self) -> str:
        return f"{self.module}.{self.target.strip()}".replace("\\", "")


def _read_names(lines: Sequence[str]) -> set[str]:
    """What a module's ports, processes and instances depend on."""
    read: set[str] = set()
    operands: dict[str, set[str]] = defaultdict(set)
    for line in lines:
        if match := ASSIGNMENT.fullmatch(line):
            for target in _NAME.findall(match[1]):
                operands[target].update(_NAME.findall(match[2]))
        elif not _DECLARATION.match(line):
            read.update(_NAME.findall(line))
    waiting = list(read)
    while waiting:
        new = operands[waiting.pop()] - read
        read |= new
        waiting += new
    return read


def _copies(lines: Sequence[str]) -> list[list[int]]:
    """The assignments that something reads, grouped where they compute the same."""
    read = _read_names(lines)
    widths = {match[2]: match[1] for match in map(_DECLARATION.match, lines) if match}
    first_names: dict[str, str] = {}
    groups: dict[tuple[str | None, str], list[int]] = {}
    firsts: dict[tuple[str | None, str], str] = {}
    for number, line in enumerate(lines):
        if (match := ASSIGNMENT.fullmatch(line)) and read.intersection(_NAME.findall(match[1])):
            target = match[1].strip()
            key = widths.get(target, target), _NAME.sub(lambda name: first_names.get(name[0], name[0]), match[2])
            groups.setdefault(key, []).append(number)
            first_names[target] = firsts.setdefault(key, target)
    return list(groups.values())


def operators(sources: Mapping[str, str]) -> Iterator[Operator]:
    for file, text in sorted(sources.items()):
        lines = text.splitlines()
        starts = [number for number, line in enumerate(lines) if line.startswith("module ")]
        for start, stop in pairwise([*starts, len(lines)]):
            module = re.split(r"[ (]", lines[start])[1]
            for group in _copies(lines[start:stop]):
                ((target, expression),) = ASSIGNMENT.findall(lines[start + group[0]])
                yield Operator(file, module, tuple(start + number for number in group), target, expression)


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
