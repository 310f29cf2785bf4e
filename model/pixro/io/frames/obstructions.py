"""Find what is fixed to the frame and not to the scene: black bars, a vignette, and overlays.

Their edges say that the camera stands still. Each test asks for evidence that a scene does not give, so that a still
camera, a blank wall and a dark night pass untouched. Levels here run from 0 to 255.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pixro.diagnosis.alignment import noise_of
from pixro.io.frames.masks import Region
from pixro.io.frames.pictures import Gray, Picture

Stack = NDArray[np.uint8]  # frames x rows x columns

_LEAST_SIDE = 32  # of a frame that is examined
_LONGEST_SIDE = 960  # larger frames are thinned, except for their bars
_BLACK = 20  # video's black is 16
_LIT = 16  # over black
_SHARP_STEP = 64  # between neighbours, at the edge of an overlay
_MOST_NOISE = 3  # σ; fine texture can pass for more
_SLOPE = 5  # a pixel, at an edge of the smoothed scene, unless that is dim
_LEAST_SHIFT = 0.4  # pixels
_LARGEST_OVERLAY = 0.3  # of the frame
_CELLS = 4  # across the frame, in each of which the scene may be seen to move


@dataclass(frozen=True, eq=False)
class Survey:
    """A few frames of some footage, and what its tags say."""

    frames: Stack
    orientation: int = 1
    pixel_aspect: float = 1.0

    @classmethod
    def of(cls, frames: Iterable[tuple[Picture, Gray]]) -> "Survey | None":
        seen = [(np.rint(255 * gray).astype(np.uint8), tags.orientation, tags.pixel_aspect) for tags, gray in frames]
        return cls(np.stack([frame for frame, _, _ in seen]), *seen[0][1:]) if seen else None


def find_obstructions(frames: Stack) -> dict[str, Region]:
    """The pixels that each kind of obstruction hides, by its name."""
    if len(frames) < 2 or min(frames.shape[1:]) < _LEAST_SIDE:
        return {}
    found = {}
    inside = _within_bars(frames)
    within = frames[:, *inside]
    if within.shape != frames.shape:
        found["black bars"] = np.ones(frames.shape[1:], bool)
        found["black bars"][inside] = False
    stride = math.ceil(max(within.shape[1:]) / _LONGEST_SIDE)
    for name, find in (("a vignette", _vignette), ("an overlay that does not move", _overlay)):
        region = find(within[:, ::stride, ::stride])
        if region is not None:
            found[name] = np.zeros(frames.shape[1:], bool)
            found[name][inside] = region.repeat(stride, 0).repeat(stride, 1)[: within.shape[1], : within.shape[2]]
    return found


def _usual(frames: Stack) -> NDArray[np.uint8]:
    """The lower median over the frames: what holds in both of a pair, and in most of a longer sample."""
    return np.sort(frames, axis=0)[(len(frames) - 1) // 2]


def _within_bars(frames: Stack) -> tuple[slice, slice]:
    height, width = frames.shape[1:]
    across = frames.transpose(0, 2, 1)
    sides = (frames, frames[:, ::-1], across, across[:, ::-1])
    top, bottom, left, right = black = [_black_rows(side) for side in sides]
    if height - top - bottom < _LEAST_SIDE / 2 or width - left - right < _LEAST_SIDE / 2:
        return slice(None), slice(None)
    spans = [slice(left, width - right)] * 2 + [slice(top, height - bottom)] * 2
    top, bottom, left, right = (_bar(*each) for each in zip(sides, black, spans, strict=True))
    return slice(top, height - bottom), slice(left, width - right)


def _black_rows(frames: Stack) -> int:
    """How many rows at the top are of one flat black in every frame, but for a codec's ringing."""
    if frames[:, 0].max() > _BLACK + _LIT or (level := frames[:, 0].mean()) > _BLACK or frames[:, 0].std() > 1.5:
        return 0
    peak = frames.max(axis=0)
    return int(np.argmin([*((peak.mean(axis=1) <= level + 4) & (peak.max(axis=1) <= level + 2 * _LIT)), False]))


def _bar(frames: Stack, black: int, span: slice) -> int:
    """The rows to cut. A bar ends in a straight edge, and a dark sky does not."""
    if not black:
        return 0
    level = frames[:, 0].mean()
    lit = (_usual(frames[:, black : black + 3, span]) > level + _LIT).mean(axis=1)
    # The row at the edge may be partly black.
    return black + 1 if lit[1] >= 0.5 and lit[1] >= 0.9 * lit[2] else 0


