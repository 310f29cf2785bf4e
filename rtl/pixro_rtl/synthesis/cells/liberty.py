"""Read a Liberty file: each cell's area, loads and delay tables."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pixro.errors import InputError
from pixro.support.text import read_text

EDGES = ("rise", "fall")
_NANOSECONDS = {"1ps": 1e-3, "10ps": 1e-2, "100ps": 0.1, "1ns": 1.0}
_GAPS = re.compile(r'("[^"]*")|/\*.*?\*/|//[^\n]*|\\[ \t]*\n', re.S)
_STATEMENT = re.compile(
    r'\s*(?:(?P<end>\})|(?P<name>\w+)\s*(?::\s*(?P<value>"[^"]*"|[^;\n}]*)'
    r'|\((?P<arguments>(?:"[^"]*"|[^)"])*)\)\s*(?P<opens>\{)?))\s*;?'
)
# A table is read at a slew of the pin that causes the event, and at a load or at the checked pin's slew.
_FIRST_VARIABLES = ("input_net_transition", "related_pin_transition")


@dataclass
class Group:
    kind: str
    name: str
    attributes: dict[str, str] = field(default_factory=dict)
    repeated: list[tuple[str, str]] = field(default_factory=list)  # every attribute with arguments, in order
    groups: list["Group"] = field(default_factory=list)

    def each(self, kind: str) -> Iterator["Group"]:
        return (group for group in self.groups if group.kind == kind)


class DelayTable(NamedTuple):
    slews: Sequence[float]
    others: Sequence[float]
    values: Sequence[Sequence[float]]

    def at(self, slew: float, other: float) -> float:
        """Linear between the entries, and beyond them."""
        (row, down), (column, across) = _between(self.slews, slew), _between(self.others, other)
        upper, lower = self.values[row], self.values[row + 1]
        above = upper[column] + across * (upper[column + 1] - upper[column])
        return above + down * (lower[column] + across * (lower[column + 1] - lower[column]) - above)


class Arc(NamedTuple):
    """An edge at `source` makes one at `target`. Edges are indices of `EDGES`, and a clock's is None."""

    source: str
    cause: int | None
    target: str
    edge: int
    delay: DelayTable
    slew: DelayTable


@dataclass(frozen=True)
class LibraryCell:
    name: str
    area: float
    loads: dict[str, tuple[float, float]]  # of each input, for each edge
    outputs: dict[str, str]  # the function of each
    arcs: list[Arc]
    setups: list[tuple[str, int, DelayTable]]  # a pin, its edge, and how long before the clock it must come
    is_register: bool
    gate_pins: tuple[str, str, str] | None  # if it gates a clock: the clock, the enable and the output


@dataclass(frozen=True)
class Library:
    name: str
    text: str
    nanoseconds: float  # in its unit of time
    cells: dict[str, LibraryCell]
    wire_loads: DelayTable | None  # a net's capacitance by its fanout, in the default wire-load model

    def wire_load(self, fanout: int) -> float:
        return self.wire_loads.at(0, fanout) if self.wire_loads and fanout else 0.0


def read_liberty(path: Path) -> Library:
    """Plain or gzipped."""
    text = read_text(path)
    try:
        return _library(_parse(text), text)
    except (ValueError, KeyError, IndexError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path} is not a Liberty file with delay tables: {cause}") from error


def _parse(text: str) -> Group:
    text = _GAPS.sub(lambda gap: gap[1] or " ", text).rstrip()
    open_groups, position = [Group("file", "")], 0
    while position < len(text):
        found = _STATEMENT.match(text, position)
        if not found or (found["end"] and len(open_groups) == 1):
            raise ValueError(f"it has {text[position:].lstrip()[:30]!r} where a statement should be")
        position, group = found.end(), open_groups[-1]
        if found["end"]:
            open_groups.pop()
        elif found["opens"]:
            open_groups.append(Group(found["name"], found["arguments"].strip(' "')))
            group.groups.append(open_groups[-1])
        elif found["value"] is not None:
            group.attributes[found["name"]] = found["value"].strip(' \t"')
        else:
            group.attributes[found["name"]] = found["arguments"]
            group.repeated.append((found["name"], found["arguments"]))
    if len(open_groups) > 1:
        raise ValueError(f"it ends inside {open_groups[-1].kind} {open_groups[-1].name}".rstrip())
    if len(libraries := list(open_groups[0].each("library"))) != 1:
        raise ValueError(f"it has {len(libraries)} library groups")
    return libraries[0]


def _numbers(text: str) -> list[float]:
    return [float(number) for number in re.findall(r'[^\s,"\\]+', text)]


