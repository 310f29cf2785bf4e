from itertools import islice

import cv2
import numpy as np
import pytest
from PIL import Image

import pixro
from pixro.errors import InputError, Notice
from pixro.io.frames.obstructions import find_obstructions
from pixro.io.frames.preparation import Lens, pair_from_arrays
from pixro.io.frames.sources import open_source
from pixro.optics.pinhole import Camera
from pixro.problem import normalised_error
from pixro.scenes.rendering import render_pairs

TOLERANCE = {"fast": 0.05, "robust": 0.015}  # `fast` cannot discount what is painted
CAMERA = Camera.from_fov(160, 120)
V, U = np.mgrid[:120, :160]
RADIUS = np.hypot(U - 79.5, V - 59.5)
BONNET = V > 85 + (U - 80) ** 2 / 300
PROPELLER = (np.abs(0.6 * (U - 45) - 0.8 * (V - 35)) < 6) & (np.hypot(U - 45, V - 35) < 30)


def stamped(frame):
    frame = frame.copy()
    frame[20:44, 10:120] = 0
    for left in range(14, 110, 12):
        frame[25:39, left : left + 8] = 255
        frame[28:36, left + 2 : left + 6] = 0
    return frame


OBSTRUCTIONS = {
    "letterbox": ("black bars", lambda frame: np.where((V < 15) | (V > 104), 0, frame)),
    "pillarbox": ("black bars", lambda frame: np.where((U < 30) | (U > 140), 16, frame)),
    "image circle": ("a vignette", lambda frame: frame * np.clip((70 - RADIUS) / 6, 0, 1)),
    "time stamp": ("an overlay", stamped),
}


@pytest.fixture(scope="module")
def frames(waves):
    return waves.film8(camera=CAMERA)


@pytest.mark.parametrize("kind", OBSTRUCTIONS)
def test_what_does_not_move_is_found_and_left_out(waves, frames, kind):
    name, obstruct = OBSTRUCTIONS[kind]
    a, b = (np.rint(obstruct(frame)).astype(np.uint8) for frame in frames)
    for preset in ("fast", "robust"):
        with pytest.warns(Notice, match=f"leaving out {name}"):
            result = pixro.estimate(a, b, preset=preset)
        assert result.status == "ok" and waves.miss(result.rotvec) < TOLERANCE[preset]
    assert waves.miss(pixro.estimate(a, b, preset="fast", mask="none").rotvec) > 0.1


def test_bare_text_is_found_in_a_sequence(waves):
    text = np.zeros((120, 160), np.uint8)
    cv2.putText(text, "REC 10:45", (10, 30), cv2.FONT_HERSHEY_SIMPLEX, 0.7, 255, 2)
    frames = np.maximum(np.stack(waves.film8(6, CAMERA, step=3 * waves.STEP)), text)
    (hidden,) = find_obstructions(frames).values()
    assert hidden[text > 0].mean() > 0.95 and hidden.mean() < 0.2


@pytest.mark.parametrize("count", [2, 6])
@pytest.mark.parametrize("colours", [[[0.55, 1], [1, 0.4]], [[1, 0.3], [0.5, 1]]], ids=["RGGB", "GRBG"])
def test_a_colour_mosaic_is_no_overlay_but_may_carry_one(waves, count, colours):
    scene = np.minimum(1.7 * np.stack(waves.film8(count, CAMERA)), 255)
    mosaic = np.rint(scene * np.tile(colours, (60, 80))).astype(np.uint8)
    assert not find_obstructions(mosaic)
    (hidden,) = find_obstructions(np.stack([stamped(frame) for frame in mosaic])).values()
    assert hidden[25:39, 14:110].all() and hidden.mean() < 0.25  # 0.2 without the mosaic


def test_a_mask_that_hides_nothing_changes_nothing(frames):
    masked, plain = (pixro.estimate(*frames, mask=mask) for mask in (np.ones((120, 160), bool), None))
    assert np.array_equal(masked.raw, plain.raw)


def test_nothing_is_found_in_real_footage(shared_data):
    """A dashboard comes close: it stands still, but its light changes."""
    for name in ("phone_drive/frames.txt", "tum_fr1_rpy"):
        frames = np.rint([255 * frame.image for frame in islice(open_source(shared_data / name), 40)]).astype(np.uint8)
        for start in range(0, 10, 3):
            assert not find_obstructions(frames[start : start + 2]) and not find_obstructions(frames[start::6])


def test_bars_are_found_through_jpeg(frames):
    barred = (OBSTRUCTIONS["letterbox"][1](frame) for frame in frames)
    packed = [cv2.imdecode(cv2.imencode(".jpg", frame, [cv2.IMWRITE_JPEG_QUALITY, 85])[1], 0) for frame in barred]
    hidden = find_obstructions(np.stack(packed))["black bars"].all(axis=1)
    assert hidden[:15].all() and hidden[105:].all() and not hidden[18:102].any()


