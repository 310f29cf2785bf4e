"""The microcode as the words of the sequencer's ROM."""

from functools import cached_property

from amaranth import Shape
from amaranth.lib.data import StructLayout

from pixro_rtl.array.design import ArrayDesign
from pixro_rtl.array.schedule import Row
from pixro_rtl.datapath.microcode.control import Branch
from pixro_rtl.datapath.microcode.instruction import QUADRANTS, Setting, Word
from pixro_rtl.datapath.microcode.shape import index_bits, pack


class Rom:
    def __init__(self, design: ArrayDesign) -> None:
        self._design = design
        controls = [row.control for row in design.rows]
        self.conditions: list[Branch] = sorted({control.unless for control in controls if control.unless})
        self.captured: list[Word] = sorted({Word(*control.captures) for control in controls if control.captures})

    @cached_property
    def layout(self) -> StructLayout:
        """A field of the sequencer's own is as wide as its values, so one that is always zero takes no bits."""
        design, controls = self._design, [self._control(row) for row in self._design.rows]
        columns = {name: [control[name] for control in controls] for name in controls[0]}
        fields: dict[str, Shape | int] = {name: Shape.cast(range(min(v), max(v) + 1)) for name, v in columns.items()}
        fields["who"] = QUADRANTS * design.geometry.pes.levels
        for kind, shape in design.shapes.items():
            fields[f"{kind}_instruction"] = shape.layout.size
            fields[f"{kind}_setting"] = index_bits(len(shape.settings) + 1)  # 0 keeps the constant on the bus
            fields[f"{kind}_signal"] = index_bits(len(design.counted_signals))
        return StructLayout(fields)

    def words(self) -> list[int]:
        return [pack(self.layout, self._control(row) | self._instructions(row)) for row in self._design.rows]

    def _control(self, row: Row) -> dict[str, int]:
        control, pixel = row.control, row.instructions["pixel"]
        cell = pixel.recall or pixel.store
        copied = ("flow", "back", "westward", "northward", "digits", "surveyed", "surveys", "restarts")
        return {name: int(getattr(control, name)) for name in copied} | {
            "target": self._design.starts[control.target] if control.target else 0,
            "unless": self.conditions.index(control.unless) if control.unless else 0,
            "captures": self.captured.index(Word(*control.captures)) + 1 if control.captures else 0,
            "x": control.offset[0],
            "y": control.offset[1],
            "offsets": int(pixel.reach is not None and not control.surveys),  # go on the pixels' bus
            "cell_level": cell.level if cell else 0,
        }

    def _instructions(self, row: Row) -> dict[str, int]:
        design = self._design
        fields = {"who": sum(instruction.who for instruction in row.instructions.values())}
        for kind, instruction in row.instructions.items():
            shape = design.shapes[kind]
            fields[f"{kind}_instruction"] = shape.encode(instruction)
            for operand in (instruction.a, instruction.b):
                if isinstance(operand, Setting):
                    fields[f"{kind}_setting"] = shape.settings.index(operand.word) + 1
            if instruction.signal:
                fields[f"{kind}_signal"] = design.counted_signals.index(instruction.signal)
        return fields
