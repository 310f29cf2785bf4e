"""Writes that lose nothing: neither an earlier file to a failed run, nor an input to an output."""

import filecmp
import io
import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from pixro.errors import InputError, Notice

_inputs: ContextVar[dict[int, bool]] = ContextVar("inputs")  # by identity: whether the file is an input, or an output


@contextmanager
def inputs_protected() -> Iterator[None]:
    """In this block, `atomic_path` refuses to change a file that was given to `note_input`, unless it wrote it."""
    token = _inputs.set({})
    try:
        yield
    finally:
        _inputs.reset(token)


def note_input(path: Path) -> None:
    if identity := _identity(path):
        _inputs.get({}).setdefault(identity, True)


def is_input(path: Path) -> bool:
    return _inputs.get({}).get(_identity(path), False)


def _identity(path: Path) -> int:
    """0 if there is no such file. Links, and folders that ignore case, give one file many names."""
    try:
        found = os.stat(path)
    except (OSError, ValueError):
        return 0
    return hash((found.st_dev, found.st_ino, found.st_mtime_ns))


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from error


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block succeeds."""
    temporary = path.parent / f".{os.urandom(6).hex()}{path.suffix}"
    try:
        with _writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            if not is_input(path):
                os.replace(temporary, path)
                _inputs.get({})[_identity(path)] = False
            elif not filecmp.cmp(temporary, path, shallow=False):
                raise InputError(f"{path}: would overwrite a file that this run uses; write somewhere else")
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")


class GrowingFile:
    """Text that reaches the disk piece by piece, and that no other writer shares.

    If `path` is taken, the text grows in a file beside it, which takes its place when it is closed.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._target = path, Path(os.path.realpath(path))
        self._file: io.BufferedWriter | None = None
        self._beside: Path | None = None
        self._whole, self._broken = 0, False  # the bytes of whole pieces, and whether a write failed

    @property
    def begun(self) -> bool:
        return self._file is not None

    def append(self, text: str) -> None:
        with _writing(self._path):
            self._file = self._file or self._open()
            try:
                size = self._file.write(text.encode("utf-8", "backslashreplace"))
                self._file.flush()
            except OSError:
                self._broken = True
                raise
            self._whole += size

    def _open(self) -> io.BufferedWriter:
        if self._path.exists() and not self._path.is_file():  # a pipe or a device
            return self._path.open("wb")
        self._target.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            return self._target.open("xb")
        self._beside = self._target.with_stem(f"{self._target.stem[:100]}.partial-{os.urandom(3).hex()}")
        return self._beside.open("xb")

    def close(self, failed: bool) -> None:
        """After a failure an earlier file stays as it was."""
        if self._file is None:
            return
        if self._broken:
            with suppress(OSError):
                self._file.close()
            with suppress(OSError):  # half a row would be misread, and a full disk wants its room back
                self._beside.unlink() if self._beside else os.truncate(self._target, self._whole)
            return
        with _writing(self._path):
            self._file.close()
            if self._beside and failed:
                warnings.warn(f"{self._path} is as it was; the rows so far are in {self._beside}", Notice, stacklevel=2)
            elif self._beside:
                with suppress(OSError):
                    shutil.copymode(self._target, self._beside)
                os.replace(self._beside, self._target)
