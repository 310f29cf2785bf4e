"""The array's wiring, as a square of four smaller squares, so that each size of square is one module."""

from typing import Any

from amaranth import ClockSignal, Instance, Module, Mux, ResetSignal, Shape, Signal, signed
from amaranth.lib.wiring import Component, In, Out, Signature

from pixro.topology import CHILD_PORTS, GRID_PORTS, OPPOSITE
from pixro_rtl.array.design import ArrayDesign
from pixro_rtl.array.instruction import QUADRANTS
from pixro_rtl.array.pe import pe_name, pe_signature
from pixro_rtl.array.units import choose, wire

# A tile hands these to its children, who take the low bits.
_SHARED = ("pixel_instruction", "node_instruction", "who", "loading", "host_row", "host_column", "host_level")


def tile_name(level: int) -> str:
    return f"pixro_tile{1 << level}"


def tile_signature(design: ArrayDesign, level: int) -> Signature:
    side, bits = 1 << level, design.program.grid.bits
    inputs: dict[str, Any] = {f"{kind}_instruction": s.layout.size for kind, s in design.shapes.items()}
    inputs |= {"who": QUADRANTS * (level if "node" in design.shapes else 1), "row": bits, "column": bits}
    inputs |= {"loading": 1, "selected": 1, "host_row": level, "host_column": level}
    outputs: dict[str, Any] = {"read_data": signed(design.word_bits), "pixel_overflows": range(side**2 + 1)}
    if node := design.shapes.get("node"):
        inputs |= {"enable": 1, "parent": signed(node.word_bits), "host_level": bits.bit_length()}
        outputs |= {"link": signed(node.word_bits), "node_overflows": range((side**2 - 1) // 3 + 1)}
    for port in GRID_PORTS:
        shape = design.shapes["pixel"].ports[port]
        inputs |= {f"from_{port}_{lane}": shape for lane in range(side)}
        outputs |= {f"to_{port}_{lane}": shape for lane in range(side)}
    return Signature({n: In(s) for n, s in inputs.items()} | {n: Out(s) for n, s in outputs.items()})


def instantiate(m: Module, name: str, module: str, signature: Signature) -> dict[str, Signal]:
    """An instance of a module that is emitted on its own, and the signals on its ports."""
    members = signature.members
    signals = {port: Signal(Shape.cast(members[port].shape), name=f"{name}_{port}") for port in members}
    wiring = {("i_" if members[port].flow == In else "o_") + port: signals[port] for port in members}
    m.submodules[name] = Instance(module, i_clk=ClockSignal(), i_rst=ResetSignal(), **wiring)
    return signals


def drive(m: Module, ports: dict[str, Signal], values: dict[str, Any]) -> None:
    """Drive those of the named inputs that the instance has."""
    m.d.comb += [ports[name].eq(value) for name, value in values.items() if name in ports]


class Tile(Component):
    """`2**level` pixels a side and, in a sharded array, the tree above them, whose root has `link` and `parent`.

    `from_<side>_<lane>` and `to_<side>_<lane>` are the grid links that cross its edges. `who` enables the PEs
    below the root, and `enable` the root. `row` and `column` are the top left pixel's. The host's path to one
    PE runs down the tiles: `read_data` is that PE's link, and while `loading` no other pixel is enabled.
    All of it is combinational.
    """

    def __init__(self, design: ArrayDesign, level: int) -> None:
        self._design, self._level = design, level
        super().__init__(tile_signature(design, level))

    def elaborate(self, platform: Any) -> Module:
        m, design, level = Module(), self._design, self._level
        own = {name: getattr(self, name) for name in self.signature.members}
        half = 1 << level - 1
        addressed = wire(m, "addressed", own["host_row"][-1] << 1 | own["host_column"][-1])
        node = design.shapes.get("node")
        root = instantiate(m, "node", pe_name(node), pe_signature(node)) if node else {}

        children = {}
        for quadrant, (name, (down, right)) in enumerate(CHILD_PORTS.items()):
            selected = own["selected"] & (~own["loading"] | (addressed == quadrant))
            values = {"row": own["row"] | down * half, "column": own["column"] | right * half}
            if node:
                values["parent"] = root["link"]
            if level == 1:
                child = self._pixel(m, name)
                values |= {"instruction": own["pixel_instruction"], "enable": own["who"][quadrant] & selected}
            else:
                child = instantiate(m, name, tile_name(level - 1), tile_signature(design, level - 1))
                values |= {port: own[port] for port in _SHARED if port in own}
                values |= {"selected": selected, "enable": own["who"][quadrant - QUADRANTS]}
            drive(m, child, values)
            children[down, right] = child

        for (down, right), child in children.items():
            for port, (step_down, step_right) in GRID_PORTS.items():
                neighbour = children.get((down + step_down, right + step_right))
                for lane in range(half):
                    incoming, outgoing = child[f"from_{port}_{lane}"], child[f"to_{port}_{lane}"]
                    if neighbour:
                        m.d.comb += incoming.eq(neighbour[f"to_{OPPOSITE[port]}_{lane}"])
                    else:
                        outer = f"{port}_{lane + half * (right if step_down else down)}"
                        m.d.comb += [incoming.eq(own[f"from_{outer}"]), own[f"to_{outer}"].eq(outgoing)]

        below = list(children.values())
        read = choose(addressed, [child["read_data"] for child in below])
        m.d.comb += own["pixel_overflows"].eq(sum(child["pixel_overflows"] for child in below))
        if node:
            drive(m, root, {name: child["link"] for name, child in zip(CHILD_PORTS, below, strict=True)})
            drive(m, root, {"instruction": own["node_instruction"], "enable": own["enable"]})
            drive(m, root, {"parent": own["parent"]})
            overflows = sum((child.get("node_overflows", 0) for child in below), root["overflowed"])
            m.d.comb += [own["link"].eq(root["link"]), own["node_overflows"].eq(overflows)]
            read = Mux(own["host_level"] == level, root["link"], read)
        m.d.comb += own["read_data"].eq(read)
        return m

    def _pixel(self, m: Module, name: str) -> dict[str, Signal]:
        """A pixel PE, with its ports also under the names that a tile of side 1 would give them."""
        shape = self._design.shapes["pixel"]
        pe = instantiate(m, name, pe_name(shape), pe_signature(shape))
        aliases = {"read_data": pe["link"], "pixel_overflows": pe["overflowed"]}
        for port in GRID_PORTS:
            aliases |= {f"from_{port}_0": pe[port], f"to_{port}_0": pe["link"]}
        return pe | aliases
