from dataclasses import replace

import numpy as np
import pytest

from pixro.explore.ranges import OCTAVES, by_signal, interval_bounds, observe
from pixro.explore.study import wide_table
from pixro.fixed.format import Format
from pixro.pe import model
from pixro.pe.program import program_for
from pixro.settings import Settings


@pytest.fixture(scope="module")
def pair(study):
    return study.scenes.pairs(study.conditions[0])[0]


def test_the_gradient_is_counted_as_numpy_counts_it(study, pair):
    table = study.wide.updated({"gradient": Format(True, 6, 5, "nearest")})
    seen = observe(study.settings, table, pair)["gradient", 0]
    padded = np.pad(pair.frame_a / 256, 1, mode="edge")
    across, down = (padded[1:-1, 2:] - padded[1:-1, :-2]) / 2, (padded[2:, 1:-1] - padded[:-2, 1:-1]) / 2
    # The vertical slope is named once more, after it is scaled by the aspect.
    values = np.stack([across, down, np.floor(down * 32 + 0.5) / 32]).ravel()
    assert (seen.low, seen.high, seen.count) == (values.min(), values.max(), values.size)
    assert seen.underflows == np.count_nonzero((values != 0) & (np.floor(values * 32 + 0.5) == 0)) > 0
    octaves = np.floor(np.log2(np.abs(values[values != 0]))).astype(int)
    assert seen.octaves.tolist() == np.bincount(octaves - OCTAVES.start, minlength=len(OCTAVES)).tolist()


def test_levels_are_told_apart_and_saturations_equal_the_model(study, pair):
    table = study.wide.updated({"edge_precision": Format(True, 12, 20)})
    ranges = observe(study.settings, table, pair)
    assert [level for signal, level in sorted(ranges) if signal == "edge_precision"] == [1, 2, 3, 4]
    assert [ranges["rotvec", level].count for level in range(1, 6)] == [3 * 4**n for n in range(4, -1, -1)]
    assert ranges["edge_precision", 1].peak < ranges["edge_precision", 4].peak
    counted = {signal: seen.saturations for signal, seen in by_signal(ranges).items() if seen.saturations}
    assert counted == model.solve(pair, study.settings, table).saturations
    assert counted["edge_precision"] > 0


def test_interval_bounds_hold_what_is_observed(study, pair):
    table = study.wide
    seen, bounds = by_signal(observe(study.settings, table, pair)), interval_bounds(study.program, table)
    for signal, (low, high) in bounds.items():
        assert low - table[signal].lsb <= seen[signal].low <= seen[signal].high <= high + table[signal].lsb, signal
    assert bounds["tap_slope"] == (-510 / 256, 510 / 256)


def test_a_long_run_is_watched_at_some_iterations(study):
    settings = Settings.preset("paper", topology="flat", iterations=40)
    (pair,) = study.scenes.pairs(replace(study.conditions[0], size=4, scenes=1))
    ranges = observe(settings, wide_table(program_for(4, 4, settings), settings.method), pair)
    assert ranges["residual", 0].count == 16 * len([*range(1, 17), 32, 40])
