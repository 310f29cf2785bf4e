"""A video for the streaming top, and the packets that the model says it gives."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate

import numpy as np

from pixro.optics.pinhole import Camera
from pixro.pe.host import encode_settings
from pixro.pe.machine import Machine
from pixro.pe.model import fastest_engine
from pixro.pe.tracker import encode_step_limit
from pixro.problem import Pair
from pixro.schedule.passes import kernels_in
from pixro.settings import Settings
from pixro.support.arrays import Floats, Frame, Words
from pixro_rtl.core.expected_packets import Expected, solved_on, unsolved
from pixro_rtl.core.regmap import Control, Status
from pixro_rtl.hls.layout import word_lines
from pixro_rtl.hls.storage import Storage

# A beat of video is a pixel with these bits above it.
TUSER, TLAST = 1 << 8, 1 << 9
SOLVE = Control(0)


@dataclass(frozen=True)
class Call:
    """What the registers hold for one call of the top function. `sweeps` has a count for each stage.

    Without it, `settings` must have the iterations that the top was built with.
    """

    camera: Camera
    settings: Settings
    control: Control = SOLVE
    start: Floats = field(default_factory=lambda: np.zeros(3))
    sweeps: tuple[int, ...] | None = None

    def registers(self, storage: Storage) -> dict[str, tuple[int, ...]]:
        """Raw words, in the order of `Registers`."""
        program, step = storage.program, storage.formats["step"]
        sweeps = np.diff([*(program.stages or [0]), self.settings.iterations]).tolist()
        return {
            "control": (int(self.control),),
            "iterations": self.sweeps or tuple(sweeps),
            "step_limit": (encode_step_limit(step, self.camera),),
            **encode_settings(program, storage.formats, self.camera, self.settings, self.start),
        }


def beats_of(frame: Frame) -> Words:
    beats = frame.astype(np.int64)
    beats[0, 0] |= TUSER
    beats[:, -1] |= TLAST
    return beats.ravel()


def frames_in(video: Words, width: int, height: int) -> Iterator[Frame | None]:
    """Each frame that ends in the video, or None for a bad one."""
    marks = beats_of(np.zeros((height, width), np.uint8))
    starts = np.flatnonzero(video & TUSER)
    if len(video) and not video[0] & TUSER:
        yield None
    for index, beats in enumerate(np.split(video, starts)[1:], 1):
        frame = beats[: len(marks)]
        if np.array_equal(frame & (TUSER | TLAST), marks):
            yield frame.astype(np.uint8).reshape(height, width)
            if len(beats) > len(frame):
                yield None
        elif index < len(starts) or ((frame ^ marks[: len(frame)]) & TLAST).any():
            yield None


def _solve(storage: Storage, pair: Pair, call: Call) -> Expected:
    """As in the core, but the estimates are found before the status leaves, so their overflows count too."""
    program, estimates, registers = storage.program, Control.ESTIMATES in call.control, call.registers(storage)
    *coarse, finest = registers["iterations"]
    *firsts, iterations = accumulate((*coarse, finest or 1), initial=0)
    if program.stages:  # one with no sweeps gives way to the next
        program = replace(program, stages=dict(zip(firsts, program.stages.values(), strict=True)))
    machine = Machine(program, storage.formats, fastest_engine())
    settings = replace(call.settings, iterations=iterations)
    expected = solved_on(machine, pair, settings, estimates, *registers["step_limit"])
    late = estimates and any(machine.overflows()[kernel.name] for kernel in kernels_in(program.report))
    return replace(expected, status=expected.status | Status.SATURATED * late)


def packets(storage: Storage, video: Words, calls: Iterable[Call]) -> Iterator[list[int]]:
    """The beats that each call sends."""
    topology = storage.program.topology
    frames = enumerate(frames_in(video, topology.width, topology.height), 1)
    previous, trusted = None, None
    for call in calls:
        if Control.HOLD in call.control:
            yield []
            continue
        number, frame = next(frames)
        expected = unsolved(Status.BAD_FRAME if frame is None else Status.NO_PREVIOUS)
        if frame is not None and previous is not None:
            start = trusted if trusted is not None and Control.TRACK in call.control else call.start
            expected = _solve(storage, Pair(previous, frame, call.camera, start=start), call)
        previous = frame
        trusted = None if expected.status else storage.formats["rotvec"].decode(expected.words["rotvec"])
        yield expected.beats(number)


def golden_files(storage: Storage, video: Words, calls: Sequence[Call]) -> dict[str, str]:
    """The input has the video, then each call's registers. The output has each call's beats, then its totals."""
    lines = np.split(video, np.flatnonzero(video[:-1] & TLAST) + 1)
    inputs = [[len(video)], *(line.tolist() for line in lines), [len(calls)]]
    inputs += [[word for words in call.registers(storage).values() for word in words] for call in calls]
    outputs, headers = [], []
    for packet in packets(storage, video, calls):
        headers += packet[:1]
        flagged = [sum(bool(header & flag) for header in headers) for flag in (Status.BAD_FRAME, Status.SATURATED)]
        outputs += [[len(packet)], packet, [len(headers), *flagged]]
    return {"stream_input.dat": word_lines(inputs), "stream_output.dat": word_lines(outputs)}


def tour(pair: Pair, settings: Settings) -> tuple[Words, list[Call]]:
    """The pair there and back, then a frame that is cut short, and the pair again with every estimate."""
    a, b = beats_of(pair.frame_a), beats_of(pair.frame_b)
    controls = [SOLVE, SOLVE, Control.TRACK, SOLVE, SOLVE, Control.ESTIMATES]
    video = np.concatenate([a, b, a, b[: len(b) // 2], a, b])
    return video, [Call(pair.camera, settings, control, pair.start) for control in controls]
