from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from pixro.errors import InputError
from pixro.graph.topology import topology_of
from pixro.methods.robust import stages
from pixro.optics.pinhole import Camera
from pixro.problem import Pair, normalised_error
from pixro.reference import solve, solve_rig
from pixro.reference.photometry import smooth
from pixro.scenes.rendering import render_pairs
from pixro.settings import Settings
from pixro.support.native import find_compiler

FAULTS = {"drop": 0.2, "idle": 0.2, "dead": 0.1, "cut": 0.1, "subset": 0.7, "damping": 0.3, "seed": 4}
METHODS = {
    "fast": Settings.preset("fast"),
    "robust": Settings.preset("robust"),
    "warped robust": Settings.preset("robust", gradient="warped", subset=0.8),
    "sync": Settings.preset("paper", iterations=15),
    "faulty sync": Settings.preset("paper", iterations=15, **FAULTS),
    "flat": Settings.preset("paper", topology="flat", iterations=15, gradient="warped"),
    "faulty flat": Settings.preset("paper", topology="flat", iterations=15, **FAULTS),
    # Loose enough for neighbours to differ by more than the compiled series cover.
    "loose": Settings(topology="flat", schedule="sync", iterations=5, sigma_prior=0.5, sigma_reg=0.5),
    "newton": Settings.preset("fast", topology="centralized"),
    "descent": Settings.preset("paper", topology="centralized", iterations=15),
}
needs_compiler = pytest.mark.skipif(not find_compiler(), reason="no C compiler")


@pytest.fixture(scope="module")
def small():
    return render_pairs(2, size=19, height=13, degrees=4)[1]


@pytest.fixture(scope="module")
def medium():
    return render_pairs(2, size=32, degrees=2)[1]


@needs_compiler
@pytest.mark.parametrize("method", METHODS)
def test_compiled_equals_numpy(small, method):
    pair = replace(small, start=np.array([0.01, -0.02, 0.03]))
    quick, plain = (solve(pair, METHODS[method], [1, 3], compiled=compiled) for compiled in (True, False))
    assert_allclose(quick.last_step, plain.last_step, atol=1e-10)
    for first, second in zip([*quick.history, quick.final], [*plain.history, plain.final], strict=True):
        assert_allclose(first.rotvec, second.rotvec, atol=1e-10)
        assert_allclose(first.covariance, second.covariance, atol=1e-9 * second.covariance.max())


