"""The scene behind every emitted golden vector."""

import math
from dataclasses import replace

from pixro.optics.pinhole import Camera
from pixro.problem import Pair
from pixro.scenes.rendering import render_pairs


def golden_pair(camera: Camera, seed: int = 0, pixels: int = 1) -> Pair:
    """A photograph that moves by about `pixels`, through a lens as like the camera's as a photograph allows.

    Any camera will do. The pair has no truth, since the two lenses may differ.
    """
    longest = max(camera.width, camera.height)
    focal = max(camera.fx, longest / 2)
    fov = math.degrees(2 * math.atan(camera.width / 2 / focal))
    degrees = min(math.degrees(pixels / focal), 4.0)
    (pair,) = render_pairs(1, size=camera.width, height=camera.height, fov=fov, degrees=degrees, seed=seed)
    return replace(pair, camera=camera, truth=None)
