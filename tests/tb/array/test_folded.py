"""Folded and pipelined arrays. The testbench holds every word, counter and cycle against the model."""

from dataclasses import replace

import numpy as np
import pytest

from pixro.backends import Solver
from pixro.capabilities import Options
from pixro.errors import InputError, MismatchError
from pixro.fixed.format import Format
from pixro.methods.formats import shipped_formats
from pixro.pe import model
from pixro.pe.program import program_for
from pixro.scenes.rendering import render_pairs, render_sequence
from pixro.settings import Settings
from pixro_rtl.array import array_design, emit_array
from pixro_tb.array import backend
from pixro_tb.array.benches import Solve
from pixro_tb.signoff.subjects import folded_solves
from pixro_tb.stimuli import LOOSE_SIGMA, askew, random_formats

INTERFACES = ("row", "frame", "pixel")
QUICK = {("verilator", 8, 4, "robust")}
EVERY = QUICK | {
    (simulator, size, 2**level, preset)
    for simulator, size in (("verilator", 16), ("icarus", 4))
    for level in range(size.bit_length())
    for preset in ("fast", "robust")
}


def assert_equals_fixed(solution, pair, settings, formats, tally):
    tally("words, folded array", solution.words_compared)
    fixed = model.solve(pair, settings, formats)
    np.testing.assert_array_equal(solution.final.raw, fixed.final.raw)
    np.testing.assert_array_equal(solution.covariance, fixed.covariance)
    assert solution.saturations == fixed.saturations
    if settings.method.tiling:
        np.testing.assert_array_equal(solution.tiles.raw, fixed.tiles.raw)


@pytest.mark.parametrize(
    ("simulator", "size", "fold", "preset"),
    [pytest.param(*case, marks=() if case in QUICK else pytest.mark.deep) for case in sorted(EVERY)],
    indirect=["simulator"],
)
def test_every_fold_equals_the_model_on_a_random_table(simulator, size, fold, preset, tally):
    settings = Settings.preset(preset, iterations=4 if size == 16 else 2, sigma_reg=LOOSE_SIGMA)
    formats = random_formats(program_for(size, size, settings), shipped_formats("wide"), seed=fold, spread=2)
    interface = INTERFACES[(fold.bit_length() + (preset == "robust")) % 3]
    solves = folded_solves(size, settings)
    solves = solves if simulator == "verilator" else [solves[0], *solves[4:6], solves[-3]]
    solves = [each for each in solves if not each.carried or (fold, interface) != (1, "pixel")]
    solutions = backend.solve_all(solves, formats, simulator, fold=fold, interface=interface)
    for each, solution in zip(solves, solutions, strict=True):
        assert_equals_fixed(solution, each.pair, each.settings, formats, tally)
    assert any(len(np.unique(solution.final.raw, axis=0)) > size for solution in solutions)


@pytest.mark.deep
@pytest.mark.parametrize(
    ("size", "fold", "preset"), [(32, 2, "robust"), (16, 1, "local"), (32, 4, "local"), (16, 16, "local")]
)
def test_whole_presets_with_every_stage(size, fold, preset, tally):
    """At fold 2 the widest smoothing reaches two PEs away. A tile of `local` is a node PE, or inside a pixel PE."""
    (pair,), settings = render_pairs(1, size=size, degrees=3, travel=0.1), Settings.preset(preset)
    solution = backend.solve(askew(pair), settings, fold=fold)
    assert_equals_fixed(solution, askew(pair), settings, shipped_formats(preset), tally)


@pytest.mark.deep
def test_a_users_method_is_folded_and_tracks(huber, tally):
    film, settings = render_sequence(4, size=8, degrees=1), Settings.preset(huber)
    ours, theirs, released = (
        Solver(name, chosen, options).tracker(film.frames[0], film.camera, estimates=True)
        for name, chosen, options in (
            ("array", settings, Options(fold=4)),
            ("fixed", settings, Options()),
            ("fixed", Settings.preset("robust"), Options()),
        )
    )
    for frame in film.frames[1:]:
        got, wanted, other = (tracker.track(frame).solution for tracker in (ours, theirs, released))
        assert (got.final.raw == wanted.final.raw).all() and (got.final.raw != other.final.raw).any()
        tally("words, folded array", got.words_compared)


