"""One rotation in plain floats, for the work that every frame of a track needs.

SciPy takes longer to import than a short track takes to run. So the modules that `pixro track` needs import it
only inside the functions that use it, and compose their rotations here. With its `Rotation`, a process that tracks
30 frames takes 1.6 times the CPU time, and one that tracks 600 takes 1.3 times.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pixro.support.arrays import Floats

if TYPE_CHECKING:
    from scipy.spatial.transform import Rotation


@dataclass(slots=True)
class Quaternion:
    """Of unit length, and the identity by default. The methods mean what those of SciPy's `Rotation` do."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    w: float = 1.0

    @classmethod
    def from_quat(cls, components: Iterable[float]) -> "Quaternion":
        x, y, z, w = map(float, components)
        length = math.sqrt(x * x + y * y + z * z + w * w)
        return cls(x / length, y / length, z / length, w / length)

    @classmethod
    def from_rotvec(cls, rotvec: Iterable[float]) -> "Quaternion":
        x, y, z = map(float, rotvec)
        angle = math.sqrt(x * x + y * y + z * z)
        if not math.isfinite(angle):
            return cls(*[math.nan] * 4)
        scale = math.sin(angle / 2) / angle if angle else 0.5
        return cls(scale * x, scale * y, scale * z, math.cos(angle / 2))

    def __mul__(self, other: "Quaternion") -> "Quaternion":
        p, q = self, other
        x = p.w * q.x + q.w * p.x + (p.y * q.z - p.z * q.y)
        y = p.w * q.y + q.w * p.y + (p.z * q.x - p.x * q.z)
        z = p.w * q.z + q.w * p.z + (p.x * q.y - p.y * q.x)
        return self.from_quat((x, y, z, p.w * q.w - p.x * q.x - p.y * q.y - p.z * q.z))

    def inv(self) -> "Quaternion":
        return Quaternion(-self.x, -self.y, -self.z, self.w)

    def magnitude(self) -> float:
        return 2 * math.atan2(math.sqrt(self.x * self.x + self.y * self.y + self.z * self.z), abs(self.w))

    def as_quat(self) -> tuple[float, float, float, float]:
        return self.x, self.y, self.z, self.w

    def as_rotvec(self) -> Floats:
        angle = self.magnitude()
        scale = math.copysign(angle / math.sin(angle / 2) if angle else 2, self.w)
        return np.array((scale * self.x, scale * self.y, scale * self.z))

    def as_matrix(self) -> Floats:
        x, y, z, w = self.as_quat()
        return np.array(
            [
                [x * x - y * y - z * z + w * w, 2 * (x * y - z * w), 2 * (x * z + y * w)],
                [2 * (x * y + z * w), -x * x + y * y - z * z + w * w, 2 * (y * z - x * w)],
                [2 * (x * z - y * w), 2 * (y * z + x * w), -x * x - y * y + z * z + w * w],
            ]
        )

    def as_scipy(self) -> "Rotation":
        from scipy.spatial.transform import Rotation

        return Rotation.from_quat(self.as_quat())
