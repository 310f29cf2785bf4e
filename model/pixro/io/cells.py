"""Single values of a text table: numbers, times and paths in, spreadsheet-safe text out."""

import math
import os
from pathlib import Path

from pixro.errors import InputError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")
_NANOSECONDS_FROM = 1e15  # no clock in seconds gets here, and any date in nanoseconds does


def to_number(cell: str) -> float | None:
    """A finite number, with a decimal point or comma, or None. No value here has thousands marks."""
    try:
        value = float(cell.strip().replace("\u2212", "-").replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) and "_" not in cell else None


def number(cell: str, where: str) -> float:
    value = to_number(cell)
    if value is None:
        raise InputError(f"{where}: {cell[:40]!r} is not a number" if cell else f"{where} is empty")
    return value


def seconds(timestamp: float) -> float:
    """EuRoC and ROS count nanoseconds."""
    return timestamp / 1e9 if timestamp >= _NANOSECONDS_FROM else timestamp


def resolve(name: str, table: Path) -> Path:
    """The file that a table names, relative to the table, with Windows's backslashes understood."""
    literal = table.parent / name
    if "\\" not in name or os.path.exists(literal):
        return literal
    return table.parent / name.replace("\\", "/")


def as_cell(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula. Numbers stay numbers."""
    if isinstance(value, str | os.PathLike):
        text = str(value)
        return f"'{text}" if text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS) else text
    return value
