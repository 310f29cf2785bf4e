"""Error against one word length for every signal."""

from dataclasses import dataclass, replace

from pixro.errors import InputError
from pixro.explore.conditions import Condition
from pixro.explore.placement import Placement, place
from pixro.explore.ranges import by_signal
from pixro.explore.stress import Stress
from pixro.explore.study import Study
from pixro.explore.trials import Score, score
from pixro.fixed.bytecode import fits_int64
from pixro.settings import Settings
from pixro.support.jobs import Jobs

WIDTHS = range(10, 33, 2)
ROUNDINGS = ("nearest", "floor")

# The paper's schedule takes seconds a pair at full size, so the survey runs it small and short.
SURVEY_CONDITION = Condition(size=16, degrees=4.0, scenes=4)
SURVEY = {
    "fast, sharded": (Settings.preset("fast"), Condition(scenes=6)),
    "fast, flat": (Settings.preset("fast", topology="flat", iterations=4), Condition(scenes=6)),
    "paper, sharded": (Settings.preset("paper", iterations=300), SURVEY_CONDITION),
    "paper, flat": (Settings.preset("paper", topology="flat", iterations=300), SURVEY_CONDITION),
}


@dataclass(frozen=True)
class WidthScan:
    name: str
    study: Study
    scores: dict[tuple[str, int], Score]  # by rounding and width

    def narrowest(self, rounding: str | None = None) -> int | None:
        """The narrowest width that passes."""
        passing = (w for (mode, w), result in self.scores.items() if result.passes and rounding in (None, mode))
        return min(passing, default=None)


def score_if_compiled(study: Study, placement: Placement, rounding: str, width: int) -> Score | None:
    """None where a sum outgrows 64 bits: the exact evaluator would take hours over a scan."""
    table = placement.uniform(width, rounding)
    try:
        datapaths = study.program.bind(table)
    except InputError:
        return None  # it cannot even hold the kernels' constants
    return score(study, table) if all(map(fits_int64, datapaths.values())) else None


def scan(name: str, study: Study, placement: Placement, jobs: Jobs) -> WidthScan:
    """Every other width, and then the one below the first that passes."""
    result = WidthScan(name, study, {})

    def add(points: list[tuple[str, int]], label: str = "") -> None:
        scores = jobs.map(score_if_compiled, [(study, placement, *point) for point in points], label)
        result.scores.update({point: found for point, found in zip(points, scores, strict=True) if found})

    add([(rounding, width) for width in WIDTHS for rounding in ROUNDINGS], f"uniform widths: {name}")
    add([(rounding, width - 1) for rounding in ROUNDINGS if (width := result.narrowest(rounding))])
    return replace(result, scores=dict(sorted(result.scores.items())))


def survey(study: Study, jobs: Jobs) -> list[WidthScan]:
    """The same scan for the standard methods other than the study's own."""
    scans = []
    for name, (settings, condition) in SURVEY.items():
        if settings != study.settings:
            other = Study(settings, study.scenes, (condition,), tolerance=study.tolerance)
            ranges = Stress.of(other, jobs).ranges(other.wide, jobs)
            scans.append(scan(name, other, place(other, by_signal(ranges)), jobs))
    return scans
