"""Result packets that were recorded from a core, in another simulator or on a board, against the model."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pixro.errors import InputError
from pixro.optics.pinhole import Camera
from pixro.problem import Pair
from pixro.settings import Settings
from pixro.support.arrays import Frame, Words
from pixro.support.text import MAX_TEXT_BYTES, read_bytes, read_text
from pixro_rtl.core.expected_packets import Expected, ExpectedTrack, solved, unsolved
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import Status, packet_layout
from pixro_rtl.system.host.packets import Packet
from pixro_tb.core.scoreboard import first_difference
from pixro_tb.difference import Difference

_BEAT = re.compile(r"(?:0x|64'h)?([0-9a-f]{16})", re.I)
_COMMENT = re.compile(r"#.*|//.*")
_LONGEST_GAP = 1 << 16  # frames, for telling a header from an estimate
_TROUBLE = Status.NO_PREVIOUS | Status.BAD_FRAME | Status.SATURATED | Status.NO_TEXTURE | Status.NOT_CONVERGED


def read_beats(path: Path) -> Words:
    """A `.bin` file holds them as little-endian words. Any other is text, with 16 hexadecimal digits a beat."""
    if path.suffix.lower() == ".bin":
        data = read_bytes(path, MAX_TEXT_BYTES)
        if len(data) % 8:
            raise InputError(f"{path}: {len(data):,} bytes are no whole number of 64-bit beats")
        beats = np.frombuffer(data, "<i8").astype(np.int64)
    else:
        words = []
        for number, line in enumerate(read_text(path).split("\n"), 1):
            for word in _COMMENT.sub("", line).split():
                if not (found := _BEAT.fullmatch(word.replace("_", ""))):
                    raise InputError(f"{path}: line {number}: {word[:24]!r} is not a beat of 16 hexadecimal digits")
                words.append(int(found[1], 16))
        beats = np.array(words, np.uint64).view(np.int64)
    if not len(beats):
        raise InputError(f"{path}: holds no beats")
    return beats


def read_packets(path: Path, parameters: CoreParameters) -> Iterator[Packet]:
    """A capture has no `tlast`, so a packet's length follows from its status and from the beat after its fields."""
    beats, rotvec, start = read_beats(path), parameters.format("rotvec"), 0
    while start < len(beats):
        header = int(beats[start])
        stop = start + sum(packet_layout(header & 0xFFFFFFFF, parameters.tiles).values())
        for following in beats[stop : stop + 1].tolist():
            frames_later, status = (following >> 32) - (header >> 32), following & 0xFFFFFFFF
            is_header = 0 < frames_later <= _LONGEST_GAP and status <= sum(Status)
            if rotvec.min <= following <= rotvec.max and not is_header:
                stop += 3 * parameters.variables
        if stop > len(beats):
            raise InputError(
                f"{path}: ends inside the packet that begins at beat {start + 1:,}; cut it there, "
                f"and check that the core's size is {parameters.width}x{parameters.height}"
            )
        yield Packet.parse(beats[start:stop])
        start = stop


@dataclass(frozen=True)
class Verdict:
    packet: Packet
    index: int  # of its frame, among those that were sent
    words: int = 0  # that were compared and equal
    message: str | None = None  # if it differs
    difference: Difference | None = None


class CaptureCheck:
    """Follows the modes that the packets show. `warm` is the TRACK bit, once a packet has fitted only one value."""

    def __init__(self, parameters: CoreParameters, frames: Sequence[Frame], camera: Camera, settings: Settings) -> None:
        self._parameters, self._frames, self._camera, self._settings = parameters, frames, camera, settings
        self._track: ExpectedTrack | None = None
        self.warm: bool | None = None

    def run(self, path: Path) -> Iterator[Verdict]:
        """It ends at a packet that cannot be given a frame."""
        last: Verdict | None = None
        packets = list(read_packets(path, self._parameters))
        estimates = any("estimates" in packet.words for packet in packets)
        if not packets[0].status & (Status.NO_PREVIOUS | Status.BAD_FRAME):
            raise InputError(f"{path}: must begin with the packet of the first frame, whose status has NO_PREVIOUS")
        for packet in packets:
            gap = packet.frame - last.packet.frame if last else 1
            if last and gap != 1 and not (gap > 1 and self._parameters.tracks and Status.GAP in packet.status):
                yield self._judge(packet, last.index + 1, unsolved(packet.status), last.packet.frame + 1)
                return
            index = last.index + gap if last else 0
            if index >= len(self._frames):
                raise InputError(f"{path}: has a packet of frame {index + 1}, but {len(self._frames)} frames are given")
            verdicts = {}
            for warm, expected in self._expectations(packet, index, last, estimates).items():
                expected = replace(expected, status=expected.status | (Status.GAP if gap > 1 else 0))
                verdicts[warm] = self._judge(packet, index, expected, packet.frame)
            if len(fitting := [warm for warm in verdicts if not verdicts[warm].message]) == 1 and len(verdicts) > 1:
                self.warm = fitting[0]
            last = verdicts[fitting[0]] if fitting else next(iter(verdicts.values()))
            yield last
            if Status.BAD_FRAME in packet.status:
                return

    def _expectations(self, packet: Packet, index: int, last: Verdict | None, estimates: bool) -> dict[bool, Expected]:
        """By whether the solve starts from the last result."""
        parameters, frame = self._parameters, self._frames[index]
        tracked = parameters.tracks and Status.ATTITUDE in packet.status
        if tracked and self._track:
            expected = self._track.expect(frame, packet.frame, zero=Status.ORIGIN in packet.status)
            if "estimates" not in packet.words:
                expected.words.pop("estimates", None)
            return {False: expected}
        if tracked:
            self._track = ExpectedTrack(parameters, frame, packet.frame, self._camera, self._settings, estimates)
            return {False: self._track.opening}
        if last is None or self._track:  # the first frame in this mode
            self._track = None
            return {False: unsolved(Status.NO_PREVIOUS)}
        starts = {False: np.zeros(3)}
        if self.warm is not False and not last.packet.status & _TROUBLE:
            format = parameters.format("rotvec")
            guess = format.decode(last.packet.words["rotvec"].clip(format.min, format.max))
            starts = ({} if self.warm else starts) | {True: guess}
        pair = Pair(self._frames[last.index], frame, self._camera)
        return {
            warm: solved(parameters, replace(pair, start=start), self._settings, "estimates" in packet.words)
            for warm, start in starts.items()
        }

    def _judge(self, packet: Packet, index: int, expected: Expected, number: int) -> Verdict:
        found = first_difference(self._parameters, packet, expected, number)
        return Verdict(packet, index, 0, *found) if found else Verdict(packet, index, expected.size)
