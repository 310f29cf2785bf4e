"""The lean core's C driver, with words from `pixro lens`: over mock registers, and against the emitted core."""

import ctypes
import json
import re
import subprocess
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pixro.io.frames.preparation import Lens
from pixro.optics.pinhole import Camera
from pixro.pe.model import tracker
from pixro.pe.tracker import encode_turn
from pixro.scenes import render_sequence
from pixro.settings import Settings
from pixro.support.native import find_compiler
from pixro_cli.main import main
from pixro_rtl.core.regmap import Control, Status, constant_values, register_map, register_values
from pixro_rtl.emission.c_driver import driver_files
from pixro_rtl.emission.edited_build import read_build
from pixro_rtl.emission.header import described
from pixro_rtl.emission.lens_image import lens_file, lens_image
from pixro_rtl.emission.request import Design
from pixro_rtl.system.host.packets import writes
from pixro_tb.core.verilated import NativeCore

pytestmark = pytest.mark.skipif(not find_compiler(), reason="there is no C compiler")

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Werror"]
OK, WRONG_CORE, BAD_SETTING, _, NO_ROTATION, STILL_BUSY, NO_LENS = range(7)
double, word = ctypes.c_double, ctypes.c_uint32
READ, WRITE = ctypes.CFUNCTYPE(word, ctypes.c_void_p, word), ctypes.CFUNCTYPE(None, ctypes.c_void_p, word, word)


class CSettings(ctypes.Structure):
    _fields_ = (("start", double * 3), ("iterations", word))


class CDevice(ctypes.Structure):
    _fields_ = (("hooks", ctypes.c_void_p * 3), ("settings", CSettings), ("culprit", ctypes.c_char_p))


class CResult(ctypes.Structure):
    _fields_ = (
        *(("status", word), ("frame", word), ("rotvec", double * 3), ("between", double * 13)),
        *(("covariance", double * 9), ("attitude", double * 4), ("misfit", double), ("timestamp", ctypes.c_uint64)),
        *(("matched_with", word), ("attitude_ok", ctypes.c_int)),
    )