def _vignette(frames: Stack) -> Region | None:
    """Everything outside the image circle of a fisheye, an endoscope or a lens hood."""
    if frames[:, [0, 0, -1, -1], [0, -1, 0, -1]].max() > _BLACK + _LIT:
        return None
    from scipy import ndimage

    height, width = frames.shape[1:]
    peak = ndimage.uniform_filter(frames.max(axis=0).astype(np.float32), 3)
    corners = [0, 0, -1, -1], [0, -1, 0, -1]
    labels, _ = ndimage.label(peak <= peak[corners].max() + _LIT / 2)
    dark = np.isin(labels, labels[corners])
    rows, columns = np.nonzero(ndimage.binary_dilation(dark) & ~dark)
    if len(rows) < _LEAST_SIDE:
        return None
    # x² + y² = 2 cx x + 2 cy y + c is linear in the unknowns. Dark scenery bites into the circle, so refit without it.
    terms, near = np.column_stack([2 * columns, 2 * rows, np.ones(len(rows))]), np.ones(len(rows), bool)
    for _ in range(6):
        cx, cy, _ = np.linalg.lstsq(terms[near], (columns**2 + rows**2)[near], rcond=None)[0]
        distances = np.hypot(columns - cx, rows - cy)
        radius = float(np.median(distances[near]))
        near = np.abs(distances - radius) <= np.percentile(np.abs(distances - radius), 70)
    on_circle = np.abs(distances - radius) <= max(1.5, 0.02 * radius)
    quadrants = np.bincount((2 * (rows > cy) + (columns > cx))[on_circle], minlength=4)
    centred = max(abs(cx / width - 0.5), abs(cy / height - 0.5)) < 0.15
    if not (centred and radius > 0.35 * min(width, height) and on_circle.mean() >= 0.6 and quadrants.min() >= 4):
        return None
    # The rim is soft: go inwards to where the brightness stops rising steeply.
    rings = np.hypot(*np.meshgrid(np.arange(width) - cx, np.arange(height) - cy))
    profile = np.bincount(rings.astype(int).ravel(), peak.ravel()) / np.bincount(rings.astype(int).ravel()).clip(1)
    inner, reach = min(int(radius), len(profile) - 1), max(2, round(0.03 * radius))
    while inner > 0.7 * radius and profile[inner - reach] > 1.04 * profile[inner]:
        inner -= 1
    return np.asarray(rings >= inner - 1)


def _overlay(frames: Stack) -> Region | None:
    """Sharp marks that keep their very values while the scene around them moves."""
    values = frames.astype(np.int16)
    many = len(frames) >= 4
    noise = min(255 * noise_of(frames[0] / 255), _MOST_NOISE)
    steady = np.ptp(values, axis=0) <= (max(4, 4 * noise) if many else 2)
    window = max(7, max(frames.shape[1:]) // 24)
    marks = []
    for axis, before, after in ((0, np.s_[:-1, :], np.s_[1:, :]), (1, np.s_[:, :-1], np.s_[:, 1:])):
        lasting = _lasting(np.diff(values, axis=axis + 1))
        # A colour mosaic has such steps all over, but not between pixels of one colour, which are two apart.
        wide = _lasting(values[:, *after][:, *after] - values[:, *before][:, *before])
        beside_wide = np.zeros_like(lasting)
        beside_wide[before] = wide
        beside_wide[after] |= wide
        lasting &= beside_wide
        # Bare text has the scene on one side of each edge. In two frames, so has a clipped highlight.
        mark = np.zeros_like(steady)
        mark[before] = lasting & (steady[before] | steady[after] if many else steady[before] & steady[after])
        if mark.sum() < 2 * window:
            return None
        marks.append(mark)
    from scipy import ndimage

    # An edge along the motion does not change either, so ask for edges in both directions, close together.
    dense = [ndimage.uniform_filter(mark.astype(np.float32), window) * window >= 0.75 for mark in marks]
    seeds = dense[0] & dense[1]
    if seeds.sum() < window**2:
        return None
    marked = marks[0] | marks[1]
    if many:  # the rest of the text may have had a scene of its own brightness behind it now and then
        one_colour = np.array([[[1, 0, 1, 0, 1]]], bool)
        contrast = ndimage.morphological_gradient(values, footprint=one_colour & one_colour.mT).max(axis=0)
        marked |= steady & (contrast >= _SHARP_STEP)
    near = ndimage.maximum_filter(marked, window)
    region = ndimage.binary_propagation(seeds & near, mask=near)
    # Text often stands on a plate of one colour, whose outline is as still.
    plain = steady & (ndimage.maximum_filter(values[0], 2) == ndimage.minimum_filter(values[0], 2))
    plate = ndimage.binary_propagation(plain & ndimage.maximum_filter(seeds, 3), mask=plain)
    whole = ndimage.binary_fill_holes(region | ndimage.maximum_filter(plate, 7))
    region = whole if whole.mean() < _LARGEST_OVERLAY else region
    if region.mean() >= _LARGEST_OVERLAY:
        return None
    smoothed = ndimage.uniform_filter(frames.astype(np.float32), (1, 3, 3))
    # From the first frame, as a slow pan hardly shows between neighbours.
    moving = sum(_scene_moves(smoothed[0], later, ~region, noise) for later in smoothed[1:])
    return np.asarray(region) if moving >= (len(frames) - 1) / 2 else None


def _lasting(steps: NDArray[np.int16]) -> Region:
    return np.asarray((steps.min(axis=0) >= _SHARP_STEP) | (steps.max(axis=0) <= -_SHARP_STEP))


def _scene_moves(a: Gray, b: Gray, visible: Region, noise: float) -> bool:
    """Whether edges shift from side to side of the frame, and nearly wherever there are any.

    Before a still camera, only some do.
    """
    slope = np.hypot(*np.gradient(a))
    edges = (slope >= np.clip(np.percentile(slope[visible], 75), 0.7 * noise, _SLOPE)) & visible
    changed = edges & (np.abs(a - b) > np.maximum(_LEAST_SHIFT * slope, 1.2 * noise))
    counts = [
        np.array([cell.sum() for band in np.array_split(each, _CELLS) for cell in np.array_split(band, _CELLS, 1)])
        for each in (edges, changed)
    ]
    textured = counts[0] >= max(8, edges.size / _CELLS**2 / 100)
    moving = textured & (counts[1] > 0.3 * counts[0])
    from_side_to_side = moving.reshape(_CELLS, _CELLS).any(axis=0).all()
    return bool(from_side_to_side and moving.sum() >= max(_CELLS**2 / 2, 0.85 * textured.sum()))
