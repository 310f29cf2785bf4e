"""The two ways a run fails on purpose."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """Bad input or a missing tool. The message is one line that names the cause; the command exits 2."""


class MismatchError(AssertionError):
    """Hardware and model disagree; the command exits 1."""


def unknown(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest valid one."""
    nearest = difflib.get_close_matches(str(name), list(valid), n=1, cutoff=0)
    return InputError(f"unknown {kind} {name!r}; the nearest is {nearest[0]!r}")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{module} is not installed: install pixro's '{extra}' extra (pip install '.[{extra}]')"
        ) from error
