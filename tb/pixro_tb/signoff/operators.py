"""The operators of Verilog that Yosys wrote, as the gates that synthesis would keep."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

# Yosys writes one operator in each assignment.
ASSIGNMENT = re.compile(r"  assign (.+?) = (.+);")
_DECLARATION = re.compile(r"  (?:wire|reg) (?:signed )?(\[\d+:\d+\] )?(\S+?) ?[ ;]")
_NAME = re.compile(r"\\\S+|(?<![\w'$])[A-Za-z_]\w*")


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
