"""A method in a user's file, starting from the guide's example."""

import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pixro
from pixro.errors import InputError, Notice
from pixro.io.dump import load_dump
from pixro.methods.lookup import SHIPPED_METHODS
from pixro.problem import normalised_error
from pixro.scenes import render_pairs
from pixro.settings import Settings
from pixro_cli.main import main

HEAD = "from pixro.methods import *\nclass Mine(Robust):\n"


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch, huber):
    monkeypatch.chdir(tmp_path)
    Path("huber.py").write_text(huber.read_text())


@pytest.fixture(scope="module")
def pair():
    return render_pairs(1, size=32, degrees=2, noise=0.02)[0]


def estimate(pair, preset, **options):
    return pixro.estimate(pair.frame_a, pair.frame_b, fov=60, preset=preset, **options)


def written(text):
    Path("mine.py").write_text(text)
    return "mine.py"


def test_its_maths_is_followed_in_fixed_point_and_in_float(pair):
    fixed, floating = (estimate(pair, "huber.py", backend=name) for name in ("fixed", "float"))
    usual = estimate(pair, "robust", backend="float")
    assert fixed.status == "ok" and not fixed.saturations and normalised_error(fixed.rotvec, pair.truth) < 0.1
    assert normalised_error(fixed.rotvec, floating.rotvec) < normalised_error(usual.rotvec, floating.rotvec) / 5


def test_it_tracks_with_keyframes(pair):
    (result,) = pixro.track([pair.frame_a, pair.frame_b], fov=60, preset="huber.py")
    (usual,) = pixro.track([pair.frame_a, pair.frame_b], fov=60)
    assert normalised_error(result.rotvec, pair.truth) < 0.1 and not np.array_equal(result.raw, usual.raw)


def test_a_constant_reaches_both_models(pair):
    preset = written(HEAD + "    scale_factor = 3")
    fixed, floating = (estimate(pair, preset, backend=name).rotvec for name in ("fixed", "float"))
    usual = estimate(pair, "robust", backend="float").rotvec
    assert normalised_error(fixed, floating) < normalised_error(usual, floating) / 5


def test_any_kernel_can_be_replaced_and_float_says_that_it_does_not_follow(pair):
    still = "def _hold(pe):\n    pe['rotvec'] = pe.zeros('rotvec', 3)\n"
    preset = written(still + HEAD + "    kernels = {'report': _hold}")
    assert not estimate(pair, preset).raw.any()
    with pytest.warns(Notice, match="does not follow how mine changes report"):
        estimate(pair, preset, backend="float")


def test_a_weight_without_its_float_twin_is_pointed_out(pair):
    preset = written(HEAD + "    def weight(self, n):\n        return abs(n) < 1")
    with pytest.warns(Notice, match="does not follow how mine changes weight"):
        estimate(pair, preset, backend="float")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEAD + "    def weight(self, n):\n        return n * n * n",
            r":4: in kernel measure_robustly: .*name a product",
        ),
        (HEAD + "    def weight(self, n):\n        return n * 0.5", r":4: in kernel .*only integers and fractions"),
        (HEAD + "    def weight(self, n):\n        return n if n < 1 else 1", r":4: in kernel .*cannot branch"),
        (
            HEAD + "    def weight(self, n):\n        return n.named('gian')",
            r":4: .*signal 'gian'; the nearest is 'gain'",
        ),
        (HEAD + "    kernels = {'report': lambda pe: pe['maen']}", r":3: .*register 'maen'; the nearest is 'mean'"),
        (HEAD + "    def weight(self, n):\n        pass", r": in .*NoneType"),
        (HEAD + "    def weight(self, n:\n        pass", r":3: in the method's file: "),
        ("import no_such_module", r":1: in the method's file: ModuleNotFoundError"),
        (HEAD + "    def wieght(self, n):\n        return n", r": unknown attribute 'wieght'; the nearest is 'weight'"),
        (HEAD + "    kernels = {'wrap': print}", r": .*unknown kernel 'wrap'; the nearest is 'warp'"),
        (HEAD + "    signals = {'size': '20 bits'}", r": .*20 bits"),
        (HEAD + "    table = 'roubst'", r": .*unknown table 'roubst'"),
        (HEAD + "    tracks = False", r": tracks is not for a user's method to change"),
        ("x = 1", r": must define one subclass .* not 0"),
        (HEAD + "    pass\nclass Other(Fast):\n    pass", r": must define one subclass .* not 2"),
    ],
)
def test_a_fault_is_one_line_that_begins_with_its_place(text, message, capsys):
    assert main(["emit", "--vectors", "--preset", written(text)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert re.match(rf"pixro: {re.escape(str(Path('mine.py').resolve()))}{message}", line), line


def test_a_fault_in_the_float_weight_has_its_line_too(pair):
    preset = written(
        HEAD + "    def weight(self, n):\n        return n < 1\n    def float_weight(self, n):\n        1 / 0"
    )
    with pytest.raises(InputError, match=r"mine\.py:6: in float_weight: ZeroDivisionError"):
        estimate(pair, preset, backend="float")


def test_a_missing_file_is_named():
    with pytest.raises(InputError, match=r"absent\.py"):
        Settings.preset("absent.py")


def test_the_label_follows_the_maths_and_not_the_text():
    def label(text):
        return Settings.preset(written(text)).method.label

    text = Path("huber.py").read_text()
    assert label(text) == label(text + "# a remark\n") != label(text.replace("abs(4", "abs(8"))
    assert [Settings.preset(name).method.label for name in ("fast", "robust", "local")] == ["fast", "robust", "local"]


def test_an_edit_of_a_shipped_kernel_changes_its_label(monkeypatch):
    robust = SHIPPED_METHODS["robust"]
    monkeypatch.setattr(robust, "weight", lambda self, normalised: abs(normalised) < 1)
    assert robust((print, "robust")).label.startswith("robust-")


def test_another_process_gets_the_same_method_or_an_error():
    settings = Settings.preset("huber.py")
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).method.label)"

    def elsewhere():
        return subprocess.run([sys.executable, "-c", code], input=pickle.dumps(settings), capture_output=True)

    assert elsewhere().stdout.decode().strip() == settings.method.label
    Path("huber.py").write_text(HEAD + "    pass")
    assert b"has changed since" in elsewhere().stderr


def test_a_dump_opens_without_running_the_file_that_it_names(pair):
    from PIL import Image

    for name, frame in (("a.png", pair.frame_a), ("b.png", pair.frame_b)):
        Image.fromarray(frame).save(name)
    assert main("estimate a.png b.png --fov 60 --preset huber.py --dump dump.npz".split()) == 0
    arrays = dict(np.load("dump.npz"))
    assert load_dump(Path("dump.npz")).settings == Settings.preset("huber.py")
    arrays["settings"] = json.dumps(json.loads(str(arrays["settings"])) | {"source": "gone.py@0"})
    np.savez("dump.npz", **arrays)
    assert np.array_equal(load_dump(Path("dump.npz")).raw, estimate(pair, "huber.py").raw)


@pytest.mark.deep
def test_its_signal_is_explored_like_any_other():
    quick = "--size 16 --scenes 2 --budget 1 --no-survey --also --survive --tolerance 0.05 --workers 1"
    assert main(f"explore --preset huber.py {quick} --out found".split()) == 0
    assert "huber_size = " in Path("found/formats.toml").read_text()
