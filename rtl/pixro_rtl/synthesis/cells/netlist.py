"""A module as cells and nets, with the buffers that the mapper cannot see a need for."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count
from typing import NamedTuple, TypeAlias

from pixro_rtl.synthesis.cells.liberty import Library, LibraryCell

CLOCK = "clk"
MOST_LOADS = 24  # registers on one buffer

Net: TypeAlias = int | str  # a string is a constant


class Part(NamedTuple):
    kind: str  # a cell of the library, or a module
    pins: dict[str, list[Net]]


@dataclass(frozen=True)
class Netlist:
    name: str
    inputs: dict[str, list[Net]]
    outputs: dict[str, list[Net]]
    parts: list[Part]

    @cached_property
    def census(self) -> Counter[str]:
        return Counter(part.kind for part in self.parts)

    @cached_property
    def verilog(self) -> str:
        names: dict[Net, str] = {"0": "1'b0", "1": "1'b1", "x": "1'b0"}
        names |= {net: f"{port}[{bit}]" for port, nets in self.inputs.items() for bit, net in enumerate(nets)}
        wires: dict[Net, str] = {net: f"n{net}" for net in sorted(self.nets()) if net not in names}
        names |= wires

        def spelt(nets: list[Net]) -> str:
            return names[nets[0]] if len(nets) == 1 else f"{{{', '.join(names[net] for net in reversed(nets))}}}"

        lines = [f"module {self.name}({', '.join(self.inputs | self.outputs)});"]
        for direction, ports in (("input", self.inputs), ("output", self.outputs)):
            lines += [f"  {direction} [{len(nets) - 1}:0] {port};" for port, nets in ports.items()]
        lines += [f"  wire {wire};" for wire in wires.values()]
        for number, (kind, pins) in enumerate(self.parts):
            lines.append(f"  {kind} u{number} ({', '.join(f'.{pin}({spelt(nets)})' for pin, nets in pins.items())});")
        for port, nets in self.outputs.items():
            lines += [f"  assign {port}[{bit}] = {names[net]};" for bit, net in enumerate(nets)]
        return "\n".join([*lines, "endmodule", ""])

    def nets(self) -> set[int]:
        groups = (*self.inputs.values(), *self.outputs.values(), *(n for p in self.parts for n in p.pins.values()))
        return {net for nets in groups for net in nets if isinstance(net, int)}


def buffered(netlist: Netlist, library: Library, buffer: LibraryCell) -> Netlist:
    """Each input but the clock gets a buffer, so that a module's load on its parent does not depend on what is in it.

    A net that many registers take gets a tree of them: to the mapper it is one output with a small load.
    """
    parts = [Part(kind, {pin: list(nets) for pin, nets in pins.items()}) for kind, pins in netlist.parts]
    fresh, (before,), (after,) = count(max(netlist.nets()) + 1), buffer.loads, buffer.outputs

    def drive(source: Net, target: Net) -> list[Net]:
        parts.append(Part(buffer.name, {before: [source], after: [target]}))
        return parts[-1].pins[before]

    takers: defaultdict[Net, list[list[Net]]] = defaultdict(list)
    for pin in _data_pins(parts, library):
        takers[pin[0]].append(pin)
    for net, pins in takers.items():
        while isinstance(net, int) and len(pins) > MOST_LOADS:
            branches, pins = [pins[at : at + MOST_LOADS] for at in range(0, len(pins), MOST_LOADS)], []
            for branch in branches:
                pins.append(drive(net, twig := next(fresh)))
                for pin in branch:
                    pin[0] = twig

    inputs = dict(netlist.inputs)
    used = replace(netlist, inputs={}, parts=parts).nets()
    for port in (port for port in inputs if port != CLOCK):
        inputs[port] = [next(fresh) for _ in inputs[port]]
        for outer, inner in zip(inputs[port], netlist.inputs[port], strict=True):
            if inner in used:
                drive(outer, inner)
    return replace(netlist, inputs=inputs, parts=parts)


def _data_pins(parts: list[Part], library: Library) -> Iterator[list[Net]]:
    for kind, pins in parts:
        if kind in library.cells:
            yield from (pins[pin] for pin in dict.fromkeys(pin for pin, _, _ in library.cells[kind].setups))
