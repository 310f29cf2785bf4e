"""From experiments to trials and back. Cases that differ only in length or number of runs share their trials."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from pixro.fixed.table import FormatTable
from pixro.pe.tables import default_formats
from pixro.problem import Pair
from pixro.scenes.rendering import render_pairs
from pixro.settings import Settings
from pixro.support.arrays import Floats
from pixro.support.jobs import Jobs
from pixro_studies.experiments.catalogue import TOPOLOGIES
from pixro_studies.experiments.declarations import BACKENDS, Backend, Case, RateScan, Rendering
from pixro_studies.experiments.worker import Partner, Timing, Trace, time_iterations, trace

_BLANK = 128


class ViewPairs:
    """The pairs of each view, rendered once."""

    def __init__(self, panoramas: Path | None, seed: int) -> None:
        self.panoramas, self.seed = panoramas, seed
        self._rendered: dict[tuple[Rendering, int], list[Pair]] = {}

    def __str__(self) -> str:
        return f"the panoramas in {self.panoramas}" if self.panoramas else "the embedded photographs"

    def pairs(self, view: Rendering, count: int, camera: int = 0) -> list[Pair]:
        if len(self._rendered.get((view, camera), ())) < count:
            pairs = render_pairs(
                count,
                size=view.size,
                fov=view.fov,
                degrees=view.degrees,
                noise=view.noise,
                seed=self.seed + camera,
                panoramas=self.panoramas,
            )
            if view.blind:
                wall = np.full((view.size, view.size), _BLANK, np.uint8)
                pairs = [replace(pair, frame_a=wall, frame_b=wall) for pair in pairs]
            self._rendered[view, camera] = pairs
        return self._rendered[view, camera][:count]

    def partners(self, view: Rendering, count: int) -> list[Partner]:
        """Both cameras turn by the same angle, so the mounting that aligns their axes makes them one rigid body."""
        firsts, seconds = self.pairs(view, count), self.pairs(replace(view, blind=False), count, camera=1)
        partners = []
        for first, second in zip(firsts, seconds, strict=True):
            assert first.truth is not None and second.truth is not None
            partners.append((second, Rotation.align_vectors(second.truth, first.truth)[0].as_rotvec()))
        return partners


class _Solve(NamedTuple):
    """All that sets a trial apart, but for its length."""

    run: int
    backend: Backend
    settings: Settings
    view: Rendering
    rig: bool


def _solves(case: Case, backend: Backend) -> list[_Solve]:
    return [_Solve(run, backend, case.settings, case.view, case.rig) for run in range(case.runs)]


@dataclass(frozen=True)
class Curves:
    """A case's runs in one back end."""

    iterations: list[int]
    traces: list[Trace]

    def values(self, metric: str) -> Floats:
        """Runs by iterations."""
        return np.array([[run.metrics[done][metric] for done in self.iterations] for run in self.traces])


@dataclass(frozen=True)
class Results:
    traces: dict[_Solve, Trace]

    def curves(self, case: Case, backend: Backend) -> Curves:
        traces = [self.traces[solve] for solve in _solves(case, backend)]
        recorded = set.intersection(*(set(run.metrics) for run in traces))
        return Curves(sorted(done for done in recorded if done <= case.length.of(backend)), traces)

    @property
    def cpu_seconds(self) -> float:
        return sum(run.cpu_seconds for run in self.traces.values())


def run_cases(cases: list[Case], scenes: ViewPairs, jobs: Jobs, related: Iterable[Case] = ()) -> Results:
    """A trial runs as long as any case needs, the `related` ones included, so that they can reuse it later."""
    lengths: dict[_Solve, int] = {}
    for case in (*cases, *related):
        for backend in case.backends:
            for solve in _solves(case, backend):
                lengths[solve] = max(lengths.get(solve, 0), case.length.of(backend))
    trials = {}
    for case in cases:
        pairs = scenes.pairs(case.view, case.runs)
        partners = scenes.partners(case.view, case.runs) if case.rig else [None] * case.runs
        for backend in case.backends:
            for solve, pair, partner in zip(_solves(case, backend), pairs, partners, strict=True):
                settings = replace(case.settings, iterations=lengths[solve], seed=scenes.seed + solve.run)
                trials[solve] = (pair, settings, _formats(backend, settings, pair), partner)
    # Run by run, cheap trials mix with costly ones, which keeps the estimate of the time left honest.
    order = sorted(trials, key=lambda solve: solve.run)
    return Results(dict(zip(order, jobs.map(trace, [trials[solve] for solve in order], "trials"), strict=True)))


Rates = dict[tuple[str, Backend, int], list[Timing]]  # by topology, back end and size


def run_rates(scan: RateScan, scenes: ViewPairs, jobs: Jobs) -> Rates:
    groups = [(topology, backend, size) for topology in TOPOLOGIES for backend in BACKENDS for size in scan.sizes]
    trials = []
    for topology, backend, size in groups:
        settings = Settings.preset("paper", topology=topology, iterations=scan.iterations)
        trials += [
            (pair, settings, _formats(backend, settings, pair)) for pair in scenes.pairs(Rendering(size), scan.runs)
        ]
    timings = iter(jobs.map(time_iterations, trials, "timings"))
    return {group: [next(timings) for _ in range(scan.runs)] for group in groups}


def _formats(backend: Backend, settings: Settings, pair: Pair) -> FormatTable | None:
    return default_formats(settings, pair.camera) if backend == "fixed" else None
