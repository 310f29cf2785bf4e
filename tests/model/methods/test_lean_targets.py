"""The accuracy, reach and drift of `lean` in fixed point. With -s it prints the manual's figures."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pixro
from pixro import reference
from pixro.backends import Solver
from pixro.io.frames.preparation import Lens
from pixro.io.frames.sources import open_source
from pixro.io.poses.trajectory import Truth
from pixro.optics.binning import Binning, Video
from pixro.pe.model import solve
from pixro.problem import angle_between, normalised_error
from pixro.scenes.rendering import Footage, render_pairs, render_sequence
from pixro.settings import Settings

pytestmark = pytest.mark.deep

LEAN = Settings.preset("lean")
SEED = 2026  # nothing was tuned on it
SETS = {
    "1deg": ({}, 0.0040),
    "5deg": ({"degrees": 5}, 0.0010),
    "noisy": ({"noise": 0.1}, 0.080),
    "exposure": ({"exposure": 1.15}, 0.0055),
    "mover": ({"mover": True}, 0.0055),
}


def errors_of(pairs):
    solutions = [solve(pair, LEAN) for pair in pairs]
    assert not any(solution.saturations for solution in solutions)
    return np.array([normalised_error(s.rotvec, pair.truth) for s, pair in zip(solutions, pairs, strict=True)])


def recorded(folder, listing):
    """As the files hold it, with no camera."""
    truth = Truth(folder / "groundtruth.txt")
    sources = [source for source in open_source(folder / listing) if truth.orientation(source.timestamp) is not None]
    orientations = Rotation.concatenate([truth.orientation(source.timestamp) for source in sources])
    return [source.image for source in sources], orientations.inv() * orientations[0]


def drift_of(film):
    tracker = Solver("fixed", LEAN).tracker(film.frames[0], film.camera, estimates=False)
    results = [tracker.track(frame) for frame in film.frames[1:]]
    assert not any(result.lost or result.solution.saturations for result in results)
    errors = (Rotation.from_quat([result.attitude for result in results]) * film.attitudes[1:].inv()).magnitude()
    return round(float(np.degrees(np.sqrt(np.mean(errors**2)))), 4)


CAUSES = {
    "exposure": "smoothing spreads a highlight's clipping to pixels that pass for unclipped",
    "fisheye": "each keyframe's error stays, and at 120° a pixel is three quarters of a degree",
}


def check_drifts(name, drifts, limit, known_misses):
    print(name, drifts)
    assert {seed for seed, drift in drifts.items() if drift > limit} == known_misses
    assert np.median(list(drifts.values())) <= limit
    if known_misses:
        pytest.xfail(f"over {limit} degrees on seeds {known_misses}: {CAUSES[name]}")


@pytest.mark.parametrize("name", SETS)
def test_mean_errors_on_stored_and_on_new_pairs(shared_data, pair_set, name):
    options, limit = SETS[name]
    stored, new = pair_set(name), render_pairs(54, seed=SEED, panoramas=shared_data / "panoramas", **options)
    means = errors_of(stored).mean(), errors_of(new).mean()
    print(f"{name}: stored {means[0]:.5f}, new {means[1]:.5f}")
    assert max(means) <= limit


def test_fixed_point_lies_close_to_float(pair_set):
    def gap(pair):
        return angle_between(solve(pair, LEAN).rotvec, reference.solve(pair, LEAN).rotvec) / np.linalg.norm(pair.truth)

    gaps = {name: round(float(np.mean(list(map(gap, pair_set(name))))), 5) for name in SETS}
    print("from float:", gaps)
    assert np.mean(list(gaps.values())) <= 0.001 and {name for name in gaps if gaps[name] > 0.001} <= {"noisy"}


def test_the_tree_agrees_with_rigid_links_at_the_usual_sigma(pair_set):
    def gap(pair):
        rigid, tree = (solve(pair, settings).rotvec for settings in (LEAN, Settings.preset("lean-tree")))
        return angle_between(rigid, tree) / np.linalg.norm(pair.truth)

    gaps = {name: round(float(np.mean(list(map(gap, pair_set(name))))), 5) for name in SETS}
    print("from lean-tree:", gaps)
    assert np.mean(list(gaps.values())) <= 0.001


def test_movers_in_many_scenes(shared_data):
    errors = errors_of(render_pairs(600, seed=SEED + 1, panoramas=shared_data / "panoramas", mover=True))
    captured, limit = errors > 0.05, SETS["mover"][1]
    print(f"600 movers: mean {errors.mean():.4f}; {captured.sum()} captured; the rest {errors[~captured].mean():.4f}")
    assert captured.mean() <= 0.01 and errors.mean() <= limit


def test_a_burnt_out_sky_under_white_does_not_shut_out_the_scene(shared_data):
    scene = {"seed": 2029, "panoramas": shared_data / "panoramas", "noise": 0.0025, "distortion": "radtan", "fov": 80}
    film = render_sequence(60, size=160, height=120, degrees=1, **scene)
    video = [np.rint(16 + frame * (219 / 255)).astype(np.uint8) for frame in film.frames]
    assert np.mean(video[30] >= 234) > 1 / 3 and drift_of(Footage(video, film.camera, film.attitudes)) < 0.1


@pytest.mark.parametrize(("degrees", "fewest"), [(20, 50), (30, 30)])
def test_reach_with_no_first_guess(shared_data, degrees, fewest):
    pairs = render_pairs(54, degrees=degrees, seed=SEED, panoramas=shared_data / "panoramas")
    right = sum(normalised_error(solve(pair, LEAN).rotvec, pair.truth) < 0.05 for pair in pairs)
    print(f"{degrees} degrees: {right} of 54")
    assert right >= fewest


@pytest.mark.parametrize("name", ["brown_photostudio_02", "lebombo"])
def test_drift_on_the_stored_sequences(shared_data, name):
    images, attitudes = recorded(shared_data / "sequences" / name, "frames.txt")
    lens = Lens(fov=60)
    frames, cameras = zip(*(lens.frame(image, name) for image in images), strict=True)
    drift = drift_of(Footage(list(frames), cameras[0], attitudes))
    print(name, drift)
    assert drift <= 0.025


@pytest.mark.parametrize(
    ("name", "listing", "intrinsics"),
    [
        ("tum_fr1_rpy", "rgb.txt", (258.65, 258.25, 159.05, 127.40)),
        ("phone_drive", "frames.txt", (286.93, 287.52, 202.76, 154.26)),
    ],
)
def test_real_footage_is_within_five_percent_of_robust(shared_data, name, listing, intrinsics):
    (images, true), figures = recorded(shared_data / name, listing), []
    for preset in ("lean", "robust"):
        turns = [result.rotation for result in pixro.track(images, intrinsics=intrinsics, preset=preset)]
        errors = np.degrees((Rotation.concatenate(turns) * true[:-1] * true[1:].inv()).magnitude())
        figures.append(np.array([errors.mean(), np.median(errors)]))
    print(name, "mean and median of lean, then of robust:", np.round(figures, 4).tolist())
    assert np.all(figures[0] <= 1.05 * figures[1])


def test_drift_under_an_exposure_that_clips_highlights(shared_data):
    exposure = np.interp(np.arange(400), [0, 100, 200, 201, 300, 301], [1, 1.3, 1.3, 0.8, 0.6, 1])
    options = {"panoramas": shared_data / "panoramas", "noise": 0.01, "exposure": exposure}
    drifts = {seed: drift_of(render_sequence(400, seed=seed, **options)) for seed in range(41, 53)}
    check_drifts("exposure", drifts, 0.03, {47})


# Each has its limit, and the seeds that are known to miss it.
CAMERAS = {
    "radtan": ({"distortion": "radtan", "fov": 80}, 0.015, set()),
    "fisheye": ({"distortion": "fisheye", "fov": 120}, 0.015, {2028}),
    "shutter": ({"shutter": 0.78}, 0.08, set()),
}


@pytest.mark.parametrize("name", CAMERAS)
def test_drift_at_640x480_through_a_lens_or_a_shutter(shared_data, name):
    (options, limit, known_misses), binning, drifts = CAMERAS[name], Binning.of(Video(640, 480), 160, 120), {}
    for seed in range(SEED, SEED + 8):
        scene = {"seed": seed, "panoramas": shared_data / "panoramas", "noise": 0.01}
        film = render_sequence(60, size=640, height=480, degrees=1, **scene, **options)
        frames = list(map(binning.frame, film.frames))
        drifts[seed] = drift_of(Footage(frames, binning.camera(film.camera), film.attitudes))
    check_drifts(name, drifts, limit, known_misses)
