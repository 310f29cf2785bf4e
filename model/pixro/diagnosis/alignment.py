"""A second opinion for the status: a small, centralized alignment of reduced frames on the host."""

import math
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from pixro.diagnosis.filters import blurred, interpolated
from pixro.methods.robust.stages import CLIPPED
from pixro.optics.quaternion import Quaternion
from pixro.problem import Pair
from pixro.support.arrays import Floats, Frame, Mask

LONGEST_SIDE = 64
BLUR = 1.0  # σ in reduced pixels
VALUE_NOISE, SLOPE_NOISE = 0.080, 0.025  # what BLUR leaves of white noise's variance, in a value and a slope
FAINT_SLOPE = 0.5 / 255  # per reduced pixel; rounding to 8 bits makes fainter ones
ROUNDING_NOISE = 1 / 255 / math.sqrt(12)
CORRELATED_PIXELS = 4 * math.pi * BLUR**2  # the area over which BLUR makes residuals alike
LEAST_OVERLAP = 1 / 8
SETTLED_STEP = 0.03  # reduced pixels; shorter steps only creep towards the bias of the reduced frames
DETAIL_BLOCK = 4  # pixels; a reduction that blurs no more than such blocks fixes the rotation as well as a solver
TILES_A_SIDE, SMALLEST_TILE = 8, 4  # the latter in reduced pixels
SEARCH_DEGREES, SEARCH_SPACING, SEARCH_SIDE = 28, 4, 12


@dataclass(frozen=True, eq=False)
class Reduced:
    """A frame averaged over blocks, blurred, and then thinned to every `stride`th pixel."""

    dense: Floats  # before thinning, where interpolation errs least
    image: Floats
    slopes: Floats  # in x and y, 2 x rows x columns
    noise: float  # the variance of the sensor noise in a reduced pixel, before the blur
    detail: float  # the squared slope that a solver sees in the whole frame, over what the reduction leaves; at least 1

    @staticmethod
    def of(frame: Frame, block: int, stride: int) -> "Reduced":
        return Reduced._of(frame.tobytes(), frame.shape, block, stride)

    @staticmethod
    @lru_cache(maxsize=3)  # a tracker brings each frame back as frame a
    def _of(pixels: bytes, shape: tuple[int, int], block: int, stride: int) -> "Reduced":
        values = np.frombuffer(pixels, np.uint8).reshape(shape) / 255
        blocks = _block_means(values, block)
        dense = blurred(blocks, BLUR * stride)
        image = np.ascontiguousarray(dense[::stride, ::stride])
        sigma, detail = noise_of(values), 1.0
        if block > 1:
            fine = _squared_slope(_block_means(values, DETAIL_BLOCK), DETAIL_BLOCK, sigma)
            coarse = _squared_slope(_block_means(blocks, 2 * stride), 2 * stride * block, sigma)
            detail = min(max(fine / coarse, 1), block**2)
        return Reduced(dense, image, _slopes(image), float(sigma / block / stride) ** 2, detail)


@dataclass(frozen=True, eq=False)
class SettledResiduals:
    """What is left at each reduced pixel of frame a, row by row, once the alignment has settled at `rotation`."""

    rotation: Quaternion
    values: Floats
    weights: Floats  # the robust ones; 0 where frame b does not show the pixel
    usable: Mask  # shown, and clipped in neither frame
    spread: float  # a robust σ of the values


@dataclass(frozen=True, eq=False)
class Match:
    """How the frames agree under `rotation`."""

    rotation: Quaternion
    agreement: float = 0.0  # the correlation of their slopes, with the strong ones held to unit length
    attainable: float = 1.0  # the agreement that the noise would leave of a perfect match
    misfit: float = math.inf  # the median flow that neither the rotation nor noise explains, in radians
    residuals: SettledResiduals | None = None  # None where the frames hardly overlap


