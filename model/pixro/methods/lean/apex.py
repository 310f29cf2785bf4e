"""The kernels that run once a sweep or less: the step, the gain, and the search among the starts."""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from pixro.fixed.graph import SignalSpec, Value
from pixro.kernels import so3, sweep
from pixro.kernels.gaussian import solve
from pixro.kernels.linear import Vector, total
from pixro.kernels.logic import all_of, select, select_each, within
from pixro.kernels.reciprocal import reciprocal
from pixro.kernels.registers import Registers
from pixro.methods.lean import stages
from pixro.methods.lean.signals import BLOCK_BITS, held, level_words, on_level, without_roll_doublings
from pixro.methods.robust.kernels import misfit as robust_misfit
from pixro.methods.robust.kernels import ratio

LARGEST_MEAN = Fraction(3, 4)  # about each axis, as a Cayley vector: just over REACH


class Sums(NamedTuple):
    """Means over the blocks of a unit square. The first two and the last are as in `robust`."""

    weight: Value
    spread: Value
    error: Value
    light: Value
    misfit: Value
    brightening_x: Value
    brightening_y: Value
    brightening_z: Value
    capped_spread: Value
    capped_texture: Value
    seen: Value
    texture: Value


def enter(pe: Registers, level: stages.Level) -> None:
    bits, (top, span, _) = pe.grid.bits, pe.vector("shutter")
    zoom, pitch = 1 << bits - level.index, Fraction(1 << level.tier, pe.grid.unit)
    width, height = level.width, level.height
    constants: tuple[Fraction | int, ...] = (
        *(width - 1, height - 1, level.index, bits - level.index, BLOCK_BITS - 2 * level.depth, 2 * level.tier),
        *(zoom, 1 / pitch, pitch, (pitch - 1) / 2, zoom * stages.BEND, Fraction(level.side - 1, 2)),
    )
    times = Vector((top + span * pitch / 2, span * pitch)).named("row_time")
    pe["level"] = (*map(pe.graph.constant, constants, pe.grid.settings["all_level"]), *times)


def spin(pe: Registers) -> None:
    """The turn in one frame period, while frame a was read and while frame b was.

    `spin_basis` holds a rotation, a rate, a flag and a spin. Frame b's spin is the turn since that rotation, times the
    rate. Frame a's is the one given if the flag is set, and otherwise the same.
    """
    words = pe.vector("spin_basis").values
    origin, (rate, known), given = so3.exp(Vector(words[:3])).named("mean"), words[3:5], Vector(words[5:])
    latest = (so3.nudge(pe.vector("mean"), -origin).named("mean") * rate).named("mean")
    pe["spins"] = (*(earlier := select_each(known, given, latest)), *latest)
    # What each adds to the mean in a period: frame a's on its right, and frame b's on its left.
    mean, drifts = pe.vector("mean"), list[Value]()
    for turn, twist in ((earlier, mean.cross(earlier)), (latest, latest.cross(mean))):
        drifts += (turn + twist / 2 + mean * (mean.dot(turn) / 4).named("compose_excess")).named("mean")
    pe["drifts"] = drifts


def _ratio(numerator: Value, divisor: Value) -> Value:
    return ratio((numerator * (divisor > 0)).named("sums_operand"), divisor)


def _mean(pe: Registers, summed: Value) -> Value:
    return summed.shifted(level_words(pe).coverage, 2 * pe.grid.bits, 2 * pe.grid.bits, "weighted_sums")


def meter(pe: Registers) -> None:
    pe["weighted_sums"] = sums = Sums(*(_mean(pe, word) for word in pe.vector("block_totals")))
    pe["excess"] = _ratio(sums.error, sums.light)


def _held_mean(mean: Vector) -> Vector:
    return Vector(held(word, -LARGEST_MEAN, LARGEST_MEAN) for word in mean.named("unheld")).named("mean")


