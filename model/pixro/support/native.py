"""Compile C once per source and processor, and load it."""

import ctypes
import os
import platform
import shutil
from functools import cache
from pathlib import Path

from pixro.errors import InputError
from pixro.support.cache import cache_entry, cached


def find_compiler() -> str | None:
    names = [os.environ["CC"]] if "CC" in os.environ else ["cc", "gcc", "clang", "g++"]
    return next(filter(None, map(shutil.which, names)), None)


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
    options = ["-O3", "-shared", "-fPIC", *tuning, *flags]

    def compile_to(library: Path) -> None:
        from pixro.support.processes import run_tool  # most runs find the library in the cache, and need not import it

        if (compiler := find_compiler()) is None:
            raise InputError("no C compiler on PATH: install gcc or clang, or set CC")
        run_tool([compiler, *options, "-x", "c", "-", "-o", library, "-lm"], feed=source)

    return ctypes.CDLL(str(cached(cache_entry("native", source, options, _processor()).with_suffix(".so"), compile_to)))
