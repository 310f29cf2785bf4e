import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from pixro.reference import rotations
from pixro.reference.beliefs import Gaussian, boxminus, boxplus

ANGLES = [0, 1e-12, 1e-5, 0.0099, 0.0101, 0.5, 3.0]


def rotvecs(angle, seed=0):
    axes = np.random.default_rng(seed).normal(size=(6, 3))
    return angle * axes / np.linalg.norm(axes, axis=1, keepdims=True)


def derivative(function, step=1e-6):
    return np.stack([(function(d) - function(-d)) / (2 * step) for d in step * np.eye(3)], axis=-1)


@pytest.mark.parametrize("angle", [*ANGLES, np.pi - 1e-9])
def test_exp_and_log_match_scipy(angle):
    rotvec = rotvecs(angle)
    quaternion = Rotation.from_rotvec(rotvec).as_quat()
    assert_allclose(rotations.exp(rotvec), quaternion, atol=1e-15)
    assert_allclose(rotations.log(quaternion), rotvec, rtol=1e-13)
    assert_allclose(rotations.log(-quaternion), rotvec, rtol=1e-13)


def test_group_operations_match_scipy():
    u, v, points = rotvecs(1.1), rotvecs(2.5, 1), rotvecs(3, 2)
    first, second = Rotation.from_rotvec(u), Rotation.from_rotvec(v)
    assert_allclose(rotations.log(rotations.plus(rotations.exp(u), v)), (first * second).as_rotvec(), atol=1e-13)
    assert_allclose(rotations.minus(rotations.exp(v), rotations.exp(u)), (first.inv() * second).as_rotvec(), atol=1e-13)
    assert_allclose(rotations.displacement(rotations.exp(u), points), first.apply(points) - points, atol=1e-13)


@pytest.mark.parametrize("angle", ANGLES)
def test_jacobians_match_finite_differences(angle):
    rotvec = rotvecs(angle)
    back = Rotation.from_rotvec(rotvec).inv()
    numeric = derivative(lambda d: (back * Rotation.from_rotvec(rotvec + d)).as_rotvec())
    jacobian = rotations.right_jacobian(rotvec)
    assert_allclose(jacobian, numeric, atol=1e-8)
    assert_allclose(rotations.right_jacobian_inverse(rotvec), np.linalg.inv(jacobian), atol=1e-13)


def test_boxplus_carries_the_covariance_and_boxminus_undoes_it():
    point, step = np.array([0.3, -0.8, 0.2]), np.array([-0.5, 0.1, 0.6])
    root = np.random.default_rng(0).normal(size=(3, 3))
    precision = root @ root.T + np.eye(3)
    local = Gaussian(precision @ step, precision)

    moved, centred = boxplus(rotations.exp(point), local)
    base = Rotation.from_rotvec(point)
    expected = base * Rotation.from_rotvec(step)
    carry = derivative(lambda d: (expected.inv() * base * Rotation.from_rotvec(step + d)).as_rotvec())
    assert_allclose(rotations.log(moved), expected.as_rotvec(), atol=1e-13)
    assert_allclose(np.linalg.inv(centred.precision), carry @ np.linalg.inv(precision) @ carry.T, atol=1e-8)

    restored = boxminus(moved, centred, rotations.exp(point))
    assert_allclose(restored.mean(), step, atol=1e-13)
    assert_allclose(restored.precision, precision, atol=1e-12)
