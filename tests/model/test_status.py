from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pixro
from pixro.diagnosis.assessment import assess, diagnose
from pixro.optics.pinhole import Camera
from pixro.problem import Pair, normalised_error
from pixro.reference import solve
from pixro.scenes.rendering import render_pairs
from pixro.settings import Settings

FAST, ROBUST = Settings.preset("fast"), Settings.preset("robust")


def status(pair, settings=FAST):
    return diagnose(pair, settings, solve(pair, settings))


def pair_of(a, b, noise=0.0):
    rng = np.random.default_rng(0)
    frames = (np.clip(frame + rng.normal(0, noise, a.shape), 0, 255).round().astype(np.uint8) for frame in (a, b))
    return Pair(*frames, Camera.from_fov(*a.shape[::-1]))


@pytest.fixture(scope="module")
def pairs():
    return render_pairs(4, size=64, degrees=2, seed=1)


@pytest.mark.parametrize("trouble", [{}, {"noise": 0.05}, {"exposure": 1.15}, {"mover": True}])
def test_good_results_are_ok(trouble):
    assert {status(pair, ROBUST) for pair in render_pairs(5, seed=2, **trouble)[1:]} == {"ok"}


def test_small_frames_are_ok():
    assert [status(pair) for pair in render_pairs(10, size=16, degrees=4)].count("ok") >= 8


@pytest.mark.parametrize("noise", [0, 2])
def test_a_static_camera_is_ok(pairs, noise):
    assert status(pair_of(pairs[1].frame_a, pairs[1].frame_a, noise)) == "ok"


def test_white_texture_is_not_taken_for_noise():
    frame = np.random.default_rng(0).integers(0, 256, (32, 32))
    assert status(pair_of(frame, frame)) == "ok"


@pytest.mark.parametrize("shape", [(2, 2), (3, 200), (16, 16), (96, 128)])
@pytest.mark.parametrize("level", [0, 90, 255])
def test_blank_frames_have_no_texture(shape, level):
    assert status(pair_of(np.full(shape, level), np.full(shape, level))) == "no_texture"


def test_noise_or_one_blank_frame_is_no_texture(pairs):
    gray = np.full((64, 64), 100)
    assert status(pair_of(gray, gray, noise=5)) == "no_texture"
    assert status(pair_of(pairs[0].frame_a, gray)) == "no_texture"
    assert status(pair_of(gray, pairs[0].frame_a)) == "no_texture"


@pytest.mark.parametrize("degrees", [0, 30, 90])
@pytest.mark.parametrize("noise", [0, 10])
def test_stripes_have_one_direction(degrees, noise):
    y, x = np.indices((64, 64))
    phase = (x * np.cos(np.radians(degrees)) + y * np.sin(np.radians(degrees))) / 3
    assert status(pair_of(128 + 60 * np.sin(phase), 128 + 60 * np.sin(phase + 0.3), noise)) == "one_direction"


@pytest.mark.parametrize("settings", [FAST, ROBUST])
def test_other_scenes_are_unrelated(pairs, settings):
    mixed = [replace(pair, frame_b=other.frame_b) for pair, other in zip(pairs, pairs[::-1], strict=True)]
    assert {status(pair, settings) for pair in mixed} == {"unrelated"}


def test_large_motion_is_out_of_range():
    assert {status(pair) for pair in render_pairs(4, size=64, degrees=20, seed=1)[1:]} == {"out_of_range"}


def test_a_right_answer_past_the_stated_range_is_out_of_range():
    pair = render_pairs(2, size=64, degrees=22, seed=1)[1]
    assert status(replace(pair, start=pair.truth), replace(FAST, window=64)) == "out_of_range"


def test_saturation_and_a_result_that_is_not_a_number_are_reported(pairs):
    solution = solve(pairs[1], FAST)
    assert diagnose(pairs[1], FAST, solution) == "ok"
    assert diagnose(pairs[1], FAST, replace(solution, saturations={"step": 1})) == "saturated"
    assert diagnose(pairs[1], FAST, replace(solution, rotvec=np.full(3, np.nan))) == "not_converged"


