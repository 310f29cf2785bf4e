"""The values of a calibration document, whatever the spelling of their keys."""

import math
import re
from typing import Any

from pixro.io.calibration.documents import Repeated

Node = dict[str, Any]


def plain(word: object) -> str:
    """Keys and names are matched in lower case without separators."""
    return re.sub(r"[\s_-]", "", str(word)).lower()


def plain_keys(value: Any) -> Node:
    return {plain(key): item for key, item in value.items()} if isinstance(value, dict) else {}


def first_of(node: Node, *keys: str) -> Any:
    return next((node[key] for key in keys if key in node), None)


def numbers(value: Any, what: str) -> list[float]:
    """A matrix of any of the dialects, row by row. Raises `ValueError`."""
    if isinstance(value, dict):
        value = plain_keys(value).get("data", "no data")
    if isinstance(value, Repeated):
        raise ValueError(f"{what} is given twice, with different values; delete the one that is out of date")
    rows = value if isinstance(value, list) else [value]
    found = []
    for item in (item for row in rows for item in (row if isinstance(row, list) else [row])):
        try:
            number = float(item.replace("\u2212", "-") if isinstance(item, str) else item)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            shown = "a nested value" if isinstance(item, dict | list) else repr(item)[:40]
            raise ValueError(f"{what} holds {shown}, which is not a finite number")
        found.append(number)
    return found


def scalar(value: Any, what: str) -> float:
    found = numbers(value, what)
    if len(found) != 1:
        raise ValueError(f"{what} must be one number, not {len(found)}")
    return found[0]


def is_true(value: Any) -> bool:
    return plain(value) not in ("0", "0.0", "false", "no", "none", "")
