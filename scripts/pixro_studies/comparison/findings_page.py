"""The comparison as one HTML page."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pixro.support.report import Report, new_figure
from pixro_studies.comparison.differences import FIXED_TO_FLOAT, HARDWARE_TO_FIXED, Compared
from pixro_studies.comparison.findings import headline, table_of, verdict, waveform_text
from pixro_studies.comparison.mismatch import facts
from pixro_studies.comparison.ranking import EXTRA_BITS
from pixro_studies.reports.records import Record
from pixro_studies.simulation.sim_plot import STYLES

_MOST_MAPS = 8
_MOST_BARS = 15


def page_of(findings: Record, compared: Sequence[Compared]) -> Report:
    report = Report("Hardware, fixed point and float compared")
    report.text(headline(findings))
    report.text(verdict(findings))
    if mismatch := findings["mismatch"]:
        report.heading("The first difference")
        report.table(["what", "found"], facts(mismatch))
        report.text(mismatch["finding"])
        report.text(waveform_text(findings))
        if mismatch["waveform_command"]:
            report.code(mismatch["waveform_command"])
    if "packets" in findings:
        report.heading("Packets")
        report.table(*table_of(findings["packets"]))
    elif "frames" in findings:
        report.heading("Sequence")
        method = "chains pairs" if findings["chained"] else "matches with keyframes"
        report.figure(_attitudes(findings["frames"]), f"Each back end {method}, on its own, from the first frame.")
        report.table(*table_of(findings["frames"]))
    else:
        _pairs(report, findings, compared)
    return report


def _pairs(report: Report, findings: Record, compared: Sequence[Compared]) -> None:
    report.heading("Pairs")
    report.text("A back end's own column is its distance to the truth; a-b is the distance between two of them.")
    report.table(*table_of(findings["pairs"]))

    def curves(axis: str, caption: str) -> None:
        report.heading(f"{axis.title()}s")
        report.figure(_curves(findings[f"{axis}s"], axis), caption)
        report.table(*table_of(findings[f"{axis}s"]))

    curves("iteration", "Means over every variable and pair, after each iteration.")
    if findings["levels"][0]["variables"] == 1:
        report.text("This method has one variable, the apex's, so there are no levels or maps to show.")
    else:
        curves("level", "Means over each level of the graph at the end. Level 0 holds the leaves.")
        leaf = "block" if findings["settings"]["block"] else "pixel"
        report.heading(f"{leaf.title()}s")
        for one in compared[:_MOST_MAPS]:
            report.figure(_maps(one, findings["lsb_degrees"]), f"{one.pair.name}: each {leaf}'s estimate at the end.")
    report.heading("Signals")
    report.text(
        f"Each signal in turn gets {EXTRA_BITS} more fraction bits. Its gain is how much nearer to float the "
        "variables then come. Any change also re-rounds the later signals, so a small gain may be chance."
    )
    report.figure(_bars(findings["signals"][:_MOST_BARS]), "The signals that contribute most.")
    report.table(*table_of(findings["signals"]), folded="Every signal")


def _distances(records: Sequence[Record], axis: str, unit: str, labels: tuple[str, str], marker: str = "") -> Figure:
    """Each back end's distance to the truth, if that is known, and then the distances between them in `unit`."""

    def draw(axes: Axes, name: str, label: str, backend: str) -> None:
        if points := [(record[axis], record[name]) for record in records if name in record]:
            axes.plot(*zip(*points, strict=True), label=label, **{"marker": marker, **STYLES[backend]})

    figure = new_figure(9.5, 3.2)
    has_truth = any("float_to_truth_degrees" in record for record in records)
    panels = figure.subplots(1, 1 + has_truth, squeeze=False)[0]
    for name in STYLES if has_truth else ():
        draw(panels[0], f"{name}_to_truth_degrees", name, name)
    draw(panels[-1], f"{FIXED_TO_FLOAT}_{unit}", "fixed to float", "fixed")
    draw(panels[-1], f"{HARDWARE_TO_FIXED}_{unit}", "hardware to fixed", "hardware")
    for record in records:
        if record.get("equal") is False:
            panels[-1].axvline(record[axis], color="tab:red", label="hardware differs")
    for axes, label in zip(panels, labels[-len(panels) :], strict=True):
        axes.set(xlabel=axis, ylabel=label)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.grid(alpha=0.3)
        axes.legend(frameon=False)
    return figure


def _attitudes(frames: Sequence[Record]) -> Figure:
    labels = "drift from the truth (degrees)", "distance between attitudes (degrees)"
    return _distances(frames, "frame", "degrees", labels)


def _curves(records: Sequence[Record], axis: str) -> Figure:
    figure = _distances(records, axis, "lsbs", ("distance to the truth (degrees)", "distance (LSBs)"), marker=".")
    if "float_to_truth_degrees" in records[0]:
        errors = [record[f"{name}_to_truth_degrees"] for record in records for name in ("float", "fixed")]
        if max(errors) > 10 * min(errors) > 0:
            figure.axes[0].set_yscale("log")
        else:  # from zero, or differences of no account would fill the plot
            figure.axes[0].set_ylim(0, 1.3 * max(errors) or 1)
    return figure


def _maps(compared: Compared, lsb_degrees: float) -> Figure:
    units = {"fixed_to_truth": "degrees", FIXED_TO_FLOAT: "LSBs", HARDWARE_TO_FIXED: "LSBs"}
    names = [name for name in units if name in compared.maps]
    figure = new_figure(2.2 + 2.7 * len(names), 2.4)
    scene, *panels = figure.subplots(1, 1 + len(names))
    scene.imshow(compared.pair.frame_a, cmap="gray", vmin=0, vmax=255, interpolation="nearest")
    scene.set_title("frame a", fontsize=10)
    for axes, name in zip(panels, names, strict=True):
        values = np.degrees(compared.maps[name]) / (lsb_degrees if units[name] == "LSBs" else 1)
        limits = {} if values.any() else {"vmin": 0, "vmax": 1}
        image = axes.imshow(values, interpolation="nearest", **limits)
        figure.colorbar(image, shrink=0.8, format="%.4g").ax.tick_params(labelsize=8)
        axes.set_title(f"{name.replace('_', ' ')} ({units[name]})", fontsize=10)
    for axes in (scene, *panels):
        axes.set(xticks=[], yticks=[])
    return figure


def _bars(signals: Sequence[Record]) -> Figure:
    figure = new_figure(8, 1 + 0.24 * len(signals))
    axes = figure.subplots()
    axes.barh([f"{s['signal']}  {s['format']}" for s in signals], [s["gain_lsbs"] for s in signals])
    axes.invert_yaxis()
    axes.set_xlabel("gain: how much nearer to float the variables come (LSBs)")
    return figure
