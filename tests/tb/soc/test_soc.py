"""`pixro soc`: firmware on a RISC-V CPU drives the emitted core, and what it prints is the fixed model's."""

import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from pixro.errors import InputError
from pixro.methods.formats import shipped_formats
from pixro.optics.binning import Binning, Video
from pixro.optics.pinhole import Camera
from pixro.pe.model import solve, tracker
from pixro.problem import Pair
from pixro.scenes.rendering import render_sequence
from pixro.settings import Settings
from pixro_cli.main import main
from pixro_rtl.emission.build import Build
from pixro_rtl.emission.request import Design, Emitted
from pixro_systems.soc.firmware import find_toolchain


@pytest.fixture
def pixro(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


@pytest.fixture
def tools():
    pytest.importorskip("litex", reason="LiteX is not installed: install the 'soc' extra")
    try:
        find_toolchain()
    except InputError as missing:
        pytest.skip(str(missing))


def saved(frames):
    for index, frame in enumerate(frames):
        Image.fromarray(frame).save(f"{index}.png")
    return " ".join(f"{index}.png" for index in range(len(frames)))


def words(label, count, printed):
    return np.array([line.split() for line in re.findall(rf"{label}((?: -?\d+){{{count}}})", printed)], int)


def edit(file, old, new):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new))


@pytest.mark.deep
def test_the_firmware_prints_the_models_rotations_and_a_wrong_driver_is_caught(tools, pixro, tally):
    # 70 pixels are no whole number of words, and the camera is not the one after reset.
    assert pixro("emit --backend core --size 10 --height 7 --name Left --out core")[0] == 0
    frames = render_sequence(4, size=10, height=7, fov=50, degrees=2, seed=1).frames
    command = f"soc core {saved(frames)} --name Left --fov 50"
    code, printed, errors = pixro(command)
    assert code == 0, errors

    formats, camera = shipped_formats("fast"), Camera.from_fov(10, 7, 50)
    model = np.array([solve(Pair(a, b, camera), Settings.preset("fast"), formats).rotvec for a, b in pairwise(frames)])
    assert model.all() and words("frame", 1, printed).ravel().tolist() == [1, 2, 3, 4]
    np.testing.assert_array_equal(formats["rotvec"].decode(words("rotvec", 3, printed)[1:]), model)
    tally("words, SoC firmware", model.size)

    edit("core/Left_core_driver.c", "settings.fx = fx;", "(void)fx;")
    code, printed, errors = pixro(command)
    assert code == 1 and "the firmware printed 'frame 2 " in errors and "frame 2" not in printed
    edit("core/Left_core.h", "LEFT_DIGEST_VALUE ", "LEFT_DIGEST_VALUE 1u + ")
    assert pixro(command) == (2, "", "pixro: the firmware stopped: the driver is for another core: digest\n")


@pytest.mark.deep
def test_the_firmware_prints_the_models_attitudes(tools, pixro, tally):
    assert pixro("emit --backend core --size 8 --preset robust --keyframes --drop-frames --out core")[0] == 0
    frames = render_sequence(4, size=8, degrees=2, seed=1).frames
    code, printed, errors = pixro(f"soc core {saved(frames)}")
    assert code == 0, errors
    follower = tracker(frames[0], Camera.from_fov(8, 8), Settings.preset("robust"))
    model = np.array([follower.track(frame).attitude for frame in frames[1:]])
    assert model.all()
    np.testing.assert_array_equal(words("attitude", 4, printed)[1:] / 2**28, model)
    tally("words, SoC firmware", model.size)


@pytest.mark.deep
def test_the_firmware_loads_a_lens_into_a_lean_core_that_bins(tools, pixro, tally):
    assert pixro("emit --preset lean --video-size 49x35 --size 24 --keyframes --name Left --out core")[0] == 0
    footage = render_sequence(4, size=49, height=35, fov=90, degrees=2, seed=1, shutter=0.6)
    code, printed, errors = pixro(f"soc core {saved(footage.frames)} --name Left --fov 90 --readout 0.02 --fps 30")
    assert code == 0, errors
    binning = Binning.of(Video(49, 35), 16, 11)
    first, *others = map(binning.frame, footage.frames)
    follower = tracker(first, binning.camera(footage.camera), Settings.preset("lean"))
    model = np.array([follower.track(frame).attitude for frame in others])
    assert model.all()
    np.testing.assert_array_equal(words("attitude", 4, printed)[1:] / 2**28, model)
    tally("words, SoC firmware", model.size)
    code, printed, errors = pixro("soc core --name Left")
    assert code == 0 and words("rotvec", 3, printed)[1].any(), errors


@pytest.fixture
def papers(tmp_path):
    """A build's manifest and format table, without the Verilog, which is slow to make."""
    build = Build("core", Design(Camera.from_fov(8, 8), Settings.preset("fast")))
    vars(build)["emitted"] = Emitted({})
    build.write(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--name left", "left_core_manifest.json is missing"),
        ("0.png", "needs two frames"),
        ("0.png 1.png", "1.png is 8x6, but the core takes 8x8"),
        ("--fov 180", "--fov must be between"),
        ("--calib lens.yaml", "--calib needs the lean preset"),
        ("--fov 60 --readout 0.01 --fps 30", "--readout needs --preset lean"),
        ("0.png 0.png", "the package gcc-riscv64-unknown-elf"),
    ],
)
def test_bad_input_or_a_missing_compiler_gets_one_line(papers, pixro, monkeypatch, arguments, cause):
    saved([np.zeros((8, 8), np.uint8), np.zeros((6, 8), np.uint8)])
    monkeypatch.setenv("PATH", "")
    code, printed, errors = pixro(f"soc . {arguments}")
    assert (code, printed, errors.count("\n")) == (2, "", 1) and cause in errors


@pytest.mark.parametrize("text", ["", "[]", '{"manifest_version": 1}', '{"manifest_version": 2}'])
def test_an_unreadable_manifest_is_refused(pixro, text):
    Path("pixro_core_manifest.json").write_text(text)
    code, _, errors = pixro("soc .")
    assert code == 2 and "is not the manifest of a core" in errors
