"""What a track uses in place of SciPy gives what SciPy gives."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from pixro.diagnosis.filters import blurred, interpolated
from pixro.optics.quaternion import Quaternion


def test_quaternions_are_scipys():
    rng = np.random.default_rng(0)

    def results(kind, a, b, components):
        product = kind.from_rotvec(a) * kind.from_rotvec(b).inv() * kind.from_quat(components)
        small = kind.from_rotvec(a)
        return [
            *product.as_quat(),
            *product.as_rotvec(),
            *small.as_rotvec(),
            small.magnitude(),
            *small.as_matrix().flat,
        ]

    for _ in range(200):
        given = *(rng.normal(size=(2, 3)) * 10 ** rng.uniform(-6, 0.6, (2, 1))), rng.normal(size=4)
        assert results(Quaternion, *given) == pytest.approx(results(Rotation, *given), rel=1e-13, abs=1e-15)
    assert not Quaternion().as_rotvec().any()


@pytest.mark.parametrize("shape", [(2, 2), (3, 17), (64, 48), (8, 300)])
def test_filters_are_scipys(shape):
    rng = np.random.default_rng(0)
    image = rng.random(shape)
    for sigma in (0.5, 1, 2.5):
        assert np.allclose(blurred(image, sigma), ndimage.gaussian_filter(image, sigma, mode="nearest"), 0, 1e-14)
    y, x = rng.uniform(-0.5, 1.5, (2, 500)) * np.array(shape)[:, None]
    assert np.allclose(interpolated(image, x, y), ndimage.map_coordinates(image, [y, x], order=1, mode="nearest"))
