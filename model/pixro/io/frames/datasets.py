"""Where TUM RGB-D, EuRoC, TUM-VI, KITTI and ROS's bags keep their frames, calibration and truth."""

import os
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

from pixro.errors import InputError, Notice
from pixro.io.bags import Topic, choose_topic, is_bag
from pixro.io.cells import is_comment, numbered_lines, without_comment
from pixro.io.frames.folders import Listing, list_folder, missing_frames
from pixro.io.times import append_time
from pixro.support.text import read_text

_LISTS = (("rgb.txt", "rgb"), ("data.csv", "data"))  # TUM RGB-D; a camera of EuRoC or TUM-VI
_TRUTHS = ("state_groundtruth_estimate0/data.csv", "mocap0/data.csv", "groundtruth.txt", "data.csv")
# KITTI's odometry and raw sets. From a camera's folder: its frames, times and calibration; and its name in that.
_KITTI = (
    (r"image_([0-3])", "", "../times.txt", "../calib.txt", "P{}"),
    (r"image_(0[0-3])", "data", "timestamps.txt", "../../calib_cam_to_cam.txt", "P_rect_{}"),
)


@dataclass(frozen=True)
class Layout:
    """One camera of a data set."""

    frames: Path  # a list, a folder of images, a video or a bag
    calibration: Path | None = None  # the data set's own
    camera: str | None = None  # its name in that calibration
    times: Path | None = None  # KITTI's
    topic: Topic | None = None  # a bag's


def find_layout(path: Path, camera: str | None = None, calib: Path | None = None, topic: str | None = None) -> Layout:
    """What a source stands for. Among several cameras, it is the one that `camera` or `calib` names, or the first."""
    if is_bag(bag := path.parent if path.name == "metadata.yaml" else path):
        chosen = choose_topic(bag, topic)
        return Layout(bag, bag if chosen.calibration else None, chosen.name, topic=chosen)
    if topic is not None:
        raise InputError(f"--topic is for a ROS bag, which {path} is not")
    if (path.name == "times.txt" and _kitti_cameras(path.parent)) or _is_kitti_part(path):
        path = _name_and_parent(path)[1]
    if os.path.isdir(path / "mav0"):
        path = path / "mav0"
    if cameras := sorted(folder.parent.name for folder in path.glob("cam[0-9]/data.csv")):
        own = calib.resolve().parent.name if calib and calib.resolve().parents[1:2] == (path.resolve(),) else None
        path = path / _choose(path, cameras, camera if _is_like(r"cam\d", camera) else own)
    elif cameras := _kitti_cameras(path):
        named = cameras[0][:-1] + camera[-1] if camera and _is_like(r"(?i)[PK]_?(rect_?)?0?\d", camera) else None
        path = path / _choose(path, cameras, named)
    for index, images in _LISTS:
        if os.path.isfile(path / index) and os.path.isdir(path / images):
            return _with_calibration(Layout(path / index), path)
    if path.name == "data.csv":
        return _with_calibration(Layout(path), path.parent)
    name, drive = _name_and_parent(path)
    for pattern, frames, times, calibration, label in _KITTI:
        if (found := re.fullmatch(pattern, name)) and (stamps := _near(path, times)) and os.path.isdir(path / frames):
            label = "K_{}" if _name_and_parent(drive)[0].endswith("_extract") else label  # which is not rectified
            return Layout(path / frames, _near(path, calibration), label.format(found[1]), stamps)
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
        if not is_comment(text) and (stamps or re.match(r"[-+.]?\d", cell)):
            append_time(stamps, cell, f"{times}: line {line}")
    stems = [os.path.splitext(name)[0] for name in listing.names]
    for name, stem in zip(listing.names, stems, strict=True):
        if not (stem.isdecimal() and int(stem) < len(stamps)):
            raise InputError(f"{times}: has {len(stamps)} times, and none for {folder / name}")
    numbers = [int(stem) for stem in stems]
    if missing := sorted(set(range(len(stamps))) - set(numbers)):
        first = folder / f"{missing[0]:0{len(stems[0])}}{listing.names[0][len(stems[0]) :]}"
        warnings.warn(missing_frames(times, len(missing), len(stamps), first), Notice, stacklevel=2)
    return replace(listing, stamps=[stamps[index] for index in numbers], numbers=numbers)


def _kitti_cameras(folder: Path) -> list[str]:
    return sorted(
        path.name for path in folder.glob("image_*") if _is_like("image_0?[0-3]", path.name) and path.is_dir()
    )


def _is_kitti_part(path: Path) -> bool:
    """The frames or the times within a camera's folder."""
    name, parent = _name_and_parent(path)
    named = name in ("data", "timestamps.txt") and _is_like("image_0[0-3]", _name_and_parent(parent)[0])
    return named and os.path.exists(path) and os.path.isfile(parent / "timestamps.txt")


def _near(folder: Path, relative: str) -> Path | None:
    """A file, if it is there. `..` is the parent by name, also of a link."""
    file = Path(os.path.normpath(folder / relative))
    return file if os.path.isfile(file) else None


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
    if os.path.isfile(folder / "sensor.yaml"):
        return replace(layout, calibration=folder / "sensor.yaml", camera=folder.resolve().name)
    # TUM-VI
    return replace(layout, calibration=_near(folder, "../../dso/camchain.yaml"), camera=_name_and_parent(folder)[0])
