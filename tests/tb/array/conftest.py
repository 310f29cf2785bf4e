import shutil
from dataclasses import replace
from itertools import cycle

import pytest

from pixro.kernels.registers import Grid
from pixro.methods.formats import shipped_formats

NARROWED = {"gradient": (14, "wrap"), "difference": (15, "saturate"), "series_square": (44, "saturate")}


@pytest.fixture
def simulator(request):
    if request.param == "icarus" and not shutil.which("iverilog"):
        pytest.skip("Icarus Verilog is not installed")
    return request.param


@pytest.fixture(scope="session")
def tables():
    """The shipped tables, and from each a `rough` one: every mode, and too few integer bits."""
    settings = {signal.name for signals in Grid(2, 2).settings.values() for signal in signals}
    tables = {name: shipped_formats(name) for name in ("fast", "wide")}
    for name, table in list(tables.items()):
        modes = zip(table, cycle(("floor", "even", "nearest")), cycle(("wrap", "saturate")), strict=False)
        changes = {
            signal: replace(table[signal], rounding=rounding, overflow=overflow)
            for signal, rounding, overflow in modes
            if signal not in settings
        }
        # The estimate still moves, while a setup, an iteration and a report each overflow.
        for signal, (fraction, overflow) in NARROWED.items():
            changes[signal] = replace(changes[signal], width=10, fraction=fraction, overflow=overflow)
        tables[f"rough_{name}"] = table.updated(changes)
    return tables
