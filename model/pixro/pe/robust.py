"""The kernels that the `robust` preset adds to a sweep. `pixro.robust` states the method.

The apex's `exposure` register holds the gain and the reciprocal of the residual scale, and is passed down the tree.
"""

from fractions import Fraction

from pixro import robust
from pixro.fixed.graph import Signal, Value
from pixro.pe.linear import Vector, total
from pixro.pe.photometric import neighbourhood, residual, sample
from pixro.pe.reciprocal import reciprocal
from pixro.pe.registers import Registers
from pixro.pe.sweep import edge_softening

FINEST_TALLY = -20


def meter(pe: Registers) -> None:
    """The scalars before any pixel has been seen."""
    constant = pe.graph.constant
    pe["exposure"] = (
        constant(Fraction(robust.START_GAIN), Signal("gain")),
        constant(1 / Fraction(robust.START_SCALE), Signal("sharpness")),
    )


def widen(pe: Registers) -> None:
    pe["frames"] = pe["frame_a"].named("smooth"), pe["frame_b"].named("smooth")


def smooth(pe: Registers, axis: int, spacing: int) -> None:
    taps = zip(pe.vector("frames"), pe.vector("frames_before"), pe.vector("frames_after"), strict=True)
    pe["frames"] = [
        (centre + total(neighbourhood(pe, axis, spacing, centre, before, after)) / 4).named("smooth")
        for centre, before, after in taps
    ]


def expose(pe: Registers, margin: int) -> None:
    pe["a"], pe["b"] = pe.vector("frames")
    pe["margin"] = pe.graph.constant(margin, pe.grid.place)


def _usable(pe: Registers, sampled: Value) -> Value:
    margin = pe["margin"]
    kept = [pe["valid"], pe["a"] < Fraction(robust.CLIPPED), sampled < Fraction(robust.CLIPPED)]
    for place, length in zip(pe.vector("place"), (pe.grid.width, pe.grid.height), strict=True):
        kept += [place > margin - 1, place + margin < length]
    return total(kept) > len(kept) - 1


def measure(pe: Registers) -> None:
    gain, sharpness = pe.vector("exposure")
    sampled = sample(pe).named("sampled")
    difference = (pe["a"] - gain * sampled).named("difference")
    surprise = (difference * sharpness).named("surprise")
    root = reciprocal((1 + surprise * surprise).named("surprise_pivot"), 0, 19).named("confidence")
    root = (root * _usable(pe, sampled)).named("confidence")
    confidence = (root * root).named("confidence")
    weight = (pe["edge_weight"] * confidence).named("weight")
    error = (confidence * difference).named("tally")
    pe["residual"] = residual(pe, difference)
    pe["weight"] = (weight * edge_softening(pe, confidence)).named("weight")
    pe["tally"] = Vector((confidence, abs(error), error, confidence * pe["a"])).named("tally")


def average(pe: Registers) -> None:
    """Only the tallies' ratios matter, so each level may divide by four and keep one format."""
    pe["tally"] = (pe.vector("tallies") / 4).named("tally")


def _ratio(numerator: Value, divisor: Value) -> Value:
    inverse = reciprocal(divisor, FINEST_TALLY, 1)
    return inverse.times(numerator.named("tally_operand"), "tally_quotient", "tally_ratio")


def _choose(flag: Value, chosen: Value | Fraction, otherwise: Value) -> Value:
    return otherwise + flag * (chosen - otherwise)


def adapt(pe: Registers) -> None:
    """The next sweep's gain and residual scale, at the apex."""
    gain, sharpness = pe.vector("exposure")
    weight, spread, error, brightness = pe.vector("tally")
    scale = _ratio(spread, weight) * pe.graph.constant(robust.SCALE_FACTOR) + Fraction(robust.SCALE_FLOOR)
    sharper = reciprocal(scale.named("scale"), -8, 4).named("sharpness")

    wanted = (gain + gain * ((brightness > 0) * _ratio(error, brightness)).named("tally_ratio")).named("wanted_gain")
    least, most = map(Fraction, robust.GAIN_RANGE)
    held = _choose(wanted < least, least, wanted) + (wanted > most) * (most - wanted)
    pe["exposure"] = held.named("gain"), _choose(weight > 0, sharper, sharpness).named("sharpness")
