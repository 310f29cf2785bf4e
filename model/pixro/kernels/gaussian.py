"""Information-form updates: a message across a regularisation factor, and a belief's step."""

from dataclasses import dataclass

from pixro.fixed.graph import Value, exponent_signal
from pixro.kernels import so3
from pixro.kernels.linear import Information, Symmetric, Vector, total
from pixro.kernels.reciprocal import Reciprocal, reciprocal

# Precisions are below 2**TOP, and `solve` normalises those whose trace is above 2**(TOP - TRACE_SHIFT).
TOP = 12
TRACE_SHIFT = 32
VECTOR_SHIFT = 12
LOWEST_PIVOT = -10


@dataclass(frozen=True)
class Ldl:
    """L D Lᵀ, with L's ones implied and D inverted. D is positive whatever rounding did to the matrix."""

    l10: Value
    l20: Value
    l21: Value
    inverse_pivots: Vector


def decompose(matrix: Symmetric, lowest: int, top: int, prefix: str) -> Ldl:
    """Only the entries off the diagonal need be named: they alone meet a multiplier."""

    def invert(pivot: Value) -> Reciprocal:
        return reciprocal(pivot.named(f"{prefix}_pivot"), lowest, top)

    def lower(entry: Value, pivot: Reciprocal) -> Value:
        return pivot.times(entry, f"{prefix}_quotient", f"{prefix}_lower")

    first = invert(matrix[0, 0])
    l10, l20 = lower(matrix[1, 0], first), lower(matrix[2, 0], first)
    second = invert(matrix[1, 1] - l10 * matrix[1, 0])
    coupling = (matrix[2, 1] - l20 * matrix[1, 0]).named(matrix[2, 1].signal)
    l21 = lower(coupling, second)
    third = invert(matrix[2, 2] - l20 * matrix[2, 0] - l21 * coupling)
    return Ldl(l10, l20, l21, Vector(d.named(f"{prefix}_inverse_pivot") for d in (first, second, third)))


def inverse(ldl: Ldl, signal: str) -> Symmetric:
    l10, l20, l21, pivots = ldl.l10, ldl.l20, ldl.l21, ldl.inverse_pivots
    g22 = pivots[2]
    g12 = (-l21 * g22).named(signal)
    g11 = (pivots[1] - l21 * g12).named(signal)
    g02 = (-l10 * g12 - l20 * g22).named(signal)
    g01 = (-l10 * g11 - l20 * g12).named(signal)
    return Symmetric((pivots[0] - l10 * g01 - l20 * g02, g01, g02, g11, g12, g22))


def factor_to_variable(sent: Information, offset: Vector | None = None) -> tuple[Information, Symmetric]:
    """The message of a regularisation factor, given the Gaussian that the variable at its other end sent.

    With precision Λ, the message is `(I + Λ)⁻¹` times the Gaussian. It is computed as the Gaussian less K times
    it, where `K = I - (I + Λ)⁻¹` is the Kalman gain, which is returned too. So only the correction meets a
    multiplier, and evidence far below an operand's last bit crosses whole. With the sender's `offset` from the
    receiver, the message comes out relative to the receiver's mean; the vector that K then multiplies vanishes
    at convergence, so a rough inverse costs speed, not accuracy.
    """
    precision = sent.precision.named("edge_precision")
    covariance = inverse(decompose(precision.plus_identity(), -1, TOP, "edge"), "edge_covariance")
    kalman_gain = (-covariance).plus_identity().named("edge_kalman_gain")
    vector = (sent.vector if offset is None else sent.vector - offset).named("edge_vector")
    correction = Information(kalman_gain @ vector, kalman_gain.times(precision))
    return (sent - correction).named("message"), kalman_gain


def recentre(message: Information, anchor: Vector, mean: Vector) -> Information:
    """⊟: a message about the rotation `anchor`, as one about `mean`."""
    offset = so3.log(so3.compose(-mean, anchor).named("separation")).named("separation")
    moved = so3.transport(message, offset).named("message")
    return Information((moved.vector + moved.precision @ offset).named("message_vector"), moved.precision)


def solve(belief: Information, signal: str = "step") -> Vector:
    """The belief's mean, `precision⁻¹ vector`. The matrix and the vector each share one exponent.

    A direction with under `2**LOWEST_PIVOT` of the trace is damped, so a singular belief gives a finite step.
    """
    scale = belief.precision.trace.named("solve_trace").leading_zeros(TOP, TRACE_SHIFT)
    ldl = decompose(belief.precision.shifted(scale, TOP, TRACE_SHIFT, "solve_precision"), LOWEST_PIVOT, 1, "solve")
    vector = belief.vector.shifted(scale, TOP, TRACE_SHIFT, "solve_vector")
    boost = total(map(abs, vector)).named("solve_size").leading_zeros(0, VECTOR_SHIFT)
    unit = vector.shifted(boost, 0, VECTOR_SHIFT, "solve_unit")

    z0 = unit[0].named("solve_forward")
    z1 = (unit[1] - ldl.l10 * z0).named("solve_forward")
    z2 = (unit[2] - ldl.l20 * z0 - ldl.l21 * z1).named("solve_forward")
    y2 = (z2 * ldl.inverse_pivots[2]).named("solve_back")
    y1 = (z1 * ldl.inverse_pivots[1] - ldl.l21 * y2).named("solve_back")
    y0 = (z0 * ldl.inverse_pivots[0] - ldl.l10 * y1 - ldl.l20 * y2).named("solve_back")
    undo = (VECTOR_SHIFT - boost).named(exponent_signal(VECTOR_SHIFT))
    return Vector((y0, y1, y2)).shifted(undo, VECTOR_SHIFT, VECTOR_SHIFT, signal)


def retract(mean: Vector, step: Vector) -> Vector:
    """`mean ⊕ step`."""
    return so3.compose(mean, so3.exp(step).named("step")).named("mean")
