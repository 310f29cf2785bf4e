"""What a track is made of."""

from dataclasses import dataclass

from pixro.errors import InputError
from pixro.optics.quaternion import Quaternion
from pixro.result import Solved
from pixro.support.arrays import Floats, Frame


@dataclass(frozen=True, eq=False)
class View:
    """A readable frame at the working size. `index` counts the unreadable ones too."""

    index: int
    timestamp: float
    name: str
    frame: Frame
    turn: Floats | None  # predicted, from the frame before


@dataclass(frozen=True, eq=False)
class Motion:
    """How the camera turned since the previous readable frame, as the trajectory takes it."""

    rotvec: Floats
    attitude: Quaternion  # x_this = attitude x_first
    previous: View
    matched_with: View  # frame a of the solve
    solved: Solved
    keyframe: bool | None = None  # whether this frame became the keyframe; None in a chain of pairs


@dataclass(frozen=True, eq=False)
class Step:
    """What became of one frame. The first readable one has neither a `motion` nor an `error`."""

    timestamp: float
    name: str
    motion: Motion | None = None
    error: InputError | None = None  # why the frame could not be read
