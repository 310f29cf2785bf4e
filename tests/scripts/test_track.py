import csv
from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from pixro.backends import Solver
from pixro.io.poses.trajectory import Truth
from pixro.optics.pinhole import Camera
from pixro.problem import angle_between
from pixro.scenes.rendering import render_pairs

FRAMES = 12
TRACK = ("track", "frames", "--fov", 60)
both_methods = pytest.mark.parametrize("method", [[], ["--chain"]], ids=["keyframes", "chain"])


def _matrix(camera):
    return np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1]])


@pytest.fixture(scope="module")
def footage():
    """Camera-to-world orientations along a curve, and the views of two scenes from them."""
    times = np.arange(FRAMES)[:, None]
    orientations = Rotation.from_rotvec(times * [0, 1.2, 0.5] + times**2 * [0.08, 0, 0], degrees=True)
    narrow = np.linalg.inv(_matrix(Camera.from_fov(128, 128)))

    def view(scene, matrix):
        warp = _matrix(scene.camera) @ matrix @ narrow
        seen = cv2.warpPerspective(scene.frame_a, warp, (128, 128), flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP)
        return Image.fromarray(seen).reduce(4)

    scenes = render_pairs(2, size=256, fov=100)
    return orientations, [[view(scene, matrix) for matrix in orientations.as_matrix()] for scene in scenes]


@pytest.fixture(autouse=True)
def files(footage, tmp_path):
    orientations, (views, _) = footage
    (tmp_path / "frames").mkdir()
    for index, view in enumerate(views):
        view.save(tmp_path / "frames" / f"frame{index}.png")
    poses = np.column_stack([np.arange(FRAMES), np.zeros((FRAMES, 3)), orientations.as_quat()])
    np.savetxt(tmp_path / "truth.txt", poses)


def error_degrees(trajectory, first=0, last=FRAMES - 1):
    motions = (Truth(Path(name)).between(first, last) for name in (trajectory, "truth.txt"))
    return np.degrees(angle_between(*motions))


@pytest.fixture
def solved(monkeypatch):
    """The pairs that reach the back end."""
    pairs, solve = [], Solver.run
    monkeypatch.setattr(Solver, "run", lambda self, pair: pairs.append(pair) or solve(self, pair))
    return pairs


def test_the_trajectory_follows_the_truth(pixro):
    ran = pixro(*TRACK, "--out", "out.txt", "--truth", "truth.txt", "--plot", "out.png")
    assert ran.code == 0 and f"{FRAMES - 1} ok" in ran.out and f"error in degrees over {FRAMES - 1}" in ran.out
    assert len(np.loadtxt("out.txt")) == FRAMES and error_degrees("out.txt") < 0.5
    assert np.asarray(Image.open("out.png")).std() > 10


def test_the_drift_is_that_of_the_trajectory(pixro):
    ran = pixro(*TRACK, "--out", "out.txt", "--truth", "truth.txt", "--json")
    drifts = [error_degrees("out.txt", last=last) for last in range(1, FRAMES)]
    assert [result["drift_degrees"] for result in ran.records] == pytest.approx(drifts, abs=1e-5)
    assert f"RMS {np.sqrt(np.mean(np.square(drifts))):.4f}, final {drifts[-1]:.4f}" in ran.err
    written = Rotation.from_quat(np.loadtxt("out.txt")[1:, 4:])
    assert (written * Rotation.from_quat([result["attitude"] for result in ran.records])).magnitude().max() < 1e-7


def test_frames_are_matched_with_the_last_keyframe(pixro):
    results, key = pixro(*TRACK, "--out", "out.txt", "--json").records, "frame0.png"
    for result in results:
        assert result["matched_with"] == key
        key = result["frame_b"] if result["keyframe"] else key
    assert 0 < sum(result["keyframe"] for result in results) < len(results) / 2


@pytest.mark.parametrize("flags", ["--preset fast", "--subset 0.5", "--backend float --gradient warped"])
def test_a_method_without_keyframes_chains_pairs_and_says_so(pixro, flags):
    plain, chained = (pixro(*TRACK, "--out", "out.txt", "--json", *flags.split(), *more) for more in ([], ["--chain"]))
    assert "has no keyframes" in plain.err and "keyframes" not in chained.err
    assert [result["rotvec"] for result in plain.records] == [result["rotvec"] for result in chained.records]


def test_iterations_are_those_of_a_full_solve(pixro):
    ran = pixro(*TRACK, "--out", "out.txt", "--json", "--iterations", 8)
    assert ran.records[0]["iterations"] == 8 and "those of a full solve" in ran.err


def test_each_chained_pair_starts_from_the_last_motion(pixro, solved):
    results = pixro(*TRACK, "--chain", "--out", "out.csv", "--json").records
    assert [result["frame_b"] for result in results] == [f"frame{index}.png" for index in range(1, FRAMES)]
    assert [pair.start.tolist() for pair in solved] == [[0, 0, 0], *(result["rotvec"] for result in results[:-1])]
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [float(row["ry"]) for row in rows[1:]] == pytest.approx([result["rotvec"][1] for result in results])


