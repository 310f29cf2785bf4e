"""The C driver: against the model over a mock of the registers, and against two Verilated cores."""

import ctypes
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pixro_tb.core
from pixro.errors import InputError
from pixro.methods.formats import shipped_formats
from pixro.methods.lookup import method_from
from pixro.optics.pinhole import Camera
from pixro.pe.host import decode_covariance
from pixro.pe.model import solve, tracker
from pixro.scenes.rendering import render_pairs
from pixro.settings import Settings
from pixro.support.native import find_compiler
from pixro_rtl.core.expected_packets import solved, unsolved
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import PACKET, Control, Status, constant_values, register_map, register_values
from pixro_rtl.emission.c_driver import driver_files
from pixro_rtl.emission.header import described
from pixro_tb.builds import Sources, built
from pixro_tb.core.bus_words import writes

pytestmark = pytest.mark.skipif(not find_compiler(), reason="there is no C compiler")

HERE = Path(__file__).parent
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Wshadow", "-Werror"]
OK, WRONG_CORE, BAD_SETTING, BAD_PACKET, NO_ROTATION = range(5)
double, word = ctypes.c_double, ctypes.c_uint32
READ, WRITE = ctypes.CFUNCTYPE(word, ctypes.c_void_p, word), ctypes.CFUNCTYPE(None, ctypes.c_void_p, word, word)


def struct(*fields):
    return type("Struct", (ctypes.Structure,), {"_fields_": fields})


REALS = ("fx", "fy", "cx", "cy", "sigma_prior", "sigma_data", "sigma_reg")
CSettings = struct(*((name, double) for name in REALS), ("start", double * 3), ("iterations", word), ("window", word))
CDevice = struct(("hooks", ctypes.c_void_p * 3), ("settings", CSettings), ("culprit", ctypes.c_char_p))
CResult = struct(
    *(("status", word), ("frame", word)),
    *((field, double * beats) for field, beats in PACKET.items() if field != "header"),
    *(("quaternion", double * 4), ("covariance", double * 9)),
    *(("attitude", double * 4), ("misfit", double), ("timestamp", ctypes.c_uint64), ("matched_with", word)),
    ("attitude_ok", ctypes.c_int),
)


class Driver:
    """The compiled driver, over a dictionary of registers."""

    def __init__(self, parameters, folder):
        self.parameters, self.folder = parameters, folder
        self.camera, self.settings = Camera.from_fov(parameters.width, parameters.height), parameters.preset
        self.defaults = register_values(parameters, self.camera, self.settings)
        files = driver_files(parameters, self.camera, self.settings, "pixro")
        for name, text in (files | {"pixro_core.h": described("core.h", parameters, self.defaults)}).items():
            (folder / name).write_text(text)
        # With no library at all, a call of libm would not link.
        alone = ["-shared", "-fPIC", "-nostdlib", "-fno-stack-protector", "-Wl,--no-undefined"]
        subprocess.run([*find_compiler(), *STRICT, *alone, "pixro_core_driver.c", "-o", "d.so"], cwd=folder, check=True)
        self.library, self.device = ctypes.CDLL(str(folder / "d.so")), CDevice()
        self.hooks = READ(lambda _, offset: self.registers.get(offset, 0)), WRITE(self._write)

    def _write(self, _, offset, value):
        self.registers[offset] = value
        self.written.append((offset, value))

    def open(self, **changes):
        fixed = constant_values(self.parameters) | changes
        self.registers = {register_map(self.parameters)[name].address: value for name, value in fixed.items()}
        return self.call("open", *self.hooks, None)

    def call(self, name, *arguments):
        self.written = []
        return getattr(self.library, f"pixro_{name}")(ctypes.byref(self.device), *arguments)

    def decode(self, *beats):
        result = CResult()
        words = (ctypes.c_int64 * len(beats))(*beats)
        return self.call("decode", words, ctypes.c_size_t(len(beats)), ctypes.byref(result)), result


