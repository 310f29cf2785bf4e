"""The solves that set each signal's range, and that no table may saturate on."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pixro.errors import InputError
from pixro.explore.conditions import Condition, blank_pair, degenerate_pairs, full_contrast_pairs
from pixro.explore.placement import SIGMA_DATA_FACTORS, SIGMA_PRIOR_FACTORS, with_more_range
from pixro.explore.ranges import WATCH_ALL, Ranges, merged, observe
from pixro.explore.study import Study
from pixro.fixed.table import FormatTable
from pixro.pe.machine import Machine
from pixro.pe.model import fastest_engine
from pixro.pe.program import program_for
from pixro.problem import Pair
from pixro.settings import Settings
from pixro.support.jobs import Jobs

SCENES = 3  # of each condition; it is the hostile frames that reach the extremes
LARGEST_WATCHED = 256  # larger frames are slow to probe, so they are only checked for saturation
# How far past its method's reach a solve may go: on the wide table to be kept as a case, and on any other to pass it.
KEPT_OVERSHOOT, PASSED_OVERSHOOT = 1.03, 1.25
RUNAWAY = "(runaway)"
MOST_REPAIRS = 8  # a coarse factor can make a product many times its true size


@dataclass(frozen=True)
class StressCase:
    condition: Condition
    settings: Settings
    pair: Pair
    required: bool = True  # a near-singular pair only sets ranges, as rounding may push its pivot below zero


def cases_of(study: Study) -> Iterator[StressCase]:
    """A few scenes of each condition, and hostile frames for each camera."""
    usual, cameras = study.settings, set()
    # Sigmas that the registers accept must not saturate what is computed from them.
    trusting = replace(usual, sigma_data=usual.sigma_data * min(SIGMA_DATA_FACTORS))
    cautious = replace(usual, sigma_prior=usual.sigma_prior * min(SIGMA_PRIOR_FACTORS))
    for condition in (each for each in (*study.conditions, *study.extremes) if not each.frames):
        drawn = study.scenes.pairs(condition)[: None if condition == study.footage else SCENES]
        first = drawn[0]
        yield from (StressCase(condition, usual, pair) for pair in drawn)
        # From a standing start, a few iterations never reach a large rotation.
        yield StressCase(condition, usual, replace(first, start=np.asarray(first.truth)))
        if condition in study.extremes:
            # Blank frames stay where they start: here, about the axis that moves the corners most.
            diagonal = np.array([1, 1, 0]) * math.radians(condition.degrees) / math.sqrt(2)
            yield StressCase(condition, usual, replace(blank_pair(first), start=diagonal))
        if condition.camera not in cameras:
            cameras.add(condition.camera)
            # On a pattern that repeats, the loose tiles of `local` wander off, and differently on every table.
            yield from (
                StressCase(condition, trusting, pair, not usual.method.tiling) for pair in full_contrast_pairs(first)
            )
            yield StressCase(condition, usual, blank_pair(first))
            if _watched(study, condition):
                yield StressCase(condition, cautious, first)
                yield from (StressCase(condition, usual, pair, required=False) for pair in degenerate_pairs(first))


def failures(case: StressCase, table: FormatTable, overshoot: float = PASSED_OVERSHOOT) -> Counter[str]:
    """Saturations by signal, or RUNAWAY alone if the solve goes past the largest rotation of the kernels."""
    camera, settings = case.pair.camera, case.settings
    machine = Machine(program_for(camera.width, camera.height, settings), table, fastest_engine())
    machine.load(case.pair, settings)
    for count in range(1, settings.iterations + 1):
        machine.iterate()
        if count <= WATCH_ALL or count == settings.iterations:
            angle = np.linalg.norm(table["rotvec"].decode(machine.report()), axis=1).max()
            if angle > settings.method.reach * overshoot:
                return Counter([RUNAWAY])
    return Counter(machine.saturations())


def suits_wide_table(case: StressCase, table: FormatTable) -> bool:
    try:
        return not failures(case, table, KEPT_OVERSHOOT)
    except InputError:
        return False


@dataclass(frozen=True)
class Stress:
    study: Study
    cases: list[StressCase]
    runaways: list[StressCase]  # left out, as even the wide table saturates or leaves the range on them

    @classmethod
    def of(cls, study: Study, jobs: Jobs) -> "Stress":
        cases, wide = list(cases_of(study)), study.wide
        failures(cases[0], wide)  # raises if the table cannot hold the study's own settings
        stress = cls(study, [], [])
        for case, suits in zip(cases, jobs.map(suits_wide_table, [(case, wide) for case in cases]), strict=True):
            (stress.cases if suits else stress.runaways).append(case)
        if not any(case.condition == study.conditions[0] and case.pair.name != "blank" for case in stress.cases):
            raise InputError(f"even the wide table saturates at {study.conditions[0]}: change that, or the sigmas")
        return stress

    def ranges(self, table: FormatTable, jobs: Jobs, label: str = "", first_only: bool = False) -> Ranges:
        """With `first_only`, over the required cases of the first condition."""
        cases = [case for case in self.cases if _watched(self.study, case.condition)]
        if first_only:
            cases = [case for case in cases if case.required and case.condition == self.study.conditions[0]]
        return merged(jobs.map(observe, [(case.settings, table, case.pair) for case in cases], label))

    def repaired(self, table: FormatTable, widest: Mapping[str, int], jobs: Jobs) -> tuple[FormatTable, Counter[str]]:
        """The table with more range wherever it saturated, and what still fails. No range cures a runaway."""
        widened: set[str] = set()
        for repairs in range(MOST_REPAIRS + 1):
            counts = jobs.map(failures, [(case, table) for case in self.cases if case.required])
            saturated = sum(counts, Counter[str]())
            short = saturated.keys() & table.keys()
            if repairs == MOST_REPAIRS or RUNAWAY in saturated or not short:
                break
            # Rounding can take an unsigned word just under zero, so if a further bit did not help, it becomes a sign.
            signed = {signal for signal in short & widened if not table[signal].signed}
            widened = short - signed
            table = with_more_range(table, widened, widest)
            table = table.updated({s: replace(table[s], signed=True) for s in signed})
        return table, saturated


def _watched(study: Study, condition: Condition) -> bool:
    return condition.size <= max(LARGEST_WATCHED, study.conditions[0].size)
