"""What a worker runs: one solve, reduced to a few numbers. An edit to this file discards the stored results."""

import time
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from pixro import reference
from pixro.fixed.table import FormatTable
from pixro.graph.topology import topology_of
from pixro.pe import model, rig
from pixro.problem import Pair, Snapshot, Solution, angle_between
from pixro.settings import Settings
from pixro.support.arrays import Floats

# A snapshot costs as much as several iterations.
CHECKPOINTS = (1, 2, 5, 10, 20, 50, 100, 200, 300, 500, 1000, 2000)

Partner = tuple[Pair, Floats]  # a second camera's frames, and its mounting


@dataclass(frozen=True)
class Trace:
    """One run: the metrics at each recorded iteration."""

    metrics: dict[int, dict[str, float]]
    saturations: dict[str, int]
    cpu_seconds: float


@dataclass(frozen=True)
class Timing:
    iterations_per_second: float
    cpu_seconds: float


def checkpoints(settings: Settings) -> list[int]:
    usual = range(1, settings.iterations) if settings.schedule == "sweep" else CHECKPOINTS
    return [*(done for done in usual if done < settings.iterations), settings.iterations]


def trace(pair: Pair, settings: Settings, formats: FormatTable | None, partner: Partner | None = None) -> Trace:
    """In fixed point with `formats`, and in float without."""
    began = time.process_time()
    solution = _solve(pair, settings, formats, partner, checkpoints(settings))
    metrics = {snapshot.iteration: measure(snapshot, pair, settings) for snapshot in solution.history}
    return Trace(metrics, solution.saturations, time.process_time() - began)


def time_iterations(pair: Pair, settings: Settings, formats: FormatTable | None) -> Timing:
    """In CPU time. A solve of one iteration is subtracted, and another before it does the compiling."""
    marks = [time.process_time()]
    for iterations in (1, 1, settings.iterations + 1):
        _solve(pair, replace(settings, iterations=iterations), formats, None, ())
        marks.append(time.process_time())
    _, short, long = np.diff(marks)
    return Timing(settings.iterations / float(long - short if long > short else long), marks[-1] - marks[0])


def measure(snapshot: Snapshot, pair: Pair, settings: Settings) -> dict[str, float]:
    """Distances are over the true angle. `error` is the paper's metric; levels count from 1, as it does."""
    assert pair.truth is not None
    rotvec, angle = snapshot.rotvec, np.linalg.norm(pair.truth)
    topology = topology_of(pair.camera.width, pair.camera.height, settings.topology)
    errors = angle_between(rotvec, pair.truth) / angle
    result = rotvec[settings.faults(topology).alive].mean(axis=0) if settings.topology == "flat" else rotvec[-1]
    metrics = {
        "error": errors.mean(),
        "result_error": angle_between(result, pair.truth) / angle,
        "best_tenth": np.quantile(errors, 0.1),
        "disagreement": np.linalg.norm(rotvec - rotvec.mean(axis=0), axis=1).mean() / angle,
    }
    for level in range(topology.levels) if topology.sharded else ():
        metrics[f"level_{level + 1}"] = errors[topology.level(level)].mean()
    if snapshot.covariance is not None:
        metrics["uncertainty"] = np.linalg.norm(snapshot.covariance, axis=(1, 2)).mean()
        metrics["overconfidence"] = np.mean(errors * angle / np.sqrt(np.einsum("vii->v", snapshot.covariance)))
    return {name: float(value) for name, value in metrics.items()}


def _solve(
    pair: Pair, settings: Settings, formats: FormatTable | None, partner: Partner | None, record: Collection[int]
) -> Solution:
    if partner is None:
        if formats is None:
            return reference.solve(pair, settings, record)
        return model.solve(pair, settings, formats, record)
    if formats is None:
        return reference.solve_rig(pair, *partner, settings, record)[0]
    return rig.solve_rig(pair, *partner, settings, formats, record)[0]
