"""Lists of frames, such as TUM's `rgb.txt` and EuRoC's `data.csv`, as people and spreadsheets save them."""

import csv
import os
import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pixro.errors import InputError
from pixro.io.cells import is_comment, number, numbered_lines, resolve, without_comment
from pixro.io.frames.folders import Listing
from pixro.io.frames.images import is_image_name
from pixro.io.times import stated_unit
from pixro.support.text import read_text

_TIMED_FRAME = re.compile(r'"?([-+]?\d++(?:[.,]\d++)?(?:[eE][-+]?\d+)?)"?(?:\s*+[,;|]\s*+|\s++)(.+)')
_SECOND_FRAME = re.compile(r"(?<=\.[A-Za-z]{3})\s++\d+\.\d+\s++\S+$")  # the depth half of a TUM association
_NAME_COLUMN = re.compile(r"(file|image|img)?[ _]?(name|path|file)?")


@dataclass(frozen=True)
class _Header:
    delimiter: str
    count: int
    time: int
    name: int


def read_frame_list(path: Path) -> Listing:
    """Lines of `timestamp filename`, a table whose header names those two columns, or file names alone."""
    names: list[str] = []
    stamps: list[float] = []
    headings: set[str] = set()  # joined lists repeat theirs
    header = unit = None
    for line, whole in numbered_lines(read_text(path), path):
        where, text = f"{path}: line {line}", "" if is_comment(whole) or whole in headings else without_comment(whole)
        stamp, name = _time_and_name(text, header, path)
        if not names and not is_image_name(name) and not os.path.isfile(resolve(name, path)):
            headings.add(whole)
            header, unit = _header(whole) or header, stated_unit(whole) or unit
        elif text:
            if stamp is None and (stamps or (header and not os.path.isfile(resolve(name, path)))):
                raise InputError(f"{where}: expected 'timestamp filename', not {text[:60]!r}")
            if stamp is not None and len(names) > len(stamps):
                raise InputError(f"{where} has a timestamp, but {names[-1][:60]!r} before it has none")
            if stamp is not None:
                stamps.append(number(stamp, where))
                if len(stamps) > 1 and stamps[-1] <= stamps[-2]:
                    raise InputError(
                        f"{where}: timestamp {stamp[:40]} does not increase; are they unsorted or rounded?"
                    )
            names.append(name)
    if not names:
        raise InputError(f"{path}: lists no images; expected lines of 'timestamp filename'")
    return Listing(names, partial(_listed_file, path), stamps or None, unit)


def _time_and_name(text: str, header: _Header | None, path: Path) -> tuple[str | None, str]:
    if header and text:
        cells = _cells(text, header.delimiter)
        if max(header.time, header.name) < len(cells) <= header.count:
            return cells[header.time], cells[header.name]
    match = _TIMED_FRAME.fullmatch(text)
    if match and not os.path.isfile(resolve(text, path)):  # which a name such as "1 a.png" is
        return match[1], _SECOND_FRAME.sub("", match[2]).strip('" ')
    return None, text.strip('"')


def _header(text: str) -> _Header | None:
    for delimiter in ",;\t| ":
        names = [name.lower() for name in _cells(text.lstrip("# "), delimiter)]
        time = [index for index, name in enumerate(names) if re.fullmatch(r"#?(time|stamp|ts?\b).*", name)]
        file = [index for index, name in enumerate(names) if name and _NAME_COLUMN.fullmatch(name)]
        # With spaces, a title is hard to tell from a header, and a name may hold one.
        if len(time) == len(file) == 1 and (delimiter != " " or names[:2] == [names[file[0]], names[time[0]]]):
            return _Header(delimiter, len(names), time[0], file[0])
    return None


def _cells(text: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]


def _listed_file(table: Path, name: str) -> Path:
    file = resolve(name, table)
    if not os.path.exists(file) and os.path.exists(beside := table.with_suffix("") / name):
        return beside  # EuRoC's data.csv names the files in data/
    return file
