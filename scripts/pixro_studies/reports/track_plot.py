"""The plot of a track: orientation against time, its drift from the truth, and each frame's motion and error."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pixro.support.files import atomic_path
from pixro_studies.reports.records import Record

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_AXES = ("pan", "tilt", "roll")


class TrackPlot:
    """Keeps twelve numbers a frame."""

    def __init__(self) -> None:
        self._rows: list[list[float]] = []

    def add(self, timestamp: float, orientation: "Rotation", true: "Rotation | None", result: Record | None) -> None:
        result = result or {"status": "ok"}
        true_angles = [np.nan] * 3 if true is None else angles_of(true)
        figures = (result.get(name, np.nan) for name in ("degrees", "error_degrees", "drift_degrees"))
        flags = (result["status"] != "ok", result.get("keyframe", False))
        self._rows.append([timestamp, *angles_of(orientation), *true_angles, *figures, *flags])

    def save(self, path: Path) -> None:
        from matplotlib.figure import Figure

        if not self._rows:
            return
        time, *angles, motion, error, drift, flagged, keyframe = np.array(self._rows).T
        time -= time[0]
        has_truth = not np.isnan(drift).all()
        figure = Figure(figsize=(9, 8 if has_truth else 6), layout="constrained")
        panels = figure.subplots(2 + has_truth, sharex=True)
        upper, lower = panels[0], panels[-1]
        for index, name in enumerate(_AXES):
            upper.plot(time, angles[index], color=f"C{index}", label=name)
            if has_truth:
                upper.plot(time, angles[3 + index], "--", color=f"C{index}", label=f"true {name}")
        upper.set_ylabel("orientation (degrees)")
        if has_truth:
            panels[1].plot(time, drift, color="C3", label="drift")
            panels[1].set(ylabel="degrees from the truth", ylim=(0, None))
        for axes in panels[:-1] if keyframe.any() else ():
            marks = time[keyframe > 0]
            axes.vlines(marks, 0, 0.07, color="k", transform=axes.get_xaxis_transform(), label="new keyframe")
        lower.plot(time, motion, color="0.45", label="motion")
        if not np.isnan(error).all():
            lower.plot(time, error, color="C3", label="error")
        if flagged.any():
            lower.plot(time[flagged > 0], motion[flagged > 0], "kx", label="not trusted")
        lower.set(xlabel="seconds, or frames where the source has no times", ylabel="degrees a frame")
        lower.set_ylim(bottom=0)
        for axes in panels:
            axes.grid(alpha=0.3)
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        with atomic_path(path) as temporary:
            figure.savefig(temporary, dpi=120)


def angles_of(orientation: "Rotation") -> list[float]:
    return list(orientation.as_euler("YXZ", degrees=True))