def advance(pe: Registers) -> None:
    """The step, and the next sweep's gain and scale."""
    belief = sweep.known_below(pe).named("belief")
    sums = Sums(*pe.vector("weighted_sums"))
    mean_misfit = ratio(sums.misfit, sums.weight)
    stride = held((1 + mean_misfit * stages.STRIDE_GROWTH).named("sums_ratio"), 1, stages.LONGEST_STRIDE)
    unheld = (solve(belief, "unheld") * stride.named("sums_ratio")).named("unheld")
    step = Vector(held(word, -stages.WILDEST_STEP, stages.WILDEST_STEP) for word in unheld).named("step")
    mean, unit = pe.vector("mean"), pe.grid.unit
    size = total(map(abs, step)).named("step_size") * pe.vector("focal")[0] * unit / stages.LONGEST_STEP
    reach = on_level(pe, size.named("step_reach"), "step_reach")
    shrink = reciprocal((reach + (reach < 1) * (1 - reach)).named("step_reach"), 0, 13).named("robust_weight")
    pe["step"] = step = (step * shrink).named("step")
    pe["precision"] = belief.precision
    pe["mean"] = _held_mean(so3.nudge(mean, step) + mean * (mean.dot(step) / 4).named("compose_excess"))

    gain, inverse_scale = pe.vector("exposure")
    slope = Vector((sums.brightening_x, sums.brightening_y, without_roll_doublings(pe, sums.brightening_z))).named(
        "block_mean"
    )
    brightening = slope.dot(step).named("mean_slope") * pe["jacobian_unit"] * unit
    change = pe["excess"] + _ratio(on_level(pe, brightening.named("step_reach"), "step_reach"), sums.light)
    wanted = (gain - gain * change.named("sums_ratio")).named("wanted_gain")
    scale = mean_misfit * pe.graph.constant(stages.SCALE_FACTOR) + stages.SCALE_FLOOR
    updated = reciprocal(scale.named("scale"), -8, 4).named("inverse_scale")
    pe["exposure"] = held(wanted, *stages.GAIN_RANGE).named("gain"), select(sums.weight > 0, updated, inverse_scale)


def misfit(pe: Registers) -> Value:
    """For the keyframe policy, which must not take a turn that is too large for its own words."""
    return robust_misfit(pe) + (1 - within(pe.vector("mean"), stages.WIDEST_MATCH)) * stages.WORST_COST


def aim(pe: Registers, direction: Sequence[int]) -> None:
    pe["heading"] = Vector(pe["start_turn"] * sign for sign in direction).named("mean")


def launch(pe: Registers) -> None:
    pe["mean"] = _held_mean(so3.compose(pe.vector("heading"), so3.exp(pe.vector("start")).named("mean")))
    pe["exposure"] = (
        pe.graph.constant(stages.START_GAIN, SignalSpec("gain")),
        pe.graph.constant(1 / stages.START_SCALE, SignalSpec("inverse_scale")),
    )


def appraise(pe: Registers) -> None:
    """The present start, as a place in a ranking holds it: its cost, its mean and its exposure."""
    sums = Sums(*pe.vector("weighted_sums"))
    overlaps = sums.seen > _mean(pe, pe["usable_total"]) * stages.LEAST_OVERLAP
    sound = all_of(overlaps, sums.capped_spread < sums.capped_texture * stages.WORST_COST)
    cost = ratio(sums.capped_spread * sound, sums.capped_texture) + (1 - sound) * stages.WORST_COST
    pe["entry"] = (cost.named("sums_ratio"), *pe.vector("mean"), *pe.vector("exposure"))


def favour(pe: Registers, rivals: Sequence[str]) -> None:
    """The entry takes the place `favourite`, and any later one will beat what the `rivals` hold."""
    cost, *rest = pe.vector("entry")
    pe["favourite"] = ((cost * pe.graph.constant(stages.FAVOUR)).named("sums_ratio"), *rest)
    for place in rivals:
        pe[place] = (pe.graph.constant(stages.WORST_COST + 1, SignalSpec("sums_ratio")), *rest)


def rank(pe: Registers, places: Sequence[str]) -> None:
    """Put the entry where its cost belongs among `places`, which hold the best first."""
    entry = pe.vector("entry")
    for place in places:
        holder = pe.vector(place)
        better = entry[0] < holder[0]
        pe[place], entry = select_each(better, entry, holder), select_each(better, holder, entry)


def resume(pe: Registers, place: str) -> None:
    words = pe.vector(place).values
    pe["mean"], pe["exposure"] = words[1:4], words[4:]
