"""The format tables that ship with pixro."""

from functools import cache
from pathlib import Path

from pixro.fixed.table import FormatTable

SHIPPED = ("fast", "robust", "robust-small", "local", "local-small", "lean", "wide")
BASES = {
    "fast": "wide",
    "robust": "wide",
    "robust-small": "robust",
    "local": "robust",
    "local-small": "local",
    "lean": "robust",
}


@cache
def shipped_formats(name: str) -> FormatTable:
    """`wide` has every signal, and each other table lists those in which it differs from its base."""
    path = Path(__file__).with_name(f"{name}.toml")
    return FormatTable.load(path, base=shipped_formats(BASES[name]) if name in BASES else None)
