"""What a reproduction leaves in its folder: a CSV file and a figure for each experiment, and one page."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from pixro.io.pair_tables import write_csv
from pixro.support.report import Report, save_figure
from pixro_studies.experiments import curves, summaries
from pixro_studies.experiments.declarations import Experiment, Panel, RateScan
from pixro_studies.experiments.dispatch import Rates, Results
from pixro_studies.experiments.hardware import tables_of

PAGE = "report.html"
_INTRODUCTION = (
    "The error is the paper's: the geodesic distance from each variable to the truth, averaged, over the true angle. "
    "The scenes are {scenes}, not the paper's Gibson scans. In the tables, float and fixed are medians over the runs, "
    "and the gap is their largest difference on one pair. The last columns give float's spread at its last iteration."
)


def write_page(
    experiments: Mapping[str, Experiment], results: Results, rates: Rates, scenes: str, quick: bool, folder: Path
) -> None:
    report = Report("PixRO's experiments, in float and in fixed point")
    report.text(_INTRODUCTION.format(scenes=scenes))
    if quick:
        report.text("This is a quick preview, on a few small frames. It is too little to judge the paper's claims by.")
    for name, experiment in experiments.items():
        report.heading(experiment.title)
        report.text(f"{experiment.description} Format tables: {tables_of([experiment])}.")
        if isinstance(experiment.body, RateScan):
            _add_rates(report, experiment.body, rates, folder / name)
        else:
            report.text(f"Frames: {'; '.join(dict.fromkeys(str(case.view) for case in experiment.cases))}.")
            _add_panels(report, experiment.body, results, folder / name)
    report.save(folder / PAGE)


def _add_panels(report: Report, panels: Sequence[Panel], results: Results, stem: Path) -> None:
    _add_figure(report, curves.panels_figure(panels, results), stem)
    report.table(*summaries.summary(panels, results))
    for table in (summaries.cycle_counts(panels), summaries.saturations(panels, results)):
        if table.rows:
            report.table(*table)
    write_csv(stem.with_suffix(".csv"), *summaries.every_run(panels, results))


def _add_rates(report: Report, scan: RateScan, rates: Rates, stem: Path) -> None:
    _add_figure(report, curves.rates_figure(scan, rates), stem)
    report.table(*summaries.rate_summary(scan, rates))
    graphs = summaries.graph_sizes(scan.sizes)
    report.table(*graphs, folded="Variables and factors")
    write_csv(stem.with_suffix(".csv"), *summaries.every_timing(rates))
    write_csv(stem.with_name("graphs.csv"), *graphs)


def _add_figure(report: Report, figure: Figure, stem: Path) -> None:
    report.figure(figure, curves.KEY)
    figure.set_layout_engine("none")  # it is laid out now, which is most of the cost of drawing
    save_figure(figure, stem.with_suffix(".png"), dpi=90)
