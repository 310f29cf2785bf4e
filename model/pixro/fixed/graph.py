"""The dataflow graph of a kernel, and the symbolic value that builds it.

Arithmetic on a `Value` is exact and free: it only collects a sum of products. Naming the value makes a node,
and that is the one place where bits are rounded away or saturate.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import reduce
from operator import mul
from typing import Literal, TypeAlias

from pixro.errors import unknown
from pixro.fixed.format import Format

Op = Literal["input", "constant", "sum", "negative", "leading_zeros", "shift", "lookup"]
Operand: TypeAlias = "Value | int | Fraction"
CONSTANT_BITS = 16
_ONE = Fraction(1)


@dataclass(frozen=True)
class SignalSpec:
    """A name for words that share a format: the table's, or one `pinned` by the kernel's structure.

    A pinned format that wraps selects a bit field on purpose, so its overflows are not counted.
    """

    name: str
    pinned: Format | None = None
    guard_bits: int = 0  # integer bits on top of that format, for an exact sum of such words


FLAG = SignalSpec("flag", Format(False, 1, 0))


@dataclass(frozen=True)
class Term:
    """`sign * 2**exponent` times one node, or the product of two."""

    sign: int
    exponent: int
    factors: tuple[int, ...]


@dataclass(frozen=True)
class Node:
    """One word. Its exact value, by `op`, is then rounded and limited to the signal's format.

    input     word `index` of `register`; `broadcast` if it is a setting, the same for every PE
    constant  `values[0]`
    sum       `values[0]` plus the terms
    negative  1 if that sum is below zero, else 0
    leading_zeros  the largest n <= `limit` with `args[0] * 2**n < 2**top`, or 0 if there is none;
              a word of zero or less counts as half an LSB
    shift     `args[0] * 2**(args[1] - top)`, where `args[1]` is from 0 to `limit`
    lookup    `values[raw word of args[0]]`
    """

    op: Op
    signal: SignalSpec
    terms: tuple[Term, ...] = ()
    args: tuple[int, ...] = ()
    values: tuple[Fraction, ...] = ()
    top: int = 0
    limit: int = 0
    register: str = ""
    index: int = 0
    broadcast: bool = False

    @property
    def sources(self) -> tuple[int, ...]:
        return self.args + tuple(factor for term in self.terms for factor in term.factors)


@dataclass(frozen=True, eq=False)
class Kernel:
    """Nodes in dependency order, and the nodes that each written register takes.

    All inputs are read before any output is written.
    """

    name: str
    nodes: tuple[Node, ...]
    outputs: dict[str, tuple[int, ...]]


@dataclass
class Graph:
    """A kernel under construction. Equal nodes are made once."""

    signals: Collection[str] | None = None  # those that have a format, where that is known
    nodes: list[Node] = field(default_factory=list)
    _known: dict[Node, int] = field(default_factory=dict)

    def add(self, node: Node) -> "Value":
        if not (self.signals is None or node.signal.pinned or node.signal.name in self.signals):
            raise unknown("signal", node.signal.name, self.signals)
        index = self._known.setdefault(node, len(self.nodes))
        if index == len(self.nodes):
            self.nodes.append(node)
        return Value(self, {(index,): _ONE})

    def constant(self, value: Fraction | int, signal: SignalSpec | None = None) -> "Value":
        """A constant word; by default with `CONSTANT_BITS` bits wherever its leading bit lies."""
        if signal is None:
            fraction = CONSTANT_BITS - 1 - math.frexp(value)[1]
            signal = SignalSpec("constant", Format(True, CONSTANT_BITS, fraction))
        return self.add(Node("constant", signal, values=(Fraction(value),)))

    def finish(self, name: str, outputs: dict[str, Sequence["Value"]]) -> Kernel:
        """The kernel with only the nodes that its outputs need."""
        live = {value.node for values in outputs.values() for value in values}
        for index in reversed(range(len(self.nodes))):
            if index in live:
                live.update(self.nodes[index].sources)
        moved = {old: new for new, old in enumerate(sorted(live))}

        def renumber(indices: Sequence[int]) -> tuple[int, ...]:
            return tuple(moved[index] for index in indices)

        nodes = tuple(
            replace(
                node,
                args=renumber(node.args),
                terms=tuple(Term(term.sign, term.exponent, renumber(term.factors)) for term in node.terms),
            )
            for node in (self.nodes[old] for old in moved)
        )
        written = {register: renumber([v.node for v in values]) for register, values in outputs.items()}
        return Kernel(name, nodes, written)


@dataclass(frozen=True, eq=False)
class Value:
    """An exact polynomial of degree two at most in a graph's nodes."""

    graph: Graph
    monomials: dict[tuple[int, ...], Fraction]

    def _lift(self, other: Operand) -> "Value":
        if isinstance(other, Value):
            return other
        if not isinstance(other, int | Fraction):
            raise TypeError(f"only integers and fractions enter a kernel, not {other!r}")
        return Value(self.graph, {(): Fraction(other)})

    def _collect(self, monomials: list[tuple[tuple[int, ...], Fraction]]) -> "Value":
        total: dict[tuple[int, ...], Fraction] = {}
        for factors, weight in monomials:
            total[factors] = total[factors] + weight if factors in total else weight
        return Value(self.graph, {factors: weight for factors, weight in total.items() if weight})

    def __add__(self, other: Operand) -> "Value":
        return self._collect([*self.monomials.items(), *self._lift(other).monomials.items()])

    def __mul__(self, other: Operand) -> "Value":
        if not isinstance(other, Value | int | Fraction | float):
            return NotImplemented
        products = [
            (tuple(sorted(left + right)), a * b)
            for left, a in self.monomials.items()
            for right, b in self._lift(other).monomials.items()
        ]
        if any(len(factors) > 2 for factors, _ in products):
            raise TypeError("name a product before multiplying it again")
        return self._collect(products)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Value":
        return self * -1

    def __sub__(self, other: Operand) -> "Value":
        return self + -self._lift(other)

    def __rsub__(self, other: Operand) -> "Value":
        return -self + other

    def __truediv__(self, power_of_two: int) -> "Value":
        return self * Fraction(1, power_of_two)

    def __lt__(self, other: Operand) -> "Value":
        return (self - other)._sum("negative", FLAG)

    def __gt__(self, other: Operand) -> "Value":
        return self._lift(other) < self

    def __bool__(self) -> bool:
        raise TypeError("a kernel cannot branch on its data: multiply by a flag")

    def __abs__(self) -> "Value":
        return self - 2 * (self < 0) * self

    @property
    def node(self) -> int:
        match list(self.monomials.items()):
            case [((index,), 1)]:
                return index
        raise TypeError("name this value first")

    @property
    def signal(self) -> SignalSpec:
        return self.graph.nodes[self.node].signal

    def named(self, signal: str | SignalSpec) -> "Value":
        """Round and limit to a signal's format."""
        signal = _as_signal(signal)
        if set(self.monomials) <= {()}:
            return self.graph.constant(self.monomials.get((), 0), signal)
        return self._sum("sum", signal)

    def gated(self, flag: "Value") -> "Value":
        """This times a flag. Each word is gated before it is multiplied, as no node holds a product of three."""
        total = flag * self.monomials.get((), 0)
        for factors, weight in self.monomials.items():
            words = (Value(self.graph, {(index,): _ONE}) for index in factors)
            if factors:
                total += reduce(mul, ((word * flag).named(word.signal) for word in words)) * weight
        return total

    def leading_zeros(self, top: int, limit: int) -> "Value":
        """How many doublings, up to `limit`, keep this word under `2**top`."""
        return self.graph.add(Node("leading_zeros", exponent_signal(limit), args=(self.node,), top=top, limit=limit))

    def shifted(self, amount: "Value", top: int, limit: int, signal: str | SignalSpec) -> "Value":
        """This word times `2**(amount - top)`, for an amount from 0 to `limit`."""
        return self.graph.add(Node("shift", _as_signal(signal), args=(self.node, amount.node), top=top, limit=limit))

    def lookup(self, table: Sequence[Fraction], signal: str | SignalSpec) -> "Value":
        """The table's entry at this word's raw value."""
        return self.graph.add(Node("lookup", _as_signal(signal), args=(self.node,), values=tuple(table)))

    def _sum(self, op: Op, signal: SignalSpec) -> "Value":
        terms = []
        for factors, weight in sorted(self.monomials.items()):
            if weight.denominator.bit_count() != 1 or (factors and weight.numerator.bit_count() != 1):
                raise TypeError(f"{weight} is no shift: multiply by graph.constant({weight})")
            if factors:
                exponent = weight.numerator.bit_length() - weight.denominator.bit_length()
                terms.append(Term(1 if weight > 0 else -1, exponent, factors))
        return self.graph.add(Node(op, signal, tuple(terms), values=(self.monomials.get((), Fraction(0)),)))


def exponent_signal(limit: int) -> SignalSpec:
    return SignalSpec("exponent", Format(False, limit.bit_length(), 0))


def _as_signal(signal: str | SignalSpec) -> SignalSpec:
    return SignalSpec(signal) if isinstance(signal, str) else signal
