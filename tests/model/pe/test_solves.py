"""Whole fixed-point solves against the float reference."""

from dataclasses import replace

import numpy as np
import pytest

from pixro import reference
from pixro.errors import InputError
from pixro.methods.formats import shipped_formats
from pixro.optics.pinhole import Camera
from pixro.pe.model import fastest_engine, solve
from pixro.pe.tables import choose_formats, default_formats
from pixro.problem import angle_between, normalised_error
from pixro.scenes.rendering import render_pairs
from pixro.settings import Settings
from pixro_tb.stimuli import HOSTILE, hostile_pair


def gap(pair, settings, formats=None):
    """The mean distance between the two models' variables over the true angle, and both solutions."""
    fixed, real = solve(pair, settings, formats), reference.solve(pair, settings)
    assert fixed.saturations == {}
    distance = angle_between(fixed.final.rotvec, real.final.rotvec).mean() / np.linalg.norm(pair.truth)
    return distance, fixed, real


@pytest.fixture(scope="module")
def small():
    return render_pairs(1, size=16, degrees=4)[0]


@pytest.mark.parametrize("size", [(128, 128), (67, 45), (33, 80)])
@pytest.mark.parametrize("preset", ["fast", "robust"])
def test_a_sweep_follows_float(preset, size):
    for pair in render_pairs(2, size=size[0], height=size[1], degrees=1.5, fov=60 if size[0] > 40 else 30):
        distance, fixed, real = gap(pair, Settings.preset(preset))
        assert distance < 0.002
        assert fixed.covariance == pytest.approx(real.covariance, abs=0.02 * real.covariance.max())


@pytest.mark.parametrize("degrees", [10, 20])
@pytest.mark.parametrize("preset", ["fast", "robust"])
def test_large_rotations_from_a_nearby_start(preset, degrees):
    (pair,) = render_pairs(1, size=64, degrees=degrees)
    assert gap(replace(pair, start=0.95 * pair.truth), Settings.preset(preset, window=64))[0] < 0.001


@pytest.mark.parametrize("topology", ["sharded", "flat"])
def test_the_papers_schedule_follows_float(small, topology):
    distance, fixed, real = gap(small, Settings.preset("paper", topology=topology, iterations=200))
    assert distance < 0.01 * np.linalg.norm(real.rotvec) / np.linalg.norm(small.truth)
    assert fixed.covariance == pytest.approx(real.covariance, abs=0.02 * real.covariance.max())


@pytest.mark.deep
def test_paper_stays_near_float_for_2000_iterations():
    assert gap(render_pairs(1)[0], Settings.preset("paper"))[0] < 0.01


@pytest.mark.parametrize("topology", ["sharded", "flat"])
@pytest.mark.parametrize("option", ["drop", "idle", "dead", "cut", "subset", "damping"])
def test_each_option_has_the_effect_that_it_has_in_float(option, topology):
    (pair,) = render_pairs(1, size=13, height=10, degrees=0.5)
    plain = Settings.preset("paper", topology=topology, iterations=30, sigma_prior=0.1, sigma_reg=1e-2)
    distance, fixed, real = gap(pair, replace(plain, seed=3, **{option: 0.3}))
    effect = angle_between(real.final.rotvec, reference.solve(pair, plain).final.rotvec).mean()
    assert distance * np.linalg.norm(pair.truth) < 0.02 * effect
    assert angle_between(fixed.rotvec, real.rotvec) < 0.02 * effect
    assert fixed.covariance == pytest.approx(real.covariance, abs=0.02 * real.covariance.max())


@pytest.mark.parametrize("preset", ["fast", "robust"])
def test_a_sweep_on_a_subset_follows_float(preset):
    (pair,) = render_pairs(1, size=64, degrees=2)
    assert gap(pair, Settings.preset(preset, subset=0.3))[0] < 0.002


