"""Keyframe tracking in the fixed model and the float reference."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pixro
from pixro.backends import Solver
from pixro.capabilities import Options
from pixro.fixed.datapath import Datapath
from pixro.fixed.plain import PlainEngine, evaluate
from pixro.io.frames.preparation import Lens
from pixro.io.frames.sources import open_source
from pixro.io.poses.trajectory import Truth
from pixro.keyframes import policy, sequence
from pixro.keyframes.rules import Guesses
from pixro.methods.formats import shipped_formats
from pixro.pe.program import track_program_for
from pixro.pe.tracker import FixedTracker
from pixro.scenes.rendering import Footage, render_sequence
from pixro.settings import Settings
from pixro.tracking import keyframe_follower as host

ROBUST = Settings.preset("robust")
COUNT = 60
RELEASED_TABLES = Path(__file__).parents[1] / "release" / "4012468"


@cache
def footage(seed=0, **options):
    return render_sequence(COUNT, **{"size": 64, "degrees": 0.3, "noise": 0.005, "seed": seed} | options)


def follow(film, backend="fixed", settings=ROBUST, kept=None, **options):
    """The tracker's results, and the degrees by which each is off."""
    kept = list(kept or range(len(film.frames)))
    tracker = Solver(backend, settings, Options(**options)).tracker(film.frames[0], film.camera, estimates=False)
    results = [tracker.track(film.frames[index], gap) for index, gap in zip(kept[1:], np.diff(kept), strict=True)]
    attitudes = Rotation.from_quat([result.attitude for result in results])
    return results, np.degrees((attitudes * film.attitudes[kept[1:]].inv()).magnitude())


def decisions(results):
    return [(result.full, result.on_previous, result.lost, result.keyframe, result.guessed) for result in results]


def relit(film, gains):
    frames = [
        np.clip(frame * gains.get(index, 1.0), 0, 255).astype(np.uint8) for index, frame in enumerate(film.frames)
    ]
    return replace(film, frames=frames)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def test_steady_motion_takes_one_sweep_and_keyframes_follow_the_angle():
    results, errors = follow(footage())
    assert errors.max() < 0.08 and [result.full for result in results] == [True] + [False] * (COUNT - 2)
    assert np.median([result.solution.final.iteration for result in results]) == 1
    renewals = [result.solution for result in results if result.keyframe]
    assert renewals and all(solution.final.iteration > 1 for solution in renewals)
    assert all(9.8 < np.degrees(np.linalg.norm(solution.rotvec)) < 10.6 for solution in renewals)


def test_fixed_decides_as_float_does_through_flashes_and_a_change_of_exposure():
    film = relit(footage(), {10: 0, 20: 3, 21: 3, 22: 3} | dict.fromkeys(range(45, COUNT), 0.55))
    (fixed, errors), (floating, _) = follow(film), follow(film, "float")
    assert decisions(fixed) == decisions(floating)
    assert fixed[9].lost and fixed[19].lost and fixed[20].on_previous and fixed[44].keyframe
    assert errors[[*range(10, 19), *range(22, COUNT - 1)]].max() < 0.08, "a flash left a lasting error"
    attitudes = (Rotation.from_quat([result.attitude for result in results]) for results in (fixed, floating))
    assert np.degrees((next(attitudes) * next(attitudes).inv()).magnitude()).max() < 0.02
    np.testing.assert_allclose(*([r.misfit for r in results if not r.lost] for results in (fixed, floating)), atol=0.01)


@pytest.mark.parametrize("backend", ["fixed", "float"])
def test_a_jerk_is_recovered_by_a_full_solve_and_a_known_gap_needs_none(backend):
    kept = [*range(12), *range(18, 24)]
    results, errors = follow(footage(), backend, kept=kept)
    assert not results[11].full and errors.max() < 0.08
    back = [*range(20), *range(4, 10)]
    film = Footage([footage().frames[index] for index in back], footage().camera, footage().attitudes[back])
    results, errors = follow(film, backend)
    assert results[19].full and not results[-1].full and errors.max() < 0.08


def test_after_a_cut_the_track_goes_on_from_a_new_keyframe():
    film = replace(footage(2), frames=footage().frames[:8] + footage(2).frames[8:])
    results, _ = follow(film)
    assert [index for index, result in enumerate(results) if result.lost] == [7] and not results[-1].full
    turned = Rotation.from_quat(results[-1].attitude) * Rotation.from_quat(results[7].attitude).inv()
    assert np.degrees((turned * film.attitudes[8] * film.attitudes[-1].inv()).magnitude()) < 0.5


