"""The array in real libraries of standard cells."""

import re
from pathlib import Path

import pytest

from pixro.methods.formats import shipped_formats
from pixro.scenes.rendering import render_pairs
from pixro.settings import Settings
from pixro_rtl.array import array_design, emit_array
from pixro_rtl.synthesis.cells import opensta
from pixro_rtl.synthesis.cells.liberty import read_liberty
from pixro_rtl.synthesis.cells.mapping import cell_models, map_module
from pixro_rtl.synthesis.cells.static_timing import clock_periods
from pixro_tb.array.backend import solve_all
from pixro_tb.array.benches import Solve
from pixro_tb.stimuli import askew

pytestmark = pytest.mark.deep
FAST = shipped_formats("fast")
OSU = Path("/usr/share/qflow/tech/osu018/osu018_stdcells.lib")


@pytest.fixture(scope="module", params=["osu018", "sky130"])
def library(request):
    """Only the second has clock gates."""
    if request.param == "sky130":
        return read_liberty(request.getfixturevalue("shared_data") / "cells" / "sky130hd_tt.lib.gz")
    if not OSU.exists():
        pytest.skip("Debian's qflow-tech-osu018 is not installed")
    return read_liberty(OSU)


@pytest.fixture(scope="module")
def mapped(library, tmp_path_factory):
    """The pixel PE of an array of 2x2 of them, with fold 8 where the library can make that small."""
    fold, folder = 8 if "sky130" in library.name else 2, tmp_path_factory.mktemp("mapped")
    sources = emit_array(2 * fold, Settings(), FAST, fold=fold)
    return fold, sources, map_module("pixro_pixel", sources, library, folder), folder


def test_a_mapped_pe_equals_the_model(library, mapped, tally):
    fold, sources, netlist, folder = mapped
    registers = sum(count for kind, count in netlist.census.items() if library.cells[kind].is_register)
    assert registers == pytest.approx(
        array_design(2 * fold, Settings(), FAST, fold=fold).shapes["pixel"].state_bits, rel=0.01
    )
    files = sources | {"pixro_pixel.v": netlist.verilog, "cells.v": cell_models(library, [netlist], folder)}
    (pair,) = render_pairs(1, size=2 * fold, degrees=4)
    (solution,) = solve_all([Solve(askew(pair), Settings(iterations=2))], FAST, sources=files, fold=fold)
    tally("words, mapped PE", solution.words_compared)


def test_the_timing_is_opensta_s(library, mapped):
    if not opensta.is_installed():
        pytest.skip("OpenSTA is not installed")
    _, _, netlist, folder = mapped
    printed = opensta.report(netlist, library, 100, ["report_worst_slack -digits 3"], folder)
    theirs = 100 - float(re.search(r"worst slack (\S+)", printed)[1])
    assert clock_periods([netlist], library)[netlist.name] == pytest.approx(theirs, rel=0.03)
    assert opensta.watts(netlist, library, 10, folder) > 1.5 * opensta.watts(netlist, library, 20, folder) > 0


def test_a_mapped_module_that_was_cut_is_mapped_again(library, tmp_path):
    sources = {"both.v": "module both(a, b, y); input a; input b; output y; assign y = a & b; endmodule"}
    whole = map_module("both", sources, library, tmp_path).verilog
    (tmp_path / "both.json").write_text("{")
    assert map_module("both", sources, library, tmp_path).verilog == whole
