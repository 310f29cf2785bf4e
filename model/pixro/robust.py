"""The plan of the `robust` preset, as data that every back end reads. Intensities run from 0 to 1.

Both frames are smoothed to the stage's level. In each sweep, a pixel with smoothed intensity a, and b
where it warps to, has

    r = gain b - a
    w = (scale² / (scale² + r²))²     or 0 if it is not valid, in the margin, or a or b is CLIPPED or more

and its photometric factor is w (r + J τ)² / 2σ_D², with J from the smoothed frame a. Four sums over the
pixels give the next sweep's scalars, which carry over between stages. Each stays put if its divisor is 0.

    scale = SCALE_FACTOR Σw|r| / Σw + SCALE_FLOOR
    gain  = gain (1 - Σwr / Σwa), clamped to GAIN_RANGE
"""

from dataclasses import dataclass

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


@dataclass(frozen=True)
class Stage:
    """Sweeps on one level of smoothing. At its start, every variable takes the apex's mean."""

    smoothing: int
    sweeps: int
    margin: int  # rows and columns at each border whose pixels have no photometric factor


def stages(iterations: int, width: int, height: int) -> tuple[Stage, ...]:
    """Coarse to fine, with `iterations` sweeps in all. A stage that would get none is left out.

    A level of smoothing that would leave too little of a small frame gives its sweeps to the finest stage.
    """
    side = min(width, height)
    coarse, middle = (iterations // share if side >= NARROWEST_SIDES[level] else 0 for level, share in ((3, 2), (2, 4)))
    plan = ((3, coarse, 4), (2, middle, 2), (1, iterations - coarse - middle, 1))
    return tuple(Stage(level, sweeps, min(margin, side // 4)) for level, sweeps, margin in plan if sweeps)
