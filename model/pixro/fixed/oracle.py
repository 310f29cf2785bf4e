"""Engines that evaluate a kernel's graph in another library's fixed-point arithmetic.

They read only the nodes and their formats. The library aligns, rounds and limits, so the shifts and ranges
that `Datapath` derives play no part.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from operator import mul
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pixro.errors import InputError, require
from pixro.fixed.datapath import Datapath
from pixro.fixed.format import ROUNDINGS, Format, signed_bits
from pixro.fixed.graph import Node
from pixro.fixed.plain import PlainEngine, Task
from pixro.support.arrays import Words

Array: TypeAlias = Any  # the library's own, and fxpmath has no types


class OracleEngine(PlainEngine, ABC):
    """Walks the graph. A subclass supplies arrays whose `+`, `-`, `*` and `<` are exact."""

    @abstractmethod
    def _array(self, raw: ArrayLike, bits: int, fraction: int) -> Array:
        """Signed words as the library's array."""

    @abstractmethod
    def _raw(self, array: Array) -> Words: ...

    @abstractmethod
    def _scaled(self, array: Array, exponent: int) -> Array:
        """Times `2**exponent`, by moving the binary point."""

    @abstractmethod
    def _quantise(self, exact: Array, format: Format) -> tuple[Array, int]:
        """Rounded and limited, and how many words overflowed."""

    def kernel(self, datapath: Datapath, inputs: Sequence[Words], outputs: Sequence[Words], overflows: Words) -> Task:
        formats = [operation.format for operation in datapath.operations]

        def task() -> None:
            given = dict(zip(datapath.inputs, np.broadcast_arrays(outputs[0], *inputs)[1:], strict=True))
            values: list[Array] = []
            for index, (node, format) in enumerate(zip(datapath.kernel.nodes, formats, strict=True)):
                if node.op == "input":
                    values.append(self._words(given[index], format))
                    continue
                value, outside = self._node(node, format, values, formats, len(outputs[0]))
                values.append(value)
                if not (node.signal.pinned and format.overflow == "wrap"):
                    overflows[index] += outside
            for target, index in zip(outputs, datapath.outputs, strict=True):
                target[:] = self._raw(values[index])

        return task

    def _words(self, raw: ArrayLike, format: Format) -> Array:
        return self._array(np.array(raw, np.int64), format.width + (not format.signed), format.fraction)

    def _number(self, value: Fraction) -> Array:
        """A dyadic constant, exactly."""
        zeros = max((value.numerator & -value.numerator).bit_length() - 1, 0)
        raw = value.numerator >> zeros
        return self._array([raw], signed_bits(-abs(raw), abs(raw)), value.denominator.bit_length() - 1 - zeros)

    def _node(
        self, node: Node, format: Format, values: list[Array], formats: list[Format], count: int
    ) -> tuple[Array, int]:
        args = [values[index] for index in node.args]
        match node.op:
            case "constant":
                return self._words(np.full(count, format.encode(node.values[0])), format), 0
            case "lookup":
                table = np.array([format.encode(value) for value in node.values])
                return self._words(table[self._raw(args[0])], format), 0
            case "leading_zeros":
                room = np.zeros(count, np.int64)
                for n in range(1, min(node.limit, node.top + formats[node.args[0]].fraction) + 1):
                    room += args[0] < self._number(Fraction(2) ** (node.top - n))
                return self._words(room, format), 0
            case "shift":
                words, amounts = self._raw(args[0]), np.minimum(self._raw(args[1]), node.limit)
                result, outside = np.empty(count, np.int64), 0
                for amount in np.unique(amounts).tolist():
                    chosen = amounts == amount
                    group = self._words(words[chosen], formats[node.args[0]])
                    group, lost = self._quantise(self._scaled(group, amount - node.top), format)
                    result[chosen] = self._raw(group)
                    outside += lost
                return self._words(result, format), outside
            case "negative":
                return self._words(self._sum(node, values) < self._number(Fraction(0)), format), 0
        return self._quantise(self._sum(node, values), format)

    def _sum(self, node: Node, values: list[Array]) -> Array:
        total = self._number(node.values[0]) if node.values[0] or node.terms[0].sign < 0 else None
        for term in node.terms:
            product = reduce(mul, (values[factor] for factor in term.factors))
            product = self._scaled(product, term.exponent) if term.exponent else product
            total = product if total is None else total + product if term.sign > 0 else total - product
        return total


