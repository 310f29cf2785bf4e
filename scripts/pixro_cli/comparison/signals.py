"""Which signals' rounding matters most: give each more bits in turn, and see how far the answer moves."""

import math
from collections.abc import Sequence

import numpy as np
from tqdm import tqdm

from pixro.errors import InputError
from pixro.fixed.table import FormatTable
from pixro.pe import model
from pixro.pe.program import program_for
from pixro.problem import Floats
from pixro_cli.backends import Backend
from pixro_cli.comparison.differences import Compared
from pixro_cli.results import Record

EXTRA_BITS = 6  # leaves a 64th of the signal's own rounding error


def rank_signals(compared: Sequence[Compared], backend: Backend) -> list[Record]:
    """The largest contribution first. A signal too wide to take more bits is left out."""
    camera = compared[0].pair.camera
    table = backend.table(camera)
    exact = np.stack([one.exact for one in compared])

    def variables(formats: FormatTable) -> Floats:
        return np.stack([model.solve(one.pair, backend.settings, formats).final.rotvec for one in compared])

    before, lsb = variables(table), table["rotvec"].lsb
    signals = program_for(camera.width, camera.height, backend.settings).signals
    records: list[Record] = []
    for signal in tqdm(signals, unit="signal", disable=None, leave=False):
        try:
            after = variables(table.updated({signal: table[signal].with_width(table[signal].width + EXTRA_BITS)}))
        except InputError:
            continue
        moves = _mean_distance(after, before)
        records.append(
            {
                "signal": signal,
                "format": str(table[signal]),
                "moves_degrees": math.degrees(moves),
                "moves_lsbs": moves / lsb,
                "then_to_float_lsbs": _mean_distance(after, exact) / lsb,
            }
        )
    return sorted(records, key=lambda record: -record["moves_lsbs"])


def _mean_distance(first: Floats, second: Floats) -> float:
    """Between rotation vectors this close, within 1% of the geodesic up to 25°, and far quicker."""
    return float(np.linalg.norm(first - second, axis=-1).mean())
