import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.spatial.transform import Rotation

import pixro
from pixro.errors import Notice
from pixro.io.frames.preparation import Lens, load_pair, pair_from_arrays
from pixro.io.frames.sources import open_source, runs_from_arrays
from pixro.optics.pinhole import Camera

pytestmark = pytest.mark.filterwarnings("ignore::pixro.errors.Notice")


def counts(frames, offset, span):
    return [np.rint(offset + span * frame).astype(np.uint16) for frame in frames]


@pytest.mark.parametrize(("offset", "span"), [(29300, 1000), (29300, 100), (8000, 300), (0, 4095)])
@pytest.mark.parametrize("preset", ["fast", "robust"])
def test_the_scene_may_lie_anywhere_in_16_bits_among_stuck_pixels(waves, offset, span, preset):
    a, b = counts(waves.film(), offset, span)
    stuck = np.random.default_rng(0).random(a.shape)
    for frame in (a, b):
        frame[stuck < 0.015], frame[(stuck > 0.99) & (offset > 0)] = 65535, 0
    with pytest.warns(Notice, match="stretched to 8 bits"):
        result = pixro.estimate(a, b, preset=preset)
    assert result.status == "ok" and waves.miss(result.rotvec) < 0.05


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("bits", [10, 12, 16])
def test_a_scene_that_fills_its_sensor_keeps_the_sensor_s_scale(waves, bits):
    a, b = counts(waves.film(), 0, 2**bits - 1)
    assert np.abs(pair_from_arrays(a, b, Lens()).frame_a - 255.0 * a / (2**bits - 1)).max() <= 0.501


def test_the_noise_of_a_blank_wall_is_not_magnified():
    a, b = np.random.default_rng(0).normal(30000, 2, (2, 48, 64)).astype(np.uint16)
    assert pair_from_arrays(a, b, Lens()).frame_a.std() < 2.5


@pytest.mark.parametrize(
    ("dtype", "offset", "span"), [("int16", -3000, 900), ("uint32", 3e9, 900), ("float32", 20.5, 1.5)]
)
def test_tiff_samples_with_no_white(waves, tmp_path, dtype, offset, span):
    for name, frame in zip("ab", waves.film(), strict=True):
        tifffile.imwrite(tmp_path / f"{name}.tif", (offset + span * frame).astype(dtype))
    pair = load_pair(tmp_path / "a.tif", tmp_path / "b.tif", Lens())
    assert np.corrcoef(pair.frame_b.ravel(), frame.ravel())[0, 1] > 0.999 and np.ptp(pair.frame_b) > 200


def test_a_track_has_one_scale_that_a_blank_frame_does_not_widen(waves, tmp_path):
    frames = [*counts(waves.film(1), 29000, 300), np.zeros((48, 64), np.uint16), *counts(waves.film(1), 29300, 300)]
    for index, frame in enumerate(frames):
        Image.fromarray(frame).save(tmp_path / f"{index}.png")
    cold, _, warm = (frame.image for frame in open_source(tmp_path))
    assert 0 < cold.min() and warm.max() < 1 and cold.std() > 0.05
    assert np.ptp(warm - cold) < 0.01 and (warm - cold).mean() > 0.4


def test_a_live_track_follows_a_range_that_moves(waves):
    """The camera turns from a faint scene to one that is far warmer, and no frame is taken early."""
    rays, taken, step = waves.rays(Camera.from_fov(64, 48)), [], np.radians([0, -2.5, 0])

    def camera():
        for index in range(12):
            rotation = Rotation.from_rotvec(index * step)
            east = (rays / np.linalg.norm(rays, axis=-1, keepdims=True) @ rotation.as_matrix())[..., 0]
            taken.append(index)
            yield np.rint(20000 + 400 * waves.seen(rays, rotation) + 5000 * (east - 0.45).clip(0)).astype(np.uint16)

    for index, result in enumerate(pixro.track(camera()), 1):
        assert taken[-1] == index and result.status == "ok"
        assert result.attitude.as_rotvec() == pytest.approx(index * step, abs=0.02 * index * abs(step[1]))
    assert index == 11 and len([list(run) for _, run in runs_from_arrays(camera())]) > 2