class FxpEngine(OracleEngine):
    """fxpmath. It rounds through float64, so a kernel with a wider word or sum than that holds is refused."""

    EXACT_BITS = 53

    def __init__(self) -> None:
        super().__init__()
        from fxpmath import Fxp

        self._fxp = Fxp

    def kernel(self, datapath: Datapath, inputs: Sequence[Words], outputs: Sequence[Words], overflows: Words) -> Task:
        for operation in datapath.operations:
            # A shift only moves the binary point, unless its top bits are to be wrapped away.
            moved = operation.node.op == "shift" and operation.format.overflow == "saturate"
            bits = max(operation.format.width, 0 if moved else operation.bits)
            if bits > self.EXACT_BITS:
                raise InputError(
                    f"{operation.label} of kernel {datapath.kernel.name} needs {bits} bits, "
                    f"and fxpmath is exact up to {self.EXACT_BITS}: use APyTypes"
                )
        return super().kernel(datapath, inputs, outputs, overflows)

    def _array(self, raw: ArrayLike, bits: int, fraction: int) -> Array:
        return self._fxp(np.asarray(raw, np.int64), True, bits, fraction, raw=True)

    def _raw(self, array: Array) -> Words:
        return np.asarray(array.val, np.int64)

    def _scaled(self, array: Array, exponent: int) -> Array:
        return self._array(array.val, array.n_word, array.n_frac - exponent)

    def _quantise(self, exact: Array, format: Format) -> tuple[Array, int]:
        # Chained sums can grow a nominal width past 63 bits, where fxpmath stops rounding.
        real = np.ldexp(self._raw(exact), -exact.n_frac)
        rounding = ROUNDINGS[format.rounding]
        result = self._fxp(
            real, format.signed, format.width, format.fraction, rounding=rounding, overflow=format.overflow
        )
        outside = 0
        if result.status["overflow"] or result.status["underflow"]:
            unlimited = self._raw(self._fxp(real, True, format.width + 2, format.fraction, rounding=rounding))
            outside = int(np.count_nonzero((unlimited < format.min) | (unlimited > format.max)))
        # Signed and unsigned arrays would meet in float64.
        return result if format.signed else self._words(result.val, format), outside


class ApyEngine(OracleEngine):
    """APyTypes, which is exact at any width. It has only signed arrays, so an unsigned word gets a sign bit."""

    def __init__(self) -> None:
        super().__init__()
        self._apy = apy = require("apytypes", "dev")
        modes = apy.QuantizationMode
        self._roundings = {"floor": modes.TO_NEG, "nearest": modes.TIES_POS, "even": modes.TIES_EVEN}
        self._overflows = {"saturate": apy.OverflowMode.SAT, "wrap": apy.OverflowMode.WRAP}

    def _array(self, raw: ArrayLike, bits: int, fraction: int) -> Array:
        return self._apy.APyFixedArray(raw, bits=bits, frac_bits=fraction)

    def _raw(self, array: Array) -> Words:
        spare = 64 - array.bits
        return array.to_bits(numpy=True).astype(np.int64) << spare >> spare

    def _scaled(self, array: Array, exponent: int) -> Array:
        return array << exponent

    def _quantise(self, exact: Array, format: Format) -> tuple[Array, int]:
        fraction, bits = format.fraction, format.width + (not format.signed)
        if exact.bits % 64 == 0:  # APyTypes loses the carry of rounding when a word fills its last limb
            exact = exact.cast(bits=exact.bits + 1, frac_bits=exact.frac_bits)
        roomy = max(exact.int_bits + 1 + fraction, bits)
        rounded = exact.cast(bits=roomy, frac_bits=fraction, quantization=self._roundings[format.rounding])
        result = rounded.cast(bits=bits, frac_bits=fraction, overflow=self._overflows[format.overflow])
        low, high = (self._apy.APyFixed(end, bits=bits, frac_bits=fraction) for end in (format.min, format.max))
        outside = int(np.count_nonzero((rounded < low) | (rounded > high)))
        if outside and not format.signed:
            raw = self._raw(result)
            result = self._words(raw & format.max if format.overflow == "wrap" else raw.clip(0), format)
        return result, outside
