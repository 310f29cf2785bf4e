"""Builds that are kept between runs, and shared between processes."""

import hashlib
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

from platformdirs import user_cache_path

from pixro.errors import InputError
from pixro.support.files import atomic_path, write_text


def cache_directory(kind: str) -> Path:
    """In `$PIXRO_CACHE`, or else in the user's cache folder."""
    root = Path(os.environ.get("PIXRO_CACHE") or user_cache_path("pixro")).absolute()
    try:
        (root / kind).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{root}: cannot cache builds: {error.strerror}; set PIXRO_CACHE") from error
    return root / kind


def cache_entry(kind: str, *key: object) -> Path:
    """The place for what depends on `key` alone. Its `repr` must be the same in every process."""
    return cache_directory(kind) / hashlib.sha256(repr(key).encode()).hexdigest()[:24]


def locked(path: Path) -> AbstractContextManager[object]:
    """One process or thread at a time enters."""
    from filelock import FileLock  # it takes as long to import as NumPy, and most runs build nothing

    return FileLock(f"{path}.lock")


def cached(path: Path, make: Callable[[Path], object], key: object = None) -> Path:
    """The file, which `make` writes to the path that it is given, unless it is there, whole, and made for this `key`.

    A hash beside it tells, since loading a library that a full disk or a copy has cut would end the process.
    """
    seal = Path(f"{path}.sha256")

    def digest() -> str:
        return hashlib.sha256(repr(key).encode() + path.read_bytes()).hexdigest()

    def whole() -> bool:
        return seal.is_file() and path.is_file() and seal.read_bytes() == digest().encode()

    if not whole():
        with locked(path):
            if not whole():  # another process may have made it meanwhile
                with atomic_path(path) as temporary:
                    make(temporary)
                write_text(seal, digest())
    return path
