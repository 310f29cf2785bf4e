"""The stages of `robust`, and the constants that its hardware has built in. Intensities run from 0 to 1."""

from fractions import Fraction

from pixro.schedule.program import Stage

# Level n is level n - 1 filtered by [1 2 1]/4 along both axes, with taps TAP_SPACINGS[n - 1] apart.
# A tap outside the frame takes the centre's value.
TAP_SPACINGS = (1, 2, 4)
NARROWEST_SIDES = {2: 16, 3: 32}  # of a frame that is smoothed to that level
CLIPPED = 63 / 64
START_GAIN = 1.0
START_SCALE = 1 / 32


def share_of(smoothing: int, loose: bool) -> Fraction:
    """Of the rigid or the loose sweeps, for a coarse stage. The finest has the rest."""
    return Fraction({3: 3 if loose else 4, 2: 2}[smoothing], 8)


def coarse_to_fine(iterations: int, width: int, height: int, loose: bool = False) -> tuple[Stage, ...]:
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
