"""What each target of `pixro emit` writes."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import cast

from pixro.scenes.golden import golden_pair
from pixro_rtl.emission import array_folder, core_folder, released
from pixro_rtl.emission.request import Design, Emitted, Facts
from pixro_rtl.hls import emit_hls, papers
from pixro_rtl.hls.project import storage_for
from pixro_rtl.vectors import emit_vectors


@dataclass(frozen=True)
class Target:
    backend: str  # whose options it takes
    emit: Callable[[Design], Emitted]
    released: Callable[[Path], list[str]]
    verilog: Callable[[Design], dict[str, str]] | None = None


def _hls(design: Design) -> Emitted:
    camera = design.camera
    files = emit_hls(camera.width, camera.height, design.settings, design.formats.table, camera)
    storage = storage_for(camera, design.settings, design.formats.table)
    return Emitted(files, cast(Facts, papers.facts(storage)), papers.manual(storage), papers.remarks(storage))


def _vectors(design: Design) -> Emitted:
    files = emit_vectors(golden_pair(design.camera, design.settings.seed), design.settings, design.formats.table)
    return Emitted(files, manual="`manifest.json` gives the fields of each kernel's `_in.hex` and `_out.hex`.")


TARGETS = {
    "array": Target("array", array_folder.emit, released.array, array_folder.verilog),
    "core": Target("core", core_folder.emit, released.core, core_folder.verilog),
    "hls": Target("hls", _hls, released.hls),
    "vectors": Target("fixed", _vectors, released.vectors),
}
