"""The camera, which is a pinhole unless it is a `RawCamera`: x right, y down, z forward, pixel centres at integers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from pixro.errors import InputError
from pixro.optics.distortion import PINHOLE, Distortion
from pixro.support.arrays import Floats

GLOBAL_SHUTTER = (0.0, 0.0)


@dataclass(frozen=True)
class Camera:
    """Intrinsics in pixels, for frames of `width` by `height`."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    # These are fields of `RawCamera` alone, as stored files list the fields of this one.
    distortion = PINHOLE
    shutter = GLOBAL_SHUTTER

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

    @staticmethod
    def stored(record: Mapping[str, Any]) -> "Camera":
        """From a file's record of a camera's fields, which may have other keys too."""
        pinhole = {field.name: record[field.name] for field in fields(Camera)}
        if not (lens := record.get("distortion")):
            return Camera(**pinhole)
        distortion, (top, bottom) = Distortion(lens["model"], tuple(lens["coefficients"])), record["shutter"]
        return RawCamera(**pinhole, distortion=distortion, shutter=(top, bottom))

    def behind(self, distortion: Distortion, readout: float = 0.0) -> "Camera":
        """With this lens, and with a shutter that takes `readout` frame periods from the first row to the last.

        Its focal lengths are pixels a radian at the principal point. In some models, the calibrated ones are not.
        """
        if not (distortion or readout):
            return self
        edge = readout / 2 * self.height / (self.height - 1)
        fx, fy = self.fx / distortion.shrinkage, self.fy / distortion.shrinkage
        return RawCamera(self.width, self.height, fx, fy, self.cx, self.cy, distortion, (-edge, edge))

    def resized(self, width: int, height: int) -> Self:
        """The same view on another pixel grid."""
        sx, sy = width / self.width, height / self.height
        cx, cy = (self.cx + 0.5) * sx - 0.5, (self.cy + 0.5) * sy - 0.5
        return replace(self, width=width, height=height, fx=self.fx * sx, fy=self.fy * sy, cx=cx, cy=cy)

    def cropped(self, left: int, top: int, width: int, height: int) -> Self:
        return replace(self, width=width, height=height, cx=self.cx - left, cy=self.cy - top)

    @property
    def rolling(self) -> bool:
        return self.shutter != GLOBAL_SHUTTER

    def rays(self, pixels: Floats) -> Floats:
        """The unit direction that each pixel shows, or NaN if the lens has none. Coordinates are the last axis."""
        return self.distortion.rays((pixels - (self.cx, self.cy)) / (self.fx, self.fy))

    def project(self, directions: Floats) -> Floats:
        """The pixel that shows each direction, or NaN if the lens does not see it."""
        return self.distortion.project(directions) * (self.fx, self.fy) + (self.cx, self.cy)

    def row_time(self, rows: Floats) -> Floats:
        """When these rows are read, in frame periods after the frame's own time.

        If the camera turns by `spin` in a period, a row shows the world at the attitude Exp(row_time spin) R.
        """
        top, bottom = self.shutter
        return top + (bottom - top) * (rows + 0.5) / self.height


@dataclass(frozen=True)
class RawCamera(Camera):
    """A camera as it really is, for a method that takes a lens. `Camera.behind` makes one."""

    distortion: Distortion = PINHOLE
    shutter: tuple[float, float] = GLOBAL_SHUTTER  # the `row_time` of the frame's top edge, and of its bottom edge

    def cropped(self, left: int, top: int, width: int, height: int) -> Self:
        first, last = self.row_time(np.array([top, top + height]) - 0.5).tolist()
        return replace(super().cropped(left, top, width, height), shutter=(first, last))