WIDE = shipped_formats("wide")
CORES = {
    "fast": CoreParameters(128, 96, method_from("fast"), shipped_formats("fast")),
    "robust": CoreParameters(40, 64, method_from("robust"), shipped_formats("robust")),
    "local": CoreParameters(40, 33, method_from("local"), shipped_formats("local")),
    "over 32 bits": CoreParameters(
        20, 16, method_from("robust"), WIDE.updated({"prior": WIDE["prior"].with_width(40)})
    ),
}


@pytest.fixture(scope="module", params=CORES)
def driver(request, tmp_path_factory):
    return Driver(CORES[request.param], tmp_path_factory.mktemp("driver"))


def test_opening_checks_the_build_and_gives_it_its_settings(driver):
    for register, value in constant_values(driver.parameters).items():
        assert driver.open(**{register: value ^ 1}) == WRONG_CORE
        assert driver.device.culprit.decode() == register and not driver.written
    assert driver.open() == OK
    assert dict(driver.written[1:-1]) == dict(writes(driver.parameters, driver.defaults))


def test_its_words_and_its_refusals_are_the_models(driver, tally):
    rng, (width, height), outcomes = np.random.default_rng(0), (driver.camera.width, driver.camera.height), []
    control = register_map(driver.parameters)["control"].address
    assert driver.open() == OK and driver.call("set_mode", word(Control.TRACK)) == OK
    for _ in range(400):
        spread = rng.choice([0.1, 1, 3])
        usual = [
            *(getattr(driver.camera, name) for name in REALS[:4]),
            *(getattr(driver.settings, n) for n in REALS[4:]),
        ]
        reals = (
            usual * np.exp(rng.normal(0, spread / 2, 7)) * rng.choice([1, -1], 7) ** [0, 0, 1, 1, 0, 0, 0]
        ).tolist()
        # Half of the first guesses fall on ties.
        start = rng.normal(0, spread / 10, 3)
        tie = driver.parameters.format("start").lsb / 2
        start = np.rint(start / tie) * tie if rng.random() < 0.5 else start
        iterations, window = int(2 ** rng.uniform(0, 17.5)), int(2 ** rng.uniform(0, 9))
        iterations += 2 * bool(driver.parameters.tiling)
        settings = replace(driver.settings, **dict(zip(REALS[4:], reals[4:], strict=True)))
        settings = replace(settings, iterations=iterations, window=window)
        outcome = driver.call("configure", ctypes.byref(CSettings(*reals, tuple(start), iterations, window)))
        try:
            values = register_values(driver.parameters, Camera(width, height, *reals[:4]), settings, start)
        except InputError as refusal:
            assert (outcome, driver.written) == (BAD_SETTING, [])
            assert driver.device.culprit.decode() in str(refusal)
        else:
            held, *words, released = driver.written
            assert outcome == OK and dict(words) == dict(writes(driver.parameters, values))
            assert (held, released) == ((control, Control.TRACK | Control.HOLD), (control, Control.TRACK))
            tally("words, C driver", len(words))
        outcomes.append(outcome)
    assert min(outcomes.count(OK), outcomes.count(BAD_SETTING)) > 30


@pytest.mark.parametrize("name", REALS)
def test_an_impossible_number_changes_nothing(driver, name):
    assert driver.open() == OK
    before = bytes(driver.device.settings)
    for value in (np.nan, np.inf, -np.inf, *([] if name in ("cx", "cy") else [0, -1])):
        settings = CSettings.from_buffer_copy(before)
        setattr(settings, name, value)
        assert (driver.call("configure", ctypes.byref(settings)), driver.written) == (BAD_SETTING, [])
    assert bytes(driver.device.settings) == before
    assert (driver.call("set_mode", word(1 << len(Control))), driver.written) == (BAD_SETTING, [])


