import pytest

from pixro.settings import Settings
from pixro_rtl.datapath.arithmetic import LeadingZeros, RoundSaturate
from pixro_tb.array.benches import Job, check_pe, check_tree, check_unit

UNITS, WORDS = "vectors, the array's units", "words, the array's PEs and tree"


def deep(*values):
    return pytest.param(*values, marks=pytest.mark.deep)


@pytest.mark.parametrize("simulator", ["icarus", deep("verilator")], indirect=True)
def test_small_units_on_every_input(simulator, tally):
    vectors = check_unit(RoundSaturate(5, 4, 3), simulator), check_unit(LeadingZeros(6, 4, 2), simulator)
    assert vectors == (32 * 8 * 3 * 4 * 2 * 2, 64 * 16 * 4)
    tally(UNITS, sum(vectors))


@pytest.mark.parametrize("simulator", ["verilator", deep("icarus")], indirect=True)
def test_wide_rounding(simulator, tally):
    tally(UNITS, check_unit(RoundSaturate(70, 45, 6), simulator))


@pytest.mark.parametrize("simulator", [deep("verilator"), deep("icarus")], indirect=True)
def test_wide_leading_zeros(simulator, tally):
    tally(UNITS, check_unit(LeadingZeros(65, 8, 6), simulator))


@pytest.mark.parametrize(
    ("simulator", "kind", "preset", "table"),
    [
        ("verilator", "node", "fast", "fast"),
        ("icarus", "pixel", "fast", "rough_fast"),
        deep("verilator", "pixel", "paper", "wide"),
        deep("icarus", "node", "paper", "rough_wide"),
    ],
    indirect=["simulator"],
)
def test_a_pe_runs_every_kernel(simulator, kind, preset, table, tables, tally):
    job = Job(4, Settings.preset(preset), tables[table])
    seen = check_pe(job, kind, simulator)
    assert seen["words"] > seen["overflows"] > 0
    assert seen["state_bits"] == job.design.shapes[kind].state_bits
    tally(WORDS, seen["words"])


@pytest.mark.parametrize(("simulator", "size"), [("icarus", 4), deep("verilator", 8)], indirect=["simulator"])
def test_the_tree_follows_the_topology(simulator, size, tables, tally):
    job = Job(size, Settings(), tables["fast"])
    topology = job.design.program.topology
    words = check_tree(job, simulator)
    assert words == 4 * (topology.levels + 2) * topology.variables
    tally(WORDS, words)
