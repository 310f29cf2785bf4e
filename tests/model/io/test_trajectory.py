import csv
import os

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pixro.errors import CrashError, InputError, Notice
from pixro.io.frames.lists import read_frame_list
from pixro.io.pair_tables import read_pairs
from pixro.io.poses.trajectory import TrajectoryWriter, Truth

STEPS = np.array([[0.3, 0, 0], [0, 0.2, 0.1]])


def write(writer):
    writer.add(10.0, "=a.png")
    writer.add(10.1, "b.png", STEPS[0], "ok", "=a.png")
    writer.skip(10.15, "two\nlines.png", "unreadable")
    writer.add(10.2, "c.png", STEPS[1], "no_texture", "b.png", attitude_ok=False)


def test_evo_reads_camera_to_world_poses_before_the_file_is_closed(tmp_path):
    evo = pytest.importorskip("evo.tools.file_interface")
    with TrajectoryWriter(tmp_path / "new" / "out.txt") as writer:
        write(writer)
        trajectory = evo.read_tum_trajectory_file(writer.path)
    assert trajectory.check()[0]
    assert list(trajectory.timestamps) == [10, 10.1, 10.2]
    in_world = np.array([1.0, 2, 3])
    in_last_camera = Rotation.from_rotvec(STEPS[1]).apply(Rotation.from_rotvec(STEPS[0]).apply(in_world))
    assert trajectory.poses_se3[2][:3, :3] @ in_last_camera == pytest.approx(in_world)


def test_csv_rows(tmp_path):
    with TrajectoryWriter(tmp_path / "out.CSV") as writer:
        write(writer)
        with writer.path.open(newline="") as file:
            rows = list(csv.DictReader(file))
    assert [list(row.values())[-2:] for row in rows] == [
        ["", "true"],
        ["'=a.png", "true"],
        ["", "false"],
        ["b.png", "false"],
    ]
    assert [row["frame"] for row in rows] == ["'=a.png", "b.png", "two\nlines.png", "c.png"]
    assert [row["status"] for row in rows] == ["ok", "ok", "unreadable", "no_texture"]
    assert [row["rx"] for row in rows] == ["", "0.3", "", "0.0"]
    assert float(rows[1]["qx"]) == pytest.approx(-np.sin(0.15))


def test_an_existing_file_survives_until_the_first_pose(tmp_path):
    (tmp_path / "out.txt").write_text("old")
    with TrajectoryWriter(tmp_path / "out.txt") as writer:
        writer.skip(0, "a.png", "unreadable")
    assert (tmp_path / "out.txt").read_text() == "old"
    for path in (tmp_path, tmp_path / "out.txt" / "below.txt"):
        with pytest.raises(InputError, match="cannot write"):
            TrajectoryWriter(path).add(0, "a.png")


@pytest.mark.parametrize("earlier", [None, "old"])
def test_two_writers_of_one_file_leave_one_whole_trajectory(tmp_path, earlier):
    path = tmp_path / "out.txt"
    if earlier:
        path.write_text(earlier)
    with TrajectoryWriter(path) as first, TrajectoryWriter(path) as second:
        for time in range(4):
            first.add(time, "a.png")
            second.add(100 + time, "b.png")
    assert np.loadtxt(path)[:, 0].tolist() in ([0, 1, 2, 3], [100, 101, 102, 103])
    assert list(tmp_path.iterdir()) == [path]


def test_a_failure_keeps_both_the_old_rows_and_the_new(tmp_path):
    (path := tmp_path / "out.txt").write_text("old")
    with pytest.warns(Notice, match="rows so far"), pytest.raises(CrashError), TrajectoryWriter(path) as writer:
        write(writer)
        raise CrashError
    (partial,) = tmp_path.glob("out.partial-*.txt")
    assert path.read_text() == "old" and len(np.loadtxt(partial)) == 3
    assert "c.png: attitude_ok is false from here" in partial.read_text()


def test_a_link_a_files_mode_and_a_pipe_stay_what_they_are(tmp_path):
    real, link, pipe = (tmp_path / name for name in ("real.txt", "link.txt", "pipe"))
    real.touch(0o600)
    link.symlink_to(real)
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        for path in (link, pipe):
            with TrajectoryWriter(path) as writer:
                write(writer)
        assert reader.read() == real.read_text() != ""
    assert link.is_symlink() and pipe.is_fifo() and real.stat().st_mode & 0o777 == 0o600


def test_truth_interpolates_but_not_outside_or_across_a_gap(tmp_path):
    with TrajectoryWriter(tmp_path / "truth.txt") as writer:
        write(writer)
        writer.add(15, "d.png", STEPS[0])
    truth = Truth(writer.path)
    assert truth.between(10.1, 10.15) == pytest.approx(STEPS[1] / 2, abs=1e-7)
    assert truth.between(10.2, 15) == pytest.approx(STEPS[0], abs=1e-7)
    assert [truth.between(10, time) for time in (9.9, 12, 15.1)] == [None] * 3


def test_truth_matches_the_shared_pairs(shared_data):
    folder = shared_data / "tum_fr1_rpy"
    truth = Truth(folder / "groundtruth.txt")
    listing = read_frame_list(folder / "rgb.txt")
    times = dict(zip(map(listing.locate, listing.names), listing.stamps, strict=True))
    rows = read_pairs(folder / "pairs.csv")
    assert len(rows) == 239
    for row in rows:
        assert truth.between(times[row.path_a], times[row.path_b]) == pytest.approx(row.truth, abs=1e-6)
