"""The images in a folder, in the order that people number them, and the times in their names."""

import os
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import combinations, pairwise
from pathlib import Path

import numpy as np

from pixro.errors import InputError, Notice
from pixro.io.frames.images import KINDS, is_image_name
from pixro.io.times import look_like_times
from pixro.support.text import reading

_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?)")
_PLACEHOLDER = re.compile(r"%\d*d")  # for a number in a name, as FFmpeg and OpenCV have it
_MOST_CAMERAS = 8


@dataclass(frozen=True, eq=False)
class Listing:
    """The files of a sequence, in order."""

    names: Sequence[str]
    locate: Callable[[str], Path]
    stamps: Sequence[float] | None = None  # increasing, as they are written
    unit: str | None = None  # of the stamps, where it is stated
    numbers: Sequence[int] | None = None  # each frame's number in its data set


def list_images(folder: Path) -> list[Path]:
    """In natural order: frame2 before frame10. Hidden files, such as macOS's `._*`, are left out."""
    return [folder / name for name in _image_names(folder)]


def is_series(path: Path) -> bool:
    """Whether it stands for some of a folder's images, as `left_%d.png` does."""
    return bool(_PLACEHOLDER.search(path.name)) and is_image_name(path.name) and not os.path.exists(path)


def missing_frames(table: Path, count: int, total: int, first: Path) -> str:
    return f"{table}: skipped {count:,} of its {total:,} frames, whose files are missing; the first is {first}"


def list_folder(path: Path, *, timed: bool = False, without: Path | None = None) -> Listing:
    """A folder or a series, with the times in the names if they look like times or are said to be `timed`."""
    folder = path.parent if is_series(path) else path
    names = _image_names(folder)
    if without is not None and without.resolve().parent == folder.resolve():
        names = [name for name in names if name != without.name] or names
    if folder != path:
        pattern = re.compile(_NUMBER.pattern.join(map(re.escape, _PLACEHOLDER.split(path.name))), re.IGNORECASE)
        if not (names := list(filter(pattern.fullmatch, names))):
            raise InputError(f"{path}: no file has such a name")
    elif series := _parallel_series(names):
        raise InputError(
            f"{folder}: holds several series of frames, {' and '.join(series)}; "
            f"give one as the source, such as {folder / series[0]}, or a list of the frames"
        )
    found = _varying_number(names)
    if found is None:
        return Listing(names, folder.joinpath)
    numbers, stands_alone = found
    has_decimals = any("." in number for number in numbers)
    if has_decimals and (counted := _as_unpadded(numbers)):
        warnings.warn(
            f"{folder}: the order is ambiguous, as the digits after the point vary in number: they are taken as an "
            "unpadded count, so .9 comes before .10; pad them with zeros, or give a list of the frames in order",
            Notice,
            stacklevel=2,
        )
        stamps, names = map(list, zip(*sorted(zip(counted, names, strict=True)), strict=True))
    else:
        stamps = [float(number) for number in numbers]
    increasing = all(earlier < later for earlier, later in pairwise(stamps))
    padded_to_nanoseconds = all(16 <= len(number) <= 19 for number in numbers)
    are_times = timed or (stands_alone and (has_decimals or padded_to_nanoseconds)) or look_like_times(stamps)
    return Listing(names, folder.joinpath, stamps if increasing and are_times else None)


def _image_names(folder: Path) -> list[str]:
    with reading(folder), os.scandir(folder) as entries:
        names = [
            file.name for file in entries if is_image_name(file.name) and file.name[0] != "." and not file.is_dir()
        ]
    if not names:
        raise InputError(f"{folder}: holds no {KINDS} files")
    return sorted(names, key=_natural_key)


def _parts(name: str) -> list[str]:
    """Text and numbers by turns, starting and ending with text."""
    return _NUMBER.split(os.path.splitext(name)[0].casefold())


def _natural_key(name: str) -> tuple[list[str | Decimal], str]:
    return [Decimal(part) if index % 2 else part for index, part in enumerate(_parts(name))], name


def _parallel_series(names: list[str]) -> list[str]:
    """The patterns of series that are numbered side by side, as two cameras' are. A word or a number tells which."""
    split = [_NUMBER.split(name) for name in names]
    values = {place: {"".join(parts[place : place + 1]) for parts in split} for place in range(1, len(split[0]), 2)}
    places = (place for place, texts in values.items() if _may_be_a_camera(split[0], place, texts))
    for place in (0, *sorted(places, key=lambda place: len(values[place]))):
        series: dict[str, list[list[Decimal]]] = {}
        for parts in split:
            counters = [index for index in range(1, len(parts), 2) if index != place]
            pattern = "".join("%d" if index in counters else part for index, part in enumerate(parts))
            series.setdefault(pattern, []).append([Decimal(parts[index]) for index in counters])
        long = [(pattern, counts) for pattern, counts in series.items() if len(counts) > 1][:_MOST_CAMERAS]
        for (one, ours), (other, theirs) in combinations(long, 2):
            # One camera's files may vary in suffix and case, but then no number comes twice.
            alike, repeats = _parts(one) == _parts(other), {*map(tuple, ours)} & {*map(tuple, theirs)}
            if repeats or (not alike and min(ours) < max(theirs) and min(theirs) < max(ours)):
                return [pattern for pattern, _ in long]
    return []


def _may_be_a_camera(parts: list[str], place: int, texts: set[str]) -> bool:
    """Whether a number of the name, which takes these `texts`, is a camera's index or serial number."""
    if not (2 <= len(texts) <= _MOST_CAMERAS and all(text.isdecimal() for text in texts)):
        return False
    values, digits = sorted(map(int, texts)), max(map(len, texts))
    after_a_word = parts[place - 1].rstrip("_- ")[-1:].isalpha()
    is_serial = digits >= 6 and values[1] - values[0] > 1 and place < len(parts) - 2
    return is_serial or (values[-1] < _MOST_CAMERAS and (digits == 1 or after_a_word))


def _varying_number(names: list[str]) -> tuple[list[str], bool] | None:
    """Of names that differ only in numbers, the last that varies; and whether it is set off from any word before it."""
    first = _parts(names[0])
    place = 1
    for parts in map(_parts, names):
        if parts[::2] != first[::2]:
            return None
        place = max([place, *(index for index in range(1, len(parts), 2) if parts[index] != first[index])])
    if len(first) == 1:
        return None
    return [_parts(name)[place] for name in names], not first[place - 1][-1:].isalpha()


def _as_unpadded(numbers: list[str]) -> list[float] | None:
    """The values of `seconds.nanoseconds` written without leading zeros, if that is the likelier reading."""
    wholes, fractions = zip(*(number.partition(".")[::2] for number in numbers), strict=True)
    width = max(map(len, fractions))
    if min(map(len, fractions)) in (0, width) or any(len(digits) > 1 and digits[0] == "0" for digits in fractions):
        return None
    counted = [float(f"{whole}.{digits:0>{width}}") for whole, digits in zip(wholes, fractions, strict=True)]
    if counted == sorted(counted):
        return None
    # No one prints decimals of varying length with a zero at the end.
    ends_in_zero = any(len(digits) > 1 and digits[-1] == "0" for digits in fractions)
    more_even = np.diff(sorted(counted)).std() < np.diff([float(number) for number in numbers]).std() / 2
    return counted if ends_in_zero or more_even else None
