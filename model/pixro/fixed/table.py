"""The table of formats, and its TOML file."""

import hashlib
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path

from pixro.errors import InputError, unknown
from pixro.fixed.format import Format
from pixro.fixed.renames import current_name
from pixro.support.files import write_text
from pixro.support.text import MAX_NESTING, check_brackets, first_line, read_text, too_deep

VERSION = 2
READABLE_VERSIONS = ("1", "2")  # they differ only in the names of `pixro.fixed.renames`
MODES = ("rounding", "overflow")
MAX_BYTES = 256 << 10


class FormatTable(Mapping[str, Format]):
    """An immutable format for each signal, which also answers to the signal's former name."""

    def __init__(self, formats: Mapping[str, Format]) -> None:
        self._formats = {current_name(signal): format for signal, format in formats.items()}
        self._hash = hash(frozenset(self._formats.items()))

    def __getitem__(self, signal: str) -> Format:
        return self._formats[current_name(signal)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._formats)

    def __len__(self) -> int:
        return len(self._formats)

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return FormatTable, (self._formats,)  # a string's hash differs between processes

    @property
    def digest(self) -> str:
        """A SHA-256 in hex of every signal's format and modes, whatever their order or the file that they came from."""
        lines = sorted(f"{signal} {format} {format.rounding} {format.overflow}\n" for signal, format in self.items())
        return hashlib.sha256("".join(lines).encode()).hexdigest()

    def updated(self, changes: Mapping[str, Format]) -> "FormatTable":
        for signal in changes:
            if signal not in self:
                raise unknown("signal", signal, self)
        return FormatTable(self._formats | FormatTable(changes)._formats)

    def to_toml(self) -> str:
        lines = [f"version = {VERSION}", "", "[signals]"]
        for signal, format in self.items():
            entry = f'"{format}"'
            if format != Format.parse(str(format)):
                entry = f'{{ format = {entry}, rounding = "{format.rounding}", overflow = "{format.overflow}" }}'
            lines.append(f"{signal} = {entry}")
        return "\n".join(lines) + "\n"

    def save(self, path: Path) -> None:
        write_text(path, self.to_toml())

    @classmethod
    def load(cls, path: Path, base: "FormatTable | None" = None) -> "FormatTable":
        """Read a file. With a `base`, it may name only the base's signals, and the others keep their formats."""
        text = read_text(path, MAX_BYTES)
        try:
            formats = _parse(_document(text))
            return cls(formats) if base is None else base.updated(formats)
        except ValueError as error:
            raise InputError(f"{path}: {first_line(error)}") from error


def _document(text: str) -> dict[str, object]:
    check_brackets(text)
    # Each dot of a key is a level, and costs the parser a copy of the levels before it.
    bare = re.sub(r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#.*""", "", text)
    if any(key.count(".") > MAX_NESTING for key in re.split(r"[=,\n]", bare)):
        raise too_deep()
    try:
        return tomllib.loads(text.replace("\xa0", " "))
    except RecursionError as error:
        raise too_deep() from error


def _lower_keys(table: dict[str, object], valid: tuple[str, ...] = ()) -> dict[str, object]:
    lowered: dict[str, object] = {}
    for key, value in table.items():
        if valid and key.lower() not in valid:
            raise unknown("key", key, valid)
        if key.lower() in lowered:
            raise InputError(f"{key} is given twice")
        lowered[key.lower()] = value
    return lowered


def _parse(document: dict[str, object]) -> dict[str, Format]:
    signals = next((value for key, value in document.items() if key.lower() == "signals"), None)
    if not isinstance(signals, dict):
        raise InputError("no [signals] table")
    document = _lower_keys(document, ("version", "signals", *MODES))
    if str(document.get("version", VERSION)).strip() not in READABLE_VERSIONS:
        readable = " or ".join(READABLE_VERSIONS)
        raise InputError(f"format version {document['version']!r} is not {readable}, which this release reads")
    defaults = {mode: str(document[mode]).strip().lower() for mode in MODES if mode in document}
    Format(True, 1, 0, **defaults)  # a bad default is the file's fault, not its first signal's
    formats = {}
    for signal, entry in _lower_keys(signals).items():
        if current_name(signal) in formats:
            raise InputError(f"{current_name(signal)} is given twice, once under its former name")
        try:
            given = _lower_keys(entry, ("format", *MODES)) if isinstance(entry, dict) else {"format": entry}
            fields = {key: str(value).strip().lower() for key, value in (defaults | given).items()}
            formats[current_name(signal)] = Format.parse(fields.pop("format", ""), **fields)
        except InputError as error:
            raise InputError(f"signal {signal}: {error}") from error
    return formats
