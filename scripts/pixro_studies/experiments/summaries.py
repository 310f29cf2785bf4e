"""The numbers behind the figures: summaries for the page, and every run for the CSV files."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pixro.graph.topology import topology_of
from pixro.settings import Settings
from pixro.support.arrays import Floats
from pixro_rtl.array.geometry import SIDES
from pixro_studies.experiments.catalogue import TOPOLOGIES
from pixro_studies.experiments.declarations import BACKENDS, Case, Panel, RateScan, Rendering
from pixro_studies.experiments.dispatch import Rates, Results
from pixro_studies.experiments.hardware import cycles_per_iteration

# Enough for a degree of rotation at the largest array's side. The default window grows with the frame.
NARROW_WINDOW = 4


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


def every_run(panels: Sequence[Panel], results: Results) -> Table:
    rows = []
    for panel in panels:
        for label, case in panel.cases.items():
            unit = cycles_per_iteration(case.settings, case.view) if panel.against == "cycles" else None
            for backend in case.backends:
                curves = results.curves(case, backend)
                for (run, column), value in np.ndenumerate(curves.values(panel.metric)):
                    done = curves.iterations[column]
                    rows.append((panel.title, label, backend, run, done, unit and unit * done, panel.metric, value))
    return Table(("panel", "case", "backend", "run", "iteration", "cycles", "metric", "value"), rows)


def summary(panels: Sequence[Panel], results: Results) -> Table:
    """Medians where both back ends have a figure, then where float ends."""
    rows = []
    for panel in panels:
        for label, case in panel.cases.items() if panel.against == "iterations" else ():
            curves = results.curves(case, "float")
            floats = curves.values(panel.metric)
            beside = _beside_fixed(case, panel.metric, results) if "fixed" in case.backends else (None,) * 4
            rows.append((f"{panel.title}: {label}", case.runs, *beside, curves.iterations[-1], *_spread(floats[:, -1])))
    header = ("iteration", "float", "fixed", "gap", "last", "float", "25%", "75%", "max")
    return Table(("case", "runs", *header), rows)


def _beside_fixed(case: Case, metric: str, results: Results) -> tuple[int, float, float, float]:
    in_float, in_fixed = (results.curves(case, backend) for backend in BACKENDS)
    done = max(set(in_float.iterations) & set(in_fixed.iterations))
    floats, fixeds = (curves.values(metric)[:, curves.iterations.index(done)] for curves in (in_float, in_fixed))
    return done, float(np.median(floats)), float(np.median(fixeds)), np.abs(fixeds - floats).max()


def _spread(values: Floats) -> Floats:
    return np.quantile(values, (0.5, 0.25, 0.75, 1))


def saturations(panels: Sequence[Panel], results: Results) -> Table:
    """The fixed-point cases in which a signal saturated."""
    rows = {}
    for panel in panels:
        for label, case in panel.cases.items():
            traces = results.curves(case, "fixed").traces if "fixed" in case.backends else []
            signals = Counter(signal for run in traces for signal in run.saturations)
            if signals and case not in rows:
                runs = sum(bool(run.saturations) for run in traces)
                rows[case] = (panel.title, label, runs, ", ".join(name for name, _ in signals.most_common()))
    return Table(("panel", "case", "runs that saturated", "signals"), list(rows.values()))


def cycle_counts(panels: Sequence[Panel]) -> Table:
    rows = [
        (label, case.settings.window_radius(case.view.size, case.view.size), *_cycles(case.settings, case.view))
        for panel in panels
        if panel.against == "cycles"
        for label, case in panel.cases.items()
    ]
    return Table(("case", "window", "cycles an iteration", f"with window {NARROW_WINDOW}"), rows)


def _cycles(settings: Settings, view: Rendering) -> tuple[int, int]:
    return cycles_per_iteration(settings, view), cycles_per_iteration(replace(settings, window=NARROW_WINDOW), view)


def graph_sizes(sizes: Sequence[int]) -> Table:
    rows: list[Sequence[object]] = []
    for size in sizes:
        rows.append((size, "centralized", 1, size**2, 0, 0, None))
        for name in TOPOLOGIES:
            graph = topology_of(size, size, name)
            formula = (size**2 - 1) // 3 if graph.sharded else size**2
            rows.append((size, name, graph.variables, graph.pixels, graph.variables, len(graph.edges), formula))
    header = ("side", "topology", "variables", "photometric", "prior", "regularisation", "the paper's variables")
    return Table(header, rows)


def rate_summary(scan: RateScan, rates: Rates) -> Table:
    rows = []
    for topology in TOPOLOGIES:
        for size in scan.sizes:
            medians = [np.median([run.iterations_per_second for run in rates[topology, b, size]]) for b in BACKENDS]
            settings = Settings.preset("paper", topology=topology)
            cycles = _cycles(settings, Rendering(size)) if size in SIDES else (None, None)
            rows.append((topology, size, *medians, *cycles))
    header = ("float, a second", "fixed, a second", "array's cycles an iteration", f"with window {NARROW_WINDOW}")
    return Table(("topology", "side", *header), rows)


def every_timing(rates: Rates) -> Table:
    rows = [
        (*group, run, timing.iterations_per_second)
        for group, timings in rates.items()
        for run, timing in enumerate(timings)
    ]
    return Table(("topology", "backend", "side", "run", "iterations_per_cpu_second"), rows)
