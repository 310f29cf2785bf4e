"""Files of true poses: TUM's, EuRoC's, KITTI's, and any table whose header names a quaternion's columns."""

import math
import re
from array import array
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pixro.errors import InputError
from pixro.io.cells import is_comment, number, numbered_lines, split_numbers, to_number, without_comment
from pixro.io.times import stated_unit
from pixro.support.arrays import Floats
from pixro.support.text import read_text

_TUM = "'timestamp tx ty tz qx qy qz qw'"
_TOLERANCE = 0.02  # of a quaternion's length and of a rotation matrix's entries
_MATRIX = (0, 1, 2, 4, 5, 6, 8, 9, 10)  # the rotation in a 3x4 or 4x4 matrix, row by row
_W_FIRST = (5, 6, 7, 4)
# A component's letter in each way of naming them. With digits, q0 and q4 are both the scalar.
_SPELLINGS = ("xyzw", "1230", "1234", "ijkr", "ijkw", "xyzs", "bcda")
_HEADINGS_KEPT = 50


@dataclass(frozen=True, eq=False)
class Poses:
    stamps: Floats | None  # as they are written; KITTI has none
    unit: str | None  # where the header states it
    quaternions: Floats  # x, y, z, w, from the sensor to the world


@dataclass(frozen=True)
class _Columns:
    count: int
    time: int | None
    rotation: tuple[int, ...]  # x, y, z, w, or the nine of a matrix
    nanoseconds: int | None = None  # where the time is split in two


def read_poses(path: Path) -> Poses:
    headings: list[str] = []
    columns = None
    stamps, rotations, lines = array("d"), array("d"), array("q")
    for line, text in numbered_lines(read_text(path), path):
        cells = [] if is_comment(text) else split_numbers(without_comment(text))
        where = f"{path}: line {line}"
        if columns is None:
            if sum(to_number(cell) is not None for cell in cells) <= len(cells) / 2:
                headings = [*headings[-_HEADINGS_KEPT:], text]
                continue
            columns = _named_columns(headings, cells) or _usual_columns(headings, cells, where)
        if not cells or text in headings:
            continue
        if len(cells) != columns.count:
            raise InputError(f"{where} has {len(cells)} values, and the first pose {columns.count}")
        if columns.time is not None:
            fraction = 0 if columns.nanoseconds is None else number(cells[columns.nanoseconds], where) / 1e9
            stamps.append(number(cells[columns.time], where) + fraction)
        rotations.extend(number(cells[index], where) for index in columns.rotation)
        lines.append(line)
    if columns is None or len(lines) < 2:
        raise InputError(f"{path}: needs at least 2 poses, such as lines of {_TUM}")
    table = np.array(rotations).reshape(len(lines), -1)
    with np.errstate(all="ignore"):
        quaternions = (_unit_quaternions if table.shape[1] == 4 else _from_matrices)(table, lines, path)
    unit = "s" if columns.nanoseconds is not None else next(filter(None, map(stated_unit, reversed(headings))), None)
    return Poses(None if columns.time is None else np.array(stamps), unit, quaternions)


def _unit_quaternions(table: Floats, lines: "array[int]", path: Path) -> Floats:
    lengths = np.linalg.norm(table, axis=1)
    for row in np.flatnonzero(np.abs(lengths - 1) > _TOLERANCE)[:1]:
        raise InputError(f"{path}: line {lines[row]}: the quaternion has length {lengths[row]:.3g}, not 1")
    return table