@pytest.mark.parametrize("backend", ["fixed", "float"])
def test_the_attitude_is_a_guess_from_a_loss_until_an_older_keyframe_is_matched(backend):
    def guessed(film):
        results, errors = follow(film, backend)
        assert errors[[not result.guessed for result in results]].max() < 0.08
        return [index for index, result in enumerate(results, 1) if result.guessed]

    assert guessed(relit(footage(), {10: 0, 20: 3, 21: 3, 22: 3})) == [10, 20, 21, 22]
    # Through this blackout the camera turns too far for the keyframe.
    assert guessed(relit(footage(), dict.fromkeys(range(10, 45), 0))) == list(range(10, COUNT))
    assert guessed(replace(footage(), frames=footage().frames[:8] + footage(2).frames[8:])) == list(range(8, COUNT))


def test_the_kernels_keep_the_rule_of_guesses_for_every_verdict_and_zeroing():
    film, rng, guesses, seen = footage(size=32), np.random.default_rng(0), Guesses(), set()
    scenes = film.frames, footage(2, size=32).frames, [np.zeros_like(film.frames[0])] * COUNT
    tracker = Solver("fixed", ROBUST).tracker(film.frames[0], film.camera, estimates=False)
    for index, scene in enumerate(np.repeat(rng.choice(3, 100, p=[0.6, 0.2, 0.2]), rng.integers(1, 6, 100))):
        zero = rng.random() < 0.15
        words = tracker.advance(scenes[scene][index // 8], zero=zero)
        flags = [bool(words[name].item()) for name in ("lost", "on_previous", "keyframe")]
        seen.add((guesses.last, guesses.key, *flags, zero))
        assert words["guessed"].item() == guesses.after(*flags, zero)
    assert len(seen) >= 18


def test_a_small_window_renews_the_keyframe_before_it_is_outrun():
    results, errors = follow(footage(), settings=replace(ROBUST, window=3))
    assert sum(result.keyframe for result in results) > 4 and errors.max() < 0.15


@pytest.mark.parametrize("table", ["robust.toml", "partial.toml", "wide.toml"])
def test_a_released_table_can_track(table):
    assert follow(footage(), kept=range(12), formats=RELEASED_TABLES / table)[1].max() < 0.08


def test_numpy_gives_the_compiled_bits():
    film = footage()
    tracker = FixedTracker(film.frames[0], film.camera, ROBUST, shipped_formats("robust"), PlainEngine())
    for frame, result in zip(film.frames[1:], follow(film, kept=range(5))[0], strict=False):
        assert tracker.track(frame).attitude.tolist() == result.attitude.tolist()


def test_the_attitudes_norm_stays_within_its_bound_under_the_largest_turns():
    formats, rng = shipped_formats("wide"), np.random.default_rng(0)
    kernels = policy.policy_for(track_program_for(16, 16, ROBUST)).kernels

    def run(name, state):
        datapath = Datapath.bind(kernels[name], formats)
        nodes = [datapath.kernel.nodes[index] for index in datapath.inputs]
        words, _ = evaluate(datapath, [state[n.register][n.index] if n.register in state else 0 for n in nodes])
        return [words[index] for index in datapath.kernel.outputs["attitude"]]

    attitude = np.rint(Rotation.random(2000, rng).as_quat().T * 2**28).astype(np.int64)
    for _ in range(20):
        turn = np.where(rng.random((3, 2000)) < 0.7, formats["mean"].max, rng.integers(0, 2**26, (3, 2000)))
        attitude = run(
            "conclude", {"key_attitude": attitude, "mean": turn * rng.choice([-1, 1], turn.shape), "taken": [1]}
        )
        assert np.linalg.norm(attitude, axis=0).max() / 2**28 > 1.08
        for _ in range(sequence.NORMALISATIONS):
            attitude = run("normalise", {"attitude": attitude})
        assert np.abs(np.linalg.norm(attitude, axis=0) / 2**28 - 1).max() < policy.NORM_BOUND


def test_few_frames_are_diagnosed_but_every_bad_one_is(monkeypatch):
    judged, judge = [], Solver.judge
    monkeypatch.setattr(Solver, "judge", lambda *arguments: judged.append(1) or judge(*arguments))
    frames = list(footage().frames)
    frames[15], frames[30], frames[45] = footage(2).frames[0], frames[30][::-1], np.zeros_like(frames[0])
    statuses = [result.status for result in pixro.track(frames, fov=60, mask="none")]
    assert [index for index, status in enumerate(statuses, 1) if status != "ok"] == [15, 16, 30, 31, 45, 46]
    assert COUNT / host.VOUCHED_FRAMES + 3 < len(judged) < COUNT / 3


def test_stripes_are_never_ok_however_well_they_fit():
    columns = np.arange(64) + 0.2 * np.arange(12)[:, None, None] + np.zeros((64, 1))
    frames = np.rint(128 + 60 * np.sin(columns / 3)).astype(np.uint8)
    assert "ok" not in {result.status for result in pixro.track(frames, fov=60, mask="none")}


def test_python_gives_every_variable_and_can_chain():
    frames = footage().frames[:5]
    tracked, chained = (list(pixro.track(frames, fov=60, chain=chain)) for chain in (False, True))
    assert tracked[-1].iterations < chained[-1].iterations == ROBUST.iterations
    assert tracked[-1].raw.shape == chained[-1].raw.shape and np.ptp(tracked[-1].raw, axis=0).max() < 200


def recorded(folder, listing, **lens):
    truth, lens = Truth(folder / "groundtruth.txt"), Lens(**lens)
    sources = [source for source in open_source(folder / listing) if truth.orientation(source.timestamp) is not None]
    frames, cameras = zip(*(lens.frame(source.image, source.name) for source in sources), strict=True)
    orientations = Rotation.concatenate([truth.orientation(source.timestamp) for source in sources])
    return Footage(list(frames), cameras[0], orientations.inv() * orientations[0])


@pytest.mark.parametrize(("name", "seed"), [("brown_photostudio_02", 0), ("lebombo", 1)])
def test_drift_at_a_thousand_frames_a_second(panoramas, name, seed):
    if panoramas:
        film = recorded(panoramas.with_name("sequences") / name, "frames.txt", fov=60)
    else:
        film = render_sequence(600, noise=0.01, seed=seed)
    assert rms(follow(film)[1]) <= 0.03


@pytest.mark.deep
@pytest.mark.parametrize(
    ("name", "listing", "intrinsics"),
    [
        ("tum_fr1_rpy", "rgb.txt", (258.65, 258.25, 159.05, 127.40)),
        ("phone_drive", "frames.txt", (286.93, 287.52, 202.76, 154.26)),
    ],
)
def test_real_footage_is_no_worse_than_chained(shared_data, name, listing, intrinsics):
    film, figures = recorded(shared_data / name, listing, intrinsics=intrinsics), []
    camera, true = film.camera, film.attitudes
    for chain in (False, True):
        results = list(pixro.track(film.frames, intrinsics=(camera.fx, camera.fy, camera.cx, camera.cy), chain=chain))
        steps = Rotation.concatenate([result.rotation for result in results]) * true[:-1] * true[1:].inv()
        figures.append([np.median(steps.magnitude()), (results[-1].attitude * true[-1].inv()).magnitude()])
    assert np.less_equal(*figures).all(), np.degrees(figures)


SCENES = range(41, 53)  # none was looked at while the method was made
CONDITIONS = {
    "plain": {},
    "exposure": {"exposure": np.interp(np.arange(400), [0, 100, 200, 201, 300, 301], [1, 1.3, 1.3, 0.8, 0.6, 1])},
    "flashes": {"exposure": np.repeat([1, 4, 1, 2.5, 1, 50, 1], [100, 1, 99, 5, 95, 3, 97])},
    "mover": {"mover": True},
}
KNOWN_MISSES = {"exposure": {47, 52}}  # docs/measured/accuracy.md gives the cause


@pytest.mark.deep
@pytest.mark.parametrize("condition", CONDITIONS)
def test_drift_on_other_scenes(shared_data, condition):
    options = {"panoramas": shared_data / "panoramas", "noise": 0.01, **CONDITIONS[condition]}
    drifts = {seed: rms(follow(render_sequence(400, seed=seed, **options))[1]) for seed in SCENES}
    print(condition, np.round(sorted(drifts.values()), 4))
    misses = {seed: round(float(drift), 3) for seed, drift in drifts.items() if drift > 0.03}
    assert misses.keys() == KNOWN_MISSES.get(condition, set()), misses
    if misses:
        pytest.xfail(f"over 0.03 degrees where the keyframe is clipped and the frame is not: {misses}")


@pytest.mark.deep
def test_a_camera_at_rest_does_not_drift(panoramas):
    film = render_sequence(10_000, degrees=0, noise=0.01, seed=SCENES[0], panoramas=panoramas)
    results, errors = follow(film)
    print("at rest", rms(errors), errors[-1], errors.max())
    assert not any(result.keyframe for result in results) and rms(errors) < 0.01
