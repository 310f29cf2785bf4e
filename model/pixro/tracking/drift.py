"""How far a track's attitude is from the truth's."""

import math
from typing import TYPE_CHECKING

from pixro.io.poses.trajectory import Truth

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation


class Drift:
    """Both attitudes count from the first frame that has a truth."""

    def __init__(self, truth: Truth | None) -> None:
        self._truth = truth
        self._alignment: Rotation | None = None  # from the truth's world to the track's
        self._squares, self._count, self._last = 0.0, 0, 0.0

    def add(self, timestamp: float, orientation: "Rotation") -> tuple["Rotation", float] | None:
        """The true camera-to-world orientation in the track's world, and the degrees between it and this one."""
        true = self._truth.orientation(timestamp) if self._truth else None
        if true is None:
            return None
        self._count += self._alignment is not None
        if self._alignment is None:
            self._alignment = orientation * true.inv()
        true = self._alignment * true
        self._last = math.degrees((true.inv() * orientation).magnitude())
        self._squares += self._last**2
        return true, self._last

    @property
    def rms(self) -> float | None:
        return math.sqrt(self._squares / self._count) if self._count else None

    def lines(self) -> list[str]:
        if self.rms is None:
            return []
        return [f"drift in degrees over {self._count}: RMS {self.rms:.4f}, final {self._last:.4f}"]
