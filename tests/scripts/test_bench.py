import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from pixro.problem import normalised_error
from pixro.scenes.rendering import render_pairs, render_sequence
from pixro_cli.commands.bench import PARTS
from pixro_studies.benchmarks import peers
from pixro_studies.benchmarks.accuracy import METHODS, WITH_POSELIB, measure_accuracy
from pixro_studies.benchmarks.track_speed import save_footage


@pytest.mark.parametrize("peer", [peers.ecc, peers.klt, peers.dis])
def test_the_peers_find_the_rotation_in_our_convention(peer):
    for pair in render_pairs(2, size=96, height=64, degrees=2.0):
        assert normalised_error(peer(pair), pair.truth) < 0.05


def test_a_peer_that_gives_up_is_counted(rendered_pairs):
    blank = np.zeros((32, 32), np.uint8)
    records = list(measure_accuracy("blank", [replace(rendered_pairs[0], frame_a=blank, frame_b=blank)]))
    assert [record["gave_up"] for record in records] == [0, 0, 0, 1, 1, 0, 1, 0]
    assert [record["mean_error"] for record in records[:-1]] == pytest.approx([1] * 7)


@pytest.mark.parametrize("name", WITH_POSELIB)
def test_the_five_point_peers_see_through_parallax(name):
    (pair,) = render_pairs(1, travel=0.05, heading=(1, 0, 1))
    assert normalised_error(WITH_POSELIB[name](pair), pair.truth) < 0.15 < normalised_error(peers.dis(pair), pair.truth)


def test_accuracy_is_what_estimate_reports(pixro, pair_files):
    records = pixro("bench", "accuracy", "--pairs", "pairs.csv", "--json").records
    assert [record["method"] for record in records] == [*METHODS, *WITH_POSELIB]
    for record in records[:2]:
        results = pixro("estimate", "--pairs", "pairs.csv", "--preset", record["method"], "--json").records
        assert record["mean_error"] == pytest.approx(np.mean([result["normalised_error"] for result in results]))


def test_every_part_runs_on_rendered_scenes(pixro):
    records = pixro("bench", "--size", 8, "--count", 1, "--frames", 3, "--repeats", 1, "--json").records
    speed, scaling, accuracy, track = ([record for record in records if record["benchmark"] == part] for part in PARTS)
    assert {"OpenCV ECC", "APyTypes", "fxpmath"} <= {record["rival"] for record in speed}
    assert all(record["speedup"] == pytest.approx(record["rival_ms"] / record["fixed_ms"]) for record in speed)
    assert [record["size"] for record in scaling] == [8, 16, 32]
    assert all(10 < record["peak_mb"] < 1000 for record in scaling)
    assert len(accuracy) == 6 * 7  # 8x8 is too small for local
    assert [record["frames"] for record in track] == [3] * 3
    assert all(record["against_pixro"] == pytest.approx(record["seconds"] / track[0]["seconds"]) for record in track)


def test_each_tracker_follows_a_given_source_and_pixro_needs_no_scipy(pixro, tmp_path):
    footage = render_sequence(12, size=96, height=64, degrees=0.5, fov=50)
    frames, truth = save_footage(footage, tmp_path)
    source = frames, "--fov", 50
    ours, *rivals = pixro("bench", "track", "--source", *source, "--truth", truth, "--repeats", 1, "--json").records
    turned = np.degrees(footage.attitudes[-1].magnitude())
    assert len(rivals) == 2 and all(0 < record["drift_degrees"] < 0.05 * turned for record in (ours, *rivals))
    results = pixro("track", *source, "--truth", truth, "--out", tmp_path / "out.txt", "--json").records
    assert ours["drift_degrees"] == pytest.approx(np.sqrt(np.mean([r["drift_degrees"] ** 2 for r in results])), 1e-3)

    command = ["-X", "importtime", "-m", "pixro_cli", "track", frames, "--out", tmp_path / "out.txt"]
    log = subprocess.run([sys.executable, *command], capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert imported & {"numpy", "scipy", "matplotlib", "tqdm", "cv2"} == {"numpy"}


def test_bad_input_is_refused_before_any_timing(pixro, pair_files):
    Path("untrue.csv").write_text("frame_a,frame_b\na0.png,b0.png\n")
    assert pixro("bench", "--pairs", "untrue.csv").refused("untrue.csv", "truth")
    assert pixro("bench", "--truth", "poses.txt").refused("--source")
    assert pixro("bench", "--source", "absent").refused("absent")
    assert pixro("bench", "track", "--source", ".", "--mask", "a0.png").refused("no mask")
    assert pixro("bench", "sped").refused("'speed'")