@pytest.mark.parametrize("count", [2, 6])
@pytest.mark.parametrize("noise", [0, 1, 6])
def test_nothing_is_found_in_scenes_that_only_look_obstructed(waves, count, noise):
    moving = waves.film8(count, CAMERA)
    poster = stamped(np.full((120, 160), 140, np.uint8))
    skyline = 30 + 14 * np.sin(np.arange(200) / 9)
    scenes = {
        "still camera": [stamped(moving[0])] * count,
        "a passer-by": [np.where(np.abs(U - 20 * n - 30) < 25, moving[n], poster) for n in range(count)],
        "blank wall": [np.full((120, 160), 140)] * count,
        "lens cap": [np.zeros((120, 160))] * count,
        "dark scene": [frame // 12 for frame in moving],
        "night sky": [np.where(V < skyline[U + 2 * n], 0, moving[n]) for n in range(count)],
        "a lamp at night": [np.where(np.hypot(U - 80 - n, V - 60) < 20, 250, 2) for n in range(count)],
        "a lit window": [np.where((np.abs(U - 80 - n) + np.abs(V - 60)) < 55, moving[n], 2) for n in range(count)],
    }
    rng = np.random.default_rng(0)
    for name, scene in scenes.items():
        stack = np.rint(np.stack(scene) + rng.normal(0, noise, (count, 120, 160))).clip(0, 255).astype(np.uint8)
        assert list(find_obstructions(stack)) == [], name


@pytest.mark.parametrize("hidden", [BONNET, PROPELLER, BONNET | PROPELLER], ids=["bonnet", "propeller", "both"])
@pytest.mark.parametrize("preset", ["fast", "robust"])
def test_a_mask_gives_the_rotation_whatever_is_under_it(waves, frames, hidden, preset):
    found = []
    for paint in (10, frames[0][::-1]):
        a, b = (np.where(hidden, paint, frame).astype(np.uint8) for frame in frames)
        found.append(pixro.estimate(a, b, preset=preset, mask=~hidden))
    assert found[0].status == "ok" and waves.miss(found[0].rotvec) < TOLERANCE[preset]
    assert np.array_equal(found[0].rotvec, found[1].rotvec)


def test_a_mask_file_of_another_size_serves_a_distorted_camera_and_a_track(waves, frames, tmp_path):
    hidden = BONNET | PROPELLER
    Image.fromarray(np.kron(~hidden, np.ones((2, 2), bool))).save(tmp_path / "mask.png")
    (tmp_path / "lens.yaml").write_text(f"K: [{CAMERA.fx}, {CAMERA.fy}, 79.5, 59.5]\nD: [1e-4, 0, 0, 0, 0]")
    painted = (np.where(hidden, 10, frame).astype(np.uint8) for frame in frames)
    (result,) = pixro.track(painted, calib=tmp_path / "lens.yaml", mask=tmp_path / "mask.png")
    assert waves.miss(result.rotvec) < 0.03


@pytest.mark.parametrize(
    ("mask", "cause"),
    [
        (np.zeros((120, 160), bool), "leaves everything out"),
        (np.dstack([np.ones((120, 160, 3)), BONNET]), "leaves nothing out"),
        (np.eye(50) > 0, "50x50, but frame a is 160x120"),
        ((U % 16 == 0) & (V % 16 == 0), "leaves too little"),
        ("absent.png", "absent.png: cannot read"),
    ],
)
def test_refusals(frames, mask, cause):
    with pytest.raises(InputError, match=cause):
        pair_from_arrays(*frames, Lens(mask=mask))


@pytest.mark.deep
@pytest.mark.filterwarnings("ignore::pixro.errors.Notice")
def test_accuracy_on_photographs(panoramas):
    """With `-s`, this prints the table of docs/measured/accuracy.md."""
    pairs = render_pairs(27, size=160, height=120, seed=1, panoramas=panoramas, part="odd")
    cases = {"nothing": (lambda frame: frame, None)} | {kind: (how, None) for kind, (_, how) in OBSTRUCTIONS.items()}
    cases["bonnet"] = (lambda frame: np.where(BONNET, 30, frame), ~BONNET)
    cases["propeller"] = (lambda frame: np.where(PROPELLER, 30, frame), ~PROPELLER)
    for kind, (obstruct, mask) in cases.items():
        seen = [[np.rint(obstruct(frame)).astype(np.uint8) for frame in (p.frame_a, p.frame_b)] for p in pairs]
        errors = [
            np.median(
                [
                    normalised_error(pixro.estimate(*frames, preset=preset, mask=given).rotvec, pair.truth)
                    for frames, pair in zip(seen, pairs, strict=True)
                ]
            )
            for preset in ("fast", "robust")
            for given in ("none", mask)
        ]
        found = sum(bool(find_obstructions(np.stack(frames))) for frames in seen)
        print(kind, f"found in {found}", *(f"{error:.3f}" for error in errors), sep=" | ")
        assert errors[1] < TOLERANCE["fast"] and errors[3] < TOLERANCE["robust"]
        assert kind != "nothing" or not found
