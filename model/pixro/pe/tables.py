"""The choice of a format table."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pixro.errors import InputError, Notice, SettingError
from pixro.fixed.table import FormatTable
from pixro.methods.formats import SHIPPED
from pixro.optics.pinhole import Camera
from pixro.pe.host import encode_settings
from pixro.pe.program import program_for, track_program_for
from pixro.schedule.program import Program
from pixro.settings import Settings

# With fewer steps than this, rounding the data weight would visibly change the sigmas.
FEWEST_WEIGHT_STEPS = 64


@dataclass(frozen=True)
class TableChoice:
    table: FormatTable
    name: str  # a shipped table's, or a file's path
    reason: str
    widened: bool = False  # the preset's own table would not do, so hardware is several times as large

    def __str__(self) -> str:
        return f"{self.name} ({self.reason})"

    def warn_if_widened(self) -> None:
        if self.widened:
            warnings.warn(f"formats: {self}", Notice, stacklevel=2)


def default_formats(settings: Settings, camera: Camera) -> FormatTable:
    return choose_formats(None, settings, camera).table


def choose_formats(given: str | Path | None, settings: Settings, camera: Camera, tracking: bool = False) -> TableChoice:
    """What `--formats` means: a TOML file over the default table, the name of a shipped one, or the default.

    `tracking` changes no choice. It has the tracker's program checked, which saves tracing a second one.
    """
    if given is None:
        return _default_choice(settings, camera, tracking)
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"formats must be a file or one of {', '.join(SHIPPED)}, not {given!r}")
    if str(given) in SHIPPED and not Path(given).is_file():
        return TableChoice(settings.method.formats(str(given)), str(given), "asked for")
    base = _default_choice(settings, camera, tracking)
    table = FormatTable.load(Path(given), base=base.table)
    return TableChoice(table, str(given), f"asked for, over {base.name}: {base.reason}", base.widened)


def _default_choice(settings: Settings, camera: Camera, tracking: bool) -> TableChoice:
    """The preset's narrow table for a sweep whose camera and sigmas fit it, else `wide`."""
    if settings.schedule != "sweep":
        return TableChoice(settings.method.formats("wide"), "wide", f"the default for the {settings.schedule} schedule")
    name = settings.method.table
    program = (track_program_for if tracking else program_for)(camera.width, camera.height, settings)
    misfit = _misfit(program, settings.method.formats(name), settings, camera)
    if misfit is None:
        return TableChoice(settings.method.formats(name), name, "the default for this method")
    reason = f"the {name} table does not fit, as {misfit}; hardware needs several times the multipliers"
    return TableChoice(settings.method.formats("wide"), "wide", reason, widened=True)


def _misfit(program: Program, table: FormatTable, settings: Settings, camera: Camera) -> str | None:
    try:
        (steps,) = encode_settings(program, table, camera, settings, np.zeros(3))["edge_weight"]
    except SettingError as error:
        return error.cause
    if steps < FEWEST_WEIGHT_STEPS:
        return f"this camera and these sigmas make edge_weight only {steps} LSBs"
    return None
