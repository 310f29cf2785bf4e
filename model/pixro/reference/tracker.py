"""Keyframe tracking in floating point, as `pixro.keyframes.rules` states it."""

import time
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from pixro.keyframes import rules as keyframes
from pixro.keyframes.rules import Guesses, Tracked
from pixro.methods.robust import stages
from pixro.optics.pinhole import Camera
from pixro.problem import Pair, Solution
from pixro.reference.photometry import RobustPhotometry, smooth
from pixro.reference.run import FloatSolve, refusing_singular_beliefs
from pixro.settings import Settings
from pixro.support.arrays import Floats, Frame

Fit = tuple[Solution, float, float, float, float]  # with its gain, scale, weight and misfit


@dataclass(frozen=True)
class _Match:
    solution: Solution
    gain: float
    scale: float
    weight: float
    misfit: float
    full: bool
    on_previous: bool


class FloatTracker:
    tightens = True

    def __init__(self, first: Frame, camera: Camera, settings: Settings) -> None:
        self._camera, self._settings = camera, settings
        self._key = self._previous = smoothed(first)
        self._attitude = self._key_attitude = Rotation.identity()
        self._rotation, self._velocity = np.zeros(3), np.zeros(3)  # since the keyframe, and in a frame period
        self._gain, self._scale = stages.START_GAIN, stages.START_SCALE
        self._last_misfit = self._least_misfit = keyframes.START_MISFIT
        self._most_weight = 0.0
        self._steady, self._guesses = False, Guesses()
        self._sweeps = self._age = self._wary = self._astray = 0
        reach = settings.window_radius(camera.width, camera.height) / camera.fx
        self._widest = min(keyframes.KEYFRAME_ANGLE, keyframes.WINDOW_SHARE * reach)

    def track(self, frame: Frame, gap: int = 1, turn: Floats | None = None) -> Tracked:
        began = time.perf_counter()
        frame, gap, self._sweeps = smoothed(frame), min(gap, keyframes.LONGEST_GAP), 0
        self._age += gap
        motion = _limited(self._velocity * gap)
        guess = _limited(self._rotation + motion)
        if turn is not None:
            motion, self._velocity = _limited(turn), _limited(turn) / gap
            guess = _limited((Rotation.from_rotvec(motion) * Rotation.from_rotvec(self._rotation)).as_rotvec())
        expired = bool(np.linalg.norm(guess) > self._widest)
        match, taken = self._match(frame, guess, motion, expired)

        rotvec = match.solution.rotvec
        base = self._attitude if match.on_previous else self._key_attitude
        self._attitude = Rotation.from_rotvec(rotvec if taken else motion) * base
        self._wary = max(self._wary - 1, 0)
        if taken and (match.on_previous or not self._astray):
            if self._faded(match) and not match.on_previous and self._age < keyframes.SHORT_LIFE:
                self._wary = keyframes.WARY_FRAMES
            change = (rotvec - (motion if match.on_previous else guess)) / gap
            self._velocity = _limited(self._velocity + (change if match.full else change / 2))
            self._steady = not self._wary and (not match.full or self._pixels(change) <= keyframes.STEADY)
        erratic = not self._steady and self._pixels(self._velocity) > keyframes.SLOW
        bridging = match.on_previous and self._steady and 0 < self._astray < keyframes.LONGEST_BRIDGE
        anchored = taken and not bridging
        keyframe = expired or (anchored and (self._worn(match) or match.on_previous or erratic))
        self._astray = 0 if anchored or keyframe else self._astray + 1
        if anchored:
            self._remember(match)
        self._previous, self._rotation = frame, _limited(rotvec) if anchored else guess
        if keyframe:
            self._key, self._key_attitude = frame, self._attitude
            self._rotation, self._gain, self._age = np.zeros(3), stages.START_GAIN, 0

        final = replace(match.solution.final, iteration=self._sweeps)
        solution = replace(match.solution, final=final, seconds=time.perf_counter() - began)
        guessed = self._guesses.after(not taken, match.on_previous, keyframe)
        flags = (match.full, match.on_previous, not taken, keyframe)
        return Tracked(solution, self._attitude.as_quat(), match.misfit, *flags, guessed)

    def _match(self, frame: Frame, guess: Floats, motion: Floats, expired: bool) -> tuple[_Match, bool]:
        """The last match tried, and whether to take it."""
        if self._steady and (swept := self._sweep(frame, guess, expired)) and self._fits(swept):
            return swept, True
        for on_previous, start in ((False, guess), (True, np.zeros(3)), (True, motion)):
            match = self._solve(frame, start, on_previous)
            if self._fits(match):
                return match, True
        return match, _related(match) and abs(match.gain - 1) <= keyframes.FLASH

    def _sweep(self, frame: Frame, start: Floats, expired: bool) -> _Match | None:
        """Single sweeps until they settle, or None if they do not."""
        gain, scale = self._gain, self._scale
        tightening = 2 if self.tightens and self._last_misfit > keyframes.FAINT_MISFIT else 1
        for earlier in range(keyframes.MOST_SWEEPS):
            match = self._solve(frame, start, exposure=(gain, scale / tightening))
            if (
                self._pixels(match.solution.last_step) <= keyframes.STEP_LIMIT
                and abs(match.gain / gain - 1) <= keyframes.SETTLED_GAIN
                and abs(scale / match.scale - 1) <= keyframes.SETTLED_SCALE
                and (earlier or not (expired or self._worn(match)))
            ):
                return match
            start, gain, scale = match.solution.rotvec, match.gain, match.scale
        return None

    def _solve(
        self, frame: Frame, start: Floats, on_previous: bool = False, exposure: tuple[float, float] | None = None
    ) -> _Match:
        """One sweep with this gain and scale, or else the full solve."""
        pair = Pair(self._previous if on_previous else self._key, frame, self._camera, start=start)
        self._sweeps += 1 if exposure else self._settings.iterations
        with refusing_singular_beliefs():
            return _Match(*self._fit(pair, on_previous, exposure), exposure is None, on_previous)

    def _fit(self, pair: Pair, on_previous: bool, exposure: tuple[float, float] | None) -> Fit:
        settings = replace(self._settings, iterations=1) if exposure else self._settings
        run = FloatSolve(pair, settings, (), compiled=True, smoothed=1)
        seen = run.photometry
        assert isinstance(seen, RobustPhotometry)
        if exposure:
            seen.gain, seen.scale = exposure
        for iteration in range(settings.iterations):
            run.iterate(iteration)
        return run.solution(), seen.gain, seen.scale, *seen.fit()

    def _fits(self, match: _Match) -> bool:
        return _related(match) and match.misfit < keyframes.MISFIT_GROWTH * self._last_misfit + keyframes.MISFIT_JUMP

    def _pixels(self, rotvec: Floats) -> float:
        return float(np.abs(rotvec).max() * self._camera.fx)

    def _faded(self, match: _Match) -> bool:
        return self._key is not self._previous and (
            match.misfit > keyframes.MISFIT_GROWTH * self._least_misfit + keyframes.MISFIT_CREEP
            or match.weight < keyframes.LEAST_OVERLAP * self._most_weight
        )

    def _worn(self, match: _Match) -> bool:
        darkest, brightest = keyframes.KEYFRAME_GAINS
        return self._faded(match) or not darkest <= match.gain <= brightest

    def _remember(self, match: _Match) -> None:
        fresh = self._key is self._previous
        self._least_misfit = match.misfit if fresh else min(match.misfit, self._least_misfit)
        self._most_weight = match.weight if fresh else max(match.weight, self._most_weight)
        self._gain, self._scale, self._last_misfit = match.gain, match.scale, match.misfit


def _related(match: _Match) -> bool:
    return match.weight > keyframes.LEAST_WEIGHT and match.misfit < keyframes.HOPELESS_MISFIT


def smoothed(frame: Frame) -> Frame:
    return np.rint(smooth(frame.astype(float), 1)).astype(np.uint8)


def _limited(rotvec: Floats) -> Floats:
    return np.clip(rotvec, -keyframes.LARGEST_GUESS, keyframes.LARGEST_GUESS)
