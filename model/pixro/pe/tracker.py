"""Keyframe tracking in fixed point: the policy's kernels around the bit-accurate model."""

import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pixro.fixed.datapath import Datapath
from pixro.fixed.format import Format
from pixro.fixed.plain import PlainEngine, Task
from pixro.fixed.table import FormatTable
from pixro.keyframes.policy import ATTITUDE, GUESS, MISFIT, policy_for
from pixro.keyframes.rules import LONGEST_GAP, STEP_LIMIT, Tracked
from pixro.keyframes.sequence import (
    CONCLUSION,
    DONE,
    FLAGS,
    FORETELLING,
    OPENING,
    PREDICTION,
    RESULT,
    REVIEW,
    SEEDS,
    SPIN_CONCLUSION,
    SPIN_OPENING,
    SPIN_REQUEST,
)
from pixro.optics.pinhole import Camera
from pixro.pe.host import decode_snapshot, decode_solution, encode_settings
from pixro.pe.machine import Machine
from pixro.pe.program import track_program_for
from pixro.settings import Settings
from pixro.support.arrays import Floats, Frame, Words


def encode_step_limit(format: Format, camera: Camera) -> int:
    return min(format.encode(STEP_LIMIT / camera.fx), format.max)


def encode_turn(turn: Floats) -> list[int]:
    format = GUESS.pinned
    assert format
    return [min(max(format.encode(float(angle)), format.min), format.max) for angle in turn]


