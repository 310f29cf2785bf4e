import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import map_coordinates
from scipy.spatial.transform import Rotation

from pixro.optics.pinhole import Camera
from pixro.reference import rotations
from pixro.reference.accelerated import CompiledFrames
from pixro.reference.factors import Frames
from pixro.support.native import find_compiler

CAMERA = Camera(11, 9, 12.0, 13.0, 5.2, 3.9)
FRAME_A, FRAME_B = np.random.default_rng(0).random((2, 9, 11))
PIXELS = np.indices((9, 11))[::-1].reshape(2, -1).T
MEANS = np.random.default_rng(1).normal(scale=0.1, size=(99, 3))
IDENTITY = rotations.exp(np.zeros((1, 3)))


@pytest.fixture(params=[Frames, CompiledFrames])
def frames_type(request):
    if request.param is CompiledFrames and not find_compiler():
        pytest.skip("no C compiler")
    return request.param


def warp(rotation):
    intrinsics = np.array([[CAMERA.fx, 0, CAMERA.cx], [0, CAMERA.fy, CAMERA.cy], [0, 0, 1]])
    points = rotation.apply(np.c_[PIXELS, np.ones(99)] @ np.linalg.inv(intrinsics).T) @ intrinsics.T
    return points[:, :2] / points[:, 2:]


def look(frame, rotation):
    return map_coordinates(frame, warp(rotation).T[::-1], order=1, mode="nearest")


def derivative(function):
    turns = Rotation.from_rotvec(1e-7 * np.eye(3))
    return np.stack([(function(turn) - function(turn.inv())) / 2e-7 for turn in turns], axis=-1)


def test_sample_and_warped_jacobian_match_scipy(frames_type):
    rotation = Rotation.from_rotvec(MEANS)
    sample = frames_type(FRAME_A, FRAME_B, CAMERA, 9, "warped").sample(rotations.exp(MEANS))
    numeric = derivative(lambda turn: look(FRAME_B, rotation * turn))
    assert sample.valid.sum() > 50
    assert_allclose(sample.intensity[sample.valid], look(FRAME_B, rotation)[sample.valid], atol=1e-12)
    assert_allclose(sample.jacobian[sample.valid], numeric[sample.valid], atol=1e-6)


def test_own_jacobian_is_the_central_difference_times_the_flow(frames_type):
    slope = np.array(np.gradient(np.pad(FRAME_A, 1, mode="edge")))[::-1, 1:-1, 1:-1].reshape(2, -1)
    sample = frames_type(FRAME_A, FRAME_B, CAMERA, 9).sample(rotations.exp(MEANS))
    assert_allclose(sample.jacobian, np.einsum("ip,pij->pj", slope, derivative(warp)), atol=1e-6)


@pytest.mark.parametrize("radius", [1, 2, 9])
def test_only_pixels_inside_the_window_and_the_frame_count(frames_type, radius):
    corner = np.floor(warp(Rotation.from_rotvec(MEANS)))
    flow = corner - PIXELS
    expected = ((flow >= -radius) & (flow <= radius - 1) & (corner >= 0) & (corner <= [9, 7])).all(axis=1)
    assert_array_equal(frames_type(FRAME_A, FRAME_B, CAMERA, radius).sample(rotations.exp(MEANS)).valid, expected)


def test_the_identity_samples_each_pixel_exactly(frames_type):
    sample = frames_type(FRAME_A, FRAME_B, CAMERA, 1).sample(IDENTITY)
    assert_array_equal(sample.valid, (PIXELS < [10, 8]).all(axis=1))
    assert_array_equal(sample.intensity, FRAME_B.ravel() * sample.valid)


def test_nothing_behind_the_camera_counts(frames_type):
    assert not frames_type(FRAME_A, FRAME_B, CAMERA, 11).sample(rotations.exp(np.array([[0, np.pi, 0]]))).valid.any()
