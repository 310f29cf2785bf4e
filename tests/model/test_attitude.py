"""A track says when its attitude, or a step, is not to be trusted."""

from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pixro
from pixro.errors import Notice
from pixro.io.frames.obstructions import find_obstructions
from pixro.scenes.rendering import Footage, render_sequence

pytestmark = pytest.mark.filterwarnings("ignore::pixro.errors.Notice")
both_methods = pytest.mark.parametrize("chain", [False, True], ids=["keyframes", "chain"])
FRAMES = 50
WIDEST_NEES = 30  # a calibrated covariance passes this once in a million


def clock(shape, index, rng):
    """The opacity and the gray level of something that is fixed to the camera, as are the next three."""
    ink, scale = np.zeros(np.multiply(shape, 4), np.uint8), rng.uniform(0.8, 1.2) * shape[1] / 128
    for text, row in ((f"2026-03-14 15:22:{index // 8:02}", 45 * scale), ("CAM 01", len(ink) - 12)):
        cv2.putText(ink, text, (8, int(row)), cv2.FONT_HERSHEY_SIMPLEX, scale, 255, 4)
    return cv2.resize(ink, shape[::-1], interpolation=cv2.INTER_AREA) / 255, 240


def reticle(shape, index, rng):
    ink, (y, x) = np.zeros(shape, np.uint8), np.array(shape) // 2
    cv2.circle(ink, (x, y), int(y * rng.uniform(0.2, 0.6)), 255)
    ink[y, x // 2 : -x // 2] = ink[y // 2 : -y // 2, x] = 255
    return ink / 255 * rng.uniform(0.3, 1), 255


def dirt(shape, index, rng):
    ink = np.zeros(shape, np.float32)
    for y, x in rng.integers(0, shape, (rng.integers(3, 12), 2)):
        cv2.circle(ink, (x, y), rng.integers(1, 5), 1, -1)
    return cv2.GaussianBlur(ink, (0, 0), rng.uniform(0.5, 2)), rng.choice([0, 200])


def bonnet(shape, index, rng):
    v, u = np.indices(shape) / np.reshape(shape, (2, 1, 1))
    return v > rng.uniform(0.7, 0.85) + (u - 0.5) ** 2 / 2, 110 + 60 * np.sin(40 * u) * np.sin(30 * v)


OVERLAYS = clock, reticle, dirt, bonnet


def overlaid(frames, overlay, seed, first=0):
    layers = (overlay(frame.shape, index, np.random.default_rng(seed)) for index, frame in enumerate(frames))
    covered = [
        frame + opacity * (level - frame.astype(float)) for frame, (opacity, level) in zip(frames, layers, strict=True)
    ]
    return [*frames[:first], *covered[first:]]


def noisy(frames, sigma, rng):
    return list(np.rint(frames + rng.normal(0, sigma, np.shape(frames))).clip(0, 255).astype(np.uint8))


def troubled(troubles, seed, count=FRAMES, **scene):
    """A seeded track, of a random size, speed and noise. Across a cut the camera turns by a quarter."""
    rng = np.random.default_rng([seed, 26])
    width, height = [(128, 128), (128, 96), (128, 72), (96, 72)][rng.integers(4)]
    view = {"size": width, "height": height, "degrees": 10 ** rng.uniform(-1.4, 0)} | scene
    film = render_sequence(count, seed=seed, **view)
    frames, attitudes, gains = np.array(film.frames, float), film.attitudes, np.ones(count)
    start = rng.integers(2, count // 2)
    end = start + rng.integers(1, count // 2)
    if "cut" in troubles:
        other = render_sequence(count - start, seed=seed + 1, **view)
        frames[start:] = other.frames
        attitudes[start:] = other.attitudes * Rotation.from_euler("y", 90, degrees=True)
    if "blackout" in troubles:
        gains[start:end] = rng.choice([0, 0, 0.02, 20])
        if rng.random() < 0.5:  # the camera stops meanwhile
            shown = np.r_[:start, [start] * (end - start), start : count - end + start]
            frames, attitudes = frames[shown], attitudes[shown]
    if "flicker" in troubles:
        gains *= 1 + rng.uniform(0.1, 0.5) * np.cos(np.arange(count) * rng.choice([np.pi, rng.uniform(0.5, 3)]))
    if "dim" in troubles:
        gains *= rng.uniform(0.08, 0.3)
    frames *= gains[:, None, None]
    if "overlay" in troubles:
        frames = overlaid(frames, OVERLAYS[rng.integers(len(OVERLAYS))], seed, first=rng.choice([0, 0, start]))
    return Footage(noisy(frames, rng.uniform(0.5, 2.5), rng), film.camera, attitudes)


KINDS = ["", "overlay", "overlay dim", "blackout", "flicker", "cut", "dim", "overlay dim cut", "overlay blackout"]
KINDS += ["overlay dim flicker", "dim flicker blackout"]


def followed(film, **options):
    """For each frame after the first: `attitude_ok`, the attitude's error in degrees, `ok`, and the step's NEES."""
    results, true = list(pixro.track(film.frames, fov=60, **options)), film.attitudes
    errors = Rotation.concatenate([result.attitude for result in results]) * true[1:].inv()
    misses = Rotation.concatenate([result.rotation for result in results]).inv() * true[1:] * true[:-1].inv()
    return np.rec.fromrecords(
        [
            (result.attitude_ok, error, result.status == "ok", miss @ np.linalg.solve(result.covariance, miss))
            for result, error, miss in zip(results, np.degrees(errors.magnitude()), misses.as_rotvec(), strict=True)
        ],
        names="trusted, error, ok, nees",
    )


@cache
def pan():
    return render_sequence(40, size=96, height=72, degrees=0.3, seed=0)


def shown(order, gains=1.0):
    """The frames of `pan` in this order, and this bright."""
    frames = np.array(pan().frames)[order] * np.reshape(gains, (-1, 1, 1))
    return Footage(noisy(frames, 1, np.random.default_rng(0)), pan().camera, pan().attitudes[order])


def check(tracks):
    frames = np.concatenate(tracks).view(np.recarray)
    assert frames.error[frames.trusted].max() < 0.5
    return frames


@pytest.mark.parametrize("kind", KINDS)
def test_a_troubled_track_trusts_no_wrong_attitude(kind):
    track = followed(troubled(kind, seed=KINDS.index(kind), count=24))
    assert (track.error[track.trusted] < 0.5).all() and (kind or track.trusted.all())


@pytest.mark.parametrize("seed", [5007, 5177])
def test_a_scene_that_hardly_shows_beside_an_overlay_is_not_trusted(seed):
    track = followed(troubled(KINDS[seed % len(KINDS)], seed, count=32))
    assert track.error[:7].max() > 0.4 and (track.error[track.trusted] < 0.5).all()


@pytest.mark.deep
@pytest.mark.parametrize(("chain", "count"), [(False, 220), (True, 44)], ids=["keyframes", "chain"])
def test_many_troubled_tracks_trust_no_wrong_attitude(chain, count):
    """With `-s`, this prints the figures of docs/measured/accuracy.md. No threshold was tuned on these seeds."""
    tracks = {kind: [] for kind in KINDS}
    for seed in range(7000, 7000 + count):
        kind = KINDS[seed % len(KINDS)]
        tracks[kind].append(followed(troubled(kind, seed, count=32), chain=chain))
    for kind, frames in ((kind, np.concatenate(each).view(np.recarray)) for kind, each in tracks.items()):
        shares = (frames.error < 0.5).mean(), frames.trusted.mean(), (frames.nees[frames.ok] < WIDEST_NEES).mean()
        worst = frames.error[frames.trusted].max()
        print(kind or "none", *(f"{share:.1%}" for share in shares), f"{worst:.2f}°", sep=" | ")
    frames = check([track for each in tracks.values() for track in each])
    assert (frames.error > 0.5).mean() > 0.1, "these tracks are too easy to show anything"
    clean = check(tracks[""])
    # A slow chain really does drift by tenths of a degree in these few frames.
    assert clean.trusted[clean.error < (0.15 if chain else np.inf)].mean() >= 0.95


@pytest.mark.parametrize("backend", ["fixed", "float"])
def test_a_guess_stands_until_the_keyframe_is_found_again(backend):
    """The camera stops in the dark, so the track coasts away from it."""
    order, gains = [*range(6), *[6] * 14], [1] * 6 + [0] * 8 + [1] * 6
    film = shown(order, gains)
    track, results = followed(film, backend=backend), list(pixro.track(film.frames, fov=60, backend=backend))
    assert track.trusted.tolist() == [True] * 5 + [False] * 8 + [True] * 6 and track.error[12] > 1
    # The step that takes the guess out again is no motion of the camera.
    assert results[13].matched_with == 0 and np.degrees(results[13].rotation.magnitude()) > 1
    assert track.ok.tolist() == [True] * 5 + [False] * 9 + [True] * 5 and track.nees.max() < WIDEST_NEES


@both_methods
def test_a_guess_stands_for_good_once_the_keyframe_is_gone(chain):
    track = followed(shown([*range(6), *[6] * 50], [1] * 6 + [0] * 45 + [1] * 5), chain=chain)
    assert track.ok[-3:].all() and track.error[-1] > 5 and track.trusted.tolist() == [True] * 5 + [False] * 50


@both_methods
@pytest.mark.parametrize("dark", [0.5, 0.1, 0])
def test_each_step_under_flicker_is_within_its_covariance(chain, dark):
    track = followed(shown(list(range(12)), np.resize([1.4, 1.4 * dark], 12)), chain=chain)
    assert track.nees.max() < WIDEST_NEES and check([track]).trusted[1::2].all()


def test_a_guess_outlasts_a_change_of_the_deep_frames_scale():
    film = shown([*range(6), *[6] * 50], [1] * 6 + [0] * 45 + [1] * 5)
    levels = [4] * 53 + [250] * 3
    track = followed(replace(film, frames=[f.astype(np.uint16) * n for f, n in zip(film.frames, levels, strict=True)]))
    assert track.ok[-1] and not track.trusted[5:].any() and track.trusted[:5].all()


def under_a_clock(count=30):
    film = render_sequence(count, degrees=0.1, seed=2)
    return replace(film, frames=noisy(overlaid(np.multiply(film.frames, 0.1), clock, 0), 1, np.random.default_rng(0)))


@both_methods
def test_a_track_that_an_overlay_holds_still_says_so(chain):
    with pytest.warns(Notice, match="something is fixed to the camera"):
        track = followed(under_a_clock(), chain=chain, mask="none")
    assert track.error[-1] > 1 and not check([track]).trusted[-1] and track.ok.mean() < 0.25


def test_a_clock_on_a_dim_scene_is_found_over_a_run_of_frames():
    film = under_a_clock(60)
    (hidden,) = find_obstructions(np.array(film.frames[::11])).values()
    track = followed(film, mask=~hidden)
    assert hidden.mean() < 0.25 and track.error.max() < 0.3 and track.trusted.mean() > 0.9


def test_a_still_camera_is_trusted_under_an_overlay_unless_that_is_all_it_sees():
    for light, trusted in ((1, True), (0, False)):
        frames = overlaid([light * pan().frames[0]] * 8, clock, 0)
        results = pixro.track(noisy(frames, 1, np.random.default_rng(0)), fov=60)
        assert {result.attitude_ok for result in results} == {trusted}


@both_methods
def test_an_overlay_that_outlasts_a_blackout_is_no_still_camera(chain):
    film = shown(list(range(14)), [1] * 5 + [0] * 6 + [1] * 3)
    track = followed(
        replace(film, frames=noisy(overlaid(film.frames, clock, 0), 1, np.random.default_rng(0))), chain=chain
    )
    assert not (track.ok | track.trusted)[4:10].any() and track.ok[:4].all() and track.ok[-1]


def test_no_attitude_is_trusted_along_stripes():
    columns = np.arange(64) + 0.2 * np.arange(8)[:, None, None] + np.zeros((64, 1))
    assert not any(result.attitude_ok for result in pixro.track(0.5 + 0.25 * np.sin(columns / 3), fov=60))


def test_frames_too_small_for_landmarks_still_show_a_guess():
    frames = render_sequence(8, size=16, degrees=1).frames
    frames[4] = np.zeros_like(frames[4])
    assert [result.attitude_ok for result in pixro.track(frames, fov=60)] == [True] * 3 + [False] + [True] * 3


def test_a_frame_is_taken_only_when_its_result_is_asked_for():
    taken = []
    for number, result in enumerate(pixro.track((taken.append(1) or frame for frame in pan().frames[:6]), fov=60), 2):
        assert len(taken) == number and result.attitude_ok is True


def test_lean_says_when_an_overlay_holds_its_track_still():
    with pytest.warns(Notice, match="something is fixed to the camera"):
        track = followed(under_a_clock(), preset="lean", mask="none")
    assert track.error[-1] > 1 and not check([track]).trusted[-1] and track.ok.mean() < 0.25


@pytest.mark.deep
def test_troubled_tracks_of_lean_trust_no_wrong_attitude():
    kinds = {seed: KINDS[seed % len(KINDS)] for seed in range(7000, 7033)}
    tracks = {seed: followed(troubled(kind, seed, count=32), preset="lean") for seed, kind in kinds.items()}
    frames, clean = check(list(tracks.values())), check([tracks[seed] for seed in kinds if not kinds[seed]])
    print(f"worst trusted {frames.error[frames.trusted].max():.2f}°; trusted of the clean {clean.trusted.mean():.1%}")
    assert (frames.error > 0.5).mean() > 0.1 and clean.trusted.mean() >= 0.95
