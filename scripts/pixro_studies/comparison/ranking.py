"""Whose rounding matters most: give each signal more bits in turn, and see how much nearer to float that comes."""

import math
from collections.abc import Sequence

import numpy as np
from tqdm import tqdm

from pixro.backends import Solver
from pixro.errors import InputError
from pixro.fixed.table import FormatTable
from pixro.pe import model
from pixro.pe.program import program_for
from pixro.support.arrays import Floats
from pixro_studies.comparison.differences import Compared
from pixro_studies.reports.records import Record

EXTRA_BITS = 6  # leaves a 64th of the signal's own rounding error


def rank_signals(compared: Sequence[Compared], solver: Solver) -> list[Record]:
    """The largest gain first. A signal too wide to take more bits is left out.

    How far the answer moves is no ranking: one coarse signal makes the iterations dither, and then any change moves it.
    """
    camera = compared[0].pair.camera
    table = solver.formats(camera).table
    exact = np.stack([one.exact for one in compared])

    def variables(formats: FormatTable) -> Floats:
        return np.stack([model.solve(one.pair, solver.settings, formats).final.rotvec for one in compared])

    before, lsb = variables(table), table["rotvec"].lsb
    signals = program_for(camera.width, camera.height, solver.settings).signals
    records: list[Record] = []
    for signal in tqdm(signals, unit="signal", disable=None, leave=False):
        try:
            after = variables(table.updated({signal: table[signal].with_width(table[signal].width + EXTRA_BITS)}))
        except InputError:
            continue
        gap = _mean_distance(after, exact)
        gain = _mean_distance(before, exact) - gap
        records.append(
            {
                "signal": signal,
                "format": str(table[signal]),
                "gain_degrees": math.degrees(gain),
                "gain_lsbs": gain / lsb,
                "then_to_float_lsbs": gap / lsb,
                "moves_lsbs": _mean_distance(after, before) / lsb,
            }
        )
    return sorted(records, key=lambda record: -record["gain_lsbs"])


def _mean_distance(first: Floats, second: Floats) -> float:
    """Between rotation vectors this close, within 1% of the geodesic up to 25°, and far quicker."""
    return float(np.linalg.norm(first - second, axis=-1).mean())