@pytest.mark.parametrize("kind", HOSTILE)
@pytest.mark.parametrize("preset", ["fast", "robust", "paper"])
def test_hostile_frames_give_finite_results_and_blank_ones_no_motion(preset, kind):
    solution = solve(hostile_pair(kind, 16, 16), Settings.preset(preset, iterations=8))
    assert np.isfinite(solution.rotvec).all() and np.linalg.eigvalsh(solution.covariance).min() > 0
    if kind in ("black", "white"):
        assert not solution.final.raw.any() and solution.saturations == {}


@pytest.mark.parametrize("size", [(2, 2), (2, 9), (3, 2)])
@pytest.mark.parametrize("preset", ["fast", "robust", "paper"])
def test_the_smallest_frames(preset, size):
    (pair,) = render_pairs(1, size=size[0], height=size[1], fov=20, degrees=2)
    settings = Settings.preset(preset, iterations=4, sigma_prior=1e-2, sigma_reg=1e-3)
    assert gap(pair, settings, shipped_formats("wide"))[0] < 0.002


@pytest.mark.parametrize(
    "settings",
    [
        Settings.preset("fast"),
        Settings.preset("robust"),
        Settings.preset("paper", iterations=5),
        Settings.preset("paper", iterations=5, drop=0.4, idle=0.4, dead=0.2, damping=0.5),
    ],
)
def test_a_solve_leaves_nothing_behind_for_the_next(small, settings):
    solve(hostile_pair("noise", 16, 16), replace(settings, seed=1))
    reused, fresh = solve(small, settings), solve(small, settings, engine=fastest_engine())
    assert np.array_equal(reused.final.raw, fresh.final.raw) and reused.saturations == fresh.saturations
    assert np.array_equal(reused.covariance, fresh.covariance)


def test_history_holds_what_a_shorter_solve_ends_with(small):
    history = solve(small, Settings.preset("fast"), record={1, 3}).history
    assert [snapshot.iteration for snapshot in history] == [1, 3]
    assert np.array_equal(history[1].raw, solve(small, Settings.preset("fast", iterations=3)).final.raw)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (Settings.preset("fast", gradient="warped"), "lacks the option 'gradient'"),
        (Settings.preset("fast", topology="centralized"), "lacks the newton schedule"),
        (Settings.preset("fast", sigma_data=1e-9), "change the format of signal data_weight"),
    ],
)
def test_what_the_model_cannot_do_is_refused(small, settings, message):
    with pytest.raises(InputError, match=message):
        solve(small, settings)


def test_the_choice_of_table(tmp_path):
    camera, fast = Camera.from_fov(128, 128), Settings.preset("fast")
    assert default_formats(fast, camera) is shipped_formats("fast")
    assert default_formats(fast, Camera.from_fov(128, 128, 10)) is shipped_formats("wide")
    assert choose_formats("wide", fast, camera).table is shipped_formats("wide")
    (tmp_path / "mine.toml").write_text('[signals]\nmean = "S0.11"\n')
    mine = choose_formats(tmp_path / "mine.toml", fast, camera).table
    assert {name for name in mine if mine[name] != shipped_formats("fast")[name]} == {"mean"}


def test_fast_meets_its_accuracy(pair_set):
    errors, distances = [], []
    for pair in pair_set("1deg"):
        distance, fixed, _ = gap(pair, Settings.preset("fast"), shipped_formats("fast"))
        errors.append(normalised_error(fixed.final.rotvec, pair.truth))
        distances.append(distance)
    assert np.mean(errors) <= 0.008
    assert np.mean(distances) <= 0.001 and max(distances) <= 0.005


@pytest.mark.parametrize(
    ("name", "target"),
    [("1deg", 0.006), ("5deg", 0.010), ("noisy", 0.08), ("exposure", 0.008), ("mover", 0.02)],
)
@pytest.mark.parametrize("table", ["robust", pytest.param("robust-small", marks=pytest.mark.deep)])
def test_robust_meets_its_accuracy(pair_set, name, target, table):
    settings, formats = Settings.preset("robust"), shipped_formats(table)
    pairs = pair_set(name)
    assert np.mean([normalised_error(solve(p, settings, formats).final.rotvec, p.truth) for p in pairs]) <= target
