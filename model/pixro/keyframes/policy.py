"""The keyframe policy as kernels, of which there is one instance. `pixro.keyframes.rules` states the method.

`pixro.keyframes.sequence` gives their order. All that they know of a method is in its `TrackProgram`.
The policy's own signals are pinned, so that every format table can track, with the same bound on the attitude's norm.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache, partial

from pixro.fixed.format import Format
from pixro.fixed.graph import FLAG, Kernel, SignalSpec, Value
from pixro.kernels.linear import Vector
from pixro.kernels.logic import all_of, any_of, negation, select, select_each, within
from pixro.kernels.registers import Layout, Registers
from pixro.kernels.so3 import nudge
from pixro.keyframes import rules as keyframes
from pixro.keyframes.sequence import RESULT
from pixro.schedule.program import TrackProgram

ATTITUDE = SignalSpec("attitude", Format(True, 30, 28))
NORM_EXCESS = SignalSpec("norm_excess", Format(True, 27, 29))
TURN = SignalSpec("turn", Format(True, 23, 23))
GUESS = SignalSpec("guess", Format(True, 18, 19))  # its limits are LARGEST_GUESS
ANGLE = SignalSpec("angle", Format(True, 18, 17))
MISFIT = SignalSpec("misfit", Format(False, 12, 10))
EXPOSURE_CHANGE = SignalSpec("exposure_change", Format(True, 20, 10, "floor"))
GAP = SignalSpec("frame_gap", Format(False, keyframes.LONGEST_GAP.bit_length(), 0))
PER_FRAME = SignalSpec("per_frame", Format(False, 17, 16))
AGE = SignalSpec("age", Format(False, keyframes.SHORT_LIFE.bit_length(), 0))
ASTRAY = SignalSpec("astray", Format(False, keyframes.LONGEST_BRIDGE.bit_length(), 0))
WARY = SignalSpec("wary", Format(False, keyframes.WARY_FRAMES.bit_length(), 0))
SWEEPS = SignalSpec("sweeps", Format(False, keyframes.MOST_SWEEPS.bit_length(), 0))

NORM_BOUND = 2.0**-27  # of the attitude's length from 1, after the last `normalise`
INPUTS: Layout = {"frame_gap": (GAP,), "zero": (FLAG,), "step_limit": (SignalSpec("step"),)}


def _times(value: Value, factor: float) -> Value:
    return value * value.graph.constant(Fraction(factor))


def _identity(pe: Registers) -> Vector:
    return Vector(pe.graph.constant(word, ATTITUDE) for word in (0, 0, 0, 1))


def start_track(pe: Registers, program: TrackProgram) -> None:
    constant = pe.graph.constant
    pe["attitude"] = pe["key_attitude"] = _identity(pe)
    pe["rotation"] = pe["velocity"] = [constant(0, GUESS)] * 3
    pe["carried"] = (
        constant(Fraction(program.start_gain), SignalSpec("gain")),
        constant(1 / Fraction(program.start_scale), SignalSpec("inverse_scale")),
    )
    pe["last_misfit"] = pe["least_misfit"] = constant(Fraction(keyframes.START_MISFIT), MISFIT)
    pe["most_weight"] = constant(0, SignalSpec("weighted_sums"))
    pe["age"], pe["wary"] = constant(0, AGE), constant(0, WARY)
    pe["astray"] = constant(0, ASTRAY)  # frames since one was matched with the keyframe
    pe["keyframe"] = constant(1, FLAG)
    pe["steady"] = pe["lost"] = pe["guessed"] = pe["key_guessed"] = constant(0, FLAG)


def _ask_for_sweep(pe: Registers, program: TrackProgram, exposure: Vector) -> None:
    gain, inverse_scale = pe["last_exposure"] = exposure
    faint = pe["last_misfit"] > Fraction(keyframes.FAINT_MISFIT) if program.tightens else 0
    pe["sweep_exposure"] = gain, (inverse_scale + inverse_scale * faint).named("inverse_scale")


def predict(pe: Registers, program: TrackProgram) -> None:
    """`rotation` is from the keyframe to the previous frame, and `velocity` its change in a frame period."""
    pe["key_attitude"] = select_each(pe["keyframe"], pe.vector("attitude"), pe.vector("key_attitude"))
    pe["motion"] = motion = (pe.vector("velocity") * pe["frame_gap"]).named(GUESS)
    pe["guess"] = guess = (pe.vector("rotation") + motion).named(GUESS)
    pe["start"] = guess.named("rotvec")
    pe["age"] = (pe["age"] * negation(pe["keyframe"]) + pe["frame_gap"]).named(AGE)
    pe["full"] = negation(pe["steady"])
    pe["on_previous"] = pe["last_resort"] = pe.graph.constant(0, FLAG)
    pe["sweeps"] = pe.graph.constant(0, SWEEPS)
    _ask_for_sweep(pe, program, pe.vector("carried"))


def _pixel(pe: Registers) -> Value:
    """In radians."""
    return pe.vector("inverse_focal")[0] / pe.grid.unit


def _too_far(pe: Registers, rotation: Vector) -> Value:
    reach = _times((pe["window"] * _pixel(pe)).named(ANGLE), keyframes.WINDOW_SHARE).named(ANGLE)
    widest = pe.graph.constant(Fraction(keyframes.KEYFRAME_ANGLE), ANGLE)
    limit = select(reach < widest, reach, widest)
    return rotation.dot(rotation) > limit * limit


def _settled(pe: Registers) -> Value:
    shares = (keyframes.SETTLED_GAIN, keyframes.SETTLED_SCALE)
    changes = zip(pe.vector("exposure"), pe.vector("last_exposure"), shares, strict=True)
    return all_of(
        within(pe.vector("step"), pe["step_limit"]),
        *(within(Vector([new - old]).named(EXPOSURE_CHANGE), old * Fraction(share)) for new, old, share in changes),
    )


def review(pe: Registers, program: TrackProgram) -> None:
    """Take the match, or ask for another."""
    full, last_resort, (gain, _) = pe["full"], pe["last_resort"], pe.vector("exposure")
    weight, *_, texture = pe.vector("weighted_sums")
    pe["misfit"] = misfit = program.misfit(pe).named(MISFIT)
    coverage = Fraction(pe.grid.width * pe.grid.height, pe.grid.unit**2)
    related = all_of(
        texture > 0, weight > Fraction(keyframes.LEAST_WEIGHT) * coverage, misfit < Fraction(keyframes.HOPELESS_MISFIT)
    )
    fits = misfit < _times(pe["last_misfit"], keyframes.MISFIT_GROWTH) + Fraction(keyframes.MISFIT_JUMP)
    excused = all_of(last_resort, within(Vector([gain - 1]), pe.graph.constant(Fraction(keyframes.FLASH))))

    faded = any_of(
        misfit > _times(pe["least_misfit"], keyframes.MISFIT_GROWTH) + Fraction(keyframes.MISFIT_CREEP),
        weight < pe["most_weight"] * Fraction(keyframes.LEAST_OVERLAP),
    )
    pe["faded"] = faded = all_of(faded, negation(pe["keyframe"]))
    darkest, brightest = map(Fraction, keyframes.KEYFRAME_GAINS)
    pe["expired"] = expired = _too_far(pe, pe.vector("guess"))
    pe["worn"] = worn = any_of(expired, faded, gain < darkest, gain > brightest)

    # A new keyframe's error stays for good, so it gets a second sweep.
    finished = any_of(full, all_of(_settled(pe), any_of(negation(worn), pe["sweeps"] > 0)))
    pe["taken"] = taken = all_of(finished, related, any_of(fits, excused))
    pe["done"] = done = any_of(taken, last_resort)
    again = all_of(negation(finished), pe["sweeps"] < keyframes.MOST_SWEEPS - 1)
    moving_on = all_of(negation(done), negation(again))
    pe["sweeps"] = (pe["sweeps"] + again).named(SWEEPS)
    pe["full"] = any_of(full, moving_on)
    pe["on_previous"] = any_of(pe["on_previous"], all_of(full, moving_on))
    pe["last_resort"] = any_of(last_resort, all_of(pe["on_previous"], moving_on))
    pe["start"] = (
        pe.vector("rotvec") * again
        + pe.vector("guess") * all_of(moving_on, negation(full))
        + pe.vector("motion") * pe["on_previous"]
    ).named("rotvec")
    _ask_for_sweep(pe, program, pe.vector("exposure"))


def _turned(attitude: Vector, rotation: Vector) -> Vector:
    """The Cayley vector c stands for the quaternion (c / 2, 1), which is longer than a unit one."""
    *axis, scalar = attitude
    half = rotation / 2
    return Vector((*(Vector(axis) + half * scalar + half.cross(Vector(axis))), scalar - half.dot(Vector(axis))))


def _per_frame(pe: Registers) -> Value:
    return pe["frame_gap"].lookup([Fraction(1, max(gap, 1)) for gap in range(keyframes.LONGEST_GAP + 1)], PER_FRAME)


def conclude(pe: Registers, program: TrackProgram) -> None:
    taken, full, on_previous, zero = pe["taken"], pe["full"], pe["on_previous"], pe["zero"]
    rotvec, velocity, motion, guess = map(pe.vector, ("rotvec", "velocity", "motion", "guess"))
    pe["lost"] = lost = negation(taken)
    base = select_each(on_previous, pe.vector("attitude"), pe.vector("key_attitude"))
    turned = _turned(base, (pe.vector("mean") * taken + motion * lost).named(TURN)).named(ATTITUDE)
    pe["attitude"] = select_each(zero, _identity(pe), turned)

    # Once it is found again, the keyframe shows the error of the coasting, which is no change of velocity.
    astray = pe["astray"] > 0
    measured = all_of(taken, any_of(on_previous, negation(astray)))
    surprise = (rotvec - select_each(on_previous, motion, guess)).named(ANGLE)
    change = (surprise * _per_frame(pe)).named(TURN)
    # One sweep may overshoot, and taking half of the change keeps the loop stable when it does.
    whole, half = all_of(measured, full), all_of(measured, negation(full))
    pe["velocity"] = velocity = (velocity + change * whole + change * half / 2).named(GUESS)
    calm = any_of(negation(full), within(change, _pixel(pe) * Fraction(keyframes.STEADY)))
    parallax = all_of(measured, pe["faded"], negation(on_previous), pe["age"] < keyframes.SHORT_LIFE)
    pause = pe.graph.constant(keyframes.WARY_FRAMES, WARY)
    pe["wary"] = wary = select(parallax, pause, (pe["wary"] - 1).named(WARY))
    pe["steady"] = steady = select(measured, all_of(calm, wary < 1), pe["steady"])

    fast = negation(within(velocity, _pixel(pe) * Fraction(keyframes.SLOW)))
    bridging = all_of(on_previous, astray, steady, pe["astray"] < keyframes.LONGEST_BRIDGE)
    anchored = all_of(taken, negation(bridging))
    renewed = all_of(anchored, any_of(pe["worn"], on_previous, all_of(fast, negation(steady))))
    pe["keyframe"] = keyframe = any_of(zero, renewed, pe["expired"])
    kept = negation(keyframe)
    pe["rotation"] = (rotvec * all_of(kept, anchored) + guess * all_of(kept, negation(anchored))).named(GUESS)
    pe["astray"] = ((pe["astray"] + 1).named(ASTRAY) * all_of(kept, negation(anchored))).named(ASTRAY)
    gain, inverse_scale = select_each(anchored, pe.vector("exposure"), pe.vector("carried"))
    pe["carried"] = select(keyframe, Fraction(program.start_gain), gain), inverse_scale

    misfit, weight, fresh = pe["misfit"], pe.vector("weighted_sums")[0], pe["keyframe"]
    pe["last_misfit"] = select(anchored, misfit, pe["last_misfit"])
    for record, value, better in (
        ("least_misfit", misfit, misfit < pe["least_misfit"]),
        ("most_weight", weight, weight > pe["most_weight"]),
    ):
        pe[record] = select(all_of(anchored, any_of(fresh, better)), value, pe[record])

    # The previous frame's attitude is a guess whenever the keyframe's is.
    pe["guessed"] = guessed = all_of(
        negation(zero), any_of(lost, pe["key_guessed"], all_of(on_previous, pe["guessed"]))
    )
    pe["key_guessed"] = select(keyframe, guessed, pe["key_guessed"])


def normalise(pe: Registers) -> None:
    """One step of Newton's method towards unit length."""
    attitude = pe.vector("attitude")
    pe["attitude"] = (attitude - attitude * ((attitude.dot(attitude) - 1) / 2).named(NORM_EXCESS)).named(ATTITUDE)


