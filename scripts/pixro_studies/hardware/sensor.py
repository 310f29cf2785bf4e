"""The array as a chip: its area, pitch, frame rate and power in a library of standard cells."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

from pixro.support.files import atomic_path
from pixro_rtl.emission.build import Build
from pixro_rtl.synthesis.cells.liberty import Library
from pixro_rtl.synthesis.cells.silicon import in_silicon
from pixro_studies.hardware.implementation import array_cycles, rates
from pixro_studies.reports.records import Record

CAVEAT = "cells only, with memories as flip-flops: there is no layout, clock tree, photodiode or converter"


def as_sensor(build: Build, library: Library, out: Path, progress: Callable[[str], None]) -> Record:
    array, periods = build.design.array, array_cycles(build.design)
    geometry, pixels = array.geometry, array.size**2
    silicon = in_silicon(build.verilog, library, out / f"array-cells-fold{geometry.fold}", progress)
    area, mhz = sum(silicon.areas.values()), 1e3 / silicon.period_ns
    return {
        "library": library.name,
        "fold": geometry.fold,
        "interface": geometry.interface,
        "pes": sum(array.pe_counts.values()),
        "area_um2": round(area),
        "area_um2_per_pixel": round(area / pixels),
        "pitch_um": math.sqrt(area / pixels),
        "bits_per_pixel": sum(silicon.registers.values()) / pixels,
        "fmax_mhz": mhz,
        **rates(periods, mhz),
        "power_w": silicon.watts,
        "area_um2_by_module": {name: round(area) for name, area in silicon.areas.items()},
        "caveat": CAVEAT,
    }


def save_plot(path: Path, records: Sequence[Record], title: str) -> None:
    """Area against frame rate, with a point for each fold."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

    figure = Figure(figsize=(6.5, 4.2), layout="constrained")
    axes = figure.subplots()
    records = sorted(records, key=lambda record: record["fold"])
    points = [(record["frames_per_second"], record["area_um2_per_pixel"]) for record in records]
    for interface in dict.fromkeys(record["interface"] for record in records):
        own = [point for record, point in zip(records, points, strict=True) if record["interface"] == interface]
        axes.loglog(*zip(*own, strict=True), "o-", label=f"a {interface} at a time")
    for record, point in zip(records, points, strict=True):
        label = f"F = {record['fold']}\n{record['pitch_um']:.0f} µm pitch"
        axes.annotate(label, point, xytext=(6, -4), textcoords="offset points", va="top")
    axes.legend(title="frames enter", frameon=False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axis.set_minor_formatter(NullFormatter())
    axes.set(title=title, xlabel="frames a second", ylabel="µm² of cells a pixel, with no layout")
    axes.margins(0.35, 0.15)
    axes.grid(alpha=0.3)
    with atomic_path(path) as temporary:
        figure.savefig(temporary, dpi=110)
