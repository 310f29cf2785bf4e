"""The plan of the `robust` and `local` presets, as data that every back end reads. Intensities run from 0 to 1.

Both frames are smoothed to the stage's level. In each sweep, a pixel with smoothed intensity a, and b
where it warps to, has

    r = gain b - a
    w = (scale² / (scale² + r²))²     or 0 if it is not valid, in the margin, or a or b is CLIPPED or more

and its photometric factor is w (r + J τ)² / 2σ_D², with J from the smoothed frame a. Four sums over the
pixels give the next sweep's scalars, which carry over between stages. Each stays put if its divisor is 0.

    scale = SCALE_FACTOR Σw|r| / Σw + SCALE_FLOOR
    gain  = gain (1 - Σwr / Σwa), clamped to GAIN_RANGE

`local` goes on with loose stages. The apex stays at the rigid result, and each level in LOOSENED_LEVELS divides the
precision of its link upwards, and of every link and prior above that, by 2**LOOSENING_BITS.
"""

from dataclasses import dataclass
from fractions import Fraction

from pixro.errors import InputError
from pixro.settings import Settings

# Level n is level n - 1 filtered by [1 2 1]/4 along both axes, with taps TAP_SPACINGS[n - 1] apart.
# A tap outside the frame takes the centre's value.
TAP_SPACINGS = (1, 2, 4)
NARROWEST_SIDES = {2: 16, 3: 32}  # of a frame that is smoothed to that level
CLIPPED = 63 / 64
START_GAIN = 1.0
GAIN_RANGE = (0.5, 2.0)
START_SCALE = 1 / 32
SCALE_FACTOR = 6  # at 4 the weights stall a 5° motion; at 8 a moving object can capture the estimate
SCALE_FLOOR = 1 / 256

TILE_LEVEL = 3
TILE_SIDE = 1 << TILE_LEVEL
# In two steps, as a node's children send at most 4 times their link's precision. That bounds every word.
LOOSENED_LEVELS = range(TILE_LEVEL - 1, TILE_LEVEL + 1)
LOOSENING_BITS = 9
LOOSE_SHARE = Fraction(2, 5)  # of the sweeps
LOOSE_START_SCALE = 1 / 4  # the rigid solve has shut out what moves on its own, and the tiles must see it again


@dataclass(frozen=True)
class Stage:
    """Sweeps on one level of smoothing."""

    smoothing: int
    sweeps: int
    margin: int  # rows and columns at each border whose pixels have no photometric factor
    loose: bool = False
    resumes: bool = False  # at its start each pixel takes its parent's mean; otherwise every variable takes the apex's


def share_of(smoothing: int, loose: bool) -> Fraction:
    """Of the rigid or the loose sweeps, for a coarse stage. The finest has the rest."""
    return Fraction({3: 3 if loose else 4, 2: 2}[smoothing], 8)


def stages(iterations: int, width: int, height: int, loose: bool = False) -> tuple[Stage, ...]:
    """Coarse to fine, with `iterations` sweeps in all. A stage that would get none is left out.

    A level of smoothing that would leave too little of a small frame gives its sweeps to the finest stage.
    """
    side = min(width, height)
    coarse, middle = (int(iterations * share_of(n, loose)) if side >= NARROWEST_SIDES[n] else 0 for n in (3, 2))
    plan = [row for row in ((3, coarse, 4), (2, middle, 2), (1, iterations - coarse - middle, 1)) if row[1]]
    return tuple(
        Stage(level, sweeps, min(margin, side // 4), loose, resumes=loose and index > 0)
        for index, (level, sweeps, margin) in enumerate(plan)
    )


def plan_for(settings: Settings, width: int, height: int) -> tuple[Stage, ...]:
    """Empty unless the method is coarse to fine."""
    if not settings.local:
        return stages(settings.iterations, width, height) if settings.robust else ()
    if max(width, height) <= TILE_SIDE:
        raise InputError(f"the local preset needs more than one tile of {TILE_SIDE}x{TILE_SIDE}, not {width}x{height}")
    loose = int(settings.iterations * LOOSE_SHARE)
    return stages(settings.iterations - loose, width, height) + stages(loose, width, height, loose=True)


def by_first_sweep(plan: tuple[Stage, ...]) -> dict[int, Stage]:
    return {sum(earlier.sweeps for earlier in plan[:index]): stage for index, stage in enumerate(plan)}


def looseness(level: int) -> int:
    """In a loose stage, what divides the precisions of this level's prior and of its link upwards."""
    return 1 << LOOSENING_BITS * sum(loosened <= level for loosened in LOOSENED_LEVELS)
