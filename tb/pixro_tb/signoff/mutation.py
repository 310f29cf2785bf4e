"""Seeded faults in the operators of Verilog that Yosys wrote, as the gates that synthesis would keep.

All go into one build, and an environment variable switches one on.
"""

import hashlib
import os
import random
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from unittest.mock import patch

from pixro.errors import MismatchError

# Yosys writes one operator in each assignment.
ASSIGNMENT = re.compile(r"  assign (.+?) = (.+);")
_DECLARATION = re.compile(r"  (?:wire|reg) (?:signed )?(\[\d+:\d+\] )?(\S+?) ?[ ;]")
_NAME = re.compile(r"\\\S+|(?<![\w'$])[A-Za-z_]\w*")
_TEMPORARY = re.compile(r"\\\$\d+")
_WRITE = re.compile(r"(\\\S+|\w+) *(?:\[[^\]]*\] *)?<?= ")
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
    label: str = ""

    @property
    def name(self) -> str:
        return self.label or f"{self.module}.{self.target.strip()}".replace("\\", "")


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
    return random.Random(seed).sample(_candidates(sources, skipped_modules), count)


def choose_by_label(sources: Mapping[str, str], count: int, seed: int, skipped_modules: str = "$^") -> list[Operator]:
    """The same, but an edit elsewhere changes neither whether an operator is drawn nor its name.

    A label has the module, the signal that the operator feeds, and its expression without Amaranth's numbers.
    """
    readers = {file: _readers(text.splitlines()) for file, text in sources.items()}
    seen: Counter[str] = Counter()
    labelled = []
    for operator in _candidates(sources, skipped_modules):
        module, fed = operator.module.lstrip("\\"), operator.target.strip()
        while _TEMPORARY.fullmatch(fed) and (module, fed) in readers[operator.file]:
            fed = readers[operator.file][module, fed]
        label = _TEMPORARY.sub("_", f"{module.rpartition('.')[2]}.{fed}: {operator.expression}")
        label = " ".join(re.sub(r"\$\d+|\\", "", label).split())
        seen[label] += 1
        labelled.append(replace(operator, label=f"{label} #{seen[label]}"))
    return sorted(labelled, key=lambda each: hashlib.sha256(f"{seed} {each.label}".encode()).digest())[:count]


def _candidates(sources: Mapping[str, str], skipped_modules: str) -> list[Operator]:
    return [o for o in operators(sources) if _faulty(o.expression) and not re.search(skipped_modules, o.module)]


def _readers(lines: Sequence[str]) -> dict[tuple[str, str], str]:
    """For each module and temporary wire, the first signal that is computed from it, or under its condition."""
    readers: dict[tuple[str, str], str] = {}
    module, waiting = "", list[str]()
    for line in lines:
        if line.startswith("module "):
            module = re.split(r"[ (]", line)[1].lstrip("\\")
        elif not _DECLARATION.match(line):
            written = _WRITE.search(line)
            waiting += _TEMPORARY.findall(line[written.end() :] if written else line)
            while written and waiting:
                readers.setdefault((module, waiting.pop()), written[1])
    return readers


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
