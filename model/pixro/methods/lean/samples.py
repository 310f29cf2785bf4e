"""The kernels that run at pixel rate. Level n of the pyramid lies on level n of the quadtree."""

from pixro.fixed.format import Format
from pixro.fixed.graph import SignalSpec, Value
from pixro.kernels.linear import Vector, total
from pixro.kernels.logic import all_of
from pixro.kernels.photometric import sample
from pixro.kernels.registers import PIXEL, Registers
from pixro.methods.lean.signals import POSITION_FRACTION, held, level_words, position
from pixro.methods.lean.stages import CLIPPED, EDGE, STEEPEST
from pixro.methods.robust.kernels import HALF_SMOOTHED, STORED

CENTRAL = SignalSpec("central_difference", Format(True, 9, 9))
SLOPE = SignalSpec("held_slope", Format(True, 6, 9))
STEEPNESS = SignalSpec("steepness", Format(False, 9, 9))
SLOPED = SignalSpec("sloped", Format(True, 15, 18))  # a slope times a gradient or an intensity
ODD = SignalSpec("odd", Format(False, 1, 0, "floor", "wrap"))
FRACTION = SignalSpec("fraction", Format(False, POSITION_FRACTION, POSITION_FRACTION, "floor", "wrap"))


def _inside(pe: Registers, axis: int) -> tuple[Value, Value]:
    """Whether the level has a pixel before this one, and one after it."""
    place = pe.vector("place")[axis]
    return place > 0, place < level_words(pe)[axis]


def _filtered(pe: Registers, register: str, axis: int) -> Value:
    centre, taps = pe[register], (pe[f"{register}_before"], pe[f"{register}_after"])
    return centre + total(there * (tap - centre) for there, tap in zip(_inside(pe, axis), taps, strict=True)) / 4


def bin_mean(pe: Registers, source: str, summed: int) -> None:
    pe["binned"] = (pe[source] / summed).named(STORED).named(PIXEL)


def smooth_across(pe: Registers, source: str) -> None:
    pe["half_smoothed"] = _filtered(pe, source, 0).named(HALF_SMOOTHED)


def smooth_down(pe: Registers, target: str) -> None:
    pe[target] = _filtered(pe, "half_smoothed", 1).named(STORED).named(PIXEL)


def examine(pe: Registers) -> None:
    """A pixel of the keyframe, and its terms of the block's sums."""
    a = pe["frame_a"]
    pe["usable"] = usable = all_of(*_inside(pe, 0), *_inside(pe, 1), a < CLIPPED)
    ends = (pe["a_east"] - pe["a_west"], pe["a_south"] - pe["a_north"])
    gx, gy = ((Vector(ends) / 2).named(CENTRAL) * usable).named("gradient")
    pe["slope"] = sx, sy = Vector(held(g, -STEEPEST, STEEPEST) for g in (gx, gy)).named(SLOPE)
    pe["steepness"] = steepness = total(abs(g).named(STEEPNESS) for g in (gx, gy)).named(STEEPNESS)
    sloped = Vector((sx * gx, sx * gy + sy * gx, sy * gy, sx * a, sy * a)).named(SLOPED)
    pe["key_terms"] = (*sloped, gx, gy, steepness, (usable * a).named(PIXEL), usable)


def split(pe: Registers, height: int) -> None:
    """A patch is the flow of its first pixel, and what a step across and a step down add to that."""
    words = pe.vector("parent_patch").values
    first, across, down = (Vector(words[at : at + 2]) for at in (0, 2, 4))
    right, below = (place.named(ODD) * 2**height for place in pe.vector("place"))
    flow = (first + across * right + down * below).named(position(pe.grid))
    pe["patch" if height else "flow"] = (*flow, *words[2:]) if height else flow


def land(pe: Registers) -> None:
    flow, bits = pe.vector("flow").named("flow"), pe.grid.bits + 3
    pe["reach"] = flow.named(SignalSpec("reach", Format(True, bits, 0, "floor", "wrap")))
    pe["blend"] = flow.named(FRACTION).named("blend")
    halves = flow.named(SignalSpec("reach_in_halves", Format(True, bits + 1, 1, "floor", "wrap")))
    # With an EDGE of a half, it is enough that the nearest pixel is not on the border.
    nearest = Vector(place + half + EDGE for place, half in zip(pe.vector("place"), halves, strict=True))
    nearest = nearest.named(SignalSpec("nearest", Format(True, bits + 1, 0, "floor")))
    pe["valid"] = all_of(
        *(flag for at, last in zip(nearest, level_words(pe)[:2], strict=True) for flag in (at > 0, at < last))
    )


def compare(pe: Registers) -> None:
    """Six products: three to sample, the gain, and two slopes."""
    sampled = sample(pe).named("sampled")
    seen = all_of(pe["valid"], pe["usable"], *(tap < CLIPPED for tap in pe.vector("taps")))
    residual = (pe.vector("all_exposure")[0] * sampled - pe["frame_a"]).named("difference")
    residual = (residual * seen).named("difference")
    pull, steepness = (pe.vector("slope") * residual).named("pixel_pull"), (seen * pe["steepness"]).named(STEEPNESS)
    pe["pixel_terms"] = (*pull, residual, abs(residual).named("difference"), steepness, seen)
