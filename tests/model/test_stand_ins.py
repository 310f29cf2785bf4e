"""What a track uses in place of SciPy and of the general image reader gives what those give."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from scipy.spatial.transform import Rotation

from pixro.diagnosis.filters import blurred, interpolated
from pixro.io.frames.images import read_pages
from pixro.io.frames.png import read_plain_png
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


def test_the_png_short_cut_reads_what_the_general_reader_does_or_nothing(tmp_path):
    path, rng = tmp_path / "a.png", np.random.default_rng(0)

    def encoded(image, **options):
        image.save(buffer := io.BytesIO(), "PNG", **options)
        return buffer.getvalue()

    for shape in [(1, 1), (300, 400), (9, 7)]:
        image = Image.fromarray(rng.integers(0, 256, shape, np.uint8).cumsum(axis=0, dtype=np.uint8))
        path.write_bytes(sound := encoded(image))
        np.testing.assert_equal(vars(read_plain_png(path)), vars(next(read_pages(path)).picture))
    turned = Image.Exif()
    turned[274] = 6
    others = [encoded(image, exif=turned), encoded(image.convert("RGB")), encoded(image.convert("I;16"))]
    others += [sound[:end] for end in range(len(sound))]
    others += [sound[:at] + bytes([sound[at] ^ 4]) + sound[at + 1 :] for at in range(len(sound))]
    for data in others:
        path.write_bytes(data)
        assert read_plain_png(path) is None