@pytest.mark.parametrize("topology", ["sharded", "flat"])
def test_tiny_steps_are_not_convergence(pairs, topology):
    settings = Settings.preset("paper", topology=topology, iterations=40)
    solution = solve(pairs[1], settings)
    assert np.linalg.norm(solution.last_step) < 0.01 * np.linalg.norm(pairs[1].truth)
    assert normalised_error(solution.rotvec, pairs[1].truth) > 0.5
    assert diagnose(pairs[1], settings, solution) == "not_converged"


@pytest.mark.parametrize("settings", [FAST, ROBUST, Settings.preset("paper", topology="centralized", iterations=100)])
def test_travel_that_passes_for_a_turn_is_not_ok_and_is_in_the_covariance(settings):
    for pair in render_pairs(3, size=96, travel=0.06, heading=(1, 0.5, 0), seed=1):
        solution = solve(pair, settings)
        diagnosis = assess(pair, settings, solution)
        assert normalised_error(solution.rotvec, pair.truth) > 0.5
        assert diagnosis.status == "not_converged"
        assert nees(pair, solution.rotvec, diagnosis.covariance) < 30 < nees(pair, solution.rotvec, solution.covariance)


def test_slight_travel_is_ok():
    assert {status(pair, ROBUST) for pair in render_pairs(4, degrees=2, travel=0.01, seed=1)} == {"ok"}


def nees(pair, rotvec, covariance):
    error = (Rotation.from_rotvec(rotvec).inv() * Rotation.from_rotvec(pair.truth)).as_rotvec()
    return error @ np.linalg.solve(covariance, error)


@pytest.mark.parametrize(
    ("preset", "trouble"),
    [
        ("robust", {}),
        ("robust", {"noise": 0.1}),
        ("robust", {"exposure": 1.15}),
        ("robust", {"mover": True}),
        ("fast", {}),
        ("fast", {"mover": True}),
    ],
)
def test_the_reported_covariance_is_calibrated(preset, trouble):
    scores = []
    for pair in render_pairs(15, seed=11, **trouble):
        result = pixro.estimate(pair.frame_a, pair.frame_b, fov=60, preset=preset)
        scores.append(nees(pair, result.rotvec, result.covariance))
    assert 1 < np.median(scores) < 6


def sigmas(pair):
    """In degrees, from the smallest."""
    return np.degrees(np.sqrt(np.linalg.eigvalsh(assess(pair, FAST, solve(pair, FAST)).covariance)))


def test_the_covariance_leaves_open_what_the_frames_do_not_show(pairs):
    gray, x = np.full((64, 64), 100), np.indices((64, 64))[1]
    for pair in (pair_of(gray, gray), pair_of(gray, gray, noise=5), replace(pairs[0], frame_b=pairs[1].frame_b)):
        assert sigmas(pair).min() > 10
    stripes = pair_of(128 + 60 * np.sin(x / 3), 128 + 60 * np.sin(x / 3 + 0.3), noise=3)
    covariance = assess(stripes, FAST, solve(stripes, FAST)).covariance
    about_x, about_y, _ = np.degrees(np.sqrt(np.diag(covariance)))
    assert about_x > 10 and about_y < 1


@pytest.mark.parametrize("shape", [(2, 2), (3, 200), (9, 9), (48, 64)])
@pytest.mark.parametrize("fov", [0.01, 60, 179])
def test_the_covariance_is_positive_definite_on_hostile_frames(shape, fov, pairs):
    y, x = np.indices(shape)
    noise = np.random.default_rng(0).integers(0, 256, shape)
    frames = [0 * x, noise, (x + y) % 2 * 255, (x + y) // 4 % 2 * 255, (x > y) * 255, (x + y == 0) * 255, x % 256]
    solution = solve(pairs[0], FAST)
    for frame in frames:
        for other in (frame, np.roll(frame, 1, axis=1)):
            pair = Pair(frame.astype(np.uint8), other.astype(np.uint8), Camera.from_fov(*shape[::-1], fov))
            for rotvec in ([0, 0, 0], [0, np.radians(fov) / 200, 1e-3], [np.nan] * 3):
                covariance = assess(pair, FAST, replace(solution, rotvec=np.array(rotvec, float))).covariance
                assert np.isfinite(covariance).all() and np.array_equal(covariance, covariance.T)
                assert np.linalg.eigvalsh(covariance).min() > 0
