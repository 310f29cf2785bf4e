import json

import numpy as np
import pytest
from PIL import Image

from pixro.errors import InputError
from pixro.io.frames.preparation import Lens, load_pair, pair_from_arrays
from pixro.optics.pinhole import Camera


def pattern(x, y):
    """A scene on the plane z = 1."""
    return (0.5 + 0.2 * np.sin(9 * x) + 0.2 * np.cos(7 * y)).astype(np.float32)


def plane_points(camera):
    v, u = np.mgrid[: camera.height, : camera.width]
    return (u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy


@pytest.mark.parametrize(
    ("width", "height", "size", "shape"),
    [(640, 480, None, (96, 128)), (333, 517, 100, (155, 100)), (90, 50, None, (50, 90))],
)
def test_the_working_camera_matches_the_working_frame(width, height, size, shape):
    raw = Camera(width, height, width * 0.9, width * 1.1, width * 0.45, height * 0.55)
    lens = Lens(intrinsics=f"{raw.fx},{raw.fy},{raw.cx},{raw.cy}", size=size)
    frame, camera = lens.frame(pattern(*plane_points(raw)))
    assert frame.shape == shape
    assert np.abs(frame - 255 * pattern(*plane_points(camera))).max() < 1


@pytest.mark.parametrize(
    ("model", "coefficients", "forward"),
    [
        ("plumb_bob", [-0.2, 0.05, 0, 0, 0], lambda r: r * (1 - 0.2 * r**2 + 0.05 * r**4)),
        ("radtan", [0.4, 0, 0, 0], lambda r: r * (1 + 0.4 * r**2)),
        (
            "rational_polynomial",
            [0.3, 0, 0, 0, 0, 0.1, 0, 0],
            lambda r: r * (1 + 0.3 * r**2) / (1 + 0.1 * r**2),
        ),
        ("equidistant", [0, 0, 0, 0], np.arctan),
        ("equidistant", [0.1, 0, 0, 0], lambda r: np.arctan(r) + 0.1 * np.arctan(r) ** 3),
    ],
)
def test_undistortion_gives_a_pinhole_view_valid_to_its_border(tmp_path, model, coefficients, forward):
    x, y = plane_points(Camera(640, 480, 500, 510, 330.2, 231.7))
    radii = np.linspace(0, 2, 4000)
    stretch = np.interp(np.hypot(x, y), forward(radii), radii) / np.hypot(x, y)
    document = {"intrinsics": [500, 510, 330.2, 231.7], "distortion_model": model, "D": coefficients}
    (tmp_path / "cam.json").write_text(json.dumps(document))
    frame, camera = Lens(calib=tmp_path / "cam.json").frame(pattern(x * stretch, y * stretch))
    assert np.abs(frame - 255 * pattern(*plane_points(camera))).max() < 1.2
    assert camera.fx < 1.2 * 100


def test_a_view_stops_short_of_where_the_distortion_folds_back(tmp_path):
    (tmp_path / "cam.yaml").write_text("intrinsics: [300, 300, 320, 240]\nD: [-0.5, 0, 0, 0, 0]")
    _, camera = Lens(calib=tmp_path / "cam.yaml").frame(np.ones((480, 640), np.float32))
    assert np.hypot(*plane_points(camera)).max() == pytest.approx(np.sqrt(2 / 3), rel=0.03)


def test_reduction_averages_fine_detail():
    frame, _ = Lens(size=32).frame(np.tile(np.float32([0, 1]), (500, 500)))
    assert np.abs(frame - 127.5).max() < 5


def test_files_and_arrays_give_the_same_pair_on_one_scale(tmp_path):
    a, b = np.full((20, 30), 1000, np.uint16), np.full((20, 30), 1100, np.uint16)
    Image.fromarray(a).save(tmp_path / "a.png")
    Image.fromarray(b).save(tmp_path / "b.png")
    lens, truth = Lens(fov=90), [0, 0, 0.1]
    for pair in (
        load_pair(tmp_path / "a.png", tmp_path / "b.png", lens, truth),
        pair_from_arrays(a, b, lens, truth),
    ):
        assert (pair.frame_a[0, 0], pair.frame_b[0, 0]) == (62, 68)
        assert (pair.camera.fx, pair.truth[2]) == pytest.approx((15, 0.1))


def test_frames_of_the_working_size_pass_unchanged():
    frame = np.arange(256, dtype=np.uint8).reshape(16, 16)
    assert np.array_equal(pair_from_arrays(frame, frame, Lens()).frame_b, frame)


@pytest.mark.parametrize(
    ("options", "shapes", "cause"),
    [
        ({"fov": 60, "intrinsics": "1,1,1,1"}, [(8, 8)] * 2, "--fov and --intrinsics"),
        ({"camera": "cam0"}, [(8, 8)] * 2, "needs --calib"),
        ({"fov": 180}, [(8, 8)] * 2, "--fov"),
        ({"size": 1}, [(8, 8)] * 2, "--size"),
        ({"intrinsics": "1,2,3"}, [(8, 8)] * 2, "FX,FY,CX,CY"),
        ({"intrinsics": [500, 500, 320, 240]}, [(8, 8)] * 2, "outside frame a"),
        ({}, [(8, 8), (8, 9)], "frame a is 8x8, but frame b is 9x8"),
        ({}, [(1, 8)] * 2, "frame a: .*at least 2x2"),
        ({}, [(5000, 8)] * 2, "lower --size"),
    ],
)
def test_refusals(options, shapes, cause):
    with pytest.raises(InputError, match=cause):
        pair_from_arrays(*map(np.zeros, shapes), Lens(**options))
