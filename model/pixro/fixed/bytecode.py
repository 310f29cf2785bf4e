"""A datapath as instructions for the C in `runtime/`, each on the narrowest lanes that its exact range allows.

An instruction works on tiles, which hold one word of many PEs in 32 or 64 bits.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pixro.fixed.datapath import Datapath, Operation, Range
from pixro.support.arrays import Words

# The enumerations of runtime/lanes.c.
FILL, SETTING, LOAD, STORE, SUM, SHIFT, LEADING_ZEROS, LOOKUP = range(8)
LINEAR, PRODUCT, WIDENED_LINEAR, WIDENED_PRODUCT = range(4)
UNLIMITED, SATURATE, WRAP, FIELD, SIGN = range(5)
HEADER_WORDS = 17
STICKY_BITS = 2


def fits(ends: Range, bits: int) -> bool:
    return -(1 << bits - 1) <= ends[0] and ends[1] < 1 << bits - 1


class LaneTerm(NamedTuple):
    """`sign * a << shift`, or `sign * a * b << shift`. A widened one takes 32-bit values into a 64-bit sum."""

    kind: int
    a: int
    b: int
    sign: int
    shift: int


@dataclass
class LaneInstruction:
    """`out` and the `sources` number values, which get their tiles later.

    FILL, SETTING  every PE takes `constant`, or the one word of `row`; these run once, before the rest
    LOAD, STORE    read `row`, or write the source to it
    SUM            `constant` plus the `terms`
    SHIFT          `constant` plus the first source, shifted by `top` plus the second, which is held to `most`
    LEADING_ZEROS  as in `Operation`, held to `most`
    LOOKUP         an entry of `table`, which has `most`

    SUM and SHIFT then lose `drop` bits, go to 32-bit lanes if they `pack`, and meet the `limit`.
    """

    op: int
    wide: bool
    out: int | None = None
    sources: tuple[int, ...] = ()
    row: int = 0
    top: int = 0
    most: int = 0
    constant: int = 0
    drop: int = 0
    even: bool = False
    packs: bool = False
    limit: int = UNLIMITED
    ends: Range = (0, 0)
    node: int = 0
    terms: list[LaneTerm] = field(default_factory=list)
    table: tuple[int, ...] = ()

    @property
    def reads(self) -> set[int]:
        return {*self.sources, *(value for term in self.terms for value in (term.a, term.b))}

    def words(self, tiles: dict[int, int], rows: dict[int, int]) -> list[int]:
        """`instruction` in runtime/lanes.c, and what follows it."""
        plain = (WIDENED_PRODUCT if self.wide else LINEAR, 1, 0)
        terms = sorted(self.terms, key=lambda term: (term.kind, term.sign, term.shift) != plain)
        opens = bool(terms) and (terms[0].kind, terms[0].sign, terms[0].shift) == plain
        tail = [word for kind, a, b, sign, shift in terms for word in (kind, tiles[a], tiles[b], sign, shift)]
        if self.table:
            entries = np.array(self.table + (0,) * (len(self.table) % 2), np.int64 if self.wide else np.int32)
            tail += entries.view(np.int64).tolist()
        a = tiles[self.sources[0]] if self.sources else 0
        b = tiles[self.sources[1]] if self.op == SHIFT else rows[self.row]
        out = 0 if self.out is None else tiles[self.out]
        head = [self.op, self.wide, HEADER_WORDS + len(tail), out, a, b, self.top, self.most, opens]
        return [*head, self.constant, self.drop, self.even, self.packs, self.limit, *self.ends, self.node, *tail]


@dataclass(frozen=True, eq=False)
class Bytecode:
    """`kernel` in runtime/calls.c."""

    datapath: Datapath
    words: Words
    each: int  # where the instructions for each tile of PEs begin
    tiles: int
    rows: tuple[int, ...]  # the order in which it takes the datapath's inputs and outputs
    read: int  # the first of those are used in place: this many inputs,
    mapped: int  # and then outputs up to here

    @cached_property
    def instructions(self) -> tuple[list[LaneInstruction], list[LaneInstruction]]:
        """Those that run once and those for each tile, with no row used in place."""
        code = _Assembler(self.datapath, (False,) * len(self.rows))
        return code.once, code.each


def _shift_plan(operation: Operation) -> tuple[int, int]:
    """How many dropped bits a shift need never form, and how many bits it then takes."""
    skipped = max(operation.drop - STICKY_BITS, 0)
    return skipped, max(operation.bits - skipped + 1, operation.top - skipped + operation.node.limit + 1)


def _lane_bits(operation: Operation) -> int:
    if operation.node.op == "shift":
        skipped, bits = _shift_plan(operation)
        return max(bits, operation.drop - skipped + 2)
    return max(operation.bits, operation.drop + 2, *(term.exponent + 1 for term in operation.terms))


def fits_int64(datapath: Datapath) -> bool:
    return all(operation.node.op == "input" or _lane_bits(operation) <= 64 for operation in datapath.operations)


class _Assembler:
    def __init__(self, datapath: Datapath, in_place: tuple[bool, ...]) -> None:
        self.operations, self.in_place = datapath.operations, in_place
        self.narrow = [fits(operation.range, 32) for operation in self.operations]
        self.rows = {node: row for row, node in enumerate(datapath.inputs)}
        self.written = set(datapath.outputs)
        self.once: list[LaneInstruction] = []
        self.each: list[LaneInstruction] = []
        self.values: dict[tuple[int, bool], int] = {}  # by node, and whether it is in 64-bit lanes
        self.mapped: dict[int, int] = {}  # the row of each value that is used in place
        for index, operation in enumerate(self.operations):
            if operation.node.op not in ("input", "constant"):
                self._define(index, self._compute(index, operation))
        self.read = len(self.mapped)
        # Every input is read before any output is stored.
        results = [(self._value(node, not self.narrow[node]), not self.narrow[node]) for node in datapath.outputs]
        computed = {instruction.out for instruction in self.each}
        for row, (value, wide) in enumerate(results, len(self.rows)):
            if in_place[row] and value in computed and value not in self.mapped:
                self.mapped[value] = row
            else:
                self.each.append(LaneInstruction(STORE, wide, sources=(value,), row=row))

    def _define(self, node: int, instruction: LaneInstruction) -> int:
        value = instruction.out = self.values[node, instruction.wide and not instruction.packs] = len(self.values)
        # A store may overwrite the row of an input that is passed on, so that one is copied.
        if instruction.op == LOAD and self.in_place[instruction.row] and node not in self.written:
            self.mapped[value] = instruction.row
        else:
            (self.once if instruction.op in (FILL, SETTING) else self.each).append(instruction)
        return value

    def _value(self, node: int, wide: bool) -> int:
        """A node's words in the lanes asked for, which are loaded or converted when they are first needed."""
        if (node, wide) in self.values:
            return self.values[node, wide]
        operation = self.operations[node]
        if operation.node.op == "constant":
            return self._define(node, LaneInstruction(FILL, wide, constant=operation.values[0]))
        if operation.node.broadcast:
            return self._define(node, LaneInstruction(SETTING, wide, row=self.rows[node]))
        if operation.node.op == "input" and wide != self.narrow[node]:
            return self._define(node, LaneInstruction(LOAD, wide, row=self.rows[node]))
        other = self._value(node, not wide)
        term = LaneTerm(WIDENED_LINEAR if wide else LINEAR, other, other, 1, 0)
        return self._define(node, LaneInstruction(SUM, True, packs=not wide, terms=[term]))

    def _compute(self, index: int, operation: Operation) -> LaneInstruction:
        node = operation.node
        wide = not all(self.narrow[source] for source in node.sources)
        if node.op == "leading_zeros":
            source = self._value(node.args[0], wide)
            return LaneInstruction(LEADING_ZEROS, wide, sources=(source,), top=operation.top, most=node.limit)
        if node.op == "lookup":
            wide = wide or not self.narrow[index]
            source = self._value(node.args[0], wide)
            return LaneInstruction(LOOKUP, wide, sources=(source,), most=len(operation.values), table=operation.values)

        format = operation.format
        limits_fit = not operation.may_overflow or fits((format.min, format.max), 32)
        wide = wide or _lane_bits(operation) > 32 or not limits_fit
        packs = wide and limits_fit and fits(operation.rounded, 32)
        result = LaneInstruction(SUM, wide, drop=operation.drop, packs=packs, node=index)
        if node.op == "shift":
            skipped = _shift_plan(operation)[0] if operation.bits > (64 if wide else 32) else 0
            result.op, result.top, result.most = SHIFT, operation.top - skipped, node.limit
            result.drop -= skipped
            result.sources = tuple(self._value(source, wide) for source in node.args)
        else:
            result.constant = operation.values[0]
            result.terms = [self._term(term.factors, term.sign, term.exponent, wide) for term in operation.terms]
        if node.op == "negative":
            result.drop, result.limit = 63 if wide else 31, SIGN
            return result
        if format.rounding == "nearest":
            result.constant += 1 << result.drop >> 1
        result.even = format.rounding == "even" and result.drop > 0
        if operation.may_overflow:
            result.limit = SATURATE if format.overflow == "saturate" else WRAP if operation.counted else FIELD
            result.ends = format.min, format.max
        return result

    def _term(self, factors: tuple[int, ...], sign: int, shift: int, wide: bool) -> LaneTerm:
        product = len(factors) == 2
        # A widened linear term is a product with its weight, which must fit a 32-bit lane too.
        widened = wide and all(self.narrow[factor] for factor in factors) and (product or shift < 31)
        kind = ((LINEAR, PRODUCT), (WIDENED_LINEAR, WIDENED_PRODUCT))[widened][product]
        values = [self._value(factor, wide and not widened) for factor in factors]
        return LaneTerm(kind, values[0], values[-1], sign, shift)


