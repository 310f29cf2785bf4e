"""The array as a chip: its area, pitch, frame rate and power in a library of standard cells."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.ticker import LogLocator, NullFormatter

from pixro.support.report import new_figure, save_figure
from pixro_rtl.emission.build import Build
from pixro_rtl.synthesis.cells.liberty import Library
from pixro_rtl.synthesis.cells.silicon import in_silicon
from pixro_studies.hardware.implementation import array_cycles


@dataclass(frozen=True)
class Chip:
    library: str
    fold: int
    interface: str
    pes: int
    area_um2: int
    area_um2_per_pixel: int
    pitch_um: float
    bits_per_pixel: float
    fmax_mhz: float
    cycles: int
    frames_per_second: float
    tracking_cycles: int | None
    tracking_frames_per_second: float | None
    power_w: float | None
    area_um2_by_module: dict[str, int]
    caveat: str = "cells only, with memories as flip-flops: there is no layout, clock tree, photodiode or converter"


def as_sensor(build: Build, library: Library, out: Path, progress: Callable[[str], None]) -> Chip:
    array, (cycles, tracking) = build.design.array, array_cycles(build.design)
    geometry, pixels = array.geometry, array.size**2
    silicon = in_silicon(build.verilog, library, out / f"array-cells-fold{geometry.fold}", progress)
    area, mhz = sum(silicon.areas.values()), 1e3 / silicon.period_ns
    return Chip(
        library.name,
        geometry.fold,
        geometry.interface,
        pes=sum(array.pe_counts.values()),
        area_um2=round(area),
        area_um2_per_pixel=round(area / pixels),
        pitch_um=math.sqrt(area / pixels),
        bits_per_pixel=sum(silicon.registers.values()) / pixels,
        fmax_mhz=mhz,
        cycles=cycles,
        frames_per_second=mhz * 1e6 / cycles,
        tracking_cycles=tracking,
        tracking_frames_per_second=tracking and mhz * 1e6 / tracking,
        power_w=silicon.watts,
        area_um2_by_module={name: round(area) for name, area in silicon.areas.items()},
    )


def save_plot(path: Path, chips: Sequence[Chip], title: str) -> None:
    """Area against frame rate, with a point for each fold."""
    figure, chips = new_figure(6.5, 4.2), sorted(chips, key=lambda chip: chip.fold)
    axes = figure.subplots()
    for interface in dict.fromkeys(chip.interface for chip in chips):
        own = [(chip.frames_per_second, chip.area_um2_per_pixel) for chip in chips if chip.interface == interface]
        axes.loglog(*zip(*own, strict=True), "o-", label=f"a {interface} at a time")
    for chip in chips:
        label, point = (
            f"F = {chip.fold}\n{chip.pitch_um:.0f} µm pitch",
            (chip.frames_per_second, chip.area_um2_per_pixel),
        )
        axes.annotate(label, point, xytext=(6, -4), textcoords="offset points", va="top")
    axes.legend(title="frames enter", frameon=False)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:,.0f}")
        axis.set_minor_formatter(NullFormatter())
    axes.set(title=title, xlabel="frames a second", ylabel="µm² of cells a pixel, with no layout")
    axes.margins(0.35, 0.15)
    axes.grid(alpha=0.3)
    save_figure(figure, path)
