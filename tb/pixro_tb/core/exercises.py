"""Seeded work for a Verilated core that tracks, with every packet held against the model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pixro.errors import MismatchError
from pixro.keyframes.rules import Tracked
from pixro.optics.pinhole import Camera
from pixro.problem import Pair
from pixro.scenes.rendering import render_sequence
from pixro.settings import Settings
from pixro.support.arrays import Frame
from pixro_rtl.core.expected_packets import ExpectedTrack
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import Control, register_map, register_values
from pixro_rtl.system.host.packets import Packet
from pixro_tb.core.backend import run_natively
from pixro_tb.core.bus_words import Answer, Driven, working_frame, writes
from pixro_tb.core.scoreboard import check, check_answer
from pixro_tb.core.tracker import CoreTracker
from pixro_tb.core.verilated import NativeCore
from pixro_tb.stimuli import askew, hostile_pair

TURNS = {1: np.array([0.013, -0.021, 0.004]), 6: np.array([-0.3, 0.2, 0.1])}  # predicted, by frame


@dataclass(frozen=True)
class Exercise:
    """`optics` are options of the renderer."""

    parameters: CoreParameters
    settings: Settings
    optics: dict[str, Any]

    def film(self, count: int, degrees: float, seed: int = 0) -> tuple[list[Frame], Camera]:
        """Frames of the core's video, and the camera of its working frames."""
        (width, height), binning = self.parameters.video_size, self.parameters.binning
        film = render_sequence(count, size=width, height=height, degrees=degrees, seed=seed, noise=0.004, **self.optics)
        return list(film.frames), binning.camera(film.camera) if binning else film.camera

    def pair(self, kind: str = "scene") -> Pair:
        """Of working frames: a scene, or one of the hostile kinds."""
        frames, camera = self.film(2, degrees=3)
        if kind != "scene":
            return askew(replace(hostile_pair(kind, camera.width, camera.height), camera=camera))
        a, b = (working_frame(self.parameters, frame) for frame in frames)
        return askew(Pair(a, b, camera))

    def solve(self, core: Driven, pair: Pair, **changes: Any) -> Answer:
        request = pair, replace(self.settings, **changes), Control.ESTIMATES
        (answer,) = run_natively(self.parameters, [request], core)
        check_answer(self.parameters, request, answer)
        return answer

    def track(self, core: Driven) -> Iterator[Tracked]:
        """Through predicted turns, a flash, a gap, a dimmed frame, a cut to another scene and a zeroing."""
        (first, *frames), camera = self.film(14, degrees=1.5)
        frames[4], frames[9] = np.full_like(first, 255), frames[9] // 4 * 3
        del frames[6:8]
        tracker = CoreTracker(core, self.parameters, first, camera, self.settings, estimates=True)
        for index, frame in enumerate([*frames, *self.film(5, degrees=0.3, seed=2)[0]]):
            turn = TURNS.get(index) if self.parameters.method.takes_turns else None
            yield tracker.track(frame, gap=3 if index == 6 else 1, turn=turn, zero=index == 14)

    def keep_up(self, core: NativeCore, count: int, period: int) -> list[tuple[Packet, int]]:
        """Track a camera that never waits, from reset on. Each packet has the cycle of its last beat."""
        parameters, (frames, camera) = self.parameters, self.film(count, degrees=1.5)
        values = register_values(parameters, camera, self.settings) | {"control": [Control.KEYFRAMES | Control.DROP]}
        for address, word in writes(parameters, values):
            core.write(address, word)
        results = list(core.film([*frames, frames[-1]], period))
        if core.read(register_map(parameters)["dropped_frames"].address) or len(results) < count:
            raise MismatchError(f"core: it dropped frames, and has {len(results)} results for {count}")
        first, *later = (working_frame(parameters, frame) for frame in frames)
        model = ExpectedTrack(parameters, first, 1, camera, self.settings, estimates=False)
        for number, frame in enumerate(later, 2):
            check(parameters, results[number - 1][0], model.expect(frame, number), number)
        return results
