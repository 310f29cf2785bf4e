"""A sequence of frames from a folder, a data set, a list file, a stack, a video or a bag, one at a time."""

import os
import warnings
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, islice, starmap
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from pixro.errors import InputError, Notice, unknown
from pixro.io.bags import Topic
from pixro.io.frames.datasets import Layout, find_layout, list_kitti
from pixro.io.frames.folders import Listing, is_series, list_folder, missing_frames
from pixro.io.frames.images import SUFFIXES, read_pages, read_picture
from pixro.io.frames.levels import Levels, levels_of
from pixro.io.frames.lists import read_frame_list
from pixro.io.frames.obstructions import Survey
from pixro.io.frames.pictures import Gray, Picture, to_picture
from pixro.io.frames.ros_images import decode_topic
from pixro.io.frames.video import Decoded, decode_video, probe_video
from pixro.io.times import PER_SECOND, Clock, announce_unit, believed_unit, likely_unit
from pixro.support.arrays import Floats
from pixro.support.text import reading

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation

Arrival: TypeAlias = "ArrayLike | tuple[ArrayLike, Rotation | None]"  # an image, perhaps with its predicted turn

_LIST_SUFFIXES = ("", ".txt", ".csv", ".tsv", ".list", ".lst")
_SURVEYED = 6  # frames, spread over a sequence of files
_SURVEY_STRIDE = 6  # between them, where frames can only be decoded in order


class MissingFrame(InputError):
    """A listed frame whose file is not there. One notice has counted all of them."""


@dataclass(frozen=True, eq=False)
class SourceFrame:
    timestamp: float  # seconds, or the frame's index where the source has no times
    name: str
    image: Gray | InputError  # intensities from 0 to 1, or why this frame is unusable
    turn: Floats | None = None  # the rotation vector from the frame before, where it is predicted


@dataclass(frozen=True)
class Source:
    """Iterate for the frames. The usable ones all have the size of the first, and one intensity scale."""

    path: Path
    length: int | None
    decode: Callable[[], Iterator[Decoded]]
    sample: Callable[[], Iterator[Decoded]]  # a few frames, from the first readable one on
    clock: Clock
    listing: Listing | None = None  # where each frame has a file

    def __iter__(self) -> Iterator[SourceFrame]:
        for timestamp, name, picture in _of_one_size(self.decode()):
            yield SourceFrame(timestamp, name, picture if isinstance(picture, InputError) else self._gray(picture))

    def files(self) -> list[Path]:
        """All that it reads."""
        if self.listing:
            return [self.path, *map(self.listing.locate, self.listing.names)]
        return [self.path, *(self.path.iterdir() if self.path.is_dir() else ())]

    def survey(self) -> Survey | None:
        """What `Lens.fitted` needs, unless no frame is readable."""
        return Survey.of((picture, self._gray(picture)) for picture in _readable(self.sample()))

    def _gray(self, picture: Picture) -> Gray:
        return self._levels.gray(picture) if picture.deep else picture.gray()

    @cached_property
    def _levels(self) -> Levels:
        """Look ahead through deep frames, as the first need not show the range of all."""
        levels = levels_of(_readable(self.decode()))
        levels.announce()
        return levels


def open_source(
    source: Path | Layout, *, time_unit: str | None = None, fps: float | None = None, mask: Path | None = None
) -> Source:
    """Check the source as a whole. Its frames are decoded only when it is iterated.

    `time_unit` is that of the times in names or a list, and `fps` replaces all times. The file `mask` is no frame.
    """
    layout = source if isinstance(source, Layout) else find_layout(source)
    path = layout.frames
    if time_unit is not None and time_unit not in PER_SECOND:
        raise unknown("time unit", time_unit, PER_SECOND)
    if fps is not None and not (1e-6 <= fps <= 1e6):
        raise InputError(f"--fps must be from 0.000001 to 1000000 frames a second, not {fps:g}")
    if fps and time_unit:
        raise InputError("--fps replaces the times whose unit --time-unit states; give only one")
    with reading(path):
        (path.parent if is_series(path) else path).stat()
    if layout.times:
        return _from_files(path, list_kitti(path, layout.times), time_unit, fps)
    if (path.is_dir() or is_series(path)) and not layout.topic:
        return _from_files(path, list_folder(path, timed=bool(time_unit), without=mask), time_unit, fps)
    if path.suffix.lower() in _LIST_SUFFIXES and not layout.topic:
        listing = read_frame_list(path)
        missing = [name for name in listing.names if not os.path.exists(listing.locate(name))]
        if len(missing) == len(listing.names):
            raise InputError(
                f"{path}: none of the files it lists exists, such as {listing.locate(listing.names[0])}; "
                "paths are relative to the list, and a header must name one of several columns 'timestamp'"
            )
        if missing:
            text = missing_frames(path, len(missing), len(listing.names), listing.locate(missing[0]))
            warnings.warn(text, Notice, stacklevel=2)
        return _from_files(path, listing, time_unit, fps, set(missing))
    if time_unit:
        raise InputError(f"--time-unit is for times in file names and lists; to time {path} anew, give --fps")
    return _from_one_file(path, layout.topic, fps)


