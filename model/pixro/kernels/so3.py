"""Rotations as Cayley vectors, `2 tan(angle / 2)` along the axis.

A Cayley vector rotates a ray with no series and no normalisation, and differs from the rotation vector only in
third order. The series here hold up to `MAX_DEGREES`; docs/reference/formats.md gives what they drop.
"""

from fractions import Fraction

from pixro.fixed.graph import Value
from pixro.kernels.linear import UPPER_TRIANGLE, Information, Symmetric, Vector

MAX_DEGREES = 20


def _odd_series(vector: Vector, third: Fraction, fifth: Fraction) -> Vector:
    constant = vector[0].graph.constant
    square = vector.dot(vector).named("series_square")
    slope = (constant(third) + constant(fifth) * square).named("series_slope")
    return vector + vector * (square * slope).named("series_excess")


def exp(rotvec: Vector) -> Vector:
    return _odd_series(rotvec, Fraction(1, 12), Fraction(1, 120))


def log(rotation: Vector) -> Vector:
    return _odd_series(rotation, Fraction(-1, 12), Fraction(1, 80))


def nudge(rotation: Vector, offset: Vector) -> Vector:
    """`rotation ⊕ offset` to second order, for the small offset between a child and its parent."""
    return rotation + offset + rotation.cross(offset) / 2


def compose(first: Vector, second: Vector) -> Vector:
    """The product of two rotations, with the exact divisor `1 - first·second / 4` taken to first order."""
    numerator = nudge(first, second).named("compose_sum")
    return numerator + numerator * (first.dot(second) / 4).named("compose_excess")


def transport(message: Information, offset: Vector) -> Information:
    """Carry a Gaussian from the tangent space at `mean ⊕ offset` to that at `mean`, about the same point.

    Its argument maps by the right Jacobian, `I - [offset]x / 2` to first order.
    """
    turned = [offset.cross(message.precision.row(column)) for column in range(3)]
    twist = Symmetric(turned[j][i] + turned[i][j] for i, j in UPPER_TRIANGLE)
    return Information(message.vector + offset.cross(message.vector) / 2, message.precision + twist / 2)


def displace(rotation: Vector, x: Value, y: Value) -> tuple[Vector, Value]:
    """How far the ray (x, y, 1) moves in the image plane, as a numerator per axis and their divisor."""
    ray = Vector((x, y, x * 0 + 1))
    along = (rotation.dot(ray) / 2).named("warp_along")
    turn = (rotation.cross(ray) + rotation * along).named("warp_turn")
    depth = (1 - rotation.dot(rotation) / 4 + turn[2]).named("warp_depth")
    return Vector((turn[0] - x * turn[2], turn[1] - y * turn[2])).named("warp_shift"), depth
