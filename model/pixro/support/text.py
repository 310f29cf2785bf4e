"""The one place where text files are decoded."""

import gzip
import io
import json
import math
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pixro.errors import InputError
from pixro.support.files import note_input

MAX_TEXT_BYTES = 256 << 20
MAX_NESTING = 32

_GZIP = b"\x1f\x8b"
_BRACKET = re.compile(r""""(?:[^"\\\n]|\\.)*+"?|#.*|[][{}]""")  # the first two branches step over strings and comments


def read_text(path: Path, limit: int = MAX_TEXT_BYTES) -> str:
    """A file of at most `limit` bytes, with no byte-order mark and only `\\n` as line end."""
    from charset_normalizer import from_bytes
    from charset_normalizer.utils import any_specified_encoding

    data = read_bytes(path, limit).removeprefix(b"\xef\xbb\xbf")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: a workbook or archive, not a text file; save it as CSV UTF-8")
    # On files as short as ours, statistics take even UTF-8 for something else, and garble a path's accents. With a
    # sample of one byte they play no part: Unicode wins wherever it fits.
    encodings = [json.detect_encoding(data), any_specified_encoding(data) or "cp1252", "latin_1"]
    match = from_bytes(data, steps=1, chunk_size=1, threshold=math.inf, cp_isolation=encodings).best()
    if match is None or "\0" in (text := str(match))[:4096]:
        raise InputError(f"{path}: not a text file")
    # DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, limit: int) -> bytes:
    """A file's content, unpacked if it is gzipped. The limit holds before and after that."""
    with reading(path), open(path, "rb") as file:
        too_large = os.fstat(file.fileno()).st_size > limit
        data = b"" if too_large else file.read(limit + 1)
    if data.startswith(_GZIP) and len(data) <= limit:
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: damaged gzip data: {first_line(error)}") from error
    if too_large or len(data) > limit:
        raise InputError(f"{path}: over the limit of {in_binary_units(limit)} for this kind of file")
    return data


def check_brackets(text: str) -> None:
    """Refuse JSON, YAML or TOML that nests too deeply, before a recursive parser meets it."""
    depth = 0
    for token in _BRACKET.finditer(text):
        depth = max(0, depth + {"[": 1, "{": 1, "]": -1, "}": -1}.get(token[0], 0))
        if depth > MAX_NESTING:
            raise too_deep()


def too_deep() -> InputError:
    return InputError(f"nested more deeply than the limit of {MAX_NESTING} levels")


def in_binary_units(size: int) -> str:
    return f"{size >> 20} MiB" if size >> 20 else f"{size >> 10} KiB"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Around the opening of a file, which the system may refuse."""
    note_input(path)
    try:
        yield
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read: {getattr(error, 'strerror', None) or error}") from error


def first_line(error: Exception) -> str:
    """A library's complaint, cut to fit a one-line message."""
    return (str(error).strip().splitlines() or [type(error).__name__])[0]
