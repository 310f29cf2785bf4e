"""Chain the frames of a source into motions, and get past the bad ones."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from pixro.camera import Camera
from pixro.errors import InputError
from pixro.io.frames import Lens
from pixro.io.sources import SourceFrame
from pixro.io.trajectory import Truth
from pixro.problem import Floats, Frame, Pair
from pixro_cli.backends import Backend
from pixro_cli.results import Record, motion_of, result_of, without_result

LONGEST_BRIDGE = 4  # frames from the last trusted one, beyond which the two rarely overlap enough
LARGEST_GUESS = math.radians(10)  # what every format table holds
# With these the estimate says nothing about the motion, so the trajectory coasts.
_MEANINGLESS = ("no_texture", "unrelated", "out_of_range")


@dataclass(frozen=True, eq=False)
class Step:
    """What became of one frame. The first readable one has no `result`, and an unreadable one no `motion`."""

    timestamp: float
    name: str
    result: Record | None
    motion: Floats | None = None  # from the previous readable frame, as the trajectory takes it


@dataclass(frozen=True, eq=False)
class _View:
    index: int
    source: SourceFrame
    frame: Frame
    attitude: Rotation  # x_this = attitude x_first


class Tracker:
    """Each pair starts from the last trusted motion.

    After a frame that is not trusted, the next is matched with the last trusted one first, so that a flash or
    a blank frame leaves no error in the trajectory. If that fails too, the scene has changed.
    """

    def __init__(self, lens: Lens, backend: Backend, truth: Truth | None = None) -> None:
        self.lens, self.backend, self.truth = lens, backend, truth

    def follow(self, frames: Iterable[SourceFrame]) -> Iterator[Step]:
        previous = trusted = None
        velocity = np.zeros(3)  # a frame
        for index, source in enumerate(frames):
            if isinstance(source.image, InputError):
                yield Step(source.timestamp, source.name, without_result(source.image))
                continue
            frame, camera = self.lens.frame(source.image, source.name)
            if previous is None or trusted is None:
                previous = trusted = _View(index, source, frame, Rotation.identity())
                yield Step(source.timestamp, source.name, None)
                continue
            base, result = self._match(_attempts(index, previous, trusted, velocity), frame, camera)
            view = _View(index, source, frame, Rotation.from_rotvec(result["rotvec"]) * base.attitude)
            motion = result["rotvec"] if base is previous else (view.attitude * previous.attitude.inv()).as_rotvec()
            truth = self.truth.between(previous.source.timestamp, source.timestamp) if self.truth else None
            names = {"frame_a": previous.source.name, "matched_with": base.source.name}
            yield Step(source.timestamp, source.name, names | result | motion_of(motion, truth), motion)
            previous = view
            if result["status"] == "ok":
                trusted, velocity = view, result["rotvec"] / (index - base.index)

    def _match(self, attempts: Iterable[tuple[_View, Floats]], frame: Frame, camera: Camera) -> tuple[_View, Record]:
        """The first attempt that is trusted, or else the first on the latest frame."""
        failed = []
        for base, start in attempts:
            pair = Pair(base.frame, frame, camera, start=start)
            result = result_of(pair, self.backend.solve(pair), self.backend)
            if result["status"] == "ok":
                return base, result
            failed.append((base, result | {"rotvec": start} if result["status"] in _MEANINGLESS else result))
        return max(failed, key=lambda attempt: attempt[0].index)


def _attempts(index: int, previous: _View, trusted: _View, velocity: Floats) -> Iterator[tuple[_View, Floats]]:
    """The frame to match with and the rotation to start from, most promising first."""
    if trusted is not previous and index - trusted.index <= LONGEST_BRIDGE:
        yield trusted, _extrapolated(velocity, index - trusted.index)
    yield previous, _extrapolated(velocity, index - previous.index)
    if velocity.any():
        yield previous, np.zeros(3)  # the camera may have stopped or turned back


def _extrapolated(velocity: Floats, frames: int) -> Floats:
    speed = float(np.linalg.norm(velocity))
    return velocity * (frames if speed * frames <= LARGEST_GUESS else max(1, LARGEST_GUESS / speed))
