"""A track in the Verilated core, with every packet held against the model."""

import time
from dataclasses import replace

import numpy as np

from pixro.keyframes.rules import Tracked
from pixro.optics.pinhole import Camera
from pixro.pe.tracker import encode_turn
from pixro.settings import Settings
from pixro.support.arrays import Floats, Frame
from pixro_rtl.core.expected_packets import ExpectedTrack, unsolved
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import POLICY_STATUS, Control, Status, register_map, register_values
from pixro_tb.core.bus_words import Driven, saturated_parts, timeout, video_frame, working_frame, writes
from pixro_tb.core.scoreboard import check


class CoreTracker:
    """The core gets only its registers' values and the frames, and the results are its own words."""

    def __init__(
        self,
        core: Driven,
        parameters: CoreParameters,
        first: Frame,
        camera: Camera,
        settings: Settings,
        estimates: bool = False,
    ) -> None:
        """The core must have no track under way. `camera` is the working frame's, even if the core bins its video."""
        self._core, self._parameters = core, parameters
        self._timeout, self._registers = timeout(parameters, settings, tracking=True), register_map(parameters)
        control = Control.KEYFRAMES | (Control.ESTIMATES if estimates else 0)
        for address, word in writes(parameters, register_values(parameters, camera, settings) | {"control": [control]}):
            core.write(address, word)
        first = video_frame(parameters, first)
        packet = core.send(first, self._timeout)
        self._key = number = core.frames_sent
        self._model = ExpectedTrack(parameters, working_frame(parameters, first), number, camera, settings, estimates)
        check(parameters, packet, self._model.opening, number)

    def track(self, frame: Frame, gap: int = 1, turn: Floats | None = None, zero: bool = False) -> Tracked:
        core, parameters = self._core, self._parameters
        for _ in range(gap - 1):  # the core learns of a missing frame from a short one in its place
            packet = core.send(np.zeros((1, 1), np.uint8), self._timeout)
            check(parameters, packet, unsolved(Status.BAD_FRAME), core.frames_sent)
        commands = {} if turn is None else {"turn": encode_turn(turn), "foretell": [1]}
        for address, word in writes(parameters, commands | ({"zero": [1]} if zero else {})):
            core.write(address, word)
        frame, began = video_frame(parameters, frame), time.perf_counter()
        packet = core.send(frame, self._timeout)
        seconds = time.perf_counter() - began
        cycles, saturation = (core.read(self._registers[name].address) for name in ("cycles", "saturation"))
        expected = self._model.expect(working_frame(parameters, frame), core.frames_sent, zero, turn)
        compared = check(parameters, packet, expected, core.frames_sent, saturation)

        words = packet.words | {name: np.array(flag in packet.status) for name, flag in POLICY_STATUS.items()}
        tracked = self._model.decode(words | {"on_previous": words["matched_with"] != self._key}, seconds)
        if tracked.keyframe:
            self._key = packet.frame
        saturations = dict.fromkeys(saturated_parts(saturation), 1)
        solution = replace(tracked.solution, saturations=saturations, cycles=cycles, words_compared=compared)
        return replace(tracked, solution=solution)
