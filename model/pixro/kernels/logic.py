"""Decisions in a kernel, which cannot branch: flags, and words chosen by them."""

from fractions import Fraction

from pixro.fixed.graph import FLAG, Value
from pixro.kernels.linear import Vector, total


def all_of(*flags: Value) -> Value:
    return total(flags) > len(flags) - 1


def any_of(*flags: Value) -> Value:
    return total(flags) > 0


def negation(flag: Value) -> Value:
    return (1 - flag).named(FLAG)


def select(flag: Value, chosen: Value | Fraction | int, otherwise: Value) -> Value:
    """In the signal of `otherwise`."""
    return (flag * chosen + negation(flag) * otherwise).named(otherwise.signal)


def select_each(flag: Value, chosen: Vector, otherwise: Vector) -> Vector:
    return Vector(select(flag, *pair) for pair in zip(chosen, otherwise, strict=True))


def within(values: Vector, limit: Value | Fraction) -> Value:
    return negation(any_of(*(flag for value in values for flag in (value > limit, value < -limit))))