def runs_from_arrays(arrays: Iterable[Arrival]) -> Iterator[tuple[Survey, Iterator[SourceFrame]]]:
    """The arrays that `to_picture` takes, in runs that share an intensity scale. A bad one raises `InputError`.

    Nothing looks further than the second frame. When deep frames leave their scale, a new run starts with the last
    frame of the run before, so that no two frames on different scales are compared.
    """
    if isinstance(arrays, str | bytes | os.PathLike) or not isinstance(arrays, Iterable):
        raise InputError(f"frames must be an iterable of arrays, not {type(arrays).__name__}")
    turns: dict[str, Floats | None] = {}

    def decode(number: int, arrival: Arrival) -> Decoded:
        name = f"frame {number}"
        array, turns[name] = _with_turn(arrival, name)
        return float(number), name, to_picture(array, name)

    frames = _all_readable(_of_one_size(starmap(decode, enumerate(arrays))))
    opening = list(islice(frames, 2))

    def run(first: list[tuple[float, str, Picture]], levels: Levels) -> Iterator[SourceFrame]:
        previous = first[0]
        for frame in chain(first, frames):
            timestamp, name, picture = frame
            if frame not in first and not levels.suit(picture):
                opening.extend((previous, frame))
                return
            yield SourceFrame(timestamp, name, levels.gray(picture), turns.pop(name, None))
            previous = frame

    while opening:
        first, pictures = opening.copy(), [picture for _, _, picture in opening]
        opening.clear()
        levels = levels_of(pictures) if any(picture.deep for picture in pictures) else Levels(0, 255)
        levels.announce()
        if survey := Survey.of((picture, levels.gray(picture)) for picture in pictures):
            yield survey, run(first, levels)


def _with_turn(arrival: Arrival, name: str) -> tuple[ArrayLike, Floats | None]:
    from scipy.spatial.transform import Rotation

    if not (isinstance(arrival, tuple) and len(arrival) == 2 and isinstance(arrival[0], np.ndarray)):
        return cast(ArrayLike, arrival), None
    array, turn = arrival
    if not (turn is None or (isinstance(turn, Rotation) and turn.single)):
        raise InputError(f"{name}: its predicted turn must be a single scipy.spatial.transform.Rotation, or None")
    return array, None if turn is None else turn.as_rotvec()


def _of_one_size(frames: Iterable[Decoded]) -> Iterator[Decoded]:
    size = None
    for timestamp, name, picture in frames:
        if isinstance(picture, Picture):
            size = size or picture.size
            if picture.size != size:
                picture = InputError(f"{name}: is {picture.size}, but the frames before it are {size}")
        yield timestamp, name, picture


def _readable(frames: Iterable[Decoded]) -> Iterator[Picture]:
    return (picture for _, _, picture in _of_one_size(frames) if isinstance(picture, Picture))


def _all_readable(frames: Iterable[Decoded]) -> Iterator[tuple[float, str, Picture]]:
    for timestamp, name, picture in frames:
        if isinstance(picture, InputError):
            raise picture
        yield timestamp, name, picture


def _from_files(
    path: Path, listing: Listing, unit: str | None, fps: float | None, missing: Container[str] = ()
) -> Source:
    count = len(listing.names)
    if listing.stamps is None and unit:
        raise InputError(f"--time-unit: {path} gives no increasing times; to time its frames, give --fps")
    if listing.stamps is None or fps:
        unit = None if fps else "s"
        seconds = [index / (fps or 1) for index in listing.numbers or range(count)]
    else:
        if not (unit := unit or believed_unit(path, listing.unit, listing.stamps)):
            unit = likely_unit(listing.stamps)
            announce_unit(path, unit, "--time-unit or --fps says otherwise")
        seconds = [stamp / PER_SECOND[unit] for stamp in listing.stamps]

    def decode(indices: Iterable[int]) -> Iterator[Decoded]:
        for index in indices:
            name = listing.names[index]
            try:
                yield seconds[index], name, read_picture(listing.locate(name))
            except InputError as error:
                yield seconds[index], name, MissingFrame(error) if name in missing else error

    def sample() -> Iterator[Decoded]:
        for first, frame in enumerate(decode(range(count))):
            if isinstance(frame[2], Picture):
                yield frame
                yield from decode(np.unique(np.linspace(first, count - 1, _SURVEYED, dtype=int))[1:].tolist())
                return

    clock = Clock(lambda: seconds, unit, listing.numbers)
    return Source(path, count, lambda: decode(range(count)), sample, clock, listing)


def _from_one_file(path: Path, topic: Topic | None, fps: float | None) -> Source:
    frames: Callable[[Path], Iterator[Decoded]]
    length: int | None
    if topic:
        frames, length = partial(decode_topic, topic=topic.name), topic.count
    elif path.suffix.lower() in SUFFIXES:
        frames, length = _decode_pages, next(read_pages(path)).count
        if length == 1:
            read_picture(path)  # for the cause, if it is damaged
            raise InputError(f"{path}: is one image; give its folder, a list file or a video")
    else:
        frames, (length, raw_rate) = decode_video, probe_video(path)
        if raw_rate and not fps:
            text = f"{path}: a raw stream has no times, so it is taken at {raw_rate:g} frames/s; --fps says otherwise"
            warnings.warn(text, Notice, stacklevel=2)

    def decode() -> Iterator[Decoded]:
        for index, (timestamp, name, picture) in enumerate(frames(path)):
            yield index / fps if fps else timestamp, name, picture

    def sample() -> Iterator[Decoded]:
        readable = (frame for frame in decode() if isinstance(frame[2], Picture))
        for index, frame in enumerate(islice(readable, _SURVEY_STRIDE * (_SURVEYED - 1) + 1)):
            if index == 1 or index % _SURVEY_STRIDE == 0:  # the second, as there may be no more
                yield frame

    def seconds() -> Sequence[float]:
        return [timestamp for timestamp, _, _ in decode()]

    return Source(path, length, decode, sample, Clock(seconds))


def _decode_pages(path: Path) -> Iterator[Decoded]:
    time = 0.0
    for index, page in enumerate(read_pages(path)):
        yield time, f"{path.name}#{index}", page.picture
        time += page.seconds or 1
