"""The figures: float as a line through the median, in a band between the quartiles, and fixed point as rings."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from pixro.support.arrays import Floats
from pixro.support.report import new_figure
from pixro_studies.experiments.catalogue import TOPOLOGIES
from pixro_studies.experiments.declarations import BACKENDS, Backend, Panel, RateScan
from pixro_studies.experiments.dispatch import Rates, Results
from pixro_studies.experiments.hardware import cycles_per_iteration

KEY = "Lines are the float model's median, in a band between its quartiles. Rings and bars are the same in fixed point."
METRICS = {
    "result_error": "the result's error / true angle",
    "best_tenth": "10th percentile of error / true angle",
    "disagreement": "distance to the mean / true angle",
    "uncertainty": "covariance's Frobenius norm (rad²)",
    "overconfidence": "error / claimed σ",
}
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#555555")  # distinct to colour-blind eyes


def metric_label(metric: str) -> str:
    return METRICS.get(metric, "mean error / true angle")


def panels_figure(panels: Sequence[Panel], results: Results) -> Figure:
    columns = 3 if len(panels) % 3 == 0 else min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = new_figure(10, 3.3 * rows)
    first_of_metric: dict[tuple[str, bool], Axes] = {}
    for index, panel in enumerate(panels):
        kind = panel.metric.partition("level")[0], panel.logarithmic
        axes = figure.add_subplot(rows, columns, index + 1, sharey=first_of_metric.get(kind))
        first_of_metric.setdefault(kind, axes)
        _draw_panel(axes, panel, results)
    return figure


def rates_figure(scan: RateScan, rates: Rates) -> Figure:
    figure = new_figure(6, 3.6)
    axes = figure.add_subplot()
    for topology, colour in zip(TOPOLOGIES, _COLOURS, strict=False):
        for backend in BACKENDS:
            values = [[run.iterations_per_second for run in rates[topology, backend, size]] for size in scan.sizes]
            _draw_spread(axes, np.array(scan.sizes), np.transpose(values), backend, colour, topology)
    axes.set(xscale="log", yscale="log", xlabel="frame side (pixels)", ylabel="iterations a CPU second")
    axes.set_xticks(scan.sizes)
    _finish(axes)
    return figure


def _draw_panel(axes: Axes, panel: Panel, results: Results) -> None:
    for (label, case), colour in zip(panel.cases.items(), _COLOURS, strict=False):
        unit = cycles_per_iteration(case.settings, case.view) if panel.against == "cycles" else 1
        for backend in case.backends:
            curves = results.curves(case, backend)
            _draw_spread(axes, np.array(curves.iterations) * unit, curves.values(panel.metric), backend, colour, label)
    if any(case.settings.schedule != "sweep" for case in panel.cases.values()):
        axes.set_xscale("log")
    axes.set(xlabel=panel.against, ylabel=metric_label(panel.metric), yscale="log" if panel.logarithmic else "linear")
    axes.set_title(panel.title, fontsize="medium")
    _finish(axes)


def _draw_spread(axes: Axes, x: Floats, runs: Floats, backend: Backend, colour: str, label: str) -> None:
    low, median, high = np.quantile(runs, (0.25, 0.5, 0.75), axis=0)
    if backend == "float":
        axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
        axes.plot(x, median, color=colour, label=label)
    else:
        bars = (median - low, high - median)
        axes.errorbar(x, median, bars, fmt="o", color=colour, markerfacecolor="none", markersize=5, elinewidth=0.6)


def _finish(axes: Axes) -> None:
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(NullLocator())
    low, high = axes.get_ylim()
    if axes.get_yscale() == "log" and high < 100 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.grid(color="#e4e8ec")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(fontsize="small", framealpha=0.7, edgecolor="none")
