"""One camera's solve in progress: its variables, its measurements and what was recorded."""

import time
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np

from pixro.errors import InputError, Notice
from pixro.graph.topology import Topology, topology_of
from pixro.problem import Pair, Snapshot, Solution, Tiles
from pixro.reference import rotations
from pixro.reference.accelerated import CompiledFrames, CompiledGraph, library
from pixro.reference.beliefs import Gaussian
from pixro.reference.centralized import Central
from pixro.reference.factors import Frames, Measurement
from pixro.reference.photometry import Photometry, RobustPhotometry
from pixro.reference.propagation import FactorGraph
from pixro.settings import Settings
from pixro.support.arrays import Floats, Words
from pixro.support.native import can_compile

HELD = Gaussian(np.zeros(3), 1e18 * np.eye(3))  # keeps a variable within a nanoradian of its mean


def as_rotation(rotvec: Floats, name: str) -> Floats:
    rotvec = np.asarray(rotvec, float)
    if rotvec.shape != (3,) or not np.isfinite(rotvec).all():
        raise InputError(f"{name} must be a rotation vector of three finite numbers")
    return rotations.exp(rotvec)


def edge_layers(topology: Topology) -> list[Words]:
    """`Topology.edges`, split by the child's level."""
    return np.split(topology.edges, topology.starts[1:-2])


@contextmanager
def refusing_singular_beliefs() -> Iterator[None]:
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            yield
    except (np.linalg.LinAlgError, FloatingPointError) as error:
        raise InputError("a belief is singular in float64: the three sigmas are too far apart") from error


def note_gaps(settings: Settings) -> None:
    if gaps := ", ".join(settings.method.float_gaps()):
        cause = f"the float reference does not follow how {settings.method.name} changes {gaps}"
        warnings.warn(f"{cause}, so it differs from fixed point by more than rounding", Notice, stacklevel=2)


def checked_record(record: Collection[int], settings: Settings) -> set[int]:
    for iteration in record:
        if not 0 <= iteration <= settings.iterations:
            raise InputError(f"cannot record iteration {iteration} of {settings.iterations}")
    return set(record)


class FloatSolve:
    def __init__(
        self, pair: Pair, settings: Settings, record: Collection[int], compiled: bool, smoothed: int = 0
    ) -> None:
        settings.check(pair.camera)
        note_gaps(settings)
        graph_type, frames_type = FactorGraph, Frames
        if compiled and can_compile():
            graph_type, frames_type = CompiledGraph, CompiledFrames
            library()  # compiling is no part of the solve's time
        self.began = time.perf_counter()
        self.settings, self.record = settings, checked_record(record, settings)
        self.topology = topology_of(pair.camera.width, pair.camera.height, settings.topology)
        self.faults = settings.faults(self.topology)
        self.photometry = (RobustPhotometry if settings.method.coarse_to_fine else Photometry)(
            pair, settings, self.faults.measuring, frames_type, smoothed
        )
        start = as_rotation(pair.start, "start")
        self.state: FactorGraph | Central
        if settings.topology == "centralized":
            self.state = Central(start[None], settings)
        else:
            means = np.tile(start, (self.topology.variables, 1))
            self.state = graph_type(means, edge_layers(self.topology), settings)
        self.history: list[Snapshot] = []
        self.tiles: Tiles | None = None
        self.rigid: tuple[Floats, Floats] | None = None  # once the tree is loose, the apex's precision and last step
        self.keep(0)

    def measure(self, iteration: int) -> Measurement:
        means, pixels = self.state.means, self.topology.level(0)
        if stage := self.photometry.begins_stage(iteration):
            if stage.resumes:
                means[pixels] = means[self.topology.links["parent"][pixels]]
            else:
                means[:] = means[-1]
            if (tiling := self.settings.method.tiling) and stage.loose and not self.rigid:
                assert isinstance(self.state, FactorGraph)
                self.rigid = self.state.precisions()[-1].copy(), self.state.steps[-1].copy()
                levels = np.array([tiling.looseness(level) for level in range(self.topology.levels)], float)
                self.state.loosen(np.repeat(levels, np.diff(self.topology.starts)))
        return self.photometry.measure(means[pixels])

    def iterate(self, iteration: int) -> None:
        measurement, settings = self.measure(iteration), self.settings
        if isinstance(self.state, Central):
            self.state.step(measurement)
        elif settings.schedule == "sweep":
            self.state.climb(measurement)
            if self.rigid:
                self.tiles = self._tiles(self.state)
            self.state.descend(HELD if self.rigid else None)
        elif self.faults.lossy:
            self.state.sync(measurement, self.faults.awake(iteration), self.faults.delivered(iteration))
        else:
            self.state.sync(measurement, None, None)
        self.keep(iteration + 1)

    def keep(self, done: int) -> None:
        if done in self.record:
            self.history.append(self._snapshot(done))

    def solution(self) -> Solution:
        final = self._snapshot(self.settings.iterations)
        assert final.covariance is not None
        read = self.faults.alive if self.settings.topology == "flat" and self.faults.alive.any() else [-1]
        rotvec, covariance, step = (
            values[read].mean(axis=0) for values in (final.rotvec, final.covariance, self.state.steps)
        )
        step, seconds = self.rigid[1] if self.rigid else step, time.perf_counter() - self.began
        return Solution(rotvec, covariance, step, final, seconds, tuple(self.history), tiles=self.tiles)

    def _tiles(self, graph: FactorGraph) -> Tiles:
        tiling = self.settings.method.tiling
        assert tiling
        tiles, shape = self.topology.level(tiling.level), self.topology.shapes[tiling.level]
        own = graph.from_below(tiles)
        rotvec = rotations.log(graph.means[tiles]).reshape(*shape, 3)
        return Tiles(rotvec, own.information.reshape(*shape, 3), own.precision.reshape(*shape, 3, 3))

    def _snapshot(self, done: int) -> Snapshot:
        precisions = self.state.precisions().copy()
        if self.rigid:
            precisions[-1] = self.rigid[0]
        return snapshot_of(done, self.state.means, precisions, self.settings)


def snapshot_of(done: int, means: Floats, precisions: Floats, settings: Settings) -> Snapshot:
    # A variable that has never updated has only its prior.
    precisions[~precisions.any(axis=(1, 2))] = np.eye(3) / settings.sigma_prior**2
    rotvec, covariance = rotations.log(means), _inverse(precisions)
    if not (np.isfinite(rotvec).all() and np.isfinite(covariance).all()):
        raise FloatingPointError
    return Snapshot(done, rotvec, covariance)


def _inverse(matrices: Floats) -> Floats:
    """Of positive definite 3x3 matrices, by LDLᵀ: several times quicker than LAPACK on a tall stack."""
    xx, xy, xz, _, yy, yz, _, _, zz = np.ascontiguousarray(matrices.reshape(-1, 9).T)
    u, v = -xy / xx, -xz / xx
    second = yy + u * xy
    w = -(yz + u * xz) / second
    third = zz + v * xz + w * (yz + u * xz)
    if not (np.minimum(np.minimum(xx, second), third) > 0).all():
        raise np.linalg.LinAlgError
    v = v + u * w  # L⁻¹ is now [[1, 0, 0], [u, 1, 0], [v, w, 1]]
    xy, xz, yz = u / second + v * w / third, v / third, w / third
    xx, yy = 1 / xx + u * u / second + v * xz, 1 / second + w * yz
    return np.stack([xx, xy, xz, xy, yy, yz, xz, yz, 1 / third], axis=1).reshape(-1, 3, 3)
