"""The kernels that run once a sweep or less: the step, the gain, and the search among the starts."""

from collections.abc import Sequence
from fractions import Fraction

from pixro.fixed.graph import SignalSpec, Value
from pixro.kernels import so3, sweep
from pixro.kernels.gaussian import solve
from pixro.kernels.linear import Vector, total
from pixro.kernels.logic import all_of, select, select_each, within
from pixro.kernels.reciprocal import reciprocal
from pixro.kernels.registers import Registers
from pixro.methods.lean import stages
from pixro.methods.lean.words import BLOCK_BITS, held, on_level
from pixro.methods.robust.kernels import misfit as robust_misfit
from pixro.methods.robust.kernels import ratio

LARGEST_MEAN = Fraction(3, 4)  # about each axis, as a Cayley vector: just over REACH


def enter(pe: Registers, level: stages.Level) -> None:
    """What the kernels, which are the same on every level, need to know of this one."""
    words = {
        "extent": (level.width, level.height),
        "level": (level.index, pe.grid.bits - level.index),
        "sparsity": (BLOCK_BITS - 2 * level.depth,),
    }
    for name, values in words.items():
        pe[name] = map(pe.graph.constant, values, pe.grid.settings[f"all_{name}"])


def spin(pe: Registers) -> None:
    """The turn in one frame period, while frame a was read and while frame b was.

    `spin_basis` holds a rotation, a rate, a flag and a spin. Frame b's spin is the turn since that rotation, times the
    rate. Frame a's is the one given if the flag is set, and otherwise the same.
    """
    words = pe.vector("spin_basis").values
    origin, (rate, known), given = so3.exp(Vector(words[:3])).named("mean"), words[3:5], Vector(words[5:])
    latest = (so3.nudge(pe.vector("mean"), -origin).named("mean") * rate).named("mean")
    pe["spins"] = (*select_each(known, given, latest), *latest)


def _ratio(numerator: Value, divisor: Value) -> Value:
    return ratio((numerator * (divisor > 0)).named("sums_operand"), divisor)


def meter(pe: Registers) -> None:
    _, _, error, brightness, *_ = pe.vector("weighted_sums")
    pe["excess"] = _ratio(error, brightness)


def _held_mean(mean: Vector) -> Vector:
    return Vector(held(word, -LARGEST_MEAN, LARGEST_MEAN) for word in mean.named("unheld")).named("mean")


def advance(pe: Registers) -> None:
    """The step, and the next sweep's gain and scale."""
    belief = sweep.known_below(pe).named("belief")
    step = Vector(held(word, -stages.WILDEST_STEP, stages.WILDEST_STEP) for word in solve(belief, "unheld")).named(
        "step"
    )
    mean, unit = pe.vector("mean"), pe.grid.unit
    size = total(map(abs, step)).named("step_size") * pe.vector("focal")[0] * unit / stages.LONGEST_STEP
    reach = on_level(pe, size.named("step_reach"), "step_reach")
    shrink = reciprocal((reach + (reach < 1) * (1 - reach)).named("step_reach"), 0, 13).named("robust_weight")
    pe["step"] = step = (step * shrink).named("step")
    pe["precision"] = belief.precision
    pe["mean"] = _held_mean(so3.nudge(mean, step) + mean * (mean.dot(step) / 4).named("compose_excess"))

    gain, inverse_scale = pe.vector("exposure")
    weight, _, _, brightness, misfits, *rest = pe.vector("weighted_sums")
    brightening = Vector(rest[:3]).named("block_mean").dot(step).named("block_pull") * pe["jacobian_unit"] * unit
    change = pe["excess"] + _ratio(on_level(pe, brightening.named("step_reach"), "step_reach"), brightness)
    wanted = (gain - gain * change.named("sums_ratio")).named("wanted_gain")
    scale = ratio(misfits, weight) * pe.graph.constant(stages.SCALE_FACTOR) + stages.SCALE_FLOOR
    updated = reciprocal(scale.named("scale"), -8, 4).named("inverse_scale")
    pe["exposure"] = held(wanted, *stages.GAIN_RANGE).named("gain"), select(weight > 0, updated, inverse_scale)


def misfit(pe: Registers) -> Value:
    """For the keyframe policy, which must not take a turn that is too large for its own words."""
    return robust_misfit(pe) + (1 - within(pe.vector("mean"), stages.WIDEST_MATCH)) * stages.WORST_COST


def launch(pe: Registers, direction: Sequence[int]) -> None:
    turn = Vector(pe["start_turn"] * sign for sign in direction)
    pe["mean"] = _held_mean(so3.compose(turn, so3.exp(pe.vector("start")).named("mean")))
    pe["exposure"] = (
        pe.graph.constant(stages.START_GAIN, SignalSpec("gain")),
        pe.graph.constant(Fraction(1, stages.START_SCALE), SignalSpec("inverse_scale")),
    )


def vacate(pe: Registers, places: Sequence[str]) -> None:
    """A place in a ranking holds a cost, a mean and an exposure."""
    for place in places:
        cost = pe.graph.constant(stages.WORST_COST + 1, SignalSpec("sums_ratio"))
        pe[place] = (cost, *pe.vector("mean"), *pe.vector("exposure"))


def rank(pe: Registers, places: Sequence[str], favour: Fraction | int) -> None:
    """Put the present start where its cost belongs among `places`, which hold the best first."""
    *_, spread, texture, seen, usable, _ = pe.vector("weighted_sums")
    sound = all_of(seen > usable * stages.LEAST_OVERLAP, spread < texture * stages.WORST_COST)
    cost = ratio(spread * sound, texture) + (1 - sound) * stages.WORST_COST
    cost = (cost.named("sums_ratio") * pe.graph.constant(favour)).named("sums_ratio")
    entry = Vector((cost, *pe.vector("mean"), *pe.vector("exposure")))
    for place in places:
        holder = pe.vector(place)
        better = entry[0] < holder[0]
        pe[place], entry = select_each(better, entry, holder), select_each(better, holder, entry)


def resume(pe: Registers, place: str) -> None:
    words = pe.vector(place).values
    pe["mean"], pe["exposure"] = words[1:4], words[4:]
