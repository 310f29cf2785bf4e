"""A program's steps as rows of microcode: each row holds an instruction for pixels and one for tree nodes."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

from pixro.fixed.table import FormatTable
from pixro.pe.program import Program
from pixro.pe.steps import Fetch, Receive, Reduce, Run, Step
from pixro.topology import CHILD_PORTS, Topology
from pixro_rtl.array.instruction import (
    OWN_LINK,
    QUADRANTS,
    Function,
    Instruction,
    Link,
    Port,
    Word,
    stored_bits,
)
from pixro_rtl.array.lowering import lower

IDLE = Instruction()
TAPS = tuple(Word("taps", position) for position in range(4))


class Flow(IntEnum):
    """Where the sequencer goes after a row."""

    NEXT = 0
    ACROSS = 1  # repeat this row, for each column offset from 0 to the window's radius
    DOWN = 2  # go `back` rows, for each row offset from 0 to the window's radius
    ITERATED = 3
    REPORTED = 4


@dataclass(frozen=True)
class Control:
    flow: Flow = Flow.NEXT
    back: int = 0
    westward: bool = False  # the signs of the scan's offsets
    northward: bool = False


@dataclass(frozen=True)
class Row:
    instructions: dict[str, Instruction]  # by kind of PE
    control: Control


def kinds_of(topology: Topology) -> dict[str, range]:
    """Each kind of PE, and its levels."""
    return {"pixel": range(1)} | ({"node": range(1, topology.levels)} if topology.sharded else {})


def groups(topology: Topology, levels: Iterable[int], quadrant: int | None = None) -> int:
    """The mask of the PEs on those levels, or of one child of each parent. The apex is child 0."""
    return sum(
        1 << QUADRANTS * level + child
        for level in levels
        if 0 <= level < topology.levels
        for child in range(1 if topology.shapes[level] == (1, 1) else QUADRANTS)
        if quadrant in (None, child)
    )


def position_bits(program: Program, formats: FormatTable) -> int:
    """The signed width of a scan's offset, which is compared with a pixel's `reach`."""
    return stored_bits(program.register_formats("reach", formats)[0])


def schedule(program: Program, formats: FormatTable, steps: Iterable[Step]) -> tuple[Row, ...]:
    """The two kinds of PE run side by side, and wait for each other only to exchange words."""
    streams = _Streams(program, formats)
    for step in steps:
        match step:
            case Run():
                streams.run(step)
            case Receive():
                streams.transfer(step, [step.port], step.quadrant)
            case Reduce():
                streams.transfer(step, list(CHILD_PORTS))
            case Fetch():
                streams.fetch()
    return tuple(
        Row({kind: stream[row] for kind, stream in streams.streams.items()}, streams.controls.get(row, Control()))
        for row in range(streams.align(streams.streams))
    )


def cycles_of(rows: Sequence[Row], window: int) -> int:
    """How long the rows take, with the scan's loops at that radius."""
    spent: list[int] = []
    for row in rows:
        spent.append(window + 1 if row.control.flow == Flow.ACROSS else 1)
        if row.control.flow == Flow.DOWN:
            spent[-1] += window * sum(spent[-1 - row.control.back :])
    return sum(spent)


class _Streams:
    def __init__(self, program: Program, formats: FormatTable) -> None:
        self.program, self.formats, self.topology = program, formats, program.topology
        self.members = {kind: groups(self.topology, at) for kind, at in kinds_of(self.topology).items()}
        self.streams: dict[str, list[Instruction]] = {kind: [] for kind in self.members}
        self.controls: dict[int, Control] = {}

    def among(self, who: int) -> dict[str, int]:
        return {kind: who & members for kind, members in self.members.items() if who & members}

    def align(self, kinds: Iterable[str]) -> int:
        streams = [self.streams[kind] for kind in kinds]
        length = max(map(len, streams))
        for stream in streams:
            stream += [IDLE] * (length - len(stream))
        return length

    def bits(self, register: str) -> list[int]:
        return [stored_bits(format) for format in self.program.register_formats(register, self.formats)]

    def run(self, step: Run) -> None:
        instructions = lower(self.program.bind(self.formats)[step.kernel.name])
        for kind, who in self.among(groups(self.topology, step.levels)).items():
            self.streams[kind] += [replace(instruction, who=who) for instruction in instructions]

    def transfer(self, step: Receive | Reduce, ports: Sequence[str], quadrant: int | None = None) -> None:
        """Each word is summed over the ports, while the senders put the next one on their links."""
        climb = 1 if ports[0] == "parent" else -1 if ports[0] in CHILD_PORTS else 0
        senders = self.among(groups(self.topology, (level + climb for level in step.levels)))
        receivers = self.among(groups(self.topology, step.levels, quadrant))
        receiving = [IDLE] + [
            Instruction(
                a=Port(port),
                accumulate=port != ports[0],
                target=Word(step.target, position) if port == ports[-1] else None,
                word_bits=bits,
            )
            for position, bits in enumerate(self.bits(step.target))
            for port in ports
        ]
        self.align(senders | receivers)
        for kind in senders | receivers:
            rows = [replace(row, who=receivers[kind]) if kind in receivers else IDLE for row in receiving]
            for position in range(len(self.bits(step.source))) if kind in senders else ():
                row, word = position * len(ports), Word(step.source, position)
                rows[row] = replace(rows[row], link=Link.SEND, b=word, senders=senders[kind])
            self.streams[kind] += rows

    def fetch(self) -> None:
        """Slide frame b under the pixels, which take their taps as they pass.

        What leaves the array is lost, so every half row of offsets starts afresh from a copy that has only
        moved vertically, and each half of the window from the frame itself.
        """
        self.align(self.streams)
        stream, who = self.streams["pixel"], self.members["pixel"]
        moved, reach = Word("fetch.moved", 0), (Word("reach", 0), Word("reach", 1))
        (bits,) = self.bits("b")
        plain = Instruction(who=who, word_bits=bits)
        send = replace(plain, link=Link.SEND, b=moved, senders=who)
        passing = replace(plain, a=Port(OWN_LINK), link=Link.SHIFT, reach=reach)

        def add(instruction: Instruction, control: Control) -> None:
            self.controls[len(stream)] = control
            stream.append(instruction)

        for vertical in ("south", "north"):
            stream.append(replace(plain, a=Word("b", 0), target=moved, claims=TAPS * (vertical == "south")))
            first = len(stream)
            for horizontal in ("east", "west"):
                stream.append(send)
                across = Control(Flow.ACROSS, westward=horizontal == "west", northward=vertical == "north")
                add(replace(passing, shift_from=horizontal), across)
            stream.append(send)
            down = Control(Flow.DOWN, back=len(stream) - first)
            add(replace(plain, a=Port(vertical), target=moved, keeps=reach), down)
        stream += [replace(plain, function=Function.GATE, a=t, b=Word("valid", 0), target=t) for t in TAPS]
        # The nodes must not be in the rows that repeat.
        self.align(self.streams)