class Alignment:
    longest_side = LONGEST_SIDE
    most_remaining = math.inf  # pixels by which it may differ from a result that is ok, whatever the motion

    def __init__(self, pair: Pair) -> None:
        camera = pair.camera
        factor = min(math.ceil(max(pair.frame_a.shape) / self.longest_side), max(1, min(pair.frame_a.shape) // 8))
        block, self.stride = math.ceil(factor / 2), min(factor, 2)
        self.a, self.b = (Reduced.of(frame, block, self.stride) for frame in (pair.frame_a, pair.frame_b))
        self.focal = np.array([[camera.fx], [camera.fy]]) / block / self.stride
        self.centre = ((np.array([[camera.cx], [camera.cy]]) + 0.5) / block - 0.5) / self.stride
        self.shape = self.a.image.shape
        plane = (np.indices(self.shape)[::-1].reshape(2, -1) - self.centre) / self.focal
        # The blur is one-sided at the border, so the frames would disagree there.
        self.margin = 1 if min(self.shape) >= 8 else 0
        self.inner = self._inside(plane * self.focal + self.centre)
        plane, self.slopes = self._on_plane(plane, self.a.slopes.reshape(2, -1) * self.focal)
        self.rays = np.vstack([plane, np.ones(plane.shape[1])])
        (x, y), (across, down) = plane, self.slopes
        radial = across * x + down * y
        # Of a residual, in the rotation and then the gain.
        self.jacobian = np.array([-down - radial * y, across + radial * x, down * x - across * y, self.a.image.ravel()])

    def _on_plane(self, points: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """From the image, in focal lengths, to the plane z = 1."""
        return points, slopes

    def refine(self, rotvec: Floats, steps: int) -> Match:
        """Reweighted Gauss-Newton on the rotation and a gain."""
        rotation, own = Quaternion.from_rotvec(rotvec), self.a.image.ravel()
        settled = None
        for left in reversed(range(steps)):
            seen, valid = self._warp(rotation)
            if valid.sum() < 4:
                return Match(Quaternion.from_rotvec(rotvec))
            gain = _gain(own[valid][::3], seen[valid][::3])
            residual = gain * seen - own
            spread = 1.48 * _median(np.abs(residual[valid][::3]))
            weights = valid / (1 + (residual / (3 * spread + 1 / 255)) ** 2) ** 2
            weighted = weights * self.jacobian
            step = -np.linalg.solve(weighted @ self.jacobian.T + 1e-9 * np.eye(4), weighted @ residual)
            rotation = rotation * Quaternion.from_rotvec(step[:3])
            if not settled and (not left or np.linalg.norm(step[:3]) * self.focal.max() < SETTLED_STEP):
                fitted = residual + step @ self.jacobian
                settled = SettledResiduals(rotation, fitted, weights, _unclipped(own, seen, valid), spread)
        seen, valid = self._warp(rotation)
        if valid.mean() < LEAST_OVERLAP:
            return Match(Quaternion.from_rotvec(rotvec))
        misfit = self._misfit(gain * seen - own, _unclipped(own, seen, valid))
        return Match(rotation, *self._agreement(seen, valid), misfit, settled)

    def _misfit(self, residual: Floats, usable: Mask) -> float:
        slope = np.sqrt((self.a.slopes**2).sum(axis=0)).ravel() + 1e-9
        steep = usable & (slope >= _median(slope[usable]))
        flow = _median(np.abs(residual[steep]) / slope[steep])
        noise = self.residual_noise * (0.6745 / _median(slope[steep])) ** 2
        # The noise is only estimated, so twice as much is excused.
        return math.sqrt(max(flow**2 - 2 * noise, 0)) / float(self.focal.mean())

    @property
    def residual_noise(self) -> float:
        """The variance that the sensor's noise alone gives a residual."""
        return VALUE_NOISE * (self.a.noise + self.b.noise)

    def tiled(self, *layers: Floats) -> Floats:
        """Values at each pixel, regrouped as tiles x layers x a tile's pixels. Those past the frame's edge are 0."""
        side = min(max(math.ceil(max(self.shape) / TILES_A_SIDE), SMALLEST_TILE), LONGEST_SIDE // TILES_A_SIDE)
        rows, columns = (math.ceil(length / side) for length in self.shape)
        padded = np.zeros((len(layers), rows * side, columns * side))
        for target, layer in zip(padded, layers, strict=True):
            target[: self.shape[0], : self.shape[1]] = layer.reshape(self.shape)
        tiles = padded.reshape(-1, rows, side, columns, side).transpose(1, 3, 0, 2, 4)
        return tiles.reshape(rows * columns, len(layers), side * side)

    def texture(self, view: Reduced) -> Floats:
        """The mean squared slope along the view's weakest and strongest directions."""
        slopes = view.slopes.reshape(2, -1) * self.inner
        return np.linalg.eigvalsh(slopes @ slopes.T / self.inner.sum())

    def search(self, count: int) -> Floats:
        """The rotations of a coarse grid under which thumbnails of the frames correlate best."""
        spacing = max(1, max(self.shape) // SEARCH_SIDE)
        a, b = (blurred(view.image, spacing / 2) for view in (self.a, self.b))
        grid = (slice(spacing // 2, None, spacing),) * 2
        own = a[grid].ravel()
        rotvecs, matrices = _search_grid()
        position = self._project(matrices @ self.rays.reshape(3, *self.shape)[:, *grid].reshape(3, -1))
        valid = self._inside(position)
        column, row = (np.rint(axis * valid).astype(int) for axis in position.swapaxes(0, 1))
        seen, overlap = b[row, column] * valid, valid.sum(axis=1) + 1e-9
        sum_a, sum_b = valid @ own, seen.sum(axis=1)
        variances = (valid @ own**2 - sum_a**2 / overlap) * (np.vecdot(seen, seen) - sum_b**2 / overlap)
        correlation = (seen @ own - sum_a * sum_b / overlap) / np.sqrt(np.abs(variances) + 1e-12)
        return rotvecs[np.argsort(-correlation * (overlap > len(own) / 4))[:count]]

    def _project(self, points: Floats) -> Floats:
        return points[..., :2, :] / np.maximum(points[..., 2:, :], 1e-9) * self.focal + self.centre

    def _inside(self, position: Floats) -> Mask:
        last = np.array(self.shape)[::-1, None] - 1
        within = (position > self.margin - 0.5) & (position < last - self.margin + 0.5)
        return within[..., 0, :] & within[..., 1, :]

    def _warp(self, rotation: Quaternion) -> tuple[Floats, Mask]:
        return self._sample(self._project(rotation.as_matrix() @ self.rays))

    def _sample(self, position: Floats) -> tuple[Floats, Mask]:
        seen = interpolated(self.b.dense, *(self.stride * position))
        return seen, self._inside(position) & self.inner

    def _agreement(self, seen: Floats, valid: Mask) -> tuple[float, float]:
        noise = SLOPE_NOISE * max(self.a.noise, self.b.noise)
        warped = _slopes(seen.reshape(self.shape))
        a, b = self.a.slopes.reshape(2, -1), warped.reshape(2, -1)
        # Holding slopes to unit length weighs by area, so that a moving object's edges do not decide.
        scale_a, scale_b = (valid / np.sqrt((x**2).sum(axis=0) + 8 * noise + FAINT_SLOPE**2) for x in (a, b))
        a, b = a * scale_a, b * scale_b
        energy = math.sqrt(np.vdot(a, a) * np.vdot(b, b) + 1e-12)
        return float(np.vdot(a, b) / energy), float(1 - 2 * noise * (scale_a @ scale_b) / energy)


def noise_of(values: Floats) -> float:
    """The sensor's σ. The second difference on both axes removes most of a scene, and multiplies noise by 6."""
    down = values[:-2:2] - 2 * values[1:-1:2] + values[2::2]
    rough = np.abs(down[:, :-2:2] - 2 * down[:, 1:-1:2] + down[:, 2::2])
    return max(_median(rough) / 0.6745 / 6 if rough.size else 0.0, ROUNDING_NOISE)


def _block_means(values: Floats, block: int) -> Floats:
    if block == 1:
        return values
    for _ in range(2):
        end = len(values) // block * block
        values = np.add.reduce([values[start:end:block] for start in range(block)]).T
    return values / block**2


def _squared_slope(means: Floats, block: int, sigma: float) -> float:
    """Per pixel of the frame, between the means of its blocks, less what noise of `sigma` adds."""
    squared_step = float(np.mean(np.diff(means, axis=0) ** 2) + np.mean(np.diff(means, axis=1) ** 2)) / 2
    return max(squared_step - 2 * (sigma / block) ** 2, 1e-12) / block**2


def _slopes(image: Floats) -> Floats:
    """In x and y."""
    return np.array(np.gradient(image, axis=(1, 0)))


def _unclipped(own: Floats, seen: Floats, valid: Mask) -> Mask:
    """A clipped pixel does not follow the gain, so it counts only if all are."""
    unclipped = valid & (np.maximum(own, seen) < CLIPPED)
    return unclipped if unclipped.any() else valid


def _gain(own: Floats, seen: Floats) -> float:
    linear = (np.maximum(own, seen) < CLIPPED) & (seen > 0)
    return _median(own[linear] / seen[linear]) if linear.any() else 1.0


def _median(values: Floats) -> float:
    return float(np.partition(values, values.size // 2, axis=None)[values.size // 2])


@cache
def _search_grid() -> tuple[Floats, Floats]:
    ticks = np.arange(-SEARCH_DEGREES, SEARCH_DEGREES + 1, SEARCH_SPACING)
    degrees = np.stack(np.meshgrid(ticks, ticks, ticks), axis=-1).reshape(-1, 3)
    rotvecs = np.radians(degrees[np.linalg.norm(degrees, axis=1) <= SEARCH_DEGREES])
    return rotvecs, np.array([Quaternion.from_rotvec(rotvec).as_matrix() for rotvec in rotvecs.tolist()])
