"""The pinhole camera: x right, y down, z forward, pixel centres at integers."""

import math
from dataclasses import dataclass

import numpy as np

from pixro.errors import InputError
from pixro.support.arrays import Floats


@dataclass(frozen=True)
class Camera:
    """Intrinsics in pixels, for frames of `width` by `height`."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float

    def __post_init__(self) -> None:
        if min(self.width, self.height) < 2:
            raise InputError(f"frames must be at least 2x2 pixels, not {self.width}x{self.height}")
        if not all(map(math.isfinite, (self.fx, self.fy, self.cx, self.cy))) or min(self.fx, self.fy) <= 0:
            raise InputError(
                "intrinsics must be finite, with positive focal lengths, "
                f"not {self.fx:g},{self.fy:g},{self.cx:g},{self.cy:g}"
            )

    @classmethod
    def from_fov(cls, width: int, height: int, degrees: float = 60.0) -> "Camera":
        """A centred camera with square pixels. The field of view is horizontal, edge to edge."""
        if not 0 < degrees < 180:
            raise InputError(f"fov must be between 0 and 180 degrees, not {degrees:g}")
        focal = width / 2 / math.tan(math.radians(degrees) / 2)
        return cls(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2)

    def resized(self, width: int, height: int) -> "Camera":
        """The same view on another pixel grid."""
        sx, sy = width / self.width, height / self.height
        return Camera(width, height, self.fx * sx, self.fy * sy, (self.cx + 0.5) * sx - 0.5, (self.cy + 0.5) * sy - 0.5)

    def rays(self, pixels: Floats) -> Floats:
        """The unit direction that each pixel shows. Coordinates are the last axis."""
        rays = np.insert((pixels - (self.cx, self.cy)) / (self.fx, self.fy), 2, 1, axis=-1)
        return np.asarray(rays / np.linalg.norm(rays, axis=-1, keepdims=True))

    def project(self, directions: Floats) -> Floats:
        """The pixel that shows each direction. One from behind lands far outside the frame."""
        plane = directions[..., :2] / np.maximum(directions[..., 2:], 1e-9)
        return np.asarray(plane * (self.fx, self.fy) + (self.cx, self.cy))
