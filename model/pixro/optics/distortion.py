"""The models of a lens, as maps between directions and the image plane. Coordinates are an array's last axis."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pixro.support.arrays import Floats

_ANGLES = np.linspace(0, math.pi, 2049)  # from the axis, at which a lens's profile is sampled
_MOST_STEPS, _TOLERANCE = 40, 1e-9  # of the inverse; the latter in radians


@dataclass(frozen=True)
class Distortion:
    """False for a pinhole. The coefficients of each model are these.

    none              no coefficients
    radtan            OpenCV's k1, k2, p1, p2 and so on, which includes the rational model
    equidistant       k1 to k4
    unified           xi, then those of radtan, if any (Mei and Rives)
    double_sphere     xi, alpha (Usenko et al.)
    extended_unified  alpha, beta (Khomutenko et al.)
    """

    model: str = "none"
    coefficients: tuple[float, ...] = ()

    def __bool__(self) -> bool:
        return self.model != "none"

    @property
    def shrinkage(self) -> float:
        """By which the model's own formula shrinks the view at its centre."""
        return 1 + self.coefficients[0] if self.model in ("unified", "double_sphere") else 1

    def project(self, directions: Floats) -> Floats:
        """From the principal point, and in radians near it. NaN past the angle at which the formula folds back."""
        seen = directions[..., 2] > math.cos(self._profile[0][-1]) * np.sqrt(np.vecdot(directions, directions))
        return np.where(seen[..., None], self.formula(directions), np.nan)

    @np.errstate(all="ignore")
    def rays(self, points: Floats) -> Floats:
        """The unit directions that `project` takes to these points, and NaN where there is none."""
        if not self:
            rays = np.concatenate([points, np.ones_like(points[..., :1])], axis=-1)
            return np.asarray(rays / np.linalg.norm(rays, axis=-1, keepdims=True))
        # The profile inverts the radial part. Aiming off by what that misses takes care of the small rest.
        aim = points
        for _ in range(_MOST_STEPS):
            radius = np.hypot(aim[..., :1], aim[..., 1:])
            angle = np.interp(radius, *self._profile[::-1], right=np.nan)
            rays = np.concatenate([aim * (np.sin(angle) / np.maximum(radius, 1e-300)), np.cos(angle)], axis=-1)
            miss = points - self.formula(rays)
            if not (np.abs(miss) > _TOLERANCE).any():
                break
            aim = aim + miss
        return np.where((np.abs(miss) <= _TOLERANCE).all(axis=-1, keepdims=True), rays, np.nan)

    @np.errstate(all="ignore")
    def formula(self, directions: Floats) -> Floats:
        """`project`, with no regard for where the model holds."""
        x, y, z = directions[..., 0], directions[..., 1], directions[..., 2]
        squared, terms = x * x + y * y, self.coefficients
        match self.model, terms:
            case "equidistant", (k1, k2, k3, k4):
                off_axis = np.maximum(np.sqrt(squared), 1e-300)
                angle = np.arctan2(off_axis, z)
                t = angle * angle
                depth, terms = off_axis / (angle * (1 + t * (k1 + t * (k2 + t * (k3 + t * k4))))), ()
            case "unified", (xi, *_):
                depth, terms = xi * np.sqrt(squared + z * z) + z, terms[1:]
            case "double_sphere", (xi, alpha):
                depth = xi * np.sqrt(squared + z * z) + z
                depth, terms = alpha * np.sqrt(squared + depth**2) + (1 - alpha) * depth, ()
            case "extended_unified", (alpha, beta):
                depth, terms = alpha * np.sqrt(beta * squared + z * z) + (1 - alpha) * z, ()
            case _:
                depth = z
        x, y = x / depth, y / depth
        return self.shrinkage * np.stack(_radial_tangential(x, y, terms) if terms else (x, y), axis=-1)

    @cached_property
    @np.errstate(all="ignore")  # wild coefficients overflow, which ends the profile
    def _profile(self) -> tuple[Floats, Floats]:
        """Angles from the axis and their distances from the principal point, for as long as those grow."""
        right = np.column_stack([np.sin(_ANGLES), np.zeros_like(_ANGLES), np.cos(_ANGLES)])
        radii = (self.formula(right) - self.formula(right * [-1, 1, 1]))[:, 0] / 2
        end = int(np.argmin(np.append(np.diff(radii) > 0, False))) + 1
        return _ANGLES[:end], radii[:end]


def _radial_tangential(x: Floats, y: Floats, terms: tuple[float, ...]) -> tuple[Floats, Floats]:
    """OpenCV's model in full: with a rational factor, a thin prism and a tilted sensor."""
    k1, k2, p1, p2, k3, k4, k5, k6, s1, s2, s3, s4, about_x, about_y = (*terms, *[0.0] * (14 - len(terms)))
    r2 = x * x + y * y
    radial = (1 + r2 * (k1 + r2 * (k2 + r2 * k3))) / (1 + r2 * (k4 + r2 * (k5 + r2 * k6)))
    x, y = (
        x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x) + r2 * (s1 + s2 * r2),
        y * radial + 2 * p2 * x * y + p1 * (r2 + 2 * y * y) + r2 * (s3 + s4 * r2),
    )
    if about_x or about_y:
        (sin_x, sin_y), (cos_x, cos_y) = np.sin([about_x, about_y]), np.cos([about_x, about_y])
        depth = sin_y * x - cos_y * sin_x * y + cos_y * cos_x
        x, y = cos_x * x / depth, (cos_y * y - sin_x * sin_y * x) / depth
    return x, y


PINHOLE = Distortion()
# For rendered scenes.
LENSES = {
    "pinhole": PINHOLE,
    "radtan": Distortion("radtan", (-0.28, 0.07, 0.001, -0.0005)),  # the barrel of a cheap wide lens
    "fisheye": Distortion("equidistant", (-0.03, 0.004, 0.0, 0.0)),
}
