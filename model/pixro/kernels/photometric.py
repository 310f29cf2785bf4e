"""The photometric factor's kernels: the Jacobian, the warp, and the bilinear residual."""

from pixro.fixed.format import Format
from pixro.fixed.graph import SignalSpec, Value
from pixro.kernels import so3
from pixro.kernels.linear import Vector, total
from pixro.kernels.reciprocal import reciprocal
from pixro.kernels.registers import Registers


def neighbourhood(pe: Registers, axis: int, spacing: int, centre: Value, before: Value, after: Value) -> Vector:
    """Two taps along an axis, less the centre. A tap outside the frame takes the centre's value."""
    place, length = pe.vector("place")[axis], (pe.grid.width, pe.grid.height)[axis]
    return Vector(((place > spacing - 1) * (before - centre), (place < length - spacing) * (after - centre)))


def expose(pe: Registers) -> None:
    """The frames that the factor compares are those that were loaded."""
    pe["a"], pe["b"] = pe["frame_a"], pe["frame_b"]


def linearise(pe: Registers) -> None:
    """The pixel's ray and the factor's Jacobian.

    With frame a's gradient and a perturbation on the right, the Jacobian is the same at every rotation.
    """
    slopes = []
    for axis, (before, after) in enumerate((("west", "east"), ("north", "south"))):
        taps = neighbourhood(pe, axis, 1, pe["a"], pe[f"a_{before}"], pe[f"a_{after}"])
        slopes.append(((taps[1] - taps[0]) / 2).named("gradient"))
    gx, gy = slopes[0], (slopes[1] * pe["aspect"]).named("gradient")
    x, y = (
        (place * scale / pe.grid.unit - centre).named("ray")
        for place, scale, centre in zip(*map(pe.vector, ("place", "inverse_focal", "principal")), strict=True)
    )
    radial = (gx * x + gy * y).named("jacobian")
    pe["ray"] = x, y
    pe["jacobian"] = Vector((-gy - y * radial, gx + x * radial, x * gy - y * gx)).named("jacobian")


def warp(pe: Registers) -> None:
    """Where the pixel lands in frame b, relative to itself, and whether its four taps can be read there."""
    shift, depth = so3.displace(pe.vector("mean"), *pe.vector("ray"))
    inverse_depth = reciprocal(depth, -1, 1).named("warp_inverse_depth")
    zoom = (pe.vector("focal") * inverse_depth).named("warp_zoom")
    flow = Vector(a * b * pe.grid.unit for a, b in zip(shift, zoom, strict=True)).named("flow")
    whole = SignalSpec("reach", Format(True, pe.grid.bits + 3, 0, "floor"))
    reach = flow.named(whole)
    window = pe["window"]
    outside = []
    for step, place, length in zip(reach, pe.vector("place"), (pe.grid.width, pe.grid.height), strict=True):
        outside += [step < -window, step > window - 1, place + step < 0, place + step > length - 2]
    pe["reach"] = reach
    pe["blend"] = (flow - reach).named("blend")
    pe["valid"] = total(outside) < 1


def bilinear(taps: Vector, blend: Vector, prefix: str) -> Value:
    """Between four taps, exactly: name the result."""
    top_left, top_right, bottom_left, bottom_right = taps
    across, down = blend
    slope = (top_right - top_left).named(f"{prefix}_slope")
    twist = (bottom_right - bottom_left - top_right + top_left).named(f"{prefix}_slope")
    fall = (bottom_left - top_left + twist * across).named(f"{prefix}_fall")
    return top_left + slope * across + fall * down


def sample(pe: Registers) -> Value:
    return bilinear(pe.vector("taps"), pe.vector("blend"), "tap")


def residual(pe: Registers, difference: Value) -> Value:
    """An intensity difference in the Jacobian's units, times `Grid.unit`."""
    return (difference * pe["residual_gain"]).named("residual")


def measure(pe: Registers) -> None:
    pe["residual"] = residual(pe, (pe["a"] - sample(pe)).named("difference"))


def subsample(pe: Registers) -> None:
    """Silence the pixels that have no photometric factor."""
    pe["valid"] = (pe["valid"] * pe["measuring"]).named(pe["valid"].signal)