class Driver:
    def __init__(self, folder, name, core, *more):
        alone = ["-shared", "-fPIC", "-nostdlib", "-fno-stack-protector", "-Wl,--no-undefined"]
        command = [*find_compiler(), *STRICT, *alone, f"{name}_core_driver.c", *more, "-o", "d.so"]
        subprocess.run(command, cwd=folder, check=True)
        self.library, self.device, self.name, self.core = ctypes.CDLL(str(folder / "d.so")), CDevice(), name, core
        self.folder = folder
        self.hooks = READ(lambda _, offset: core.read(offset)), WRITE(self._write)

    def _write(self, _, offset, value):
        self.core.write(offset, value)
        self.written.append((offset, value))

    def call(self, function, *arguments):
        self.written = []
        return getattr(self.library, f"{self.name}_{function}")(ctypes.byref(self.device), *arguments)

    def load(self, image):
        return self.call("load_lens", image, ctypes.c_size_t(len(image) // 4))


class Registers(dict):
    write = dict.__setitem__

    def read(self, offset):
        return self.get(offset, 0)


DESIGN = Design(Camera.from_fov(200, 136), Settings.preset("lean"))  # large enough for two stages
OTHER = replace(DESIGN.camera, fx=150.0, cx=97.0)


@pytest.fixture(scope="module")
def _compiled(tmp_path_factory):
    folder, defaults = tmp_path_factory.mktemp("driver"), register_values(DESIGN.core, DESIGN.camera, DESIGN.settings)
    files = driver_files(DESIGN.core, DESIGN.camera, DESIGN.settings, "pixro")
    for name, text in (files | {"pixro_core.h": described("core.h", DESIGN.core, defaults)}).items():
        (folder / name).write_text(text)
    return Driver(folder, "pixro", Registers()), len(defaults["calibration"])


@pytest.fixture
def driver(_compiled):
    driver, words = _compiled
    driver.core.clear()
    for name, value in (constant_values(DESIGN.core) | {"calibrated": words}).items():
        driver.core[address(name)] = value
    assert driver.call("open", *driver.hooks, None) == OK
    return driver


def address(register):
    return register_map(DESIGN.core)[register].address


def test_it_loads_the_models_words_while_the_core_is_held(driver):
    values = register_values(DESIGN.core, OTHER, DESIGN.settings)
    assert driver.call("set_mode", word(Control.DROP)) == OK
    assert driver.load(lens_image(DESIGN.core, OTHER, DESIGN.settings)) == OK
    held, *words, released = driver.written
    assert words == writes(DESIGN.core, {name: values[name] for name in ("calibration", "step_limit")})
    assert [held, released] == [(address("control"), mode) for mode in (Control.DROP | Control.HOLD, Control.DROP)]


def test_the_manuals_example_compiles(driver):
    _, example = re.findall(
        r"^```c\n(.*?)^```", (Path(__file__).parents[3] / "docs/guide/emit.md").read_text(), re.M | re.S
    )
    (driver.folder / "example.c").write_text(example)
    unit = driver.folder / "unit7.h"
    unit.write_bytes(lens_file(unit, lens_image(DESIGN.core, OTHER, DESIGN.settings), "pixro"))
    subprocess.run([*find_compiler(), *STRICT, "-c", "example.c"], cwd=driver.folder, check=True)


def test_it_refuses_words_that_are_damaged_or_for_another_build(driver):
    image = lens_image(DESIGN.core, OTHER, DESIGN.settings)
    for given, outcome, culprit in [
        (image[:99] + bytes([image[99] ^ 1]) + image[100:], BAD_SETTING, b"checksum"),
        (image[:-4], BAD_SETTING, b"checksum"),
        (b"", BAD_SETTING, b"checksum"),
        (lens_image(replace(DESIGN.core, interval=4), OTHER, DESIGN.settings), WRONG_CORE, b"digest"),
        (lens_image(DESIGN.core, OTHER, replace(DESIGN.settings, sigma_reg=1.1e-4)), WRONG_CORE, b"sigma_reg"),
    ]:
        assert (driver.load(given), driver.device.culprit, driver.written) == (outcome, culprit, [])
    driver.core[address("calibrated")] -= 1
    assert driver.load(image) == driver.call("open", *driver.hooks, None) == NO_LENS


@pytest.mark.deep
def test_it_gives_up_on_a_core_that_stays_busy(driver):
    driver.core[address("busy")] = 1
    assert driver.load(lens_image(DESIGN.core, OTHER, DESIGN.settings)) == STILL_BUSY
    assert driver.written == [(address("control"), Control.HOLD), (address("control"), 0)]


def test_its_sweeps_and_its_turns_are_the_models(driver):
    assert len(DESIGN.core.stages) > 1
    for iterations in range(1, 12):
        values = register_values(DESIGN.core, OTHER, replace(DESIGN.settings, iterations=iterations), np.ones(3) / 9)
        assert driver.call("configure", ctypes.byref(CSettings((1 / 9,) * 3, iterations))) == OK
        assert driver.written[1:-1] == writes(DESIGN.core, {name: values[name] for name in ("start", "iterations")})
    for call in (("predict_turn", (double * 3)()), ("set_timestamp", ctypes.c_uint64(1))):
        assert (driver.call(*call), driver.device.culprit, driver.written) == (BAD_SETTING, b"control", [])
    assert driver.call("set_mode", word(Control.KEYFRAMES)) == OK
    for turn in np.random.default_rng(0).normal(0, 0.2, (50, 3)):
        assert driver.call("predict_turn", (double * 3)(*turn)) == OK
        assert driver.written == writes(DESIGN.core, {"turn": encode_turn(turn), "foretell": [1]})
    for bad in (np.nan, np.inf):
        assert (driver.call("predict_turn", (double * 3)(0, bad, 0)), driver.written) == (BAD_SETTING, [])


@pytest.mark.deep
def test_an_emitted_core_tracks_as_the_model_through_a_lens_that_the_driver_loads(emitted):
    folder, build = (folder := emitted("lean")), read_build(folder)
    film = render_sequence(4, size=27, height=17, fov=80, degrees=3, distortion="fisheye", shutter=0.3)
    seen = film.camera
    keys = {"distortion_model": "equidistant", "distortion_coeffs": seen.distortion.coefficients}
    (folder / "unit.json").write_text(json.dumps(keys | {"intrinsics": [seen.fx, seen.fy, seen.cx, seen.cy]}))
    with chdir(folder):
        for out in ("unit-7.h", "unit.bin"):
            assert main(f"lens --design . --calib unit.json --readout 0.01 --fps 30 --out {out}".split()) == 0
    (folder / "unit.c").write_text(
        '#include "lean_core_driver.h"\n#include "unit-7.h"\n'
        "lean_outcome lean_load_unit(lean_device *d) { return lean_load_lens(d, lean_lens_unit_7, LEAN_LENS_WORDS); }\n"
    )
    core = NativeCore(build.core, build.files)
    driver = Driver(folder, "lean", core, "unit.c")
    assert driver.call("open", *driver.hooks, None) == OK
    assert driver.load((folder / "unit.bin").read_bytes()) == OK
    from_file = driver.written
    assert driver.call("load_unit") == OK and driver.written == from_file

    def exchange(frame):
        packet, result = core.send(frame, 10**7), CResult()
        words = packet.words
        head = [packet.frame << 32 | packet.status, *words["rotvec"], *words["step"], *words["precision"]]
        beats = np.array([*head, *words["attitude"], packet.timestamp, *words["matched_with"], *words["misfit"]])
        return driver.call("decode", beats.tobytes(), ctypes.c_size_t(len(beats)), ctypes.byref(result)), result

    lens = Lens(calib=folder / "unit.json", size=13, shutter=0.3, method=build.settings.method)
    binned, cameras = zip(*(lens.frame(frame / np.float32(255)) for frame in film.frames), strict=True)
    model, unprompted = (tracker(binned[0], cameras[0], build.settings) for _ in range(2))
    assert exchange(film.frames[0])[0] == NO_ROTATION
    for number, turn in enumerate([None, np.array([0.02, -0.03, 0.01]), None], start=1):
        assert driver.call("set_timestamp", ctypes.c_uint64(2**40 + number)) == OK
        assert turn is None or driver.call("predict_turn", (double * 3)(*turn)) == OK
        (outcome, result), wanted = exchange(film.frames[number]), model.track(binned[number], turn=turn)
        assert (outcome, result.timestamp) == (OK, 2**40 + number) and not result.status & Status.LOST
        assert list(result.attitude) == list(wanted.attitude) and any(result.rotvec)
        np.testing.assert_allclose(result.covariance, wanted.solution.covariance.ravel(), rtol=1e-6)
        other = unprompted.track(binned[number])
        assert turn is None or list(other.attitude) != list(wanted.attitude)