def test_it_decodes_as_the_model_does(driver):
    rng, (rotvec, precision) = np.random.default_rng(0), map(driver.parameters.format, ("rotvec", "precision"))
    assert driver.open() == OK
    for rank in (0, 1, 2, 3, 3, 3) * 20:
        factor = rng.integers(-1, 2, (3, rank)) if rng.random() < 0.3 else rng.normal(size=(3, rank))
        words = {field: np.zeros(beats, np.int64) for field, beats in PACKET.items()}
        words["header"][0] = 7 << 32 | Status.NOT_CONVERGED
        words["precision"] = np.rint(factor @ factor.T * 2 ** rng.uniform(0, 20))[np.triu_indices(3)].astype(np.int64)
        words["rotvec"] = np.rint(rng.normal(0, 2 ** rng.uniform(-20, 3), 3) / rotvec.lsb).astype(np.int64)
        outcome, result = driver.decode(*np.concatenate(list(words.values())).tolist())
        assert (outcome, result.frame, result.status) == (OK, 7, Status.NOT_CONVERGED)
        assert list(result.rotvec) == rotvec.decode(words["rotvec"]).tolist()
        np.testing.assert_allclose(result.quaternion, Rotation.from_rotvec(result.rotvec).as_quat(), atol=1e-12)
        wanted = decode_covariance(words["precision"][None], precision, driver.settings).ravel()
        np.testing.assert_allclose(result.covariance, wanted, atol=1e-7 * abs(wanted).max())
    zeros = [0] * (sum(PACKET.values()) - 1)
    assert driver.decode(Status.BAD_FRAME, *zeros)[0] == driver.decode(Status.NO_PREVIOUS, *zeros)[0] == NO_ROTATION
    assert driver.decode(*zeros)[0] == driver.decode(0, *zeros, 0, 0, 0)[0] == BAD_PACKET


def test_it_decodes_an_attitude_where_the_core_has_one(driver):
    assert driver.open() == OK
    head = [Status.ATTITUDE, *[0] * (sum(PACKET.values()) - 1)]
    outcome, result = driver.decode(*head, 2**27, -(2**27), 2**26, -1, 2**40 + 1, 9, 256)
    if not driver.parameters.tracks:
        assert outcome == BAD_PACKET and driver.call("set_mode", word(Control.KEYFRAMES)) == BAD_SETTING
        return
    assert (outcome, list(result.attitude)) == (OK, [0.5, -0.5, 0.25, -(2**-28)])
    assert (result.timestamp, result.matched_with, result.misfit) == (2**40 + 1, 9, 0.25)
    assert driver.decode(*head)[0] == BAD_PACKET and not any(driver.decode(0, *head[1:])[1].attitude)
    guessed = driver.decode(Status.ATTITUDE | Status.GUESSED, *head[1:], *[0] * 7)[1]
    assert (result.attitude_ok, guessed.attitude_ok, driver.decode(0, *head[1:])[1].attitude_ok) == (1, 0, 0)


def test_it_decodes_the_tiles_of_a_local_core_as_the_model_does(tmp_path):
    driver, tile = Driver(CORES["local"], tmp_path), (double * 12)()
    (pair,) = render_pairs(1, size=40, height=33, travel=0.1)
    wanted = solve(pair, driver.settings, driver.parameters.formats).tiles
    assert driver.open() == OK

    def decode_tile(beats, index):
        words, size = (ctypes.c_int64 * len(beats))(*beats), ctypes.c_size_t
        return driver.call("decode_tile", words, size(len(beats)), size(index), tile)

    for estimates in (True, False):
        beats = solved(driver.parameters, pair, driver.settings, estimates).beats(2)
        assert driver.decode(*beats)[0] == OK and driver.decode(*beats[:-1])[0] == BAD_PACKET
        for index, (row, column) in enumerate(np.ndindex(5, 5)):
            assert decode_tile(beats, index) == OK
            np.testing.assert_allclose(tile[:3], wanted.rotvec[row, column], rtol=0.01)
            np.testing.assert_allclose(tile[3:6], wanted.vector[row, column])
            np.testing.assert_allclose(tile[6:], wanted.precision[row, column][np.triu_indices(3)])
    assert decode_tile(beats, 25) == BAD_PACKET
    assert decode_tile(unsolved(Status.NO_PREVIOUS).beats(1), 0) == NO_ROTATION
    too_few = CSettings.from_buffer_copy(bytes(driver.device.settings))
    too_few.iterations = 2
    assert driver.call("configure", ctypes.byref(too_few)) == BAD_SETTING


