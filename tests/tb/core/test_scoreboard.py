"""The check on each run of the core fails on any wrong field, and `saturations` is the hardware's own."""

from dataclasses import replace

import numpy as np
import pytest

from pixro.errors import MismatchError
from pixro.methods.formats import shipped_formats
from pixro.pe import model
from pixro.scenes.rendering import render_pairs
from pixro.settings import Settings
from pixro_rtl.core.expected_packets import solved
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import Control, Status
from pixro_tb.core import backend
from pixro_tb.core.scoreboard import check_answer

FAST = Settings.preset("fast")
PARAMETERS = CoreParameters.of(16, 16, FAST, shipped_formats("fast"))
(PAIR,) = render_pairs(1, size=16, degrees=3)
PACKETS = {"bad frame": 0, "first frame": 1, "solved frame": 2}


@pytest.fixture
def solve_with(monkeypatch):
    """The back end on a real core, with its answer changed on the way."""
    run = backend.run_natively

    def solve(change):
        monkeypatch.setattr(backend, "run_natively", lambda *arguments: [change(answer) for answer in run(*arguments)])
        return backend.solve(PAIR, FAST)

    return solve


def in_packet(which, change):
    def changed(answer):
        packets = list(answer.packets)
        packets[PACKETS[which]] = replace(packets[PACKETS[which]], **change(packets[PACKETS[which]]))
        return replace(answer, packets=tuple(packets))

    return changed


def flip(field, index):
    def change(packet):
        words = packet.words[field].copy()
        words[index] ^= 1
        return {"words": packet.words | {field: words}}

    return change


def test_an_unchanged_answer_passes(solve_with):
    assert solve_with(lambda answer: answer).words_compared == 3 * PARAMETERS.program.topology.variables + 12


@pytest.mark.parametrize("which", PACKETS)
@pytest.mark.parametrize("flag", [*Status, Status(1 << 31)], ids=lambda flag: flag.name or "unassigned")
def test_an_inverted_status_bit_fails(solve_with, which, flag):
    with pytest.raises(MismatchError, match="has the status"):
        solve_with(in_packet(which, lambda packet: {"status": packet.status ^ flag}))


@pytest.mark.parametrize("which", PACKETS)
def test_a_wrong_frame_number_fails(solve_with, which):
    with pytest.raises(MismatchError, match="has the number"):
        solve_with(in_packet(which, lambda packet: {"frame": packet.frame + 1}))


def test_numbers_that_are_all_one_out_fail(solve_with):
    with pytest.raises(MismatchError, match="has the number"):
        solve_with(lambda answer: replace(answer, packets=[replace(p, frame=p.frame + 1) for p in answer.packets]))


@pytest.mark.parametrize("which", PACKETS)
@pytest.mark.parametrize("field", ["rotvec", "step", "precision"])
def test_a_wrong_word_fails(solve_with, which, field):
    with pytest.raises(MismatchError, match=rf"level 4, row 0, column 0, {field}\[2\]"):
        solve_with(in_packet(which, flip(field, 2)))


def test_one_flipped_bit_names_the_variable(solve_with):
    with pytest.raises(MismatchError, match=r"level 1, row 1, column 2, estimates\[1\]"):
        solve_with(in_packet("solved frame", flip("estimates", (16 * 16 + 8 + 2, 1))))


def test_a_packet_cut_short_fails(solve_with):
    def cut(packet):
        return {"words": packet.words | {"estimates": packet.words["estimates"][:-1]}}

    with pytest.raises(MismatchError, match="wrong length"):
        solve_with(in_packet("solved frame", cut))


@pytest.mark.parametrize("bit", range(3))
def test_a_wrong_saturation_register_fails(solve_with, bit):
    with pytest.raises(MismatchError, match="saturated in"):
        solve_with(lambda answer: replace(answer, saturation=answer.saturation ^ 1 << bit))


def test_the_core_raises_each_flag_where_the_model_says():
    blank = np.full_like(PAIR.frame_a, 90)
    pairs = [PAIR, replace(PAIR, frame_a=blank, frame_b=blank)]
    pairs += [replace(PAIR, start=start) for start in np.random.default_rng(0).uniform(-0.49, 0.49, (12, 3))]
    requests = [(pair, FAST, control) for pair in pairs for control in (Control(0), Control.ESTIMATES)]
    answers = backend.run_natively(PARAMETERS, requests)
    for request, answer in zip(requests, answers, strict=True):
        check_answer(PARAMETERS, request, answer)
    for flag in (Status.SATURATED, Status.NO_TEXTURE, Status.NOT_CONVERGED):
        assert {flag in answer.result.status for answer in answers} == {False, True}, flag


@pytest.mark.deep
def test_robust_saturations_are_the_hardwares_and_not_the_models():
    """A narrow `gap` overflows on the way down, in passes that the core makes and in passes that it leaves out."""
    settings = Settings.preset("robust", iterations=4)
    table = shipped_formats("robust")
    formats = table.updated({"gap": replace(table["gap"], width=table["gap"].width - 3)})
    parameters = CoreParameters.of(16, 16, settings, formats)
    by_kind = {}
    for start in np.random.default_rng(0).uniform(-0.2, 0.2, (60, 3)):
        pair = replace(PAIR, start=start)
        in_model = bool(model.solve(pair, settings, formats).saturations)
        by_kind[in_model, bool(solved(parameters, pair, settings).saturated)] = pair
    assert backend.solve(by_kind[True, False], settings, formats).saturations == {}
    assert backend.solve(by_kind[True, True], settings, formats).saturations == {"pixel": 1}
