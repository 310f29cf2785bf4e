"""Vectors, symmetric 3x3 matrices and Gaussians in information form, over symbolic values."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Self

from pixro.fixed.graph import Operand, SignalSpec, Value

UPPER_TRIANGLE = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))


def total(values: Iterable[Value]) -> Value:
    return reduce(add, values)


class Elements:
    """Values that add, scale and take a name together."""

    def __init__(self, values: Iterable[Value]) -> None:
        self.values = tuple(values)

    def __iter__(self) -> Iterator[Value]:
        return iter(self.values)

    def __add__(self, other: Self) -> Self:
        return type(self)(a + b for a, b in zip(self, other, strict=True))

    def __sub__(self, other: Self) -> Self:
        return self + -other

    def __neg__(self) -> Self:
        return self * -1

    def __mul__(self, scale: Operand) -> Self:
        return type(self)(value * scale for value in self)

    __rmul__ = __mul__

    def __truediv__(self, power_of_two: int) -> Self:
        return type(self)(value / power_of_two for value in self)

    def named(self, signal: str | SignalSpec) -> Self:
        return type(self)(value.named(signal) for value in self)

    def shifted(self, amount: Value, top: int, limit: int, signal: str | SignalSpec) -> Self:
        return type(self)(value.shifted(amount, top, limit, signal) for value in self)


class Vector(Elements):
    def __getitem__(self, index: int) -> Value:
        return self.values[index]

    def dot(self, other: "Vector") -> Value:
        return total(a * b for a, b in zip(self, other, strict=True))

    def cross(self, other: "Vector") -> "Vector":
        return Vector(self[i] * other[j] - self[j] * other[i] for i, j in ((1, 2), (2, 0), (0, 1)))

    def outer(self, parallel: "Vector") -> "Symmetric":
        """The outer product with a multiple of this vector."""
        return Symmetric(self[i] * parallel[j] for i, j in UPPER_TRIANGLE)


class Symmetric(Elements):
    """A 3x3 matrix held as its upper triangle, so that rounding cannot break the symmetry."""

    def __getitem__(self, at: tuple[int, int]) -> Value:
        return self.values[UPPER_TRIANGLE.index((min(at), max(at)))]

    def row(self, index: int) -> Vector:
        return Vector(self[index, column] for column in range(3))

    def __matmul__(self, vector: Vector) -> Vector:
        return Vector(self.row(index).dot(vector) for index in range(3))

    def times(self, commuting: "Symmetric") -> "Symmetric":
        """The product with a matrix that commutes with this one."""
        return Symmetric(self.row(i).dot(commuting.row(j)) for i, j in UPPER_TRIANGLE)

    def plus_identity(self, scale: Operand = 1) -> "Symmetric":
        return Symmetric(self[i, j] + scale if i == j else self[i, j] for i, j in UPPER_TRIANGLE)

    @property
    def trace(self) -> Value:
        return total(self[index, index] for index in range(3))


@dataclass(frozen=True)
class Information:
    """A Gaussian over a rotation's tangent space, in units of the regularisation factor's precision."""

    vector: Vector
    precision: Symmetric

    @classmethod
    def of(cls, words: Iterable[Value]) -> "Information":
        values = tuple(words)
        return cls(Vector(values[:3]), Symmetric(values[3:9]))

    def __iter__(self) -> Iterator[Value]:
        return iter((*self.vector, *self.precision))

    def __add__(self, other: "Information") -> "Information":
        return Information(self.vector + other.vector, self.precision + other.precision)

    def __sub__(self, other: "Information") -> "Information":
        return Information(self.vector - other.vector, self.precision - other.precision)

    def __mul__(self, scale: Operand) -> "Information":
        return Information(self.vector * scale, self.precision * scale)

    def named(self, prefix: str) -> "Information":
        return Information(self.vector.named(f"{prefix}_vector"), self.precision.named(f"{prefix}_precision"))
