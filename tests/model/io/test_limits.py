"""Files past a limit are refused at once, and no damaged file gives anything but a result or an `InputError`."""

import gzip
import json
import random
import re
import resource
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from PIL import Image

from pixro.errors import InputError
from pixro.fixed.table import FormatTable
from pixro.io.calibration import documents
from pixro.io.frames.datasets import list_kitti
from pixro.io.frames.preparation import Lens
from pixro.io.frames.sources import open_source
from pixro.io.pair_tables import read_pairs
from pixro.io.poses.trajectory import Truth

pytestmark = pytest.mark.filterwarnings("ignore::pixro.errors.Notice")

ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))
# The option that takes the file, its content or else its size, and the cause.
PAST_A_LIMIT = {
    "long YAML": ("--calib", lambda: b"a: [1, 2]\n" * 1_000_000, "limit of 4 MiB"),
    "slow YAML": ("--calib", lambda: b"a: [1, 2]\n" * 30_000, "limit of 256 KiB"),
    "gzip bomb": ("--calib", lambda: gzip.compress(b" " * (8 << 20), 1) * 200, "limit of 4 MiB"),
    "YAML aliases": ("--calib", ALIASES.encode, "limit of 1,000,000 values"),
    "YAML brackets": ("--calib", lambda: b"a: " + b"[" * 100_000, "32 levels"),
    "YAML dashes": ("--calib", lambda: b"- " * 100_000, "32 levels"),
    "OpenCV brackets": ("--calib", lambda: b"%YAML:1.0\na: " + b"[" * 100_000, "32 levels"),
    "JSON": ("--calib", lambda: b'{"a":' * 100_000, "32 levels"),
    "XML": ("--calib", lambda: b"<a>" * 100_000 + b"</a>" * 100_000, "32 levels"),
    "XML entities": ("--calib", lambda: b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
    "long TOML": ("--formats", lambda: b"# a\n" * 100_000, "limit of 256 KiB"),
    "TOML brackets": ("--formats", lambda: b"a = " + b"{a = " * 10_000, "32 levels"),
    "TOML dots": ("--formats", lambda: b"[" + b"a." * 100_000 + b"a]", "32 levels"),
    "long truth": ("--truth", 257 << 20, "limit of 256 MiB"),
    "long line": ("--truth", lambda: b"1 " * 1_000_000, "limit of 16,384 characters"),
    "long list": ("", 257 << 20, "limit of 256 MiB"),
    "long pairs": ("--pairs", 257 << 20, "limit of 256 MiB"),
    "large image": ("--mask", lambda: b"P5 9000 9000 255\n", "limit of 64 megapixels"),
}
READERS = {
    "--calib": lambda path: Lens(calib=path, size=8).frame(np.zeros((48, 64), np.float32)),
    "--formats": FormatTable.load,
    "--truth": Truth,
    "--pairs": read_pairs,
    "--mask": lambda path: Lens(mask=path),
    "": open_source,
    "times": lambda path: list_kitti(path.parent, path),
}


def past_limit(folder, kind):
    option, content, cause = PAST_A_LIMIT[kind]
    with open(folder / "file.txt", "wb") as file:
        file.truncate(content) if isinstance(content, int) else file.write(content())
    return option, folder / "file.txt", cause


@pytest.mark.parametrize("kind", PAST_A_LIMIT)
def test_a_file_past_a_limit_is_refused(tmp_path, kind):
    option, path, cause = past_limit(tmp_path, kind)
    with pytest.raises(InputError, match=rf"file\.txt: .*{cause}"):
        READERS[option](path)


@pytest.mark.deep
@pytest.mark.parametrize("kind", PAST_A_LIMIT)
def test_the_command_refuses_it_within_1_gb_and_5_cpu_seconds(tmp_path, monkeypatch, kind):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))
        resource.setrlimit(resource.RLIMIT_CPU, (5, 5))

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")  # each thread reserves memory
    option, path, cause = past_limit(tmp_path, kind)
    for index in range(2):
        Image.new("L", (8, 8)).save(tmp_path / f"{index}.png")
    start = ["estimate"] if option == "--pairs" else ["track", "--out", "out.txt", *(["."] if option else [])]
    command = [sys.executable, "-m", "pixro_cli", *start, *filter(None, (option, path))]
    ran = subprocess.run(command, cwd=tmp_path, preexec_fn=cap, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr.count("\n")) == (2, 1) and cause in ran.stderr


def test_a_long_track_keeps_little_more_than_names_and_times(tmp_path):
    Image.new("L", (64, 48)).save(tmp_path / "a.png")
    peaks = []
    for count in (10, 50, 500):  # the first warms up
        (tmp_path / "list.txt").write_text("".join(f"{index} a.png\n" for index in range(count)))
        tracemalloc.start()
        assert sum(1 for _ in open_source(tmp_path / "list.txt")) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[2] - peaks[1]) / 450 < 64 * 48 / 4


