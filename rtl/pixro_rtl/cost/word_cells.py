"""An Amaranth design as one flat list of word-wide cells, read from the RTLIL that Amaranth writes for it."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from amaranth import Elaboratable, Signal
from amaranth.back.rtlil import convert

_WORD = re.compile(r"\{[^}]*\}|\S+(?: \[[\d:]+\])?")
_PART = re.compile(r"\d+'([01]*)|([$\\]\S+)(?: \[(\d+):?(\d*)\])?")


@dataclass(eq=False)
class WordCell:
    """`kind` is one of Yosys's, or `memory`, `process`, `switch` or `ports`.

    Bit n of a process is the last of its `choices[n]` whose condition holds. A switch's output stands for its cases.
    """

    kind: str
    inputs: dict[str, list["Net"]] = field(default_factory=dict)
    parameters: dict[str, str] = field(default_factory=dict)
    choices: list[list["Net"]] = field(default_factory=list)  # conditions and values, by turns
    cases: list[str] = field(default_factory=list)
    memory: "WordCell | None" = None  # of a port
    ports: list["WordCell"] = field(default_factory=list)  # of a memory


Net = int | tuple[WordCell, int] | tuple[str, int]  # a constant, a bit of a cell's output, or one of an input's


def read_design(design: Elaboratable, ports: Iterable[Signal]) -> WordCell:
    """The cell whose inputs are the design's outputs. The others are reached through those."""
    reader = _Reader()
    for line in convert(design, ports=list(ports), emit_src=False).splitlines():
        reader.read(line)
    return reader.flattened()


class _Reader:
    """Amaranth writes a module for each instance, so a wire's name behind its module's is unique."""

    def __init__(self) -> None:
        self._cells = [WordCell("ports")]
        self._module, self._widths, self._outputs = "", dict[str, int](), set[str]()
        self._memories: dict[str, WordCell] = {}
        self._drivers: dict[Net, Net] = {}
        self._switches: list[WordCell] = []  # the open ones
        self._assigned: dict[Net, list[Net]] = {}  # the choices of each bit of the open process

    def _nets(self, word: str) -> list[Net]:
        nets: list[Net] = []
        for digits, wire, high, low in reversed(_PART.findall(word)):
            if wire:
                wire = self._module + wire
                bits = range(int(low or high), int(high) + 1) if high else range(self._widths[wire])
                nets += [(wire, bit) for bit in bits]
            nets += map(int, reversed(digits))
        return nets

    def read(self, line: str) -> None:
        cell, condition = self._cells[-1], (self._switches[-1], 0) if self._switches else 1
        match _WORD.findall(line):
            case ["module", name]:
                self._module = name
            case ["wire", "width", width, *port, name]:
                self._widths[self._module + name] = int(width)
                if "output" in port:
                    self._outputs.add(self._module + name)
                    if self._module == "\\top":
                        self._cells[0].inputs[name] = self._nets(name)
            case ["memory", "width", _, "size", depth, name]:
                self._memories[self._module + name] = WordCell("memory", parameters={"SIZE": depth})
            case ["cell" | "process" as keyword, kind, *_]:
                self._cells.append(WordCell(kind if keyword == "cell" else keyword))
                self._assigned = {}
            case ["parameter", "\\MEMID", name] if cell.kind != "$meminit_v2":
                cell.memory = self._memories[self._module + name[2:-1]]
                cell.memory.ports.append(cell)
            case ["parameter", *_, name, value]:
                cell.parameters[name[1:]] = value
            case ["connect", target, source] if not line.startswith(" "):
                self._drivers.update(zip(self._nets(target), self._nets(source), strict=True))
            case ["connect", port, word] if cell.kind != "$meminit_v2":
                if port in ("\\Y", "\\Q") or (port, cell.kind) == ("\\DATA", "$memrd_v2"):
                    self._drivers.update((net, (cell, bit)) for bit, net in enumerate(self._nets(word)))
                else:
                    cell.inputs[port[1:]] = self._nets(word)
            case ["switch", word]:
                self._switches.append(WordCell("switch", {"A": self._nets(word), "EN": [condition]}))
                self._cells.append(self._switches[-1])
            case ["case", *patterns] if patterns:
                self._switches[-1].cases.append("".join(patterns))
            case ["end"] if self._switches:
                self._switches.pop()
            case ["assign", target, source]:
                for net, value in zip(self._nets(target), self._nets(source), strict=True):
                    if net not in self._assigned:  # the first assignment is to all of it
                        self._drivers[net] = cell, len(cell.choices)
                        cell.choices.append(self._assigned.setdefault(net, []))
                    self._assigned[net] += condition, value

    def _through_ports(self) -> Iterator[tuple[Net, Net]]:
        for instance in (cell for cell in self._cells if cell.kind.startswith("\\")):
            for port, nets in instance.inputs.items():
                wire = f"{instance.kind}\\{port}"
                for bit, net in enumerate(nets):
                    yield (net, (wire, bit)) if wire in self._outputs else ((wire, bit), net)

    def flattened(self) -> WordCell:
        drivers = self._drivers | dict(self._through_ports())

        def source(net: Net) -> Net:
            while net in drivers:
                net = drivers[net]
            return net

        for cell in self._cells:
            for nets in (*cell.inputs.values(), *cell.choices):
                nets[:] = map(source, nets)
        return self._cells[0]
