import cv2
import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from pixro.errors import InputError
from pixro.optics.distortion import PINHOLE, Distortion
from pixro.optics.pinhole import Camera
from pixro.scenes import render_pairs, render_sequence

OPENCV = (-0.25, 0.08, 0.002, -0.001, 0.01, 0.02, -0.01, 0.003, 0.001, -0.002, 0.002, 0.001, 0.02, -0.03)
MODELS = [
    PINHOLE,
    *(Distortion("radtan", OPENCV[:count]) for count in (4, 8, 14)),
    Distortion("equidistant", (-0.02, 0.01, -0.003, 0.0005)),
    Distortion("unified", (1.6, -0.1, 0.2, 0.001, -0.001)),
    Distortion("double_sphere", (-0.2, 0.58)),
    Distortion("extended_unified", (0.6, 1.1)),
]


def pixels_of(camera):
    return np.indices((camera.height, camera.width), float)[::-1].transpose(1, 2, 0)


@pytest.mark.parametrize("distortion", MODELS, ids=lambda lens: lens.model)
def test_rays_undo_the_projection(distortion):
    camera = Camera(64, 48, 70, 72, 30.2, 25.1).behind(distortion)
    rays = camera.rays(pixels_of(camera))
    assert np.linalg.norm(rays, axis=-1) == pytest.approx(1)
    assert camera.project(3 * rays) == pytest.approx(pixels_of(camera), abs=1e-6)
    assert camera.project(np.array([1e-6, 0, 1]))[0] - camera.cx == pytest.approx(1e-6 * camera.fx, rel=0.002)


@pytest.mark.parametrize("distortion", MODELS[1:5], ids=lambda lens: lens.model)
def test_the_projection_is_opencvs(distortion):
    points = np.random.default_rng(0).uniform((-0.7, -0.7, 1), (0.7, 0.7, 2), (50, 1, 3))
    project = cv2.projectPoints if distortion.model == "radtan" else cv2.fisheye.projectPoints
    expected, _ = project(points, np.zeros(3), np.zeros(3), np.eye(3), np.array(distortion.coefficients))
    assert distortion.project(points) == pytest.approx(expected, abs=1e-12)


def test_a_lens_shows_nothing_past_its_fold_or_behind_it():
    barrel = Distortion("radtan", (-0.3, 0, 0, 0))  # it turns back at x = 1.05, where the radius is 0.70
    assert np.isnan(barrel.project(np.array([[1.0, 0, 1], [1.5, 0, 1], [0, 0, -1]]))[:, 0]).tolist() == [0, 1, 1]
    assert np.isnan(barrel.rays(np.array([[0.69, 0], [0.71, 0]]))[:, 0]).tolist() == [0, 1]
    assert np.isnan(PINHOLE.project(np.array([0.1, 0, -1]))).all()
    assert Distortion("equidistant", (0, 0, 0, 0)).rays(np.array([2.0, 0])) == pytest.approx([np.sin(2), 0, np.cos(2)])


def test_a_row_keeps_its_time_through_cropping_and_binning():
    sensor = Camera.from_fov(64, 49).behind(PINHOLE, readout=0.8)
    assert sensor.row_time(np.array([0, 24, 48])) == pytest.approx([-0.4, 0, 0.4])
    working = sensor.cropped(0, 9, 64, 40).resized(16, 10)
    assert working.row_time(np.array([0, 9])) == pytest.approx(sensor.row_time(np.array([10.5, 46.5])))


def mismatch(a, b, camera, turn, spins):
    """The mean difference of the frames, where the camera says that they show the same."""

    def skewed(rays, rows, spin):
        return Rotation.from_rotvec(camera.row_time(rows)[:, None] * spin).apply(rays)

    here = there = pixels_of(camera)[12:-12, 12:-12].reshape(-1, 2)
    rays = turn.apply(skewed(camera.rays(here), here[:, 1], -spins[0]))
    for _ in range(3):
        there = camera.project(skewed(rays, there[:, 1], spins[1]))
    seen, own = (ndimage.map_coordinates(x.astype(float), at.T[::-1]) for x, at in ((b, there), (a, here)))
    return np.abs(seen - own).mean()


@pytest.mark.parametrize("options", [{"distortion": "radtan"}, {"distortion": "fisheye"}, {"shutter": 1.0}], ids=str)
def test_rendered_frames_match_through_their_camera_alone(options):
    plain = Camera.from_fov(96, 96, 90)
    [pair] = render_pairs(1, size=96, fov=90, degrees=9, **options)
    film = render_sequence(4, size=96, fov=90, degrees=6, **options)
    spins = [(film.attitudes[i + 1] * film.attitudes[i - 1].inv()).as_rotvec() / 2 for i in (1, 2)]
    for frames, turn, spin in (
        ((pair.frame_a, pair.frame_b), Rotation.from_rotvec(pair.truth), [pair.truth] * 2),
        (film.frames[1:3], film.attitudes[2] * film.attitudes[1].inv(), spins),
    ):
        assert mismatch(*frames, pair.camera, turn, spin) < 0.75 * mismatch(*frames, plain, turn, spin)
    left, right = pair.camera.rays(np.array([[-0.5, 47.5], [95.5, 47.5]]))
    assert np.degrees(np.arccos(left @ right)) == pytest.approx(90, abs=0.05)


@pytest.mark.parametrize("options", [{"distortion": "barrel"}, {"shutter": 26}], ids=str)
def test_bad_optics_of_a_scene_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        render_pairs(1, size=16, **options)
