"""Video frames, through PyAV."""

import warnings
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pixro.errors import InputError, Notice, require
from pixro.io.frames.pictures import ORIENTATIONS, Picture, check_size, to_picture
from pixro.support.text import first_line

if TYPE_CHECKING:
    from av import Packet, VideoFrame
    from av.container import InputContainer

Decoded = tuple[float, str, Picture | InputError]  # timestamp, name, and the picture or why there is none

_FALLBACK_RATE = 30
_NO_TIMESTAMPS = 0x80  # FFmpeg's AVFMT_NOTIMESTAMPS
_UNSPECIFIED = 2  # as a colour matrix, a transfer curve or primaries
_MOST_DELAYED = 32  # frames inside a decoder
_MOST_BETWEEN_PACKETS = 128  # bytes of Matroska's own


def probe_video(path: Path) -> tuple[int | None, float | None]:
    """The number of frames, where it is stated, and the rate that times a raw stream. Refuses what is no video."""
    with _open(path) as container:
        return container.streams.video[0].frames or None, _rate(container) if _is_raw(container) else None


def decode_video(path: Path) -> Iterator[Decoded]:
    av = require("av", "video")
    with _open(path) as container:
        stream = container.streams.video[0]
        period = 1 / _rate(container)
        aspect = float(stream.sample_aspect_ratio or 1)
        time, extent, decoded = -period, _Extent(container, period), 0
        for index, (stated, frame) in enumerate(_frames(container, extent, av.FFmpegError)):
            name = f"{path.name}#{index}"
            if isinstance(frame, Exception):
                cause = getattr(frame, "strerror", None) or first_line(frame)
                yield time + period, name, InputError(f"{path}: frame {index} is damaged: {cause}")
                continue
            decoded += 1
            # Raw streams have no times, and spliced ones can step back.
            time = stated if stated is not None and stated > time else time + period
            try:
                if frame.is_corrupt or frame.pts in extent.torn:
                    raise InputError(f"{path}: frame {index} is damaged")
                yield time, name, _picture(frame, aspect, f"{path}: frame {index}", av.FFmpegError)
            except InputError as error:
                yield time, name, error
        if (total := extent.frames_if_damaged()) > decoded:
            text = f"{path}: is cut short or damaged: about {total - decoded:,} of its {total:,} frames are lost"
            warnings.warn(text, Notice, stacklevel=2)


@dataclass
class _Extent:
    """How much of a file its packets cover. FFmpeg takes a cut for the end, and steps over a hole in silence."""

    container: "InputContainer"
    period: float  # of a frame
    seconds: float = 0.0  # at which the latest packet ends
    offset: int | None = None  # in bytes, likewise
    has_hole: bool = False
    torn: set[int] = field(default_factory=set)  # the times of packets that a decoder would fill with a guess

    def add(self, packet: "Packet") -> None:
        in_slots = self.container.format.name == "avi"
        if (start := packet.dts if in_slots or packet.pts is None else packet.pts) is not None:
            unit = float(packet.time_base)
            self.seconds = max(self.seconds, start * unit + ((packet.duration or 0) * unit or self.period))
        if packet.is_corrupt and packet.pts is not None and packet.stream.type == "video":
            self.torn.add(packet.pts)
        if packet.pos is not None:
            self.has_hole |= self.offset is not None and packet.pos - self.offset > _MOST_BETWEEN_PACKETS
            self.offset = max(self.offset or 0, packet.pos) + packet.size

    def frames_if_damaged(self) -> int:
        """The frames that the header promises, or 0 if the file is whole. A rate may vary, so no count can tell."""
        stream, kind = self.container.streams.video[0], self.container.format.name.partition(",")[0]
        stated = (self.container.duration or 0) / 1e6 if kind in ("matroska", "mov") else 0
        if kind == "avi":  # FFmpeg shortens its duration to suit the file's size
            stated = stream.frames * float(stream.time_base or 0)
        if stated - self.seconds < 0.75 * self.period and not (self.has_hole and kind == "matroska"):
            return 0
        start = (self.container.start_time or 0) / 1e6 if kind == "matroska" else 0
        return stream.frames or round((stated - start) / self.period)