def test_numpy_takes_over_without_a_compiler(small, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert_array_equal(solve(small, Settings()).rotvec, solve(small, Settings(), compiled=False).rotvec)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("level", [0, 255])
def test_blank_frames_stay_at_the_start(method, level):
    blank, start = np.full((2, 3), level, np.uint8), np.array([0.1, 0.0, -0.2])
    solution = solve(Pair(blank, blank, Camera.from_fov(3, 2), start=start), METHODS[method])
    assert_allclose(solution.rotvec, start, atol=1e-12)
    assert (np.linalg.eigvalsh(solution.final.covariance) > 0).all()


def test_a_snapshot_equals_a_shorter_run(small):
    settings = METHODS["faulty sync"]
    history = solve(small, settings, record={7, 0}).history
    assert [snapshot.iteration for snapshot in history] == [0, 7]
    assert not history[0].rotvec.any()
    assert_array_equal(history[1].rotvec, solve(small, replace(settings, iterations=7)).final.rotvec)


def test_sync_carries_evidence_one_level_an_iteration(small):
    topology = topology_of(19, 13, "sharded")
    for snapshot in solve(small, METHODS["sync"], range(1, 6)).history:
        moved = [snapshot.rotvec[topology.level(level)].any() for level in range(topology.levels)]
        assert moved == [level < snapshot.iteration for level in range(topology.levels)]


@needs_compiler
@pytest.mark.parametrize(
    "settings",
    [
        Settings(iterations=20),
        Settings(schedule="sync", iterations=400, sigma_prior=0.2),
        Settings(schedule="sync", iterations=1200, sigma_prior=0.2, drop=0.2, idle=0.1, damping=0.2),
        Settings(topology="centralized", schedule="descent", iterations=400),
    ],
)
def test_every_schedule_reaches_the_gauss_newton_answer(medium, settings):
    answer = solve(medium, Settings(topology="centralized", schedule="newton", iterations=20)).rotvec
    assert normalised_error(answer, medium.truth) < 0.05
    assert normalised_error(solve(medium, settings).final.rotvec, answer) < 0.003


def test_dead_and_idle_variables_keep_their_means(small):
    settings = Settings.preset("paper", topology="flat", iterations=5, dead=0.2, idle=0.3)
    faults = settings.faults(topology_of(19, 13, "flat"))
    solution = solve(small, settings, record=[4])
    moved = (solution.final.rotvec != solution.history[0].rotvec).any(axis=1)
    assert not moved[~faults.awake(4)].any()
    assert moved[faults.awake(4)].mean() > 0.9
    assert not solution.final.rotvec[~faults.alive].any()
    assert_allclose(solution.rotvec, solution.final.rotvec[faults.alive].mean(axis=0))


@pytest.mark.parametrize("compiled", [True, False])
def test_a_blind_camera_learns_its_motion_from_the_rig(medium, compiled):
    mounting, blank = np.array([0.2, 1.4, -0.5]), np.zeros((4, 6), np.uint8)
    blind = Pair(blank, blank, Camera.from_fov(6, 4))
    first, second = solve_rig(medium, blind, mounting, Settings(), [2], compiled=compiled)
    assert normalised_error(first.rotvec, medium.truth) < 0.05
    assert normalised_error(second.final.rotvec, Rotation.from_rotvec(mounting).apply(first.rotvec)) < 1e-4
    assert [snapshot.iteration for snapshot in second.history] == [2]


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda pair: solve(pair, Settings(iterations=2), [3]), "cannot record iteration 3"),
        (lambda pair: solve(replace(pair, start=np.full(3, np.nan)), Settings()), "start"),
        (lambda pair: solve(pair, Settings(schedule="sync", iterations=1, sigma_prior=1e12)), "singular"),
        (lambda pair: solve_rig(pair, pair, np.zeros(2), Settings()), "mounting"),
        (lambda pair: solve_rig(pair, pair, np.zeros(3), METHODS["sync"]), "sweep"),
    ],
)
def test_bad_input_is_refused(small, call, cause):
    with pytest.raises(InputError, match=cause):
        call(small)


def test_smoothing_is_a_triangle_and_taps_outside_take_the_centre():
    impulse = np.zeros((31, 31))
    impulse[15, 15] = 1
    triangle = np.maximum(8 - np.abs(np.arange(31) - 15), 0) / 64
    assert_allclose(smooth(impulse, 3), np.outer(triangle, triangle))
    assert_allclose(smooth(np.array([[16.0, 0, 0]]), 1), [[12, 4, 0]])
    assert_allclose(smooth(np.array([[16.0, 0, 0]]), 2), [[9, 4, 3]])


@pytest.mark.parametrize("iterations", range(1, 17))
def test_stages_spend_every_sweep_and_end_fine(iterations):
    plan = stages.coarse_to_fine(iterations, 128, 96)
    assert sum(stage.sweeps for stage in plan) == iterations
    assert plan[-1].smoothing == 1


@needs_compiler
@pytest.mark.parametrize(
    "preset, name, target",
    [
        ("fast", "1deg", 0.008),
        ("robust", "1deg", 0.006),
        ("robust", "5deg", 0.010),
        ("robust", "noisy", 0.08),
        ("robust", "exposure", 0.008),
        ("robust", "mover", 0.02),
    ],
)
def test_accuracy_on_real_scenes(pair_set, preset, name, target):
    pairs, settings = pair_set(name), Settings.preset(preset)
    assert np.mean([normalised_error(solve(pair, settings).rotvec, pair.truth) for pair in pairs]) <= target
