"""Compile emitted C++ against the open ap_types headers, once for each text."""

import hashlib
import importlib.util
import tempfile
from pathlib import Path

from pixro.errors import InputError
from pixro.support.cache import cache_directory, cached
from pixro.support.files import write_text
from pixro.support.native import require_compiler
from pixro.support.processes import run_tool

# Compiling the templates takes longer than a solve, and -O2 only adds to that.
OPTIMISE = "-O1"


def find_ap_types(folder: Path | None = None) -> Path:
    """The folder with `ap_fixed.h`: the given one, or that in hls4ml's wheel, which is never imported."""
    if folder is not None:
        for candidate in (Path(folder), Path(folder) / "include"):
            if (candidate / "ap_fixed.h").is_file():
                return candidate.resolve()
        raise InputError(f"{folder}: no ap_fixed.h there; give --ap-types the folder that holds it")
    package = importlib.util.find_spec("hls4ml")
    for root in (package and package.submodule_search_locations) or ():
        if (found := Path(root) / "templates" / "vivado" / "ap_types").is_dir():
            return found
    raise InputError(
        "the ap_types headers are missing: install pixro's 'hls' extra (pip install '.[hls]'), or give --ap-types DIR"
    )


def build(files: dict[str, str], ap_types: Path | None = None, folder: str = ".", optimise: str = OPTIMISE) -> Path:
    """The executable of the `.cpp` files among `files` that lie directly in `folder`."""
    headers, compiler, options = find_ap_types(ap_types), require_compiler("CXX"), ("-std=c++14", optimise, "-w")
    units = [name for name in files if name.endswith(".cpp") and Path(name).parent == Path(folder)]
    digest = hashlib.sha256(repr((sorted(files.items()), units, options, compiler)).encode())
    for header in sorted([*headers.glob("ap_*.h"), *headers.glob("etc/ap_*.h")]):
        digest.update(header.read_bytes())

    def compile_to(executable: Path) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            for name, text in files.items():
                write_text(Path(scratch) / name, text)
            command = [*compiler, *options, "-I", str(headers), *units, "-o", str(executable)]
            run_tool(command, Path(scratch), name=f"{compiler[0]} with the headers in {headers}")

    return cached(cache_directory("hls") / digest.hexdigest()[:24], compile_to)
