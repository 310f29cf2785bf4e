import tomllib
from pathlib import Path

import pytest

from pixro.errors import MismatchError
from pixro_tb.signoff import mutation
from pixro_tb.signoff.subjects import TARGETS

EACH, SEED = 100, 1
EXPLAINED = tomllib.loads(Path(__file__).with_name("survivors.toml").read_text())
TOP = """module top(a, c, b);
  input [3:0] a;
  input [3:0] c;
  output [3:0] b;
  wire [3:0] \\$1 ;
  wire [3:0] \\$2 ;
  wire [3:0] unread;
  wire [3:0] feeds_unread;
  assign \\$1  = a + c;
  assign \\$2  = a + c;
  assign feeds_unread = a & c;
  assign unread = ~ feeds_unread;
  assign b = { \\$1 [1:0], \\$2 [3:2] };
endmodule
"""


@pytest.mark.deep
@pytest.mark.longest
@pytest.mark.parametrize("name", TARGETS)
def test_each_seeded_fault_is_caught_or_explained(name, tally):
    target = TARGETS[name]()
    mutants = target.choose(target.sources, EACH, SEED, target.foreign)
    alive = mutation.survivors(target.sources, mutants, target.check)
    explained = EXPLAINED.get(name, {})
    assert {mutant.name for mutant in alive} == set(explained), "\n".join(map(mutation.describe, alive))
    for figure in ("mutants killed", f"mutants killed, {name}"):
        tally(figure, len(mutants) - len(alive), of=len(mutants))


def test_at_most_one_mutant_in_twenty_may_survive():
    assert set(EXPLAINED) <= set(TARGETS)
    assert sum(map(len, EXPLAINED.values())) <= 0.05 * EACH * len(TARGETS)


def test_copies_of_an_operator_fail_together_and_unread_wires_not_at_all():
    (mutant,) = mutation.choose({"top.v": TOP}, 1, seed=0)
    assert mutation.instrument({"top.v": TOP}, [mutant])["top.v"].count("mutant == 1 ? (a - c) : (a + c);") == 2
    with pytest.raises(ValueError, match="larger than population"):
        mutation.choose({"top.v": TOP}, 2, seed=0)


def test_a_label_and_its_draw_outlast_an_edit_elsewhere():
    edited = TOP.replace("$2", "$7").replace("$1", "$6").replace("  assign b =", "  assign d = a - c;\n  assign b =")
    before, after = ({"top.v": text.replace("(a, c, b)", "(a, c, b, d)")} for text in (TOP, edited))
    assert [mutant.name for mutant in mutation.choose_by_label(before, 2, 0)] == ["top.b: a + c #1"]
    assert {mutant.name for mutant in mutation.choose_by_label(after, 2, 0)} == {"top.b: a + c #1", "top.d: a - c #1"}


def test_a_testbench_must_pass_without_a_fault():
    def always_fails(files):
        raise MismatchError("broken")

    mutants = mutation.choose({"top.v": TOP}, 1, seed=0)
    assert mutation.survivors({"top.v": TOP}, mutants, lambda files: None) == mutants
    with pytest.raises(MismatchError):
        mutation.survivors({"top.v": TOP}, mutants, always_fails)
