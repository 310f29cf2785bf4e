"""Checks on where a command will write, made before it spends any time."""

import os
from collections.abc import Iterable
from pathlib import Path

from pixro.errors import InputError
from pixro.support.files import is_input
from pixro_studies.reports.track_plot import PLOT_SUFFIXES


def check_file(option: str, path: Path, others: Iterable[Path | str | None] = ()) -> None:
    """Refuse a file that cannot be written, that the run has read, or that is one of its `others`."""
    if os.path.isdir(path):
        raise InputError(f"{option} {path}: is a folder; name a file")
    target = os.path.realpath(path)
    if is_input(path) or target in map(os.path.realpath, filter(None, others)):
        raise InputError(f"{option} {path}: would overwrite a file that this run uses")
    if os.path.isfile(path) and not os.access(path, os.W_OK):
        raise InputError(f"{option} {path}: no permission to write it")
    _check_nearest_folder(option, path, path.parent)


def check_plot(option: str, path: Path, others: Iterable[Path | str | None] = ()) -> None:
    check_file(option, path, others)
    if path.suffix.lower() not in PLOT_SUFFIXES:
        raise InputError(f"{option} {path}: the name must end in one of {', '.join(PLOT_SUFFIXES)}")


def check_folder(option: str, path: Path) -> None:
    _check_nearest_folder(option, path, path)


def _check_nearest_folder(option: str, path: Path, folder: Path) -> None:
    nearest = next(part for part in (folder, *folder.absolute().parents) if os.path.lexists(part))
    if not os.path.isdir(nearest):
        raise InputError(f"{option} {path}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{option} {path}: no permission to write in {nearest}")