@pytest.mark.parametrize(
    ("spoil", "status"),
    [
        (lambda path, other: path.write_text("not an image"), "unreadable"),
        (lambda path, other: other.resize((20, 20)).save(path), "unreadable"),
        (lambda path, other: Image.new("L", (32, 32), 255).save(path), "no_texture"),
        (lambda path, other: other.save(path), None),
    ],
    ids=["damaged", "resized", "flash", "another scene"],
)
@both_methods
def test_one_bad_frame_leaves_no_error_in_the_track(pixro, footage, spoil, status, method):
    spoil(Path("frames/frame5.png"), footage[1][1][5])
    ran = pixro(*TRACK, *method, "--out", "out.txt", "--json")
    (bad,) = (result for result in ran.records if result["status"] != "ok")
    assert ran.code == 0 and bad["frame_b"] == "frame5.png" and status in (bad["status"], None)
    assert ran.records[5]["matched_with"] == ("frame4.png" if method else ran.records[3]["matched_with"])
    assert error_degrees("out.txt") < 0.5


@both_methods
def test_a_track_goes_on_after_a_cut(pixro, footage, method):
    for index in range(5, FRAMES):
        footage[1][1][index].save(f"frames/frame{index}.png")
    results = pixro(*TRACK, *method, "--out", "out.txt", "--json").records
    assert [result["frame_b"] for result in results if result["status"] != "ok"] == ["frame5.png"]
    assert error_degrees("out.txt", first=5) < 0.5


@both_methods
def test_a_blank_first_frame_does_not_hold_the_track(pixro, method):
    Image.new("L", (32, 32)).save("frames/frame0.png")
    assert pixro(*TRACK, *method, "--out", "out.txt").code == 0
    assert error_degrees("out.txt", first=1) < 0.5


def test_an_interrupted_run_leaves_what_it_had(pixro, monkeypatch, solved):
    solve = Solver.run

    def interrupt_the_fifth(self, pair):
        if len(solved) == 4:
            raise KeyboardInterrupt
        return solve(self, pair)

    monkeypatch.setattr(Solver, "run", interrupt_the_fifth)
    assert pixro(*TRACK, "--chain", "--out", "out.txt", "--plot", "out.svg").code == 130
    assert len(np.loadtxt("out.txt")) == 5 and error_degrees("out.txt", last=4) < 0.3
    assert "<svg" in Path("out.svg").read_text()


def test_a_video_gives_the_same_motions_as_its_frames(pixro, footage):
    av = pytest.importorskip("av", reason="the video extra is absent")
    with av.open("clip.mkv", "w") as container:
        stream = container.add_stream("ffv1", rate=10, width=32, height=32, pix_fmt="gray")
        for view in footage[1][0]:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(np.asarray(view), "gray")))
        container.mux(stream.encode())
    video, folder = (pixro("track", source, "--out", "out.txt", "--json").records for source in ("clip.mkv", "frames"))
    assert [result["rotvec"] for result in video] == [result["rotvec"] for result in folder]
    assert video[0]["timestamp"] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("argv", "cause"),
    [
        ("absent", "absent"),
        ("one.txt", "at least 2 readable frames"),
        ("frames --estimates", "is for core"),
        ("frames --gradient warped", "gradient"),
        ("frames --intrinsics 500,500,320,240", "principal point"),
        ("frames --truth one.txt", "one.txt"),
        ("frames --truth truth.txt --out truth.txt", "would overwrite"),
        ("one.txt --out one.txt", "would overwrite"),
        ("frames --out frames/new.png", "not an image"),
        ("frames --plot frames/new.png", "taken for a frame"),
        ("frames --plot plot.xyz", ".png"),
    ],
)
def test_bad_input_leaves_an_earlier_trajectory_alone(pixro, argv, cause):
    Path("out.txt").write_text("earlier")
    Path("one.txt").write_text("0 frames/frame0.png\n1 frames/absent.png\n")
    assert pixro("track", "--out", "out.txt", *argv.split()).refused(cause)
    assert Path("out.txt").read_text() == "earlier"


def test_a_truth_for_other_times_is_pointed_out(pixro):
    Path("later.txt").write_text("100 0 0 0 0 0 0 1\n101 0 0 0 0 0 0 1\n")
    assert "cover no pair" in pixro(*TRACK, "--out", "out.txt", "--truth", "later.txt").err


def test_a_hand_held_camera_is_tracked_within_a_third_of_a_degree(pixro, shared_data, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there
    evo = pytest.importorskip("evo.tools.file_interface", reason="evo is absent")
    folder = shared_data / "tum_fr1_rpy"
    camera = ("--intrinsics", "258.65,258.25,159.05,127.40", "--size", 128)
    ran = pixro("track", folder, *camera, "--truth", folder / "groundtruth.txt", "--out", "tum.txt", "--json")
    trajectory, truth = evo.read_tum_trajectory_file("tum.txt"), Truth(folder / "groundtruth.txt")
    assert trajectory.num_poses == 240 and trajectory.check()[0]
    poses, times = Rotation.from_matrix(np.array(trajectory.poses_se3)[:, :3, :3]), trajectory.timestamps
    true_motions = [truth.between(*times[index : index + 2]) for index in range(len(times) - 1)]
    in_the_file = np.degrees(angle_between((poses[1:].inv() * poses[:-1]).as_rotvec(), true_motions))
    assert np.median(in_the_file) <= 0.32 and in_the_file.max() < 1
    assert [result["error_degrees"] for result in ran.records] == pytest.approx(in_the_file, abs=1e-3)
