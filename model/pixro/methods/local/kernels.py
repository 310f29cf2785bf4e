"""The kernels that `local` adds to `robust`.

A node holds its message in units of its own link's precision. So a looser link needs no new arithmetic: the node
only scales up what its children sent.
"""

from fractions import Fraction

from pixro.fixed.graph import SignalSpec, exponent_signal
from pixro.kernels import sweep
from pixro.kernels.linear import Information
from pixro.kernels.registers import Registers


def set_loosening(pe: Registers, bits: int, on: bool) -> None:
    pe["loosening"] = pe.graph.constant(bits * on, exponent_signal(bits))


def reopen(pe: Registers, start_scale: float) -> None:
    scale = pe.graph.constant(1 / Fraction(start_scale), SignalSpec("inverse_scale"))
    pe["exposure"] = pe.vector("exposure")[0], scale


def node_up(pe: Registers, bits: int) -> None:
    children = pe.information("children")
    shift = pe["loosening"]
    vector = children.vector.shifted(shift, 0, bits, "belief_vector")
    precision = children.precision.shifted(shift, 0, bits, "belief_precision")
    below = Information(vector, precision.plus_identity(pe["prior"]))
    sweep.send_up(pe, below)
    pe["own_information"] = below.named("edge")


def keep_mean(pe: Registers) -> None:
    """A tile's `own_information` is about the mean that it had on the way up."""
    pe["measured_mean"] = pe.vector("mean")


def hold_parent(pe: Registers) -> None:
    """The apex stays at the rigid result."""
    pe["parent_step"] = pe.zeros("step", 3)


def forget(pe: Registers) -> None:
    """A pixel drops what it measured on the last level of smoothing."""
    sweep.centre(pe)
    pe["residual"], pe["weight"] = pe.zeros("residual", 1), pe.zeros("weight", 1)
