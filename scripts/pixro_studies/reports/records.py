"""What a study or a command reports: plain values by name, ready to become JSON or a table's row."""

from collections.abc import Iterable
from typing import Any

from pixro.pe.tables import TableChoice, choose_formats
from pixro.problem import Pair
from pixro.settings import Settings

Row = dict[str, object]  # only ever printed
Record = dict[str, Any]  # read again, by name


def formats_of(choice: TableChoice) -> Record:
    return {"formats": choice.name, "formats_reason": choice.reason}


def default_tables(settings: Settings, pairs: Iterable[Pair]) -> str:
    """The names of the tables that the fixed model takes for these pairs. One that is a surprise gets a `Notice`."""
    choices = [choose_formats(None, settings, camera) for camera in dict.fromkeys(pair.camera for pair in pairs)]
    for choice in choices:
        choice.warn_if_widened()
    return ", ".join(dict.fromkeys(choice.name for choice in choices))


def describe_formats(record: Record) -> str:
    return f"{record['formats']} ({record['formats_reason']})"