class FixedTracker:
    """With `estimates`, every variable follows the last match and is read out. Otherwise only the apex is.

    A subclass may watch `machine` through a match, by overriding `solve_fully` and `sweep_once`.
    """

    def __init__(
        self,
        first: Frame,
        camera: Camera,
        settings: Settings,
        formats: FormatTable,
        engine: PlainEngine,
        estimates: bool = False,
    ) -> None:
        self.settings, self._formats, self.estimates = settings, formats, estimates
        self._program = program = track_program_for(camera.width, camera.height, settings)
        self.machine = Machine(program, formats, engine)
        policy = policy_for(program)
        self._state = {name: np.zeros((len(signals), 1), np.int64) for name, signals in policy.layout.items()}
        self._kernels = {name: self._task(Datapath.bind(k, formats), engine) for name, k in policy.kernels.items()}
        self.machine.configure(camera, settings, np.zeros(3))
        read = policy.layout.keys() & program.grid.settings.keys()
        for name, words in encode_settings(program, formats, camera, settings, np.zeros(3), read).items():
            self._state[name][:, 0] = words
        self._spins = "spins" in program.layout
        self.limit_step(encode_step_limit(formats["step"], camera))
        self._decide(OPENING + SPIN_OPENING * self._spins)
        self._key = self._previous = self._arrive(first)
        self._prepared: Words | None = None  # the frame whose Jacobians the pixels hold for single sweeps
        self.sweeps = 0  # of the last frame
        self.saturations: dict[str, int] = {}  # of its last match

    def _task(self, datapath: Datapath, engine: PlainEngine) -> Task:
        kernel = datapath.kernel
        inputs = [self._state[node.register][node.index] for node in kernel.nodes if node.op == "input"]
        outputs = [word for name in kernel.outputs for word in self._state[name]]
        # The policy saturates on purpose, to limit a guess, so nothing reads these counts.
        return engine.kernel(datapath, inputs, outputs, np.zeros(len(kernel.nodes), np.int64))

    def _decide(self, phase: tuple[str, ...]) -> None:
        for name in phase:
            self._kernels[name]()

    def limit_step(self, raw: int) -> None:
        self._state["step_limit"][:] = raw

    def track(self, frame: Frame, gap: int = 1, turn: Floats | None = None) -> Tracked:
        began = time.perf_counter()
        words = self.advance(frame, gap, turn=turn)
        return self.decode(words, time.perf_counter() - began)

    def advance(self, frame: Frame, gap: int = 1, zero: bool = False, turn: Floats | None = None) -> dict[str, Words]:
        """The words of the frame's result. With `zero`, the attitude counts from this frame."""
        state, machine = self._state, self.machine
        state["frame_gap"][:], state["zero"][:] = min(gap, LONGEST_GAP), zero
        current, self.sweeps = self._arrive(frame), 0
        self._decide(PREDICTION)
        if turn is not None:
            state["turn"][:, 0] = encode_turn(turn)
            self._decide(FORETELLING)
        while True:
            self._match()
            self._decide(REVIEW)
            if state[DONE].item():
                break
        self._decide(CONCLUSION + SPIN_CONCLUSION * self._spins)
        self._previous = current
        if state["keyframe"].item():
            self._key = current

        words = {name: state[name][:, 0].copy() for name in ("rotvec", "step", "attitude", "misfit", *FLAGS)}
        words["precision"] = machine.peek("precision")[-1].copy()
        if self.estimates:
            words["estimates"] = machine.report()
        self.saturations = machine.saturations()
        return words

    def register(self, name: str) -> Words:
        """As variables x words, between frames: one of the PEs', the apex's for the policy, `key` or `previous`."""
        if name in self._program.layout:
            return self.machine.peek(name)
        if name in self._state:
            return np.broadcast_to(self._state[name].T, (self._program.topology.variables, len(self._state[name])))
        return {"key": self._key, "previous": self._previous}[name][:, None]

    def decode(self, words: Mapping[str, Words], seconds: float) -> Tracked:
        """The last frame's result, from these words of it."""
        precision, step = words["precision"][None], words["step"][None]
        rotvecs = words.get("estimates", words["rotvec"][None])
        final = decode_snapshot(self._formats, self.settings, self.sweeps, rotvecs, precision)
        solution = decode_solution(self._formats, self.settings, final, precision, step, seconds)
        assert ATTITUDE.pinned and MISFIT.pinned
        return Tracked(
            replace(solution, saturations=self.saturations),
            ATTITUDE.pinned.decode(words["attitude"]),
            MISFIT.pinned.decode(words["misfit"]).item(),
            **{flag: bool(words[flag].item()) for flag in FLAGS},
        )

    def _arrive(self, frame: Frame) -> Words:
        """Smooth a frame into `frame_b`, and give a copy."""
        machine = self.machine
        machine.write_frame("arriving", frame)
        machine.run(self._program.arrival)
        return machine.peek("frame_b")[: frame.size, 0].copy()

    def _match(self) -> None:
        state, machine, program = self._state, self.machine, self._program
        reference = self._previous if state["on_previous"].item() else self._key
        machine.write_setting("start", state["start"][:, 0])
        if self._spins:
            self._decide(SPIN_REQUEST)
            machine.write_setting("spin_basis", state["spin_basis"][:, 0])
        machine.begin()
        if state["full"].item():
            machine.write_frame("frame_a", reference)
            self._prepared = None
            self.solve_fully()
            self.sweeps += machine.iterations
        else:
            self.sweep_once(reference)
            self.sweeps += 1
        machine.run(program.apex_report)
        for name in RESULT + ("spins",) * self._spins:
            state[name][:, 0] = machine.peek(name)[-1]

    def solve_fully(self) -> None:
        while self.machine.iterations < self.settings.iterations:
            self.machine.iterate()

    def sweep_once(self, reference: Words) -> None:
        machine, program = self.machine, self._program
        if self._prepared is not reference:
            machine.write_frame("frame_a", reference)
            machine.run(program.keyframe)
            # An overflow here spoils every sweep on this keyframe, so each must count it.
            self._prepared = None if machine.saturations() else reference
        for register, seed in SEEDS.items():
            machine.write_everywhere(register, self._state[seed][:, 0])
        machine.run(program.ascent)
        if self.estimates:
            machine.run(program.descent)
