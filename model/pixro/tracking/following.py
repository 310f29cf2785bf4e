"""The choice between keyframes and a chain of pairs, and the walk through a source."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pixro.backends import Solver, capabilities
from pixro.diagnosis.covariance import UNKNOWN
from pixro.diagnosis.lens_alignment import unrolled
from pixro.errors import InputError, Notice
from pixro.io.frames.preparation import Lens
from pixro.io.frames.sources import SourceFrame
from pixro.keyframes.rules import MOST_SWEEPS
from pixro.support.arrays import Frame
from pixro.support.overlap import overlapped
from pixro.tracking.keyframe_follower import KeyframeFollower
from pixro.tracking.motion import Motion, TrackStep, View
from pixro.tracking.pair_follower import PairFollower
from pixro.tracking.witness import Witness

_Finish = Callable[[], Motion]


class Tracker:
    """Matches each frame with a keyframe. With `chain`, or for a method that has no keyframes, it chains pairs.

    Without `estimates`, a back end that can leave out the other variables' rotations gives only the apex's.
    """

    def __init__(self, lens: Lens, solver: Solver, chain: bool = False, estimates: bool = True) -> None:
        self.lens, self.solver, self.estimates = lens, solver, estimates
        obstacle = None if chain else _obstacle_to_keyframes(solver)
        self.chain = chain or obstacle is not None
        self._last: Motion | None = None
        self._witness: Witness | None = None
        self._remark = None
        if obstacle:
            self._remark = f"{obstacle} has no keyframes, so pairs are chained and their errors add up"
        elif not chain and solver.settings.iterations != solver.settings.method.iterations:
            self._remark = (
                f"the {solver.settings.iterations} iterations are those of a full solve; a frame that follows the "
                f"prediction gets 1 to {MOST_SWEEPS}, unless you chain pairs"
            )

    def follow(self, frames: Iterable[SourceFrame], lead: int = 0) -> Iterator[TrackStep]:
        """With a `lead`, the back end works that many frames ahead of the steps, in a thread of its own.

        A later call goes on from the last frame of the call before, which must come first in it.
        """
        start = self._last
        for step, finish in overlapped(_begin, self._jobs(frames), 0 if self.chain else lead):
            if finish:
                self._last = self._witnessed(finish(), start)
                step = replace(step, motion=self._last)
                if self._remark:  # only now, so that bad input gets its one line alone
                    warnings.warn(self._remark, Notice, stacklevel=2)
                    self._remark = None
            yield step

    def _witnessed(self, motion: Motion, start: Motion | None) -> Motion:
        if start:
            motion = replace(
                motion, attitude=motion.attitude * start.attitude, variance=motion.variance + start.variance
            )
        solved = motion.solved

        def seen(index: int) -> Frame:
            pair = solved.pair
            frame, spin = (
                (pair.frame_a, pair.frame_b)[index],
                motion.rotvec if pair.spins is None else pair.spins[index],
            )
            return unrolled(frame, pair.camera, spin) if pair.camera.rolling else frame

        self._witness = self._witness or Witness(seen(0), solved.pair.camera)
        testimony = self._witness.see(seen(1), motion.attitude, motion.variance, motion.routine)
        if testimony.blind and solved.status == "ok":
            solved = replace(solved, status="no_texture", covariance=UNKNOWN * np.eye(3))
        elif testimony.slip:
            status = "not_converged" if testimony.held and solved.status == "ok" else solved.status
            solved = replace(solved, status=status, covariance=solved.covariance + testimony.slip**2 / 3 * np.eye(3))
        return replace(motion, solved=solved, attitude_ok=testimony.attitude_ok)

    def _jobs(self, frames: Iterable[SourceFrame]) -> Iterator[tuple[TrackStep, Callable[[], _Finish] | None]]:
        follower = None
        for index, source in enumerate(frames):
            step = TrackStep(source.timestamp, source.name)
            if isinstance(source.image, InputError):
                yield replace(step, error=source.image), None
                continue
            frame, camera = self.lens.frame(source.image, source.name)
            view = View(index, source.timestamp, source.name, frame, source.turn)
            if view.turn is not None and not self.solver.settings.method.takes_turns:
                raise InputError(f"{source.name}: has a predicted turn, which only the lean presets follow")
            if follower is None:
                follower = (PairFollower if self.chain else KeyframeFollower)(self.solver, camera, view, self.estimates)
                yield step, None
            else:
                yield step, partial(follower.begin, view)


def _begin(job: tuple[TrackStep, Callable[[], _Finish] | None]) -> tuple[TrackStep, _Finish | None]:
    step, begin = job
    return step, begin() if begin else None


def _obstacle_to_keyframes(solver: Solver) -> str | None:
    if not capabilities(solver.backend).keyframes:
        return f"the {solver.backend} back end"
    if not solver.settings.method.tracks:
        return "a preset other than robust"
    if solver.options.simulator not in (None, "verilator"):
        return f"a run in {solver.options.simulator}"
    return next(
        (f"the option {name!r}" for name in solver.settings.options() if name not in solver.settings.method.features),
        None,
    )
