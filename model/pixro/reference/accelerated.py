"""The compiled twins of `Frames` and `FactorGraph`: the same numbers to rounding, from the C beside this file."""

import ctypes
from collections.abc import Sequence
from ctypes import byref, c_double, c_int64, c_void_p
from functools import cache, cached_property
from importlib import resources

import numpy as np

from pixro.reference.beliefs import Gaussian
from pixro.reference.factors import Frames, Measurement, Sample
from pixro.reference.propagation import FactorGraph
from pixro.settings import Settings
from pixro.support.arrays import Floats, Mask, Words
from pixro.support.native import load_library

LANES = 8
UPPER = np.triu_indices(3)
SYMMETRIC = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


@cache
def library() -> ctypes.CDLL:
    folder = resources.files("pixro.reference")
    sources = [(folder / name).read_text(encoding="utf-8") for name in ("lanes.c", "frames.c", "graph.c")]
    # The source goes to the compiler in the locale's encoding, and only its comments are not ASCII.
    return load_library("\n".join(sources).encode("ascii", "replace").decode(), ("-Wno-psabi",))


def _pointer(array: np.ndarray | None) -> c_void_p:
    return c_void_p() if array is None else array.ctypes.data_as(c_void_p)


def _aligned_zeros(rows: int, columns: int) -> Floats:
    """Starting on a cache line, so that no vector straddles two."""
    spare = np.zeros(rows * columns + LANES)
    first = -spare.ctypes.data // 8 % LANES
    return spare[first : first + rows * columns].reshape(rows, columns)


class _FramesLayout(ctypes.Structure):
    _fields_ = (
        *((name, c_int64) for name in ("width", "height", "radius")),
        *((name, c_double) for name in ("fx", "fy", "cx", "cy")),
        ("frame_b", c_void_p),
    )


class _GraphLayout(ctypes.Structure):
    _fields_ = (
        *((name, c_int64) for name in ("variables", "pixels", "edges", "blocks", "stride")),
        *((name, c_void_p) for name in ("means", "steps", "precisions", "products", "ends", "messages", "looseness")),
        *((name, c_double) for name in ("prior", "variance", "damping")),
    )


class CompiledFrames(Frames):
    @cached_property
    def _packed_b(self) -> Floats:
        return np.ascontiguousarray(self.frame_b, float)

    @cached_property
    def _layout(self) -> _FramesLayout:
        camera, frame = self.camera, _pointer(self._packed_b)
        return _FramesLayout(
            camera.width, camera.height, self.radius, camera.fx, camera.fy, camera.cx, camera.cy, frame
        )

    @cached_property
    def _rows(self) -> Floats:
        return np.zeros((4, self.frame_a.size + LANES))

    def sample(self, means: Floats) -> Sample:
        pixels = self.frame_a.size
        if len(means) == 1:
            rows, stride = np.ascontiguousarray(means), 0
        else:
            rows, stride = self._rows, pixels + LANES
            rows[:, :pixels] = means.T
        intensity, valid = np.empty(pixels + LANES), np.empty(pixels + LANES, bool)
        warped = None if self.gradient == "own" else np.empty((3, pixels + LANES))
        outputs = map(_pointer, (intensity, valid, warped))
        library().sample(byref(self._layout), _pointer(rows), c_int64(stride), *outputs)
        jacobian = self.own_jacobian if warped is None else warped[:, :pixels].T
        return Sample(intensity[:pixels], jacobian, valid[:pixels])


class CompiledGraph(FactorGraph):
    """Holds a row per component; `means` and `steps` are views of those rows."""

    def __init__(self, means: Floats, layers: Sequence[Words], settings: Settings) -> None:
        self.settings, count = settings, len(means)
        stride = (count // LANES + 2) * LANES
        rows, steps, self._precisions, self._products = (_aligned_zeros(n, stride) for n in (4, 3, 6, 9))
        rows[3] = 1
        self.means, self.steps = rows[:, :count].T, steps[:, :count].T
        self.means[:] = means
        groups = layers if settings.schedule == "sweep" else [np.concatenate(layers)]
        padded = [np.pad(group, [(0, -len(group) % LANES), (0, 0)], constant_values=count) for group in groups]
        ends = np.ascontiguousarray(np.concatenate(padded).reshape(-1, LANES, 2).mT, np.int64)
        messages = _aligned_zeros(len(ends), 2 * 9 * LANES)
        self.looseness = np.ones(stride)
        self._arrays = (rows, steps, self._precisions, self._products, ends, messages, self.looseness)
        self._layout = _GraphLayout(
            *(count, 0, sum(map(len, layers)), len(ends), stride),
            *map(_pointer, self._arrays),
            *(settings.sigma_prior**-2, settings.sigma_reg**2, settings.damping),
        )

    def precisions(self) -> Floats:
        return self._precisions[:, : len(self.means)].T[:, SYMMETRIC]

    def loosen(self, looseness: Floats) -> None:
        self.looseness[: len(looseness)] = looseness

    def from_below(self, variables: slice) -> Gaussian:
        products = self._products[:, variables].T.copy()
        return Gaussian(products[:, :3], products[:, 3:][:, SYMMETRIC])

    def sync(self, measurement: Measurement, awake: Mask | None, delivered: Mask | None) -> None:
        self._take(measurement)
        self._call("exchange", delivered)
        self._call("move", awake)

    def climb(self, measurement: Measurement | Gaussian) -> Gaussian:
        self._take(measurement)
        self._call("climb")
        return self.from_below(slice(len(self.means) - 1, len(self.means)))[0]

    def descend(self, outside: Gaussian | None = None) -> None:
        if outside is not None:
            self._products[:, len(self.means) - 1] += [*outside.information, *outside.precision[UPPER]]
        self._call("descend")
        self._call("move", None)

    def _take(self, measurement: Measurement | Gaussian) -> None:
        if isinstance(measurement, Measurement):
            self._layout.pixels = len(measurement.residual)
            self._call("own_messages", measurement.residual, measurement.jacobian.T, measurement.weight)
        else:
            self._call("own_messages", None, None, None)  # with no pixels, it gives the priors
            rows = np.hstack([measurement.information, measurement.precision[:, *UPPER]]).T
            self._products[:, : rows.shape[1]] += rows

    def _call(self, name: str, *arrays: np.ndarray | None) -> None:
        packed = [None if array is None else np.ascontiguousarray(array) for array in arrays]
        getattr(library(), name)(byref(self._layout), *map(_pointer, packed))