def _between(points: Sequence[float], point: float) -> tuple[int, float]:
    index = min(max(bisect_right(points, point) - 1, 0), len(points) - 2)
    return index, (point - points[index]) / (points[index + 1] - points[index])


def _library(library: Group, text: str) -> Library:
    templates = {template.name: template.attributes for template in library.each("lu_table_template")}
    cells = {cell.name: _cell(cell, templates) for cell in library.each("cell")}
    if not any(cell.is_register and cell.arcs for cell in cells.values()):
        raise ValueError("it has no flip-flop with a delay")
    if (unit := library.attributes.get("time_unit", "1ns").replace(" ", "")) not in _NANOSECONDS:
        raise ValueError(f"its time_unit is {unit}")
    models = (model for model in library.each("wire_load") if model.name == library.attributes.get("default_wire_load"))
    return Library(library.name, text, _NANOSECONDS[unit], cells, next(map(_wire_loads, models), None))


def _wire_loads(model: Group) -> DelayTable:
    lengths = sorted(_numbers(arguments)[:2] for name, arguments in model.repeated if name == "fanout_length")
    fanout, length = lengths[-1]
    lengths.append([fanout + 1, length + float(model.attributes.get("slope", 0))])
    loads = [length * float(model.attributes.get("capacitance", 0)) for _, length in lengths]
    return DelayTable((0, 1), [fanout for fanout, _ in lengths], (loads, loads))


def _table(table: Group, templates: dict[str, dict[str, str]]) -> DelayTable:
    """A table of fewer than two variables is constant along the others."""
    known = templates.get(table.name, {}) | table.attributes
    values, axes = _numbers(known["values"]), [_numbers(known.get(f"index_{at}", "0")) for at in (1, 2)]
    if len(values) != len(axes[0]) * len(axes[1]):
        raise ValueError(f"a {table.kind} table has {len(values)} values for {len(axes[0])}x{len(axes[1])} places")
    rows = [values[at : at + len(axes[1])] for at in range(0, len(values), len(axes[1]))]
    if known.get("variable_1") not in _FIRST_VARIABLES:
        axes, rows = axes[::-1], [list(column) for column in zip(*rows, strict=True)]
    slews, others = (axis if len(axis) > 1 else [0.0, 1.0] for axis in axes)
    rows = [row if len(row) > 1 else row * 2 for row in rows]
    return DelayTable(slews, others, rows if len(rows) > 1 else rows * 2)


def _cell(cell: Group, templates: dict[str, dict[str, str]]) -> LibraryCell:
    loads, outputs, arcs, setups = {}, {}, [], []
    for pin in cell.each("pin"):
        known = pin.attributes
        if known.get("direction") == "input":
            rise, fall = (float(known.get(f"{edge}_capacitance", known.get("capacitance", 0))) for edge in EDGES)
            loads[pin.name] = rise, fall
        elif known.get("direction") == "output":
            outputs[pin.name] = "" if "three_state" in known else known.get("function", "")
        for timing in pin.each("timing"):
            kind, tables = timing.attributes.get("timing_type", "combinational"), {t.kind: t for t in timing.groups}
            for edge, name in enumerate(EDGES):
                if kind == "setup_rising" and f"{name}_constraint" in tables:
                    setups.append((pin.name, edge, _table(tables[f"{name}_constraint"], templates)))
                elif kind.startswith(("combinational", "rising_edge")) and f"cell_{name}" in tables:
                    senses: dict[str, tuple[int | None, ...]] = {
                        "positive_unate": (edge,),
                        "negative_unate": (1 - edge,),
                    }
                    causes = (
                        (None,)
                        if kind == "rising_edge"
                        else senses.get(timing.attributes.get("timing_sense", ""), (0, 1))
                    )
                    delay, slew = (_table(tables[key], templates) for key in (f"cell_{name}", f"{name}_transition"))
                    sources = timing.attributes["related_pin"].split()
                    arcs += [Arc(source, cause, pin.name, edge, delay, slew) for source in sources for cause in causes]
    roles = [
        next((pin.name for pin in cell.each("pin") if pin.attributes.get(f"clock_gate_{role}_pin") == "true"), "")
        for role in ("clock", "enable", "out")
    ]
    gates = cell.attributes.get("clock_gating_integrated_cell", "").startswith("latch_posedge") and all(roles)
    if "area" not in cell.attributes and arcs:
        raise ValueError(f"cell {cell.name} has no area")
    area, is_register = float(cell.attributes.get("area", 0)), any(cell.each("ff"))
    return LibraryCell(
        cell.name, area, loads, outputs, arcs, setups, is_register, (roles[0], roles[1], roles[2]) if gates else None
    )