def foretell(pe: Registers) -> None:
    """A turn that came with the frame takes the place of the velocity's."""
    pe["motion"] = turn = pe.vector("turn")
    pe["velocity"] = (turn * _per_frame(pe)).named(GUESS)
    pe["guess"] = guess = nudge(turn, pe.vector("rotation")).named(GUESS)
    pe["start"] = guess.named("rotvec")


def start_spins(pe: Registers) -> None:
    pe["key_spin"] = pe["previous_spin"] = pe.zeros("mean", 3)
    pe["spun"] = pe["spun_twice"] = pe.graph.constant(0, FLAG)


def request_spins(pe: Registers) -> None:
    """What a match needs to tell how fast the camera turned while each of its frames was read."""
    on_previous = pe["on_previous"]
    lead, constant = Fraction(keyframes.SPIN_LEAD), pe.graph.constant
    expected = (pe.vector("motion") * pe["spun"]).named(GUESS)
    origin = (pe.vector("rotation") * negation(on_previous) + expected * constant(lead / (1 + lead))).named("rotvec")
    rate = _per_frame(pe) + (_per_frame(pe) * pe["spun"]).named(PER_FRAME) * constant(lead)
    known = select_each(on_previous, pe.vector("previous_spin"), pe.vector("key_spin"))
    pe["spin_basis"] = (*origin, rate.named("row_time"), pe["spun"], *known)


