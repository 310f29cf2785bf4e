"""The HTML report of an exploration."""

from pixro.explore import plots, sheets
from pixro.explore.explorer import Exploration
from pixro.explore.placement import RANGE_MARGIN, SOLVER_RANGE_MARGIN
from pixro.explore.ranges import WATCH_ALL
from pixro.explore.sheets import Sheet
from pixro.support.report import Report


def page(exploration: Exploration) -> Report:
    report = Report("pixro: word-length exploration")
    for section in (_result, _validation, _uniform, _sensitivity, _pareto, _ranges, _formats):
        section(report, exploration)
    return report


def _table(report: Report, sheet: Sheet, folded: str = "") -> None:
    header, rows = sheet
    report.table([name.replace("_", " ") for name in header], rows, folded)


def _result(report: Report, exploration: Exploration) -> None:
    study, settings = exploration.study, exploration.study.settings
    report.heading("Result")
    for sentence in sheets.verdict(exploration):
        report.text(sentence)
    passing = [point for point in exploration.points if point.origin == "uniform" and point.score.passes]
    compared = {"this table": exploration.points[0]}
    if passing:
        compared["narrowest uniform"] = min(passing, key=lambda point: (point.score.bits, point.cost.luts))
    report.table(
        ["", "bits", "18x18 products a pixel and iteration", "LUTs of the kernels alone", "state bits a pixel"],
        [[name, *(cost(point) for cost in sheets.COSTS.values())] for name, point in compared.items()],
    )
    source = f"the folder {study.scenes.panoramas.name!r}" if study.scenes.panoramas else "the embedded photographs"
    report.text(
        f"Method: {settings.method.name}, {settings.schedule} on the {settings.topology} graph, "
        f"{settings.iterations} iterations, σ_P {settings.sigma_prior:g}, σ_D {settings.sigma_data:g}, "
        f"σ_R {settings.sigma_reg:g}. {'Rendered scenes' if study.footage else 'Scenes'}: {source}."
    )


def _validation(report: Report, exploration: Exploration) -> None:
    study = exploration.study
    report.heading("Validation")
    report.text(
        "An error is the distance of the fixed-point rotation from the float one, over the true angle, for the apex "
        "and for the mean over all variables. The load is the largest error as a share of its tolerance, so up to 1 "
        f"passes; the covariance may be off by {study.tolerance.covariance:.0%}. The search saw half of the pictures "
        f"and aimed at a load of {study.aim:g}. Each attempt at validation is on new views of the other half."
    )
    if study.footage:
        report.text(
            "For your own frames, the angle is float's, but at least a pixel's, and every attempt is on the same "
            "pairs, which were held back from the search."
        )
    header, rows = sheets.validation(exploration)
    chosen = exploration.validations.index(exploration.chosen) + 1
    _table(report, (header[2:], [row[2:] for row in rows if row[0] == chosen]))
    if len(exploration.validations) > 1:
        _table(report, (header, rows), f"That was attempt {chosen} of {len(exploration.validations)}; see them all")


def _uniform(report: Report, exploration: Exploration) -> None:
    report.heading("Uniform widths")
    report.text(
        "Every signal gets the same width, with its binary point placed from its own range. Floor is truncation. "
        "Widths that cannot hold the settings, or whose sums outgrow 64 bits, are not drawn."
    )
    if len(exploration.scans) > 1:
        report.text("The paper's schedule is swept on smaller frames and for fewer iterations than its preset's 2,000.")
    report.figure(
        plots.uniform_scans(exploration.scans),
        "Error against word length. A filled point meets every tolerance in every condition, with no saturation.",
    )
    report.table(
        ["method", "signals", "narrowest that passes: nearest", "floor"],
        [
            [scan.name, len(scan.study.program.signals), scan.narrowest("nearest"), scan.narrowest("floor")]
            for scan in exploration.scans
        ],
    )
    _table(report, sheets.uniform(exploration), "Every point")


def _sensitivity(report: Report, exploration: Exploration) -> None:
    report.heading("Sensitivity")
    if not exploration.sensitivities:
        report.text("Not measured: the widest table misses the tolerance, or the time budget was spent.")
        return
    report.figure(
        plots.sensitivities(exploration),
        "How far the result moves when one signal is narrowed and the others stay wide. Each square is a trial. "
        "The settings registers stop at the width that other cameras and sigmas need.",
    )


def _pareto(report: Report, exploration: Exploration) -> None:
    report.heading("Error against cost")
    report.figure(plots.pareto(exploration), "Tables on the search's scenes. A hollow point saturates.")
    _table(report, sheets.pareto(exploration), "Every point")


def _ranges(report: Report, exploration: Exploration) -> None:
    study, stress = exploration.study, exploration.stress
    report.heading("Ranges")
    report.text(
        f"Binary points leave a factor of {RANGE_MARGIN:g} ({SOLVER_RANGE_MARGIN:g} in the solver) over the "
        f"largest value in {len(stress.cases)} solves: scenes, "
        "and hostile frames (full contrast, one direction of texture, unrelated, blank), in these conditions: "
        f"{'; '.join(map(str, dict.fromkeys((*study.conditions, *study.extremes))))}."
    )
    if stress.runaways:
        names = ", ".join(dict.fromkeys(f"{c.pair.name} ({c.pair.camera.width} px)" for c in stress.runaways))
        report.text(f"Left out, as even the wide table saturates or leaves the range on them: {names}.")
    if study.settings.iterations > WATCH_ALL:
        report.text(f"Ranges are from the first {WATCH_ALL} iterations, those at powers of two, and the last.")
    report.figure(
        plots.ranges(exploration),
        "Values before rounding, in the first condition. What lies left of a frame underflows. An interval "
        "bound inside the frame proves that the signal cannot saturate; one past the plot is drawn at its edge.",
    )
    if by_level := plots.ranges_by_level(exploration):
        report.figure(by_level, "The same for each level of the tree. All levels share a signal's format.")
    _table(report, sheets.ranges(exploration), "Range, saturations, underflows and bounds of each signal and level")


def _formats(report: Report, exploration: Exploration) -> None:
    report.heading("Formats")
    _table(report, sheets.signals(exploration))
    report.code(exploration.table.to_toml(), "formats.toml")
