"""Exact SO(3) operations on stacks of unit quaternions (x, y, z, w) and rotation vectors."""

import numpy as np

from pixro.support.arrays import Floats

# Below this angle the Jacobians' closed forms cancel, and their series are exact to rounding.
SERIES_BELOW = 1e-2


def _angle(rotvec: Floats) -> Floats:
    return np.linalg.norm(rotvec, axis=-1, keepdims=True)


def exp(rotvec: Floats) -> Floats:
    angle = _angle(rotvec)
    return np.concatenate([rotvec * np.sinc(angle / (2 * np.pi)) / 2, np.cos(angle / 2)], axis=-1)


def log(rotation: Floats) -> Floats:
    """The rotation vector whose angle is at most π."""
    vector, scalar = rotation[..., :3], rotation[..., 3:]
    half_angle = np.arctan2(_angle(vector), np.abs(scalar))
    return np.copysign(2, scalar) * vector / np.sinc(half_angle / np.pi)


def inverse(rotation: Floats) -> Floats:
    return rotation * [-1, -1, -1, 1]


def compose(left: Floats, right: Floats) -> Floats:
    u, a, v, b = left[..., :3], left[..., 3:], right[..., :3], right[..., 3:]
    product = np.concatenate([a * v + b * u + np.cross(u, v), a * b - np.vecdot(u, v)[..., None]], axis=-1)
    return product / np.linalg.norm(product, axis=-1, keepdims=True)


def plus(rotation: Floats, step: Floats) -> Floats:
    """R ⊕ τ = R Exp(τ)."""
    return compose(rotation, exp(step))


def minus(rotation: Floats, origin: Floats) -> Floats:
    """R ⊖ O = Log(O⁻¹ R)."""
    return log(compose(inverse(origin), rotation))


def displacement(rotation: Floats, point: Floats) -> Floats:
    """R p - p, which is exactly zero at the identity."""
    vector, scalar = rotation[..., :3], rotation[..., 3:]
    twice = 2 * np.cross(vector, point)
    return scalar * twice + np.cross(vector, twice)


def hat(vector: Floats) -> Floats:
    """The matrix of the cross product with `vector`."""
    x, y, z = np.moveaxis(vector, -1, 0)
    zero = np.zeros_like(x)
    return np.stack([zero, -z, y, z, zero, -x, -y, x, zero], axis=-1).reshape(*x.shape, 3, 3)


def right_jacobian(rotvec: Floats) -> Floats:
    """Jr, with Exp(θ + δ) ≈ Exp(θ) Exp(Jr δ)."""
    angle, skew = _angle(rotvec)[..., None], hat(rotvec)
    large = np.maximum(angle, SERIES_BELOW)
    first = np.sinc(angle / (2 * np.pi)) ** 2 / 2
    series = 1 / 6 - angle**2 / 120 + angle**4 / 5040
    second = np.where(angle < SERIES_BELOW, series, (large - np.sin(large)) / large**3)
    return np.eye(3) - first * skew + second * (skew @ skew)


def right_jacobian_inverse(rotvec: Floats) -> Floats:
    angle, skew = _angle(rotvec)[..., None], hat(rotvec)
    large = np.maximum(angle, SERIES_BELOW)
    series = 1 / 12 + angle**2 / 720 + angle**4 / 30240
    second = np.where(angle < SERIES_BELOW, series, 1 / large**2 - 1 / (2 * large * np.tan(large / 2)))
    return np.eye(3) + skew / 2 + second * (skew @ skew)
