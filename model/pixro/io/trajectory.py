"""Trajectories: the estimated one out, the true one in. Orientations are camera-to-world, as in TUM."""

import os
from pathlib import Path
from typing import Self, TextIO

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation, Slerp

from pixro.errors import InputError
from pixro.io.tables import csv_line, read_poses
from pixro.problem import Floats

CSV_COLUMNS = ("timestamp", "frame", "status", "rx", "ry", "rz", "qx", "qy", "qz", "qw")
_TUM_HEADER = "# timestamp tx ty tz qx qy qz qw\n"
_SAME_TIME = 2e-6  # seconds; files hold microseconds


class TrajectoryWriter:
    """Chains rotations into a CSV file (suffix `.csv`) or a TUM one, and flushes every row.

    An existing file is left alone until there is a first pose to write.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.orientation = Rotation.identity()
        self._is_csv = path.suffix.lower() == ".csv"
        self._pending = [csv_line(CSV_COLUMNS) if self._is_csv else _TUM_HEADER]
        self._file: TextIO | None = None
        if os.path.isdir(path):
            raise InputError(f"{path}: cannot write: it is a folder")

    def add(self, timestamp: float, name: str, rotvec: ArrayLike | None = None, status: str = "ok") -> None:
        """A frame, with `x_this = R x_previous` from the last frame added. The first has no `rotvec`."""
        step = np.zeros(3) if rotvec is None else np.array(rotvec, np.float64)
        self.orientation = self.orientation * Rotation.from_rotvec(step).inv()
        quaternion = self.orientation.as_quat() + 0.0  # no negative zeros
        if self._is_csv:
            relative = [None] * 3 if rotvec is None else step.tolist()
            self._pending.append(csv_line([round(timestamp, 6), name, status, *relative, *quaternion.tolist()]))
        else:
            if status != "ok":
                self._pending.append(_comment(timestamp, name, status))
            self._pending.append(f"{timestamp:.6f} 0 0 0 {' '.join(f'{q:.9f}' for q in quaternion)}\n")
        self._flush()

    def skip(self, timestamp: float, name: str, status: str) -> None:
        """A frame with no pose: a row with empty numbers in CSV, a comment in TUM."""
        row = csv_line([round(timestamp, 6), name, status, *[None] * 7])
        self._pending.append(row if self._is_csv else _comment(timestamp, name, status))
        if self._file is not None:
            self._flush()

    def close(self) -> None:
        try:
            if self._file is not None:
                self._file.close()
        except OSError as error:
            raise self._cannot_write(error) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _flush(self) -> None:
        text, self._pending = "".join(self._pending), []
        try:
            if self._file is None:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._file = self.path.open("w", encoding="utf-8", errors="backslashreplace", newline="")
            self._file.write(text)
            self._file.flush()
        except OSError as error:
            raise self._cannot_write(error) from error

    def _cannot_write(self, error: OSError) -> InputError:
        return InputError(f"{self.path}: cannot write: {error.strerror or error}")


def _comment(timestamp: float, name: str, status: str) -> str:
    return " ".join(f"# {timestamp:.6f} {name}: {status}".split()) + "\n"


class Truth:
    """A TUM ground-truth file, interpolated between its poses."""

    def __init__(self, path: Path) -> None:
        self.times, quaternions = read_poses(path)
        self._slerp = Slerp(self.times, Rotation.from_quat(quaternions))
        # Motion capture loses its markers now and then, and a guess across such a gap is no truth.
        self._longest_gap = max(0.1, 3 * float(np.median(np.diff(self.times))))

    def orientation(self, time: float) -> Rotation | None:
        """Camera-to-world, or None outside the file's span or within a gap of it."""
        after = int(np.clip(np.searchsorted(self.times, time), 1, len(self.times) - 1))
        start, end = self.times[after - 1 : after + 1]
        on_a_pose = min(abs(time - start), abs(time - end)) <= _SAME_TIME
        if on_a_pose or (start < time < end and end - start <= self._longest_gap):
            return self._slerp(np.clip(time, start, end))
        return None

    def between(self, time_a: float, time_b: float) -> Floats | None:
        """The rotation vector of R in `x_b = R x_a`, or None where either time has no truth."""
        a, b = self.orientation(time_a), self.orientation(time_b)
        return None if a is None or b is None else np.asarray((b.inv() * a).as_rotvec())
