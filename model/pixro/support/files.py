"""Atomic writes, and the place for cached builds."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pixro.errors import InputError


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block succeeds."""
    temporary = path.parent / f".{os.urandom(6).hex()}{path.suffix}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        os.replace(temporary, path)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


@contextmanager
def locked(entry: Path) -> Iterator[None]:
    """One process fills a cache entry while the others wait for it."""
    with entry.with_suffix(".lock").open("w") as lock:
        if sys.platform != "win32":
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def cache_directory(kind: str) -> Path:
    """`$PIXRO_CACHE`, else `build/cache` in a checkout, else the user's cache folder."""
    checkout = Path(__file__).parents[3]
    if "PIXRO_CACHE" in os.environ:
        root = Path(os.environ["PIXRO_CACHE"]).absolute()
    elif (checkout / "model" / "pixro").is_dir():
        root = checkout / "build" / "cache"
    else:
        root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pixro"
    try:
        (root / kind).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{root}: cannot cache builds: {error.strerror}; set PIXRO_CACHE") from error
    return root / kind