def test_the_manuals_example_compiles(driver):
    example, _ = re.findall(r"^```c\n(.*?)^```", (HERE.parents[2] / "docs/guide/emit.md").read_text(), re.M | re.S)
    (driver.folder / "example.c").write_text(example)
    subprocess.run([*find_compiler(), *STRICT, "-c", "example.c"], cwd=driver.folder, check=True)


@pytest.mark.deep
def test_firmware_gets_the_models_rotation_from_two_cores_in_one_design(emitted):
    folder = emitted("left", "right")
    sources = {path.name: path.read_text() for path in (*sorted(folder.glob("*.v")), HERE / "two_cores.v")}
    harness = Path(pixro_tb.core.__file__).with_name("harness.cpp").read_text()
    board = built(Sources(sources, "two_cores", harness=harness, optimisation="-O0"), "verilator")
    units = [HERE / "firmware.c", "left_core_driver.c", "right_core_driver.c"]
    subprocess.run([*find_compiler(), *STRICT, "-I.", *units, board, "-o", "firmware"], cwd=folder, check=True)

    given, wanted = [], []
    for width, height, preset in ((12, 8, "fast"), (16, 16, "robust")):
        (pair,) = render_pairs(1, size=width, height=height, fov=50, degrees=3, seed=1)
        pair = replace(pair, camera=replace(pair.camera, fy=pair.camera.fy * 1.05, cx=pair.camera.cx - 0.7))
        settings = Settings.preset(preset, iterations=4, sigma_prior=2.0, sigma_data=0.08, sigma_reg=1.5e-4)
        given += [getattr(pair.camera if name in REALS[:4] else settings, name) for name in REALS]
        given += [*pair.frame_a.flat, *pair.frame_b.flat]
        follower = tracker(pair.frame_a, pair.camera, settings, estimates=True) if preset == "robust" else None
        wanted.append(solve(pair, settings, shipped_formats(preset)))
    given += [*pair.frame_a.flat, *pair.frame_b.flat, *pair.frame_a.flat]
    printed = subprocess.check_output(folder / "firmware", input=" ".join(map(str, given)), text=True)
    *lines, attitude = printed.splitlines()
    tracked = follower.track(pair.frame_b)
    expected = [*tracked.attitude, tracked.misfit, *tracked.solution.final.rotvec[5]]
    assert tracked.attitude[:3].any() and list(map(float, attitude.split())) == expected
    for line, model in zip(lines, wanted, strict=True):
        rotvec, estimate, quaternion, covariance = np.split(np.array(line.split(), float), [3, 6, 10])
        assert rotvec.any() and (rotvec == model.rotvec).all() and (estimate == model.final.rotvec[5]).all()
        np.testing.assert_allclose(quaternion, Rotation.from_rotvec(model.rotvec).as_quat(), atol=1e-14)
        np.testing.assert_allclose(covariance, model.covariance.ravel(), rtol=1e-8)


def test_a_method_with_its_own_stages_takes_only_the_iterations_that_were_emitted(tmp_path):
    (tmp_path / "even.py").write_text(
        "from dataclasses import replace\n"
        "from pixro.methods import Robust\n"
        "class Even(Robust):\n"
        "    iterations = 9\n"
        "    def stages(self, iterations, width, height):\n"
        "        return tuple(replace(each, sweeps=iterations // 3) for each in super().stages(9, width, height))\n"
    )
    method = Settings.preset(tmp_path / "even.py").method
    driver = Driver(CoreParameters(40, 64, method, method.formats("robust")), tmp_path)
    assert driver.open() == OK
    assert [driver.registers[address] for address, _ in writes(driver.parameters, {"iterations": [0] * 3})] == [3, 3, 3]
    other = type(driver.device.settings).from_buffer_copy(driver.device.settings)
    other.iterations = 12
    assert driver.call("configure", ctypes.byref(other)) == BAD_SETTING and driver.device.culprit == b"iterations"
