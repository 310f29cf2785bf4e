"""The kernels that `robust` adds to a sweep.

The apex's `exposure` register holds the gain and the reciprocal of the residual scale, and is passed down the tree.
"""

from collections.abc import Callable
from fractions import Fraction

from pixro.fixed.format import Format
from pixro.fixed.graph import SignalSpec, Value
from pixro.kernels.linear import Vector, total
from pixro.kernels.photometric import neighbourhood, residual, sample
from pixro.kernels.reciprocal import reciprocal
from pixro.kernels.registers import PIXEL, Registers
from pixro.kernels.sweep import sherman_morrison_scale
from pixro.methods.robust import stages

FINEST_SUM = -20
TEXTURE_DIVISOR = 4  # keeps a pixel's texture under 1, like the other terms of the sums
HALF_SMOOTHED = SignalSpec("half_smoothed", Format(False, 10, 10))
STORED = SignalSpec("stored", Format(False, 8, 8, "even"))


def meter(pe: Registers) -> None:
    """The scalars before any pixel has been seen."""
    constant = pe.graph.constant
    pe["exposure"] = (
        constant(Fraction(stages.START_GAIN), SignalSpec("gain")),
        constant(1 / Fraction(stages.START_SCALE), SignalSpec("inverse_scale")),
    )


def widen(pe: Registers) -> None:
    pe["frames"] = pe["frame_a"].named("smooth"), pe["frame_b"].named("smooth")


def _filtered(pe: Registers, register: str, axis: int, spacing: int) -> Vector:
    taps = zip(*(pe.vector(register + side) for side in ("", "_before", "_after")), strict=True)
    return Vector(centre + total(neighbourhood(pe, axis, spacing, centre, *ends)) / 4 for centre, *ends in taps)


def smooth(pe: Registers, axis: int, spacing: int) -> None:
    pe["frames"] = _filtered(pe, "frames", axis, spacing).named("smooth")


def arrive_x(pe: Registers) -> None:
    """A tracker smooths each frame once, as it arrives, and stores that in place of the frame."""
    pe["half_smoothed"] = _filtered(pe, "arriving", 0, 1).named(HALF_SMOOTHED)


def arrive_y(pe: Registers) -> None:
    pe["frame_b"] = _filtered(pe, "half_smoothed", 1, 1).named(STORED).named(PIXEL)


def expose_b(pe: Registers) -> None:
    pe["b"] = pe["frame_b"].named("smooth")


def expose(pe: Registers, margin: int) -> None:
    pe["a"], pe["b"] = pe.vector("frames")
    pe["margin"] = pe.graph.constant(margin, pe.grid.place)


def _usable(pe: Registers, sampled: Value) -> Value:
    margin = pe["margin"]
    kept = [pe["valid"], pe["a"] < Fraction(stages.CLIPPED), sampled < Fraction(stages.CLIPPED)]
    for place, length in zip(pe.vector("place"), (pe.grid.width, pe.grid.height), strict=True):
        kept += [place > margin - 1, place + margin < length]
    return total(kept) > len(kept) - 1


def measure(pe: Registers, weight_of: Callable[[Value], Value], with_texture: bool) -> None:
    gain, inverse_scale = pe.vector("exposure")
    sampled = sample(pe).named("sampled")
    difference = (pe["a"] - gain * sampled).named("difference")
    normalised = (difference * inverse_scale).named("normalised_residual")
    robust_weight = weight_of(normalised).gated(_usable(pe, sampled)).named("robust_weight")
    weight = (pe["edge_weight"] * robust_weight).named("weight")
    error = (robust_weight * difference).named("weighted_sums")
    pe["residual"] = residual(pe, difference)
    pe["weight"] = (weight * sherman_morrison_scale(pe, robust_weight)).named("weight")
    sums = [robust_weight, abs(error), error, robust_weight * pe["a"]]
    if with_texture:
        slope = (total(map(abs, pe.vector("jacobian").values[:2])) / TEXTURE_DIVISOR).named("weighted_sums")
        sums.append(slope * (robust_weight > Fraction(1, 2)))
    pe["weighted_sums"] = Vector(sums).named("weighted_sums")


def average(pe: Registers) -> None:
    """Only the sums' ratios matter, so each level may divide by four and keep one format."""
    pe["weighted_sums"] = (pe.vector("children_sums") / 4).named("weighted_sums")


def ratio(numerator: Value, divisor: Value) -> Value:
    inverse = reciprocal(divisor, FINEST_SUM, 1)
    return inverse.times(numerator.named("sums_operand"), "sums_quotient", "sums_ratio")


def misfit(pe: Registers) -> Value:
    """As `pixro.keyframes.rules` defines it."""
    _, spread, *_, texture = pe.vector("weighted_sums")
    return ratio(spread, texture) / TEXTURE_DIVISOR


def _choose(flag: Value, chosen: Value | Fraction, otherwise: Value) -> Value:
    return otherwise + flag * (chosen - otherwise)


def adapt(pe: Registers, scale_factor: float, scale_floor: float, gain_range: tuple[float, float]) -> None:
    """The next sweep's gain and residual scale, at the apex."""
    gain, inverse_scale = pe.vector("exposure")
    weight, spread, error, brightness, *_ = pe.vector("weighted_sums")
    scale = ratio(spread, weight) * pe.graph.constant(Fraction(scale_factor)) + Fraction(scale_floor)
    updated = reciprocal(scale.named("scale"), -8, 4).named("inverse_scale")

    wanted = (gain + gain * ((brightness > 0) * ratio(error, brightness)).named("sums_ratio")).named("wanted_gain")
    least, most = map(Fraction, gain_range)
    held = _choose(wanted < least, least, wanted) + (wanted > most) * (most - wanted)
    pe["exposure"] = held.named("gain"), _choose(weight > 0, updated, inverse_scale).named("inverse_scale")
