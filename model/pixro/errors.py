"""The ways in which a run fails, and the warning of one that goes on."""

import difflib
import importlib
import reprlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import TextIO


class InputError(ValueError):
    """A `ValueError` for bad input or a missing tool. Its one line names the cause; the command exits 2."""


class SettingError(InputError):
    """A setting that its format cannot hold. `cause` lacks the advice, for callers that have no table to change."""

    def __init__(self, cause: str, signal: str) -> None:
        super().__init__(cause, signal)
        self.cause, self.signal = cause, signal

    def __str__(self) -> str:
        return f"{self.cause}: change the format of signal {self.signal}"


class MismatchError(AssertionError):
    """Hardware and model disagree; the command exits 1."""


class CrashError(RuntimeError):
    """A simulator, tool or worker died, so nothing is known about the result; the command exits 3."""


class Notice(UserWarning):
    """A warning of something that was assumed, left out or will be slow. The command prints it as one line."""


def print_notices() -> None:
    """From now on, show each distinct `Notice` once, as the command's other remarks are shown."""
    usual, shown = warnings.showwarning, set()

    def show(
        message: Warning | str,
        category: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if not issubclass(category, Notice):
            usual(message, category, filename, lineno, file, line)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"pixro: {message}", file=sys.stderr, flush=True)

    warnings.simplefilter("always", Notice)
    warnings.showwarning = show


@contextmanager
def notices_held() -> Iterator[None]:
    """Warn only once the block has ended well, so that bad input gets nothing but its one line."""
    with warnings.catch_warnings(record=True) as held:
        warnings.simplefilter("always", Notice)
        yield
    for warning in held:
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def unknown(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest valid one."""
    nearest = difflib.get_close_matches(str(name), list(valid), n=1, cutoff=0)
    return InputError(f"unknown {kind} {name!r}; the nearest is {nearest[0]!r}")


def wrong_kind(name: str, wanted: str, given: object) -> InputError:
    """The error for an argument of the wrong type, as only Python's callers can give."""
    return InputError(f"{name} must be {wanted}, not the {type(given).__name__} {reprlib.repr(given)}")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{module} is not installed: install pixro's '{extra}' extra (pip install '.[{extra}]')"
        ) from error