def _open(path: Path) -> "InputContainer":
    av = require("av", "video")
    # Before version 19, a title in a legacy code page is an error unless this is said.
    lenient = {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
    try:
        # FFmpeg would take a name with a colon for a URL, and follow a playlist onto the network.
        container = av.open(str(path.absolute()), options={"protocol_whitelist": "file"}, **lenient)
    except av.FFmpegError as error:
        raise InputError(f"{path}: not a readable video: {error.strerror}") from error
    try:
        if not container.streams.video or container.streams.video[0].codec_context is None:
            raise InputError(f"{path}: has no video stream that can be decoded")
        codec = container.streams.video[0].codec_context
        check_size(str(path), codec.width, codec.height)
    except InputError:
        container.close()
        raise
    return container


def _is_raw(container: "InputContainer") -> bool:
    return bool(container.format.flags & _NO_TIMESTAMPS)


def _rate(container: "InputContainer") -> float:
    stream = container.streams.video[0]
    # For a raw stream the container's rate is FFmpeg's default, and the codec's is the recorded one.
    recorded = stream.codec_context.framerate if _is_raw(container) else None
    return float(recorded or stream.average_rate or _FALLBACK_RATE)


def _frames(
    container: "InputContainer", extent: _Extent, failure: type[Exception]
) -> Iterator[tuple[float | None, "VideoFrame | Exception"]]:
    """Each frame with its time, or the decoder's error in its place."""
    # AVI has a slot for each frame and no time of showing, so FFmpeg's guesses are out of order around B-frames.
    in_slots, raw = container.format.name == "avi", _is_raw(container)
    stream = container.streams.video[0]
    slots: deque[float] = deque(maxlen=_MOST_DELAYED)
    try:
        for packet in container.demux():
            extent.add(packet)
            if packet.stream is not stream:
                continue
            try:
                frames = stream.decode(packet)
            except failure as error:
                yield None, error
                continue
            if in_slots and packet.size and packet.dts is not None:
                slots.append(float(packet.dts * packet.time_base))
            for frame in frames:
                if in_slots:
                    yield slots.popleft() if slots else None, frame
                else:
                    yield None if raw else frame.time, frame
    except failure as error:  # the container itself is broken from here on
        yield None, error


def _picture(frame: "VideoFrame", aspect: float, name: str, failure: type[Exception]) -> Picture:
    deep = frame.format.components[0].bits > 8
    layout = "gray16le" if deep else "gray"
    try:
        values = frame.to_ndarray(format=layout)
    except failure:
        # FFmpeg will not convert from some colour tags, although they do not change the luma.
        frame.colorspace = frame.color_trc = frame.color_primaries = _UNSPECIFIED
        try:
            values = frame.to_ndarray(format=layout)
        except failure as error:
            raise InputError(f"{name}: its pixel format, {frame.format.name}, cannot be made gray") from error
    picture = replace(to_picture(values, name), pixel_aspect=aspect)
    if deep and not frame.format.name.startswith("gray16"):  # the format stated its depth, and FFmpeg scaled it
        picture = replace(picture, white=65535, deep=frame.format.name.startswith("gray"))
    return picture.upright(_orientation(frame, name))


def _orientation(frame: "VideoFrame", name: str) -> int:
    """The EXIF orientation that equals the display matrix, in which phones store a turn or a mirror."""
    matrix = frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return 1
    # A stored point (p, q) is shown at (a p + c q, b p + d q).
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist()
    if min(abs(a), abs(b)) > max(abs(a), abs(b)) / 50:
        raise InputError(f"{name}: its rotation tag is no multiple of 90 degrees; remove the tag")
    steps = (True, c < 0, b < 0) if abs(b) > abs(a) else (False, a < 0, d < 0)
    return next(orientation for orientation, its in ORIENTATIONS.items() if its == steps)
