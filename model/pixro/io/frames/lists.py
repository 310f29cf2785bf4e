"""Lists of frames, such as TUM's `rgb.txt` and EuRoC's `data.csv`, as people and spreadsheets save them."""

import csv
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pixro.errors import InputError
from pixro.io.cells import is_comment, numbered_lines, resolve, to_number, without_comment
from pixro.io.frames.folders import Listing
from pixro.io.frames.images import is_image_name
from pixro.io.times import DATED, append_time, nanoseconds_column, stated_unit
from pixro.support.text import read_text

_TIME = r"[-+]?\d++(?:\.\d++|,\d++(?!,\S))?(?:[eE][-+]?\d+)?"  # in `7,1500,a.png` no comma is a decimal one
_TIMED_FRAME = re.compile(rf'"?({DATED}|{_TIME})"?(?:\s*+[,;|]\s*+|\s++)(.+)')
_SECOND_FRAME = re.compile(r"(?<=\.[A-Za-z]{3})\s++\d+\.\d+\s++\S+$")  # the depth half of a TUM association
_NAME_COLUMN = re.compile(r"(file|image|img)?[ _]?(name|path|file)?")
_TIME_COLUMNS = (r"#?(time|stamp|ts?\b).*", r".*stamp.*|ts?_.*|sec(ond)?s?|date_?time|(frame|image|capture)[ _]?time.*")
_NO_FRAME = re.compile("depth|mask")
_HEADERS_KEPT = 8


@dataclass(frozen=True)
class _Header:
    delimiter: str
    columns: list[str]
    time: int
    name: int | None  # or else the first cell that names an image, but for depths and masks
    nanoseconds: int | None  # where the time is split in two

    def read(self, text: str) -> tuple[str, str] | None:
        cells = _cells(text, self.delimiter)
        if self.delimiter == " " and self.name == len(self.columns) - 1:  # the name may hold spaces
            cells[self.name :] = [_SECOND_FRAME.sub("", " ".join(cells[self.name :]))]
        frames = (cell for column, cell in zip(self.columns, cells, strict=False) if not _NO_FRAME.search(column))
        name = next(filter(is_image_name, frames), "") if self.name is None else "".join(cells[self.name :][:1])
        if not (name and (self.nanoseconds or self.time) < len(cells) <= len(self.columns)):
            return None
        time = cells[self.time] + (f".{cells[self.nanoseconds]:0>9}" if self.nanoseconds else "")
        is_time = to_number(time) is not None or re.fullmatch(DATED, time)
        # Otherwise the header may be a title.
        return (time, name) if is_time or (self.name is not None and self.delimiter != " ") else None


def read_frame_list(path: Path) -> Listing:
    """Lines of `timestamp filename`, a table whose header names those two columns, or file names alone."""
    names: list[str] = []
    stamps: list[float] = []
    headings: set[str] = set()  # joined lists repeat theirs
    headers: list[_Header] = []
    unit = None
    for line, whole in numbered_lines(read_text(path), path):
        where, text = f"{path}: line {line}", "" if is_comment(whole) or whole in headings else without_comment(whole)
        stamp, name = _time_and_name(text, headers, path)
        if not names and not is_image_name(name) and not os.path.isfile(resolve(name, path)):
            headings.add(whole)
            headers, unit = [*_headers(whole), *headers[:_HEADERS_KEPT]], stated_unit(whole) or unit
        elif text:
            tabled = any(header.name is not None and header.delimiter != " " for header in headers)
            if stamp is None and (stamps or (tabled and not os.path.isfile(resolve(name, path)))):
                raise InputError(f"{where}: expected 'timestamp filename', not {text[:60]!r}")
            if stamp is not None and len(names) > len(stamps):
                raise InputError(f"{where} has a timestamp, but {names[-1][:60]!r} before it has none")
            if stamp is not None:
                append_time(stamps, stamp, where)
            names.append(name)
    if not names:
        raise InputError(f"{path}: lists no images; expected lines of 'timestamp filename'")
    return Listing(names, partial(resolve, table=_anchor(path, names)), stamps or None, unit)


def _time_and_name(text: str, headers: list[_Header], path: Path) -> tuple[str | None, str]:
    """By a header or as `timestamp filename`: whichever names a file that exists, or else the likelier."""
    readings: list[tuple[str | None, str]] = [found for header in headers if text and (found := header.read(text))]
    if match := _TIMED_FRAME.fullmatch(text):
        readings.append((match[1], _SECOND_FRAME.sub("", match[2]).strip('" ')))
    if not readings or os.path.isfile(resolve(text, path)):  # which a name such as "1 a.png" is
        return None, text.strip('"')
    distinct = list(dict.fromkeys(readings))
    existing = (found for found in distinct if len(distinct) == 1 or os.path.isfile(resolve(found[1], path)))
    return next(existing, distinct[0])


def _headers(text: str) -> Iterator[_Header]:
    """The ways in which a line may name a column of times."""
    text = re.sub(r" ?[\[(]\w*[])]", "", text.lstrip("#% ").lower())
    for delimiter in ",;\t| ":
        names = _cells(text, delimiter)
        fine = nanoseconds_column(names)
        times = (
            [index for index, name in enumerate(names) if re.fullmatch(pattern, name)] for pattern in _TIME_COLUMNS
        )
        file = [index for index, name in enumerate(names) if name and _NAME_COLUMN.fullmatch(name)]
        is_prose = delimiter == " " and not re.search("file|im[ag]|name|path|pic|photo|rgb|left|right", text)
        if len(names) > 1 and not is_prose and len(time := [fine - 1] if fine else next(filter(None, times), [])) == 1:
            yield _Header(delimiter, names, time[0], file[0] if len(file) == 1 else None, fine)


def _cells(text: str, delimiter: str) -> list[str]:
    text = text.replace("\t", " ") if delimiter == " " else text
    return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]


def _anchor(table: Path, names: list[str]) -> Path:
    """What the names are relative to: the list, but EuRoC's data.csv names the files in data/."""
    inner = table.with_suffix("") / table.name
    for anchor in (table, inner):
        if any(os.path.exists(resolve(name, anchor)) for name in names):
            return anchor
    return inner if os.path.isdir(inner.parent) and Path(names[0]).name == names[0] else table
