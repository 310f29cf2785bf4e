"""The values of a calibration document, whatever the spelling of their keys."""

import math
import re

from pixro.io.calibration.documents import Repeated

Node = dict[str, object]


def plain(word: object) -> str:
    """Keys and names are matched in lower case without separators."""
    return re.sub(r"[\s_-]", "", str(word)).lower()


def plain_keys(value: object) -> Node:
    return {plain(key): item for key, item in value.items()} if isinstance(value, dict) else {}


def listed(value: object) -> list[object]:
    return value if isinstance(value, list) else []


def first_of(node: Node, *keys: str) -> object:
    return next((node[key] for key in keys if key in node), None)


def numbers(value: object, what: str) -> list[float]:
    """A matrix of any of the dialects, row by row. Raises `ValueError`."""
    if isinstance(value, dict):
        value = plain_keys(value).get("data", "no data")
    if isinstance(value, Repeated):
        raise ValueError(f"{what} is given twice, with different values; delete the one that is out of date")
    rows = value if isinstance(value, list) else [value]
    found = []
    for item in (item for row in rows for item in (row if isinstance(row, list) else [row])):
        try:
            number = float(item if isinstance(item, float | int) else str(item).replace("\u2212", "-"))
        except (ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            shown = "a nested value" if isinstance(item, dict | list) else repr(item)[:40]
            raise ValueError(f"{what} holds {shown}, which is not a finite number")
        found.append(number)
    return found


def scalar(value: object, what: str) -> float:
    if value is None:
        raise ValueError(f"{what} is missing")
    found = numbers(value, what)
    if len(found) != 1:
        raise ValueError(f"{what} must be one number, not {len(found)}")
    return found[0]


def is_true(value: object) -> bool:
    return plain(value) not in ("0", "0.0", "false", "no", "none", "")
