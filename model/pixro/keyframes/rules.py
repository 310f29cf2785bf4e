"""The plan of keyframe tracking, as data that every back end reads. docs/reference/algorithm.md outlines it.

Each frame is smoothed once as it arrives and kept in 8 bits. It is then matched by the first of these that fits:

    1. if the motion is steady: single sweeps against the keyframe, from the predicted rotation
    2. the full `robust` solve against the keyframe, from the predicted rotation
    3. the full solve against the previous frame, from rest
    4. the same from the predicted motion, where any fit but a hopeless one will do

If none does, the frame is lost, and the attitude goes on at the last velocity. That attitude is a guess, and so is
every one that is chained to it, until a keyframe from before it is matched again or the attitude is zeroed.

A match's `misfit` is Σ w|r| / Σ (|Jx| + |Jy|), the lower sum over the pixels with w > 1/2 and with J in intensity a
pixel. So it is roughly the misalignment, in pixels, that would explain the residuals.
"""

import math
from dataclasses import dataclass
from typing import Protocol

from pixro.problem import Solution
from pixro.support.arrays import Floats, Frame

# Single sweeps go on until the step is under STEP_LIMIT and the gain and the scale change by less than these shares.
MOST_SWEEPS = 4
MOST_FULL_SOLVES = 3  # of one frame
STEP_LIMIT = 0.1  # pixels, about each axis
SETTLED_GAIN, SETTLED_SCALE = 1 / 64, 1 / 4
# Above this misfit the texture is faint against the noise, and a mover's could outweigh it, so single sweeps halve the
# residual scale. Below it that would shut out the scene's own edges, where interpolation errs most.
FAINT_MISFIT = 1 / 8

# A match fits if its misfit is under MISFIT_GROWTH times the last frame's, plus MISFIT_JUMP.
MISFIT_GROWTH, MISFIT_JUMP, START_MISFIT = 3 / 2, 1 / 8, 1 / 4
HOPELESS_MISFIT = 5 / 4  # two frames of pure noise give about 1
LEAST_WEIGHT = 1 / 32  # the mean robust weight over the frame
FLASH = 1 / 4  # a frame that does not fit, and whose gain is this far from 1, is lost too

# After a lost frame in steady motion, the keyframe is tried for this many frames before a pair may replace it. The
# frames of a long flash match each other, and only the old keyframe can undo the coasting at its ends.
LONGEST_BRIDGE = 15

STEADY = 1 / 2  # pixels a frame: the motion is steady after a prediction that was this good
LONGEST_GAP = 63  # frames; a longer gap counts as this
LARGEST_GUESS = 1 / 4  # radians about each axis

# The turn since the previous frame is the spin of half a frame ago. So under a rolling shutter, a frame's spin is that
# plus this share of its excess over the velocity. With more, a track whose texture is all in the top rows could ring.
SPIN_LEAD = 1 / 4
# The first frame gets the second's spin, and the third shows how wrong that was: by this share of its own change. Taken
# off the keyframe's spin, that also takes its effect out of the attitude, whichever frame is the keyframe by then.
FIRST_SPIN_LAG = 1 / 2 / (1 + SPIN_LEAD)

# The keyframe is renewed when any of these is passed.
KEYFRAME_ANGLE = math.radians(10)
WINDOW_SHARE = 3 / 4  # the angle again, as a share of the window's radius
SLOW = 1  # pixels a frame, if the motion is not steady: beyond it a pair is as good, and has less parallax
KEYFRAME_GAINS = (5 / 8, 3 / 2)
LEAST_OVERLAP = 1 / 2  # of the greatest mean weight on this keyframe
MISFIT_CREEP = 1 / 32  # on top of MISFIT_GROWTH times the least misfit on this keyframe

# A keyframe whose fit fades within SHORT_LIFE frames shows parallax, under which single sweeps go astray. So the
# next WARY_FRAMES do not count as steady.
SHORT_LIFE, WARY_FRAMES = 15, 63


@dataclass(frozen=True, eq=False)
class Tracked:
    """What a tracker made of a frame."""

    solution: Solution  # of the last match; `final.iteration` counts the sweeps of all
    attitude: Floats  # x, y, z and w of the quaternion in x_this = attitude x_first
    misfit: float
    full: bool  # the last match was a full solve
    on_previous: bool  # it was against the previous frame, not the keyframe
    lost: bool
    keyframe: bool  # this frame is the keyframe from now on
    guessed: bool  # the attitude rests on this lost frame, or on an earlier one


@dataclass
class Guesses:
    """Whether the attitudes of the last frame and of the keyframe rest on a guess."""

    last: bool = False
    key: bool = False

    def after(self, guess: bool, on_previous: bool, keyframe: bool, zero: bool = False) -> bool:
        """Take a frame whose own turn was a `guess` or not, and give whether its attitude rests on one."""
        self.last = not zero and (guess or (self.last if on_previous else self.key))
        if keyframe:
            self.key = self.last
        return self.last


class KeyframeTracker(Protocol):
    def track(self, frame: Frame, gap: int = 1) -> Tracked:
        """`gap` is how many frame periods have passed since the last frame that it was given."""


class TurnTracker(KeyframeTracker, Protocol):
    """Of a method that `takes_turns`."""

    def track(self, frame: Frame, gap: int = 1, turn: Floats | None = None) -> Tracked:
        """`turn` is the predicted rotation vector since that frame, which replaces the velocity's."""
