"""`pairs.csv` in, as people and spreadsheets save them; CSV out."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pixro.errors import InputError
from pixro.io.cells import is_comment, number, resolve
from pixro.io.frames.images import is_image_name
from pixro.support.arrays import Floats
from pixro.support.files import atomic_path
from pixro.support.text import read_text

_DELIMITERS = ",;\t| "
_FRAME_COLUMNS = ("framea", "frameb")
_TRUTH_COLUMNS = ("rx", "ry", "rz")
_HEADER_WITHIN = 50  # lines
_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@]")  # which a spreadsheet would run


@dataclass(frozen=True, eq=False)
class PairRow:
    name_a: str  # as the table writes them
    name_b: str
    path_a: Path
    path_b: Path
    truth: Floats | None
    line: int


def read_pairs(path: Path) -> list[PairRow]:
    """The rows of a table with the columns `frame_a,frame_b` and, optionally, `rx,ry,rz` in radians."""
    header, rows = _pair_table(path)
    present = [column for column in _TRUTH_COLUMNS if column in header]
    if 0 < len(present) < 3:
        raise InputError(f"{path}: the truth needs all of rx, ry, rz, and the header has only {', '.join(present)}")
    if strays := [column for column in header if re.match(r"r[xyz][(\[]?(deg|°)", column)]:
        raise InputError(f"{path}: column {strays[0]!r} is in degrees; the truth is rx, ry, rz in radians")
    for column in (*_FRAME_COLUMNS, *present):
        if header.count(column) > 1:
            raise InputError(f"{path}: the header has the column {column.replace('frame', 'frame_')} twice")
    pairs = []
    for line, cells in rows:
        commented = bool(cells) and is_comment(cells[0]) and not is_image_name(cells[0])
        if not any(cells) or commented or _column_names(cells) == header:
            continue
        where = f"{path}: line {line}"
        if any(cells[len(header) :]):
            raise InputError(
                f"{where} has {len(cells)} cells under a header of {len(header)}; "
                "quote cells that hold the separator, such as decimal commas"
            )
        row = dict(zip(header, cells, strict=False))
        name_a, name_b = (row.get(column, "") for column in _FRAME_COLUMNS)
        if not (name_a and name_b):
            raise InputError(f"{where}: {'frame_b' if name_a else 'frame_a'} is empty")
        paths = resolve(name_a, path), resolve(name_b, path)
        pairs.append(PairRow(name_a, name_b, *paths, _truth(row, where), line))
    if not pairs:
        raise InputError(f"{path}: has a header but no pairs")
    return pairs


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write atomically. Pass numbers as numbers: text is guarded against being run as a formula."""
    with (
        atomic_path(path) as temporary,
        temporary.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        file.write(csv_line(header))
        file.writelines(map(csv_line, rows))


def csv_line(row: Sequence[object]) -> str:
    cells = []
    for value in row:
        text = "" if value is None else str(value)
        if isinstance(value, str | Path) and _FORMULA.match(text):  # numbers stay numbers
            text = f"'{text}"
        # The csv module would leave ; and tab bare, and some locales' spreadsheets start a new cell there.
        cells.append('"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text)
    return ",".join(cells) + "\n"


def _pair_table(path: Path) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    """The header and the numbered rows under it. The header shows which separator the file uses."""
    lines = io.StringIO(read_text(path)).readlines()
    for index, line in enumerate(lines[:_HEADER_WITHIN]):
        for delimiter in _DELIMITERS:
            cells = next(csv.reader([line[:8192]], delimiter=delimiter, skipinitialspace=True), [])
            header = _column_names(cells)
            is_prose = delimiter == " " and len(header) not in (2, 5)
            if set(_FRAME_COLUMNS) <= set(header) and not is_prose:
                return header, _rows(lines, index + 1, delimiter, path)
    raise InputError(f"{path}: no header with the columns frame_a and frame_b (and optionally rx, ry, rz)")


def _rows(lines: list[str], start: int, delimiter: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    line = start + 1
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}: line {line}: {error}; is a quote left open?") from error


def _column_names(cells: list[str]) -> list[str]:
    names = [re.sub(r"[\s_#-]|[(\[]rad\w*[)\]]", "", cell.lower()) for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names


def _truth(row: dict[str, str], where: str) -> Floats | None:
    if not any(row.get(column) for column in _TRUTH_COLUMNS):
        return None
    truth = [number(row.get(column, ""), f"{where}, {column}") for column in _TRUTH_COLUMNS]
    if math.hypot(*truth) > math.pi + 1e-3:
        raise InputError(f"{where}: the truth turns by {math.hypot(*truth):g}, over π; it must be in radians")
    return np.array(truth)
