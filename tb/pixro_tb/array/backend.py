"""The `array` back end: the emitted Verilog, simulated and held against the model."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from pixro.errors import InputError, Notice, require
from pixro.fixed.table import FormatTable
from pixro.optics.pinhole import Camera
from pixro.pe.tables import default_formats
from pixro.problem import Pair, Solution
from pixro.settings import Settings
from pixro.support.arrays import Frame
from pixro_rtl.array import TOP, ArrayDesign, array_design
from pixro_rtl.array.design import CAPABILITIES as CAPABILITIES
from pixro_tb.array.bench_jobs import Job, Solve
from pixro_tb.array.benches import run_bench
from pixro_tb.array.tracker import ArrayTracker

_SLOW_SIDE = 64  # in PEs


def solve_all(
    solves: Sequence[Solve],
    formats: FormatTable,
    simulator: str = "verilator",
    waves: Path | None = None,
    sources: Mapping[str, str] | None = None,
    coverage: Path | None = None,
    **options: Any,
) -> list[Solution]:
    """Solve pairs one after another on one array. `sources` stand in for the emitted ones, such as a netlist.

    The `options` are those of `array_design`.
    """
    size, settings = solves[0].pair.camera.width, solves[0].settings
    design = _design_for(solves[0].pair.camera, settings, formats, options)
    for each in solves:
        camera = each.pair.camera
        if _design_for(camera, each.settings, formats, options).program is not design.program:
            raise InputError("one array takes one size, topology and schedule, and one plan of stages")
        if each.carried and not design.listing.kept:
            raise InputError("the plain array overwrites its frames, so it needs both for every pair")
        # Settings that the formats cannot hold are refused before anything is built.
        design.setting_words(camera, each.settings, each.pair.start)
    job = Job(size, settings, formats, tuple(solves), options)
    return run_bench("array_bench", TOP, job, simulator, waves, sources, coverage)


def solve(
    pair: Pair,
    settings: Settings,
    formats: FormatTable | None = None,
    record: Collection[int] = (),
    simulator: str = "verilator",
    waves: Path | None = None,
    files: Mapping[str, str] | None = None,
    fold: int | None = None,
    interface: str | None = None,
) -> Solution:
    """The hardware's estimate. Raises `MismatchError` if any word differs from the model's after any iteration."""
    formats = formats or default_formats(settings, pair.camera)
    options: dict[str, Any] = {"fold": fold, "interface": interface}
    _prepare(_design_for(pair.camera, settings, formats, options), settings)
    return solve_all([Solve(pair, settings, frozenset(record))], formats, simulator, waves, files, **options)[0]


def tracker(
    first: Frame,
    camera: Camera,
    settings: Settings,
    formats: FormatTable | None = None,
    estimates: bool = False,
    simulator: str = "verilator",
    files: Mapping[str, str] | None = None,
    fold: int | None = None,
    interface: str | None = None,
) -> ArrayTracker:
    formats, options = formats or default_formats(settings, camera), {"fold": fold, "interface": interface}
    job = Job(camera.width, settings, formats, options=options | {"keyframes": True})
    design = _design_for(camera, settings, formats, job.options)
    design.setting_words(camera, settings)
    _prepare(design, settings)
    return ArrayTracker(job, first, camera, estimates, simulator, files)


def _design_for(camera: Camera, settings: Settings, formats: FormatTable, options: Mapping[str, Any]) -> ArrayDesign:
    if camera.width != camera.height:
        raise InputError(f"the array needs square frames, not {camera.width}x{camera.height}")
    return array_design(camera.width, settings, formats, **options)


def _prepare(design: ArrayDesign, settings: Settings) -> None:
    require("cocotb", "sim")  # now, rather than after emitting the design
    if (side := design.geometry.pes.width) >= _SLOW_SIDE:
        folded = f"--fold {design.size // 16} gives the same bits quickly"
        remedy = folded if settings.schedule == "sweep" else "a size of 16 is quick"
        warnings.warn(
            f"an array of {side}x{side} PEs takes many minutes and gigabytes to build and simulate; {remedy}",
            Notice,
            stacklevel=3,
        )
