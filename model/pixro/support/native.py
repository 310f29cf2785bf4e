"""Compile C once per source and processor, and load it."""

import ctypes
import os
import platform
import shlex
import shutil
import warnings
from functools import cache
from pathlib import Path

from pixro.errors import InputError, Notice
from pixro.support.cache import cache_entry, cached

_COMPILERS = {"CC": ("cc", "gcc", "clang", "g++"), "CXX": ("c++", "g++")}


def find_compiler(variable: str = "CC") -> list[str]:
    """The command in that variable, which may carry flags, or else the usual one. Empty if it is not on PATH."""
    if not (given := os.environ.get(variable, "").strip()):
        return [path for name in _COMPILERS[variable] if (path := shutil.which(name))][:1]
    try:
        program, *flags = [given] if shutil.which(given) else shlex.split(given)  # a path may have a space
    except ValueError as error:
        raise InputError(f"{variable}={given} is not a command: {error}") from None
    return [path, *flags] if (path := shutil.which(program)) else []


def require_compiler(variable: str) -> list[str]:
    if compiler := find_compiler(variable):
        return compiler
    raise InputError(_missing(variable))


def _missing(variable: str) -> str:
    name = os.environ.get(variable, "").strip() or _COMPILERS[variable][0]
    return f"{name} is not on PATH: install {_COMPILERS[variable][1]} or clang, or set {variable}"


def can_compile() -> bool:
    """For a model that has NumPy to fall back on."""
    if not (compiler := find_compiler()):
        _notice_once(f"with no C compiler the models run on NumPy, tens of times slower; {_missing('CC')}")
    return bool(compiler)


@cache
def _notice_once(text: str) -> None:
    warnings.warn(text, Notice, stacklevel=3)


def thread_count() -> int:
    """`$PIXRO_THREADS`, or every core this process may use."""
    text = os.environ.get("PIXRO_THREADS")
    if text is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"PIXRO_THREADS must be a positive integer, not {text!r}")
    return int(text)


@cache
def _processor() -> str:
    """What -march=native depends on, so that a shared cache never serves another processor's code."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return platform.machine() + next((line for line in lines if line.startswith(("flags", "Features"))), "")


@cache
def load_library(source: str, flags: tuple[str, ...] = ()) -> ctypes.CDLL:
    """The shared library of a C source, optimised for this processor."""
    tuning = ["-march=native", "-mprefer-vector-width=512"] if platform.machine() == "x86_64" else []
    command = [*require_compiler("CC"), "-O3", "-shared", "-fPIC", *tuning, *flags]

    def compile_to(library: Path) -> None:
        from pixro.support.processes import run_tool  # most runs find the library in the cache, and need not import it

        run_tool([*command, "-x", "c", "-", "-o", library, "-lm"], feed=source)

    return ctypes.CDLL(str(cached(cache_entry("native", source, command, _processor()).with_suffix(".so"), compile_to)))