def _allocate(owners: list[int], each: list[LaneInstruction]) -> dict[int, int]:
    """A tile for each value, reused after its last reader so that the kernel stays in cache. `owners` keep theirs."""
    reads = [instruction.reads for instruction in each]
    last_use = {value: index for index, values in enumerate(reads) for value in values}
    tiles = {value: tile for tile, value in enumerate(owners)}
    kept, count = set(owners), len(owners)
    free: list[int] = []
    for index, instruction in enumerate(each):
        if instruction.out is not None and instruction.out not in kept:
            tiles[instruction.out], count = (free.pop(), count) if free else (count, count + 1)
        free += [tiles[value] for value in reads[index] - kept if last_use[value] == index]
    return tiles


@lru_cache(maxsize=256)
def assemble(datapath: Datapath, in_place: tuple[bool, ...]) -> Bytecode | None:
    """None if a 64-bit lane could overflow. `in_place` marks the inputs and outputs whose rows can serve as tiles."""
    if not fits_int64(datapath):
        return None
    code = _Assembler(datapath, in_place)
    tiles = _allocate([*code.mapped, *(step.out for step in code.once if step.out is not None)], code.each)
    rows = {row: at for at, row in enumerate(dict.fromkeys([*code.mapped.values(), *range(len(in_place))]))}
    once, each = ([word for step in part for word in step.words(tiles, rows)] for part in (code.once, code.each))
    words = np.array(once + each, np.int64)
    return Bytecode(datapath, words, len(once), max(tiles.values()) + 1, tuple(rows), code.read, len(code.mapped))
