import csv
import json
import math

import pytest
from PIL import Image

from pixro.explore.placement import operands
from pixro.fixed.table import FormatTable
from pixro.pe.program import program_for
from pixro.scenes.rendering import render_sequence
from pixro.settings import Settings

SMALL = ["explore", "--size", 32, "--degrees", 2, "--scenes", 3, "--workers", 1, "--no-survey", "--also", "--survive"]


def rows(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_an_exploration_gives_a_table_that_estimate_takes(pixro, pair_files, tmp_path):
    ran = pixro(*SMALL, "--tolerance", 0.005, "--widest", "offset=14", "--out", "out", "--json")
    assert ran.code == 0, ran.err
    (summary,) = ran.records
    out = tmp_path / "out"
    table = FormatTable.load(out / "formats.toml")
    assert summary["passes"] and not summary["cut_short"]
    assert summary["bits"] == sum(format.width for format in table.values()) <= 0.8 * summary["uniform_bits"]
    assert json.loads((out / "summary.json").read_text())["version"] == 1
    assert table["offset"].width <= 14
    for signal in operands(program_for(32, 32, Settings.preset("fast")), table):
        assert table[signal].width + (not table[signal].signed) <= 18, signal
    for sheet in ("signals", "sensitivity", "ranges"):
        assert {row["signal"] for row in rows(out / f"{sheet}.csv")} == set(table)
    assert {row["rounding"] for row in rows(out / "uniform.csv")} == {"nearest", "floor"}
    assert (out / "report.html").read_text().count("data:image/png") == 5

    estimate = ["estimate", "--pairs", "pairs.csv", "--preset", "fast", "--json"]
    fixed, exact = pixro(*estimate, "--formats", out / "formats.toml"), pixro(*estimate, "--backend", "float")
    assert len(fixed.records) == 3
    for got, expected in zip(fixed.records, exact.records, strict=True):
        assert got["rotvec"] == pytest.approx(expected["rotvec"], abs=0.025 * 0.052)


def test_an_impossible_tolerance_is_reported_with_the_best_table_and_resumes(pixro, tmp_path, monkeypatch):
    monkeypatch.setattr("pixro.support.report.Report.figure", lambda *arguments: None)  # drawing is most of the time
    first, again = (pixro(*SMALL, "--size", 8, "--tolerance", 1e-7, "--out", "out") for _ in range(2))
    assert first.code == again.code == 2
    message = first.err.splitlines()[-1]
    assert "No table meets the tolerance (1e-07 mean" in message and "from float on average" in message
    assert FormatTable.load(tmp_path / "out" / "formats.toml")
    assert " 0 trials run" in again.err and again.err.splitlines()[-1] == message


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--tolerance", "0"], "--tolerance"),
        (["--tolerance", "nan"], "--tolerance"),
        (["--tolerance", "0.01,0.001"], "no smaller at worst"),
        (["--budget", "-1"], "--budget"),
        (["--aim", "2"], "aim"),
        (["--degrees", "0"], "degrees"),
        (["--also", "sise=16"], "'size'"),
        (["--also", "travel=5"], "travel must be"),
        (["--survive", "size=big"], "whole number"),
        (["--widest", "ofset=12"], "'offset'"),
        (["--widest", "offset"], "SIGNAL=BITS"),
        (["--panoramas", "absent"], "absent"),
        (["--topology", "centralized"], "centralized"),
        (["--gradient", "warped"], "gradient"),
        (["--formats", "wide"], "--formats"),
    ],
)
def test_bad_input_is_refused_before_any_work(pixro, tmp_path, options, cause):
    assert pixro("explore", *options).refused(cause)
    assert not (tmp_path / "build").exists()


OWN = ["explore", "--fov", 60, "--workers", 1, "--tolerance", 0.01, "--out", "out"]


def test_own_pairs_need_no_truth_and_the_last_are_held_back(pixro, pair_files, tmp_path, monkeypatch):
    monkeypatch.setattr("pixro.support.report.Report.figure", lambda *arguments: None)
    monkeypatch.setattr("pixro.explore.uniform.WIDTHS", [24])
    for side in "ab":
        Image.new("L", (32, 24), 90).save(tmp_path / f"{side}3.png")
        for index in range(3):
            Image.open(tmp_path / f"{side}{index}.png").crop((0, 4, 32, 28)).save(tmp_path / f"{side}{index}.png")
    (tmp_path / "own.csv").write_text("frame_a,frame_b\n" + "".join(f"a{n}.png,b{n}.png\n" for n in (0, 3, 1, 0, 2)))
    ran = pixro(*OWN, "--pairs", "own.csv", "--budget", 0, "--json")
    (summary,) = ran.records
    footage = summary["footage"]
    assert footage["searched"] == ["a0.png -> b0.png", "a1.png -> b1.png"]
    assert footage["held_back"] == ["a2.png -> b2.png"]
    assert footage["left_out"] == {"no_texture": 1, "repeated": 1} and footage["camera"]["height"] == 24
    page = (tmp_path / "out" / "report.html").read_text()
    assert not footage["enough"] and "too few" in ran.err and "too little to trust" in page
    assert summary["share_within"] == pytest.approx(0.1) and "spent 20% of --aim" in page
    assert "your 32x24 frames; 32x32 at" in page and "32x32 at 10°" in page

    estimate = ["estimate", "a2.png", "b2.png", "--preset", "fast", "--json"]
    (fixed,) = pixro(*estimate, "--formats", "out/formats.toml").records
    (exact,) = pixro(*estimate, "--backend", "float").records
    error = math.dist(fixed["rotvec"], exact["rotvec"]) / math.hypot(*exact["rotvec"])
    assert summary["unseen"][0]["apex_mean"] == pytest.approx(error, rel=1e-6)


@pytest.mark.deep
def test_local_is_held_to_its_tiles_too(pixro, tmp_path):
    flags = ("--preset", "local", "--tolerance", 0.01, "--minimise", "bits", "--budget", 0, "--json")
    (summary,) = pixro(*SMALL, *flags).records
    (unseen,) = summary["unseen"]
    assert summary["passes"] and unseen["variables_mean"] > 2 * unseen["apex_mean"]
    assert f"{unseen['apex_mean']:.2g} from float on average" in (tmp_path / "build/explore/report.html").read_text()


@pytest.mark.deep
def test_own_video_is_searched_for_its_drift_too(pixro, tmp_path):
    (tmp_path / "film").mkdir()
    for index, frame in enumerate(render_sequence(13, size=32, degrees=0.6).frames):
        Image.fromarray(frame).save(tmp_path / "film" / f"{index:02}.png")
    flags = ("--preset", "robust", "--keyframes", "--frames", 4, "--drift", 0.05, "--budget", 0, "--json")
    (summary,) = pixro(*OWN, "--source", "film", *flags).records
    tracked = summary["unseen"][-1]
    assert (tracked["frames"], tracked["scenes"]) == (4, 2) and 0 < tracked["drift"] < 0.05
    assert "--keyframes" in summary["design"]["command"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--pairs pairs.csv --preset robust --keyframes", "needs a video"),
        ("--source two.txt", "too little"),
        ("--pairs pairs.csv --source two.txt", "only one"),
        ("--pairs pairs.csv --degrees 2", "--degrees"),
        ("--pairs pairs.csv --size 16 32", "one value"),
        ("--mask a0.png", "--pairs or --source"),
    ],
)
def test_own_frames_that_cannot_serve_are_refused(pixro, pair_files, tmp_path, options, cause):
    (tmp_path / "two.txt").write_text("a0.png\nb0.png\n")
    assert pixro(*OWN, *options.split()).refused(cause)
