"""The kernels that run at pixel rate. Level n of the pyramid lies on level n of the quadtree."""

from pixro.fixed.format import Format
from pixro.fixed.graph import SignalSpec, Value
from pixro.kernels.linear import Vector, total
from pixro.kernels.logic import all_of
from pixro.kernels.photometric import sample
from pixro.kernels.registers import PIXEL, Registers
from pixro.methods.lean.stages import CLIPPED, EDGE, STEEPEST
from pixro.methods.lean.words import held, position
from pixro.methods.robust.kernels import STORED

HALF_SMOOTHED = SignalSpec("half_smoothed", Format(False, 12, 12))
SLOPE = SignalSpec("held_slope", Format(True, 6, 9))
STEEPNESS = SignalSpec("steepness", Format(False, 9, 9))
ODD = SignalSpec("odd", Format(False, 1, 0, "floor", "wrap"))


def _inside(pe: Registers, axis: int) -> tuple[Value, Value]:
    """Whether the level has a pixel before this one, and one after it."""
    place = pe.vector("place")[axis]
    return place > 0, place < pe.vector("all_extent")[axis] - 1


def _filtered(pe: Registers, register: str, axis: int) -> Value:
    centre, taps = pe[register], (pe[f"{register}_before"], pe[f"{register}_after"])
    return centre + total(there * (tap - centre) for there, tap in zip(_inside(pe, axis), taps, strict=True)) / 4


def smooth_across(pe: Registers, source: str, summed: int) -> None:
    pe["half_smoothed"] = (_filtered(pe, source, 0) / summed).named(HALF_SMOOTHED)


def smooth_down(pe: Registers, target: str) -> None:
    pe[target] = _filtered(pe, "half_smoothed", 1).named(STORED).named(PIXEL)


def examine(pe: Registers) -> None:
    """A pixel of the keyframe, and its terms of the block's sums."""
    a = pe["frame_a"]
    pe["usable"] = usable = all_of(*_inside(pe, 0), *_inside(pe, 1), a < CLIPPED)
    ends = (pe["a_east"] - pe["a_west"], pe["a_south"] - pe["a_north"])
    gx, gy = Vector(usable * difference / 2 for difference in ends).named("gradient")
    pe["slope"] = sx, sy = Vector(held(g, -STEEPEST, STEEPEST) for g in (gx, gy)).named(SLOPE)
    pe["steepness"] = steepness = (abs(gx) + abs(gy)).named(STEEPNESS)
    terms = sx * gx, sx * gy + sy * gx, sy * gy, sx * a, sy * a, gx, gy, steepness, usable * a, usable
    pe["key_terms"] = Vector(terms).named("key_terms")


def _quarter(pe: Registers) -> tuple[Vector, Vector]:
    """Where the centre of this quarter of the parent's patch lands, and the parent's steps across and down to it."""
    words = pe.vector("parent_patch").values
    centre, across, down = (Vector(words[first : first + 2]) for first in (0, 2, 4))
    right, below = (2 * place.named(ODD) - 1 for place in pe.vector("place"))
    return centre + across * right + down * below, Vector(words[2:])


def split(pe: Registers) -> None:
    """The block's warp reaches its pixels by additions alone."""
    centre, steps = _quarter(pe)
    pe["patch"] = (*centre.named(position(pe.grid)), *(steps / 2).named("patch_slope"))


def land(pe: Registers) -> None:
    place = pe.vector("place")
    landing = Vector((word * 2 - 1) / 2 for word in _quarter(pe)[0])
    flow = (landing - place).named("flow")
    pe["reach"] = reach = flow.named(SignalSpec("reach", Format(True, pe.grid.bits + 3, 0, "floor")))
    pe["blend"] = (flow - reach).named("blend")
    outside = []
    for at, length in zip(place + flow, pe.vector("all_extent"), strict=True):
        outside += [at < EDGE, at > length - 1 - EDGE]
    pe["valid"] = total(outside) < pe["usable"]


def compare(pe: Registers) -> None:
    """Six products: three to sample, the gain, and two slopes."""
    sampled = sample(pe).named("sampled")
    seen = all_of(pe["valid"], *(tap < CLIPPED for tap in pe.vector("taps")))
    residual = (pe.vector("all_exposure")[0] * sampled - pe["frame_a"]).named("difference")
    residual = (residual * seen).named("difference")
    pe["pixel_terms"] = Vector(
        (*pe.vector("slope") * residual, residual, abs(residual), seen * pe["steepness"], seen)
    ).named("pixel_terms")