MATRIX = [[55, 0, 32], [0, 55, 24], [0, 0, 1]]
BASALT = {"camera_type": "ds", "intrinsics": {"fx": 55, "fy": 55, "cx": 32, "cy": 24, "xi": -0.2, "alpha": 0.6}}
GYROFLOW = {"fisheye_params": {"camera_matrix": MATRIX, "distortion_coeffs": [0.1, 0, 0, 0]}}
SEEDS = [
    (
        "--calib",
        "cam0:\n  camera_model: omni\n  intrinsics: [1, 99, 99, 32, 24]\n  distortion_coeffs: [0.1, 0, 0, 0]\n",
    ),
    (
        "--calib",
        f"height: 96\nwidth: 128\nK: {MATRIX}\nbinning_x: 2\nbinning_y: 2\nroi: {{width: 0}}",
    ),
    ("--calib", "%YAML:1.0\nCamera.fx: 55\nCamera.fy: 55\nCamera.cx: 32\nCamera.cy: 24\nCamera.k1: 0.1\n---\nTbc: [1]"),
    ("--calib", "model_type: KANNALA_BRANDT\nprojection_parameters: {k2: 0.1, mu: 55, mv: 55, u0: 32, v0: 24}"),
    (
        "--calib",
        "<a><b><_><K><data>55 0 32 0 55 24 0 0 1</data></K></_></b><size>64 48</size></a>",
    ),
    ("--calib", json.dumps({"intrinsics": [BASALT], "resolution": [[64, 48]], "T_imu_cam": [{"qx": 0, "qw": 1}]})),
    ("--calib", json.dumps(GYROFLOW | {"calib_dimension": {"w": 64, "h": 48}, "input_horizontal_stretch": 1})),
    ("--calib", "# cameras\n1 RADIAL 64 48 55 32 24 0.1 0\n"),
    ("--calib", "P0: 55 0 32 0 0 55 24 0 0 0 1 0\nTr: 1 0 0\n"),
    ("--calib", 'Intrinsic of "Color" / 64x48 / {Y8}\n Width: 64\n Height: 48\n PPX: 32\n PPY: 24\n Fx: 55\n Fy: 55\n'),
    ("--calib", "55 0 32 0 0 55 24 0 0 0 1 0\n55 0 32 -9 0 55 24 0 0 0 1 0\n"),
    (
        "--calib",
        "[image]\nwidth\n64\nheight\n48\n[a]\ncamera matrix\n55 0 32\n0 55 24\n0 0 1\ndistortion\n0.1 0 0 0 0\n",
    ),
    ("--formats", 'version = 2\nrounding = "floor"\n[signals]\nray = "s2.16"\nflow = { format = "s4.8" }\n'),
    ("--truth", "#time [ns],x,y,z,q_w,q_x,q_y,q_z\n1000000000,0,0,0,1,0,0,0\n2000000000,0,0,0,0.8,0.6,0,0\n"),
    ("--truth", "1.5 0 0 0 0 0 0 1\n2.5 0 0 0 0.6 0 0 0.8\n"),
    ("--truth", "1 0 0 0 0 1 0 0 0 0 1 0\n0 1 0 0 -1 0 0 0 0 0 1 0\n"),
    ("--pairs", 'frame_a,frame_b,rx,ry,rz\n0.png,"1 b.png",0.5,-0.25,1e-3\n'),
    ("", "# timestamp [ms] file\n15 0.png\n25,0.png\n"),
    ("times", "0.0\n1.0e-01\n"),
    ("times", "2011-09-26 13:02:25.964389445\n2011-09-26 13:02:26.1\n"),
    ("", "# id timestamp image_name\n0 1.5 0.png\n1 2.5 0.png\n"),
    ("--truth", "1 nan nan nan nan nan nan nan\n2 0 0 0 0 0 0 1\n3,,,\n4 0 0 0 0.6 0 0 0.8\n"),
]
WORDS = [
    *"""0 -1 1e308 -1e308 1e-320 nan inf null true [] {} [[1]] [{}] {"a":1} "" ' " # , ; : -""".split(),
    *"--- ... ? *a &a !!x".split(),
    *"%YAML \\ < > & [ ] { } = . xi fx k1 data qw ² ٣".split(),
    *("\n", "\r", "\t", " ", "\0", "\ufeff", "\u2028", "9" * 400, "9" * 5000),
]


def damaged(text, rng):
    """Mostly whole words are changed, so that the file still reaches the code behind its syntax."""
    words = re.findall(r"[\w.+-]+|.", text, re.S)
    for _ in range(rng.choice((1, 1, 2, 4))):
        place = rng.choices(range(len(words)), [4 if word[0].isalnum() else 1 for word in words])[0]
        words[place : place + rng.choice((0, 1, 1, 1, 3))] = [rng.choice(rng.choice((WORDS, WORDS, words)))]
    data = bytearray("".join(words).encode(rng.choice(["utf-8"] * 9 + ["utf-16"])))
    if rng.random() < 0.1:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return data[: rng.randrange(len(data))] if rng.random() < 0.05 else data


@pytest.mark.parametrize("rounds", [60, pytest.param(2000, marks=pytest.mark.deep)])
@pytest.mark.parametrize("seed", range(len(SEEDS)))
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_damage_gives_a_result_or_one_line(tmp_path, monkeypatch, tally, seed, rounds):
    monkeypatch.setattr(documents, "_read_by_opencv", lambda text: None)  # not our parser, and a process each time
    (option, text), path, rng, read = SEEDS[seed], tmp_path / "file.txt", random.Random(seed), 0
    (tmp_path / "0.png").touch()
    path.write_text(text)
    READERS[option](path)
    for _ in range(rounds):
        path.write_bytes(damaged(text, rng))
        try:
            READERS[option](path)
            read += 1
        except InputError as error:
            assert "\n" not in str(error)
        except Exception as error:
            raise AssertionError(path.read_bytes()[:1000]) from error
    assert read < rounds
    tally("damaged files parsed without a crash", rounds)