@pytest.mark.deep
@pytest.mark.parametrize("preset", ["fast", "robust", "local"])
def test_the_papers_size(preset, tally):
    (pair,), settings = render_pairs(1, size=128), Settings.preset(preset)
    (solution,) = backend.solve_all([Solve(pair, settings, pause=preset != "local")], shipped_formats(preset), fold=8)
    assert_equals_fixed(solution, pair, settings, shipped_formats(preset), tally)


@pytest.mark.deep
def test_the_nodes_overflows_are_counted_through_every_level_of_tiles(tally):
    (pair,), settings, fast = render_pairs(1, size=16, degrees=4), Settings.preset("fast"), shipped_formats("fast")
    formats = fast.updated({"edge_covariance": Format(True, 15, 15)})  # its diagonal is near 1
    solution = backend.solve(pair, settings, formats, fold=2)
    assert_equals_fixed(solution, pair, settings, formats, tally)
    assert solution.saturations["edge_covariance"] >= settings.iterations * (64 + 16 + 4)


@pytest.mark.deep
@pytest.mark.parametrize("topology", ["sharded", "flat"])
def test_the_sync_schedule_takes_a_video_by_rows(topology, tally):
    settings, formats = Settings.preset("paper", topology=topology, iterations=3), shipped_formats("wide")
    solves = folded_solves(4, settings)
    for each, solution in zip(solves, backend.solve_all(solves, formats, interface="row"), strict=True):
        assert_equals_fixed(solution, each.pair, each.settings, formats, tally)


@pytest.mark.deep
@pytest.mark.parametrize(("size", "fold", "interface"), [(16, 4, "row"), (8, 1, "pixel"), (16, 16, "frame")])
def test_it_tracks_as_the_model_does_through_keyframes_and_recoveries(size, fold, interface, tally):
    exposure = np.repeat([1, 50, 1, 3, 1, 0.55], [8, 1, 8, 3, 8, 12])
    film = render_sequence(40, size=size, degrees=1, noise=0.004, exposure=exposure)
    frames = [*film.frames[:12], *film.frames[14:], *render_sequence(4, size=size, seed=2).frames]
    ours, theirs = (
        Solver(name, Settings.preset("robust"), Options(**options)).tracker(frames[0], film.camera, estimates=True)
        for name, options in (("array", {"fold": fold, "interface": interface}), ("fixed", {}))
    )
    seen = set()
    for index, frame in enumerate(frames[1:], start=1):
        got, wanted = (tracker.track(frame, 3 if index == 12 else 1) for tracker in (ours, theirs))
        assert (got.attitude == wanted.attitude).all() and (got.solution.final.raw == wanted.solution.final.raw).all()
        seen |= {(flag, getattr(got, flag)) for flag in ("full", "on_previous", "lost", "keyframe", "guessed")}
        tally("words, folded array", got.solution.words_compared)
    assert len(seen) == 10
    zeroed = ours.track(frames[-1], zero=True)
    assert zeroed.attitude.tolist() == [0, 0, 0, 1] and not zeroed.guessed


@pytest.mark.deep
@pytest.mark.parametrize("simulator", ["icarus"], indirect=True)
def test_a_track_reports_wrong_hardware_and_a_failed_build(simulator):
    film, settings = render_sequence(2, size=2), Settings.preset("robust", iterations=1)
    files = emit_array(2, settings, shipped_formats("robust"), fold=2, keyframes=True)

    def tracker(sources):
        return backend.tracker(film.frames[0], film.camera, settings, simulator=simulator, files=sources, fold=2)

    faulty = {name: text.replace(") * $signed", ") + $signed") for name, text in files.items()}
    with pytest.raises(MismatchError, match="in hardware"):
        tracker(faulty).track(film.frames[1])
    with pytest.raises(InputError, match="iverilog failed"):
        tracker(dict.fromkeys(files, "module"))


def test_a_fetch_costs_what_the_motion_needs():
    settings, formats = Settings.preset("fast"), shipped_formats("fast")
    for fold in (1, 8):
        design = array_design(128, settings, formats, fold=fold, interface="row")
        still, moving = (np.full((128**2, 2), reach) for reach in (0, 20))
        costs = [design.cycles_per_iteration(settings, reach) for reach in (still, moving, None)]
        assert costs == sorted(set(costs)) and 3 * costs[0] < costs[-1]
        assert design.cycles_per_iteration(replace(settings, window=2), still) == costs[0]
