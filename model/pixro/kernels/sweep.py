"""The kernels of a sweep, which is exact inference on the linearised tree.

Each variable holds its `offset` from its parent and sends its message relative to the parent's mean, so a parent
only adds. On the way down, the parent's `step` and the message give the child's new offset.
"""

from pixro.fixed.graph import Value
from pixro.kernels import so3
from pixro.kernels.gaussian import TOP, factor_to_variable, retract, solve
from pixro.kernels.linear import Information, Symmetric, Vector
from pixro.kernels.reciprocal import reciprocal
from pixro.kernels.registers import Registers


def begin(pe: Registers) -> None:
    pe["mean"] = so3.exp(pe.vector("start")).named("mean")


def report(pe: Registers) -> None:
    pe["rotvec"] = so3.log(pe.vector("mean")).named("rotvec")


def centre(pe: Registers) -> None:
    """Before the first sweep, every variable is where its parent is."""
    pe["offset"] = pe.zeros("offset", 3)


def sherman_morrison_scale(pe: Registers, robust_weight: Value | None = None) -> Value:
    """The data term has rank one, so crossing the edge only scales it, by this."""
    jacobian = pe.vector("jacobian")
    precision = jacobian.dot(jacobian).named("energy") * pe["data_weight"] * pe.grid.unit**2
    if robust_weight is not None:
        precision = precision.named("data_precision") * robust_weight
    return reciprocal((1 + precision).named("sherman_morrison_pivot"), 0, TOP).named("sherman_morrison")


def weigh(pe: Registers) -> None:
    pe["weight"] = ((pe["edge_weight"] * sherman_morrison_scale(pe)).named("weight") * pe["valid"]).named("weight")


def _weighted_jacobian(pe: Registers) -> Vector:
    return (pe.vector("jacobian") * pe["weight"]).named("weighted_jacobian")


def _message_vector(pe: Registers, offset: Vector) -> Vector:
    """The vector of a pixel's message, about a point from which the pixel's mean is `offset` away."""
    unit = pe.grid.unit
    innovation = (pe["residual"] + pe.vector("jacobian").dot(offset) * unit).named("innovation")
    return _weighted_jacobian(pe) * innovation * unit + (offset * pe["edge_prior"]).named("prior_vector")


def pixel_up(pe: Registers) -> None:
    precision = _weighted_jacobian(pe).outer(pe.vector("jacobian")) * pe.grid.unit**2
    message = Information(_message_vector(pe, pe.vector("offset")), precision.plus_identity(pe["edge_prior"]))
    pe["message"] = message.named("message")


def known_below(pe: Registers) -> Information:
    """What a node knows from its children and its prior."""
    children = pe.information("children")
    return Information(children.vector, children.precision.plus_identity(pe["prior"]))


def node_up(pe: Registers) -> None:
    send_up(pe, known_below(pe))


def send_up(pe: Registers, below: Information) -> None:
    message, kalman_gain = factor_to_variable(below, pe.vector("offset"))
    pe["message"] = message
    pe["held_vector"] = message.vector.named("offset")
    pe["kalman_gain"] = kalman_gain.named("held_kalman_gain")


def apex(pe: Registers) -> None:
    belief = known_below(pe).named("belief")
    step = solve(belief)
    pe["precision"] = belief.precision
    pe["step"] = step
    pe["mean"] = retract(pe.vector("mean"), step)


def mean_at(parent_mean: Vector, offset: Vector) -> Vector:
    """Of a variable that far from its parent."""
    return so3.nudge(parent_mean, offset).named("mean")


def _follow(pe: Registers, offset: Vector) -> None:
    pe["offset"] = offset
    pe["mean"] = mean_at(pe.vector("parent_mean"), offset)


def node_down(pe: Registers) -> None:
    parent_step = pe.vector("parent_step")
    offset = (pe.vector("held_vector") - Symmetric(pe.vector("kalman_gain")) @ parent_step).named("offset")
    pe["step"] = (parent_step + offset - pe.vector("offset")).named("step")
    _follow(pe, offset)


def pixel_down(pe: Registers) -> None:
    gap = (pe.vector("offset") - pe.vector("parent_step")).named("gap")
    _follow(pe, _message_vector(pe, gap).named("offset"))
