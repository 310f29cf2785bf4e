import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from pixro.io.dump import load_dump
from pixro.scenes import render_pairs, render_sequence
from pixro_cli.commands import compare, explore
from pixro_cli.compare_inputs import compare_inputs_from
from pixro_studies.benchmarks.track_speed import save_footage

LEAN = ("--preset", "lean")
FIXED_JSON = ("--backend", "fixed", "--json")


@pytest.fixture
def film(tmp_path):
    """frames.txt at 1,000 frames/s, truth.txt and camera.json, of a fisheye with a readout of 0.8 ms."""
    film = render_sequence(12, size=96, height=64, fov=90, degrees=1.5, distortion="fisheye", shutter=0.8)
    save_footage(film, tmp_path)
    camera = film.camera
    lens = {"distortion_model": "equidistant", "distortion_coeffs": camera.distortion.coefficients}
    (tmp_path / "camera.json").write_text(
        json.dumps(lens | {"intrinsics": [camera.fx, camera.fy, camera.cx, camera.cy]})
    )
    return film


def test_a_track_takes_its_frame_period_from_the_times(pixro, film):
    track = ("track", "frames.txt", *LEAN, "--calib", "camera.json", "--truth", "truth.txt", "--out", "t.txt", "--json")
    corrected, ignored = (pixro(*track, *more).records for more in (("--readout", 0.0008), ()))
    assert {record["status"] for record in corrected} == {"ok"} and corrected[0]["attitude_ok"]
    errors = [np.mean([record["drift_degrees"] for record in records]) for records in (corrected, ignored)]
    assert errors[0] < errors[1] / 2
    assert pixro(*track, "--readout", 0.026).refused("in seconds", "0.001")


def test_a_readout_needs_frames_with_times(pixro, film):
    Path("untimed.txt").write_text("0.png\n1.png\n2.png\n")
    track = ("track", "untimed.txt", *LEAN, "--fov", 90, "--out", "t.txt", "--readout", 0.02)
    assert pixro(*track).refused("--fps") and pixro(*track, "--fps", 40).code == 0


@pytest.mark.parametrize(("preset", "variables"), [("lean", 1), ("lean-tree", 6 * 4 + 3 * 2 + 2 + 1)])
def test_a_dump_keeps_the_lens_and_lists_the_variables(pixro, film, preset, variables):
    optics = ("--calib", "camera.json", "--readout", 0.0008, "--fps", 1000)
    method = ("--preset", preset, "--block", 16, "--sigma-reg", 1e-4)
    ran = pixro("estimate", "0.png", "1.png", *method, *optics, "--dump", "d.npz", "--plot", "p.png")
    assert ran.code == 0 and ("--sigma-reg has no effect" in ran.err) == (preset == "lean")
    dump = load_dump(Path("d.npz"))
    assert (dump.camera, dump.settings.block, len(dump.rotvec)) == (film.camera, 16, variables)


def test_frames_that_a_tag_turns_refuse_a_readout(pixro, film):
    exif = Image.Exif()
    exif[0x112] = 6
    Image.fromarray(film.frames[0]).save("turned.png", exif=exif)
    assert pixro("estimate", "turned.png", "turned.png", *LEAN, "--readout", 0.02, "--fps", 30).refused("orientation")


@pytest.mark.deep
@pytest.mark.parametrize(("preset", "variables"), [("lean", [1]), ("lean-tree", [64, 16, 4, 1])])
def test_compare_renders_through_a_lens_and_a_shutter(pixro, preset, variables):
    optics = ("--distortion", "radtan", "--readout", 0.02, "--fps", 30)
    ran = pixro("compare", "--preset", preset, "--block", 4, *optics, "--size", 32, "--count", 1, *FIXED_JSON)
    [pair] = ran.records[0]["pairs"]
    assert pair["status"] == "ok" and pair["fixed_to_float_degrees"] < 0.01
    assert [level["variables"] for level in ran.records[0]["levels"]] == variables
    page = Path("build/compare/compare.html").read_text()
    assert ("estimate at the end" in page, "has one variable" in page) == (preset == "lean-tree", preset == "lean")


def test_compare_and_explore_give_their_scenes_the_optics():
    argv = [*LEAN, "--distortion", "radtan", "--readout", "0.02", "--fps", "30", "--size", "32"]
    parsers = {command: argparse.ArgumentParser() for command in (compare, explore)}
    for command, parser in parsers.items():
        command.configure(parser)
    study = explore.study_from(parsers[explore].parse_args(argv))
    explored = study.scenes.pairs(replace(study.conditions[0], scenes=1))[0].camera
    [expected] = render_pairs(1, size=32, distortion="radtan", shutter=0.6)
    assert compare_inputs_from(parsers[compare].parse_args(argv)).camera == explored == expected.camera


def test_compare_follows_a_raw_sequence(pixro, film):
    ran = pixro("compare", *LEAN, "--source", "frames.txt", "--calib", "camera.json", "--readout", 0.0008, *FIXED_JSON)
    assert max(frame["fixed_to_float_degrees"] for frame in ran.records[0]["frames"]) < 0.01


@pytest.mark.parametrize("preset", ["lean", "lean-tree"])
def test_bench_adds_the_preset_to_its_rows(pixro, preset):
    records = pixro("bench", "accuracy", "--preset", preset, "--block", 4, "--size", 32, "--count", 1, "--json").records
    assert (records[0]["method"], records[0]["formats"]) == (preset, "lean") and records[0]["mean_error"] < 0.05


@pytest.mark.parametrize(
    ("argv", "cause"),
    [
        ("estimate a0.png b0.png --block 8", "lean"),
        ("estimate a0.png b0.png --readout 0.02 --fps 30", "--preset lean"),
        ("estimate a0.png b0.png --preset lean --fps 30", "--readout"),
        ("estimate a0.png b0.png --preset lean-tree --backend core", "lacks"),
        ("compare --distortion fisheye", "--preset lean"),
        ("compare --preset lean --pairs pairs.csv --distortion fisheye", "--calib"),
        ("explore --readout 0.02 --fps 30", "--preset lean"),
        ("explore --distortion radtan", "--preset lean"),
        ("bench track --block 4", "lean"),
        ("bench track --preset lean --readout 0.02", "--source"),
    ],
)
def test_what_cannot_be_followed_is_refused(pixro, pair_files, argv, cause):
    assert pixro(*argv.split()).refused(cause)


@pytest.mark.deep
@pytest.mark.parametrize("preset", ["lean", "lean-tree"])
def test_an_explored_table_serves_a_raw_track(pixro, film, preset):
    method = ("--preset", preset, "--sigma-reg", 1e-4)
    optics = ("--calib", "camera.json", "--readout", 0.0008, "--size", 32)
    goal = ("--tolerance", 0.005, "--keyframes", "--frames", 4, "--scenes", 2, "--also", "--survive")
    work = ("--budget", 0, "--workers", 1, "--out", "words")
    ran = pixro("explore", *method, "--source", "frames.txt", *optics, *goal, *work)
    assert ran.code == 0 and ("--sigma-reg has no effect" in ran.err) == (preset == "lean")
    ran = pixro("track", "frames.txt", *method, *optics, "--formats", "words/formats.toml", "--out", "t.txt", "--json")
    assert {record["status"] for record in ran.records} == {"ok"}