def _from_matrices(table: Floats, lines: "array[int]", path: Path) -> Floats:
    from scipy.spatial.transform import Rotation

    matrices = table.reshape(-1, 3, 3)
    misfit = np.abs(matrices @ matrices.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
    for row in np.flatnonzero(~((misfit <= _TOLERANCE) & (np.linalg.det(matrices) > 0)))[:1]:
        raise InputError(
            f"{path}: line {lines[row]}: its values are no pose matrix, row by row; "
            "for a quaternion, name its columns qx, qy, qz, qw in a header"
        )
    return np.asarray(Rotation.from_matrix(matrices).as_quat())


def _usual_columns(headings: list[str], cells: list[str], where: str) -> _Columns:
    count = len(cells)
    if count == 8:
        w_first = any(
            re.search(r"(?i)(?<![a-z])q?_?w[ ,]*x[ ,]*y[ ,]*z|(scalar|w)[ -]first", text) for text in headings
        ) or any(found[3] < found[0] for text in headings[::-1] for found in _quaternion_columns(_names(text))[:1])
        return _Columns(8, 0, _W_FIRST if w_first else (4, 5, 6, 7))
    if count == 17:  # EuRoC's, with velocities and biases
        return _Columns(17, 0, _W_FIRST)
    if count in (12, 16):
        return _Columns(count, None, _MATRIX)
    if count == 13:
        return _Columns(13, 0, tuple(index + 1 for index in _MATRIX))
    raise InputError(
        f"{where} has {count} values, not the 8 of {_TUM} or the 12 of KITTI, and no header names qx, qy, qz, qw"
    )


def _named_columns(headings: list[str], cells: list[str]) -> _Columns | None:
    for heading in reversed(headings):
        names = _names(heading)
        if len(names) != len(cells) or not (candidates := _quaternion_columns(names)):
            continue
        # In `x y z w x y z`, only the numbers show which three go with w.
        rotation = min(candidates, key=lambda found: abs(math.hypot(*(to_number(cells[i]) or 0 for i in found)) - 1))
        free = {index: name for index, name in enumerate(names) if index not in rotation}
        fine = next((i for i, name in free.items() if i and re.search(r"(n|nano)secs?$", name)), None)
        if fine is not None and re.search(r"secs?$", names[fine - 1]):
            return _Columns(len(cells), fine - 1, rotation, fine)
        timed = (i for pattern in ("stamp", r"time|^ts?([mun]?s)?$|^sec") for i in free if re.search(pattern, free[i]))
        first = 0 if 0 in free and not re.fullmatch(r"[pt]?(os(ition)?)?x", names[0]) else None
        return _Columns(len(cells), next(timed, first), rotation)
    return None


def _names(heading: str) -> list[str]:
    """The columns' names in lower case, without units and punctuation."""
    text = re.sub(r"[\[(]([0-4wxyz])[\])]", r"\1", heading.lower())
    text = re.sub(r"\[[^][]*\]|\([^()]*\)", "", text).lstrip('#%/" ')
    separator = next((mark for mark in ",;\t|" if text.count(mark) >= 3), None)
    names = (re.sub(r"[^a-z0-9]", "", name) for name in text.split(separator))
    return [name for name in names if name]


def _quaternion_columns(names: list[str]) -> list[tuple[int, ...]]:
    """Where x, y, z and w may be: four names that differ only in the component's letter."""
    found = []
    for start in range(len(names) - 3):
        window = names[start : start + 4]
        for place, stems in ((-1, {name[:-1] for name in window}), (0, {name[1:] for name in window})):
            letters = [name[place] for name in window]
            for spelling in _SPELLINGS if len(stems) == 1 and min(stems).startswith("q") else _SPELLINGS[:1]:
                if len(stems) == 1 and set(letters) == set(spelling):
                    found.append(tuple(start + letters.index(letter) for letter in spelling))
    if not found:  # columns in any order
        for stem in dict.fromkeys(name[:-1] for name in names if name.endswith("w")):
            if all(names.count(stem + letter) == 1 for letter in "xyzw"):
                found.append(tuple(names.index(stem + letter) for letter in "xyzw"))
    # A run that is cut in the middle, such as `y z w x`, comes last.
    return sorted(found, key=lambda columns: columns[:3] != tuple(range(columns[0], columns[0] + 3)))