def keep_spins(pe: Registers) -> None:
    """A frame keeps the spin that it was matched with, so that the error of that cancels when it is the reference."""
    matched = Vector(pe.vector("spins").values[3:])
    pe["previous_spin"] = spin = select_each(pe["lost"], pe.vector("velocity"), matched)
    key_spin = select_each(any_of(pe["keyframe"], negation(pe["spun"])), spin, pe.vector("key_spin"))
    change = ((spin - pe.vector("previous_spin")) * all_of(pe["spun"], negation(pe["spun_twice"]))).named("mean")
    pe["key_spin"] = (key_spin - change * pe.graph.constant(Fraction(keyframes.FIRST_SPIN_LAG))).named("mean")
    pe["spun"], pe["spun_twice"] = pe.graph.constant(1, FLAG), pe["spun"]


@dataclass(frozen=True, eq=False)
class Policy:
    layout: Layout  # every register that its kernels read or write, the settings among them
    kernels: dict[str, Kernel]


@lru_cache(maxsize=32)
def policy_for(program: TrackProgram) -> Policy:
    layout = INPUTS | {name: program.layout[name] for name in RESULT}
    functions: dict[str, Callable[[Registers], None]] = {
        "start_track": partial(start_track, program=program),
        "predict": partial(predict, program=program),
        "review": partial(review, program=program),
        "conclude": partial(conclude, program=program),
        "normalise": normalise,
    }
    if "spins" in program.layout:
        layout |= {"turn": (GUESS,) * 3, "spins": program.layout["spins"]}
        functions |= {f.__name__: f for f in (foretell, start_spins, request_spins, keep_spins)}
    kernels = {name: Registers.trace(name, function, program.grid, layout) for name, function in functions.items()}
    read = {node.register for kernel in kernels.values() for node in kernel.nodes}
    return Policy(layout | {name: signals for name, signals in program.grid.settings.items() if name in read}, kernels)
