"""Rays on the plane z = 1, and how a turn or a travel of the camera moves them. A ray's x and y are its last axis."""

import numpy as np

from pixro.optics.pinhole import Camera
from pixro.support.arrays import Floats


def rays_through(camera: Camera, columns: Floats, rows: Floats) -> Floats:
    """As rows x columns x 3."""
    x, y = np.meshgrid((columns - camera.cx) / camera.fx, (rows - camera.cy) / camera.fy)
    return np.stack([x, y, np.ones_like(x)], axis=-1)


def on_plane(directions: Floats) -> Floats:
    """A direction behind the camera, which only a failed solve gives, lands far outside the frame."""
    return np.asarray(directions / np.maximum(directions[..., 2:], 1e-3))


def turn_jacobian(rays: Floats) -> Floats:
    """The flow, 2 x 3 for each ray, of a small rotation vector."""
    x, y = rays[..., 0], rays[..., 1]
    return np.moveaxis(np.array([[-x * y, 1 + x * x, -y], [-1 - y * y, x * y, x]]), (0, 1), (-2, -1))


def travel_jacobian(rays: Floats) -> Floats:
    """The flow, 2 x 3 for each ray, of a travel over the ray's depth."""
    x, y = rays[..., 0], rays[..., 1]
    one, zero = np.ones_like(x), np.zeros_like(x)
    return np.moveaxis(np.array([[-one, zero, x], [zero, -one, y]]), (0, 1), (-2, -1))


def sphere(count: int) -> Floats:
    """Evenly spread unit vectors, on a Fibonacci spiral."""
    index = np.arange(count)
    z, azimuth = 1 - (2 * index + 1) / count, index * np.pi * (3 - np.sqrt(5))
    return np.column_stack([np.sqrt(1 - z * z) * np.cos(azimuth), np.sqrt(1 - z * z) * np.sin(azimuth), z])
