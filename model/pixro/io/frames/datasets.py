"""Where TUM RGB-D, EuRoC, TUM-VI and KITTI odometry keep their frames, calibration and truth."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from pixro.errors import InputError
from pixro.io.cells import is_comment, number, numbered_lines, to_number, without_comment
from pixro.io.frames.folders import Listing, list_folder
from pixro.support.text import read_text

_LISTS = (("rgb.txt", "rgb"), ("data.csv", "data"))  # TUM RGB-D; a camera of EuRoC or TUM-VI
_TRUTHS = ("state_groundtruth_estimate0/data.csv", "mocap0/data.csv", "groundtruth.txt", "data.csv")
_KITTI_IMAGES = re.compile(r"image_([0-3])")


@dataclass(frozen=True)
class Layout:
    """One camera of a data set."""

    frames: Path  # a list, or a folder of images
    calibration: Path | None = None  # the data set's own
    camera: str | None = None  # its name in that calibration
    times: Path | None = None  # KITTI's times.txt


def find_layout(path: Path, camera: str | None = None, calib: Path | None = None) -> Layout:
    """What a source stands for. Among several cameras, it is the one that `camera` or `calib` names, or the first."""
    if path.name == "times.txt" and _kitti_cameras(path.parent):
        path = path.parent
    if os.path.isdir(path / "mav0"):
        path = path / "mav0"
    if cameras := sorted(folder.parent.name for folder in path.glob("cam[0-9]/data.csv")):
        own = calib.resolve().parent.name if calib and calib.resolve().parents[1:2] == (path.resolve(),) else None
        path = path / _choose(path, cameras, camera if _is_like(r"cam\d", camera) else own)
    elif cameras := _kitti_cameras(path):
        path = path / _choose(path, cameras, f"image_{camera[1]}" if camera and _is_like(r"P\d", camera) else None)
    for index, images in _LISTS:
        if os.path.isfile(path / index) and os.path.isdir(path / images):
            return _with_calibration(Layout(path / index), path)
    if path.name == "data.csv":
        return _with_calibration(Layout(path), path.parent)
    name, sequence = _name_and_parent(path)
    if (kitti := _KITTI_IMAGES.fullmatch(name)) and os.path.isfile(sequence / "times.txt"):
        calibration = sequence / "calib.txt" if os.path.isfile(sequence / "calib.txt") else None
        return Layout(path, calibration, f"P{kitti[1]}", sequence / "times.txt")
    return Layout(path)


def find_truth(path: Path) -> Path:
    """A data set's folder stands for its ground truth."""
    if not os.path.isdir(path):
        return path
    for file in (folder / name for folder in (path, path / "mav0") for name in _TRUTHS):
        if os.path.isfile(file):
            return file
    raise InputError(f"{path}: is a folder with none of {', '.join(_TRUTHS)}; give the file of poses")


def list_kitti(folder: Path, times: Path) -> Listing:
    """Frame n has the time on line n, so some frames may be missing."""
    listing = list_folder(folder)
    stamps: list[float] = []
    for line, text in numbered_lines(read_text(times), times):
        cell = without_comment(text).strip('"')
        if is_comment(text) or (not stamps and to_number(cell) is None):
            continue
        stamps.append(number(cell, f"{times}: line {line}"))
        if len(stamps) > 1 and stamps[-1] <= stamps[-2]:
            raise InputError(f"{times}: line {line}: the time does not increase; are they unsorted or rounded?")
    stems = [os.path.splitext(name)[0] for name in listing.names]
    for name, stem in zip(listing.names, stems, strict=True):
        if not (stem.isdecimal() and int(stem) < len(stamps)):
            raise InputError(f"{times}: has {len(stamps)} times, and none for {folder / name}")
    numbers = [int(stem) for stem in stems]
    return replace(listing, stamps=[stamps[index] for index in numbers], numbers=numbers)


def _kitti_cameras(folder: Path) -> list[str]:
    return sorted(path.name for path in folder.glob("image_[0-3]") if path.is_dir())


def _is_like(pattern: str, camera: str | None) -> bool:
    return bool(re.fullmatch(pattern, camera or ""))


def _choose(folder: Path, cameras: list[str], wanted: str | None) -> str:
    if wanted is not None and wanted not in cameras:
        raise InputError(f"{folder}: has no frames in {wanted}, only in {', '.join(cameras)}")
    return wanted or cameras[0]


def _name_and_parent(folder: Path) -> tuple[str, Path]:
    named = folder.resolve() if folder.name in ("", "..") else folder
    return named.name, named.parent


def _with_calibration(layout: Layout, folder: Path) -> Layout:
    name, mav = _name_and_parent(folder)
    if os.path.isfile(folder / "sensor.yaml"):
        return replace(layout, calibration=folder / "sensor.yaml", camera=folder.resolve().name)
    chain = _name_and_parent(mav)[1] / "dso" / "camchain.yaml"  # TUM-VI
    return replace(layout, calibration=chain, camera=name) if os.path.isfile(chain) else replace(layout, camera=name)
