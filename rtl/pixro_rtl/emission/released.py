"""Recognise each target's files in a folder that was written before builds had manifests.

Each function gives their names, or none if the folder holds no such build.
"""

import json
from collections.abc import Sequence
from pathlib import Path

from pixro_rtl.array.geometry import SIDES


def _if_whole(folder: Path, always: Sequence[str], sometimes: Sequence[str] = ()) -> list[str]:
    return [*always, *sometimes] if all((folder / name).is_file() for name in always) else []


def array(folder: Path) -> list[str]:
    tiles = [f"pixro_tile{side}.v" for side in SIDES]
    return _if_whole(folder, ["pixro_array.v", "pixro_pixel.v"], ["pixro_node.v", *tiles])


def core(folder: Path) -> list[str]:
    return _if_whole(folder, ["pixro_core.v", "pixro_core.h"], ["pixro_core_registers.md", "pixro_core.core"])


def hls(folder: Path) -> list[str]:
    headers = [f"pixro_{name}.h" for name in ("arithmetic", "graph", "tb", "types", "kernels")]
    others = ["pixro_tb.cpp", "run_hls.tcl", "golden_input.dat", "golden_output.dat"]
    return _if_whole(folder, ["pixro_frame.cpp", "pixro_frame.h"], [*headers, *others])


def vectors(folder: Path) -> list[str]:
    try:
        kernels = json.loads((folder / "manifest.json").read_bytes())["kernels"].values()
        names = [kernel[side]["file"] for kernel in kernels for side in ("in", "out") if kernel[side]]
        return ["manifest.json", *(Path(name).name for name in names)]
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return []
