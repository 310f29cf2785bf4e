"""The kernels of the paper's schedule: all messages, then all beliefs.

Each port has two registers. `from_<port>` takes the neighbour's message and the mean that it is about.
`port_<port>` holds that message about the PE's own mean, and then the reply.
"""

from collections.abc import Sequence

from pixro.kernels.gaussian import factor_to_variable, recentre, retract, solve
from pixro.kernels.linear import Information, Symmetric, Vector
from pixro.kernels.registers import Registers


def _about_own_mean(pe: Registers, register: str) -> Information:
    words = pe.vector(register).values
    return recentre(Information.of(words), Vector(words[9:]), pe.vector("mean"))


def _anchored(pe: Registers, message: Information) -> Vector:
    return Vector((*message, *pe.vector("mean")))


def silence(pe: Registers, registers: Sequence[str]) -> None:
    """No message has been sent yet."""
    nothing = Information.of((*pe.zeros("message_vector", 3), *pe.zeros("message_precision", 6)))
    for register in registers:
        pe[register] = _anchored(pe, nothing)


def absorb(pe: Registers, port: str, damped: bool) -> None:
    message = _about_own_mean(pe, f"from_{port}")
    if damped:
        change = (_about_own_mean(pe, f"kept_{port}") - message).named("change")
        message = (message + change * pe["damping"]).named("message")
        pe[f"kept_{port}"] = _anchored(pe, message)
    pe[f"port_{port}"] = _anchored(pe, message)


def believe(pe: Registers, ports: Sequence[str], pixel: bool) -> None:
    """Sum every message and step to the sum's mean.

    With equal fractions in `belief_*` and `message_*`, taking a message out again is exact.
    """
    belief = pe.information(f"port_{ports[0]}")
    for port in ports[1:]:
        belief += pe.information(f"port_{port}")
    if pixel:
        jacobian, unit = pe.vector("jacobian"), pe.grid.unit
        weighted_jacobian = (jacobian * (pe["data_weight"] * pe["valid"]).named("weight")).named("weighted_jacobian")
        belief += Information(weighted_jacobian * pe["residual"] * unit, weighted_jacobian.outer(jacobian) * unit**2)
    belief = Information(belief.vector, belief.precision.plus_identity(pe["prior"])).named("belief")
    step = solve(belief)
    pe["information_vector"] = belief.vector
    pe["precision"] = belief.precision
    pe["step"] = step
    pe["mean"] = retract(pe.vector("mean"), step)


def reply(pe: Registers, port: str) -> None:
    """The belief without the port's own message, across its edge. It stays about the mean before the step."""
    held = pe.vector(f"port_{port}").values
    belief = Information(pe.vector("information_vector"), Symmetric(pe.vector("precision")))
    message, _ = factor_to_variable(belief - Information.of(held))
    pe[f"port_{port}"] = (*message, *held[9:])
