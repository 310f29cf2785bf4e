"""Lint, mutants, coverage and the synthesised netlist. `make verify ARGS=-rP` shows the figures."""

from dataclasses import replace

import pytest

from pixro.errors import MismatchError
from pixro.pe.program import program_for
from pixro.pe.tables import shipped_formats
from pixro.scenes import render_pairs
from pixro.settings import Settings
from pixro_rtl import array
from pixro_rtl.core.emit import TOP as CORE
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.synthesis import run_yosys
from pixro_tb.array.backend import solve_all
from pixro_tb.array.jobs import Solve
from pixro_tb.core.pipelines import Rack
from pixro_tb.core.protocol import sources
from pixro_tb.runner import simulate
from pixro_tb.signoff import mutation
from pixro_tb.signoff.lint import coverage, lint
from pixro_tb.stimuli import hostile_pair, random_formats

FAST = Settings.preset("fast", iterations=2)
# In so small a tree, only loose links let the variables differ, and so show a word that went astray.
LOOSE = replace(FAST, sigma_reg=1e-2)
ROBUST = Settings.preset("robust", iterations=4)
ODD_CORE = CoreParameters(21, 13, True, shipped_formats("robust"), 1)


def array_solves(size, settings=FAST):
    scenes = render_pairs(2, size=size, degrees=8)
    pairs = [scenes[0], replace(scenes[1], start=-scenes[1].truth), hostile_pair("noise", size, size)]
    return [Solve(pair, settings, pause=index != 1, meddle=index == 0) for index, pair in enumerate(pairs)]


def rough_formats():
    return random_formats(program_for(4, 4, FAST), shipped_formats("wide"), seed=0, spread=2)


def run_core(files, **options):
    job = (ODD_CORE, ROBUST, render_pairs(1, size=21, height=13, degrees=3)[0])
    simulate(files, CORE, "pixro_tb.core.bench_protocol", job=job, **options)


def test_lint_is_clean(tmp_path):
    assert lint(array.emit_array(4, FAST, shipped_formats("fast")), array.TOP, tmp_path / "array") == []
    assert lint(sources(CoreParameters(16, 16, False, shipped_formats("fast"))), CORE, tmp_path / "core") == []


@pytest.mark.deep
def test_lint_is_clean_on_the_other_designs(tmp_path):
    assert lint(sources(ODD_CORE), CORE, tmp_path / "core") == []
    for topology in ("flat", "sharded"):
        files = array.emit_array(4, Settings.preset("paper", topology=topology), shipped_formats("wide"))
        assert lint(files, array.TOP, tmp_path / topology) == []


def test_lint_reports_a_truncation(tmp_path):
    text = "module top(input [3:0] a, output [1:0] b);\n  assign b = a;\nendmodule\n"
    (warning,) = lint({"top.v": text}, "top", tmp_path)
    assert "WIDTHTRUNC" in warning


def test_a_mutant_is_switched_in_at_its_own_line():
    text = "module top(a, b, c);\n  assign b = a + c;\n  assign c = a;\nendmodule\n"
    (mutant,) = mutation.choose({"top.v": text}, 1, seed=0)
    assert "assign b = mutant == 1 ? (a - c) : (a + c);" in mutation.instrument({"top.v": text}, [mutant])["top.v"]

    def always_fails(files):
        raise MismatchError("broken")

    assert mutation.survivors({"top.v": text}, [mutant], lambda files: None) == [mutant]
    with pytest.raises(MismatchError):
        mutation.survivors({"top.v": text}, [mutant], always_fails)


@pytest.mark.deep
def test_seeded_faults_are_caught():
    formats, solves = rough_formats(), array_solves(4, LOOSE)
    units = CoreParameters(128, 128, False, shipped_formats("fast")).units
    rack = Rack.of(units, {"ascend": 2, "descend": 2, "apex": 3})
    in_pipelines = r"\.(pipeline|follow|warp|measure|begin|apex|widen)$|\.smoother\.U"
    campaigns = {
        "array": (array.emit_array(4, FAST, formats), "$^", lambda files: solve_all(solves, formats, sources=files)),
        "pipelines": (rack.sources, "$^", lambda files: replace(rack, sources=files).check()),
        "core": (sources(ODD_CORE), in_pipelines, run_core),
    }
    each, alive = 35, []
    for name, (files, skipped, testbench) in campaigns.items():
        found = mutation.survivors(files, mutation.choose(files, each, 0, skipped), testbench)
        print(f"{name}: {each - len(found)} of {each} mutants killed", *found, sep="\n  ", flush=True)
        alive += found
    assert len(alive) <= 0.05 * each * len(campaigns)


@pytest.mark.deep
@pytest.mark.parametrize("design", ["array", "core"])
def test_coverage(design, tmp_path):
    data = tmp_path / "coverage.dat"
    if design == "array":
        solve_all(array_solves(4, LOOSE), rough_formats(), coverage=data)
    else:
        run_core(sources(ODD_CORE), coverage=data, optimisation="-O0")
    totals = coverage([data])
    print(design, {kind: f"{hit} of {points}" for kind, (hit, points) in totals.items()})
    assert totals["line"][0] >= 0.95 * totals["line"][1]
    assert totals["toggle"][0] >= 0.7 * totals["toggle"][1]


@pytest.mark.deep
def test_the_synthesised_netlist_equals_the_model(tmp_path):
    formats = shipped_formats("fast")
    commands = [f"synth -noabc -top {array.TOP}", "write_verilog -noattr netlist.v"]
    run_yosys(array.emit_array(2, FAST, formats), commands, tmp_path)
    netlist = (tmp_path / "netlist.v").read_text()
    assert " * " not in netlist and " + " not in netlist
    solutions = solve_all(array_solves(2), formats, sources={"netlist.v": netlist})
    print("netlist:", sum(solution.words_compared for solution in solutions), "words")
    assert all(solution.words_compared for solution in solutions)
