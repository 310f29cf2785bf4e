import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pixro
from pixro.problem import normalised_error
from pixro.scenes.rendering import render_pairs


@pytest.fixture(scope="module")
def pair():
    return render_pairs(1, size=64, height=48, fov=50, degrees=2.0)[0]


def test_the_promised_names():
    assert pixro.__all__ == ["InputError", "Result", "estimate", "track"]
    assert set(pixro.__all__) <= set(dir(pixro)) and not hasattr(pixro, "estimat")


@pytest.mark.parametrize("backend", ["fixed", "float"])
def test_arrays_give_a_scipy_rotation(pair, backend):
    result = pixro.estimate(pair.frame_a, pair.frame_b, fov=50, backend=backend)
    assert isinstance(result, pixro.Result) and isinstance(result.rotation, Rotation)
    assert result.status == "ok" and normalised_error(result.rotvec, pair.truth) < 0.03
    assert np.linalg.eigvalsh(result.covariance).min() > 0


def test_every_form_of_a_frame_gives_the_same_answer(pair):
    expected = pixro.estimate(pair.frame_a, pair.frame_b, fov=50).rotvec
    for convert in (lambda f: f / 255, lambda f: f.astype(np.uint16) * 257, lambda f: np.dstack([f] * 3)):
        assert np.array_equal(pixro.estimate(convert(pair.frame_a), convert(pair.frame_b), fov=50).rotvec, expected)


def test_intrinsics_hold_at_the_arrays_own_resolution(pair):
    camera = pair.camera.resized(192, 144)
    a, b = (np.kron(frame, np.ones((3, 3), np.uint8)) for frame in (pair.frame_a, pair.frame_b))
    result = pixro.estimate(a, b, intrinsics=(camera.fx, camera.fy, camera.cx, camera.cy), size=64)
    assert result.rotvec == pytest.approx(pixro.estimate(pair.frame_a, pair.frame_b, fov=50).rotvec, abs=1e-5)


def test_a_start_saves_iterations(pair):
    def error(start):
        result = pixro.estimate(pair.frame_a, pair.frame_b, fov=50, preset="fast", iterations=1, start=start)
        assert result.iterations == 1
        return normalised_error(result.rotvec, pair.truth)

    assert error(Rotation.from_rotvec(pair.truth)) < error(None) / 5


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"backend": "cor"}, "'core'"),
        ({"interval": 2}, "fixed back end lacks the option 'interval'.*is for core"),
        ({"backend": "core", "preset": "paper"}, "core back end lacks the sync schedule"),
        ({"formats": 18}, "formats must be a file"),
        ({"backend": "float", "formats": "wide"}, "formats"),
        ({"preset": "robst"}, "'robust'"),
        ({"start": [0, 0, 0]}, "Rotation"),
        ({"fov": "60"}, "fov must be a number of degrees, not the str '60'"),
        ({"calib": {}}, "calib must be the path of a calibration file"),
        ({"calib": np.eye(3)}, "give intrinsics="),
        ({"calib": "camchain.yaml", "camera": 0}, "camera must be the name"),
        ({"preset": ["robust"]}, "preset must be"),
        ({"iterations": "5"}, "whole number"),
        ({"mask": {}}, "mask must be an array"),
        ({"a": "a.png"}, "frame a must be an array of pixels, not the name 'a.png'"),
        ({"b": None}, "frame b must be an array of pixels"),
        ({"iterations": 0}, "iterations"),
        ({"b": np.zeros((8, 8), np.uint8)}, "different sizes"),
    ],
)
def test_bad_input_raises_input_error(pair, options, cause):
    with pytest.raises(pixro.InputError, match=cause):
        pixro.estimate(**{"a": pair.frame_a, "b": pair.frame_b} | options)


def test_a_track_of_file_names_says_what_it_wants(tmp_path):
    with pytest.raises(pixro.InputError, match="frame 0 must be an array of pixels, not the name"):
        next(pixro.track([tmp_path / "a.png", tmp_path / "b.png"]))
    with pytest.raises(pixro.InputError, match="chain must be True or False"):
        pixro.track([], chain="no")


def test_no_module_of_the_model_imports_hardware_tools():
    script = """
import importlib, pkgutil, sys
import pixro
for module in pkgutil.walk_packages(pixro.__path__, "pixro."):
    importlib.import_module(module.name)
print(*{name.partition(".")[0] for name in sys.modules})
"""
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "scipy" in loaded
    assert not {"amaranth", "cocotb", "pixro_rtl", "pixro_tb", "pixro_cli"} & set(loaded)
