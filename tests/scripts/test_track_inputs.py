"""Data sets in their published layouts, with a camera that is mounted at an angle to the body."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from pixro.optics.pinhole import Camera

CAMERAS = (Camera(64, 48, 56, 55, 32.5, 23), Camera(64, 48, 70, 70, 31, 24))
MOUNTS = Rotation.from_rotvec([[0.2, -0.3, 1.5], [1.0, 0.4, -0.6]])  # camera to body
MARKERS = Rotation.from_rotvec([2.0, 0, 0.7])  # to body
START = 1_403_636_579_763_555_584
EUROC_TRUTH = "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z []"
EUROC_STATE = "".join(f", {name}_{axis} [u]" for name in ("v_RS_R", "b_w_RS_S", "b_a_RS_S") for axis in "xyz")
FRAMES = 5


def body(frame):
    """Body to world."""
    turn = Rotation.from_rotvec([0.9 * frame, 0.5 * frame - 0.2 * frame**2, 0.3 * frame**2], degrees=True)
    return Rotation.from_rotvec([0.5, 1, -0.4]) * turn


def transform(rotation):
    return np.vstack([np.column_stack([rotation.as_matrix(), [0.1, 0.2, 0.3]]), [0, 0, 0, 1]])


def write(path, *lines):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text("\r\n".join(lines) + "\r\n")


def t_bs(rotation):
    return f"T_BS:\n  cols: 4\n  rows: 4\n  data: {transform(rotation).ravel().tolist()}"


def film(waves, folder, names, camera, mount, white=255):
    Path(folder).mkdir(parents=True)
    for frame, name in enumerate(names):
        image = white * waves.seen(waves.rays(camera), (body(frame) * mount).inv())
        Image.fromarray(np.rint(image).astype(np.min_scalar_type(white))).save(f"{folder}/{name}")


def write_mav(waves, white=255):
    stamps = [START + 50_000_000 * frame for frame in range(FRAMES)]
    for index, camera in enumerate(CAMERAS):
        film(waves, f"set/mav0/cam{index}/data", [f"{stamp}.png" for stamp in stamps], camera, MOUNTS[index], white)
        write(f"set/mav0/cam{index}/data.csv", "#timestamp [ns],filename", *(f"{t},{t}.png" for t in stamps))


def write_truth(sensor, header, mount, more=""):
    """At 200 Hz, and never at a frame's time."""
    rows = []
    for frame in np.arange(-0.25, FRAMES, 0.1):
        x, y, z, w = (body(frame) * mount).as_quat()
        rows.append(f"{START + round(50_000_000 * frame)},1,2,3,{w:.6f},{x:.6f},{y:.6f},{z:.6f}{more}")
    write(f"set/mav0/{sensor}/data.csv", header, *rows)


def lens(camera):
    return (
        f"camera_model: pinhole\nintrinsics: [{camera.fx}, {camera.fy}, {camera.cx}, {camera.cy}] #fu, fv, cu, cv\n"
        "resolution: [64, 48]\ndistortion_model: radial-tangential\ndistortion_coefficients: [1e-4, 0, 0, 0]"
    )


@pytest.fixture
def errors(pixro):
    """Each step's error in degrees, and the run."""

    def track(argv):
        ran = pixro("track", "--out", "out.txt", "--json", *argv.split())
        assert ran.code == 0, ran.err
        return np.array([record["error_degrees"] for record in ran.records]), ran

    return track


@pytest.fixture
def euroc(waves, pixro):
    write_mav(waves)
    for index, camera in enumerate(CAMERAS):
        write(f"set/mav0/cam{index}/sensor.yaml", "%YAML:1.0", "sensor_type: camera", t_bs(MOUNTS[index]), lens(camera))
    write_truth("state_groundtruth_estimate0", EUROC_TRUTH + EUROC_STATE, Rotation.identity(), ",0" * 9)
    write("set/mav0/state_groundtruth_estimate0/sensor.yaml", t_bs(Rotation.identity()))
    write_truth("vicon0", EUROC_TRUTH, MARKERS)
    write("set/mav0/vicon0/sensor.yaml", "sensor_type: pose", t_bs(MARKERS))


@pytest.mark.parametrize(
    "argv",
    [
        "set --truth set",
        "set/mav0 --camera cam1 --truth set/mav0/state_groundtruth_estimate0/data.csv",
        "set/mav0 --calib set/mav0/cam1/sensor.yaml --truth set/mav0",
        "set/mav0/cam0/data.csv --truth set/mav0/vicon0",
    ],
)
def test_euroc(euroc, errors, argv):
    found, ran = errors(f"{argv} --truth-frame body")
    assert len(found) == FRAMES - 1 and found.max() < 0.05 and "far better" not in ran.err
    assert ran.records[0]["timestamp"] == pytest.approx(START / 1e9 + 0.05, abs=1e-6, rel=0)


def test_a_truth_in_the_wrong_frame_shows_and_is_pointed_out(euroc, errors):
    found, ran = errors("set --truth set")
    assert found.min() > 0.5 and "far better" in ran.err and "give --truth-frame body" in ran.err


def test_tum_vi(waves, errors):
    write_mav(waves, white=65535)
    write_truth("mocap0", EUROC_TRUTH.replace("timestamp", "timestamp [ns]"), Rotation.identity())
    chain = (
        f"cam{index}:\nT_cam_imu: {transform(MOUNTS[index].inv()).tolist()}\n{lens(camera)}".replace("\n", "\n  ")
        for index, camera in enumerate(CAMERAS)
    )
    write("set/dso/camchain.yaml", *chain)
    for camera in ("", "--camera cam1"):
        found, ran = errors(f"set {camera} --truth set --truth-frame body")
        assert found.max() < 0.05 and "using the data set's calibration" in ran.err


@pytest.fixture
def kitti(waves, pixro):
    rows = []
    for index, camera in zip((0, 2), CAMERAS, strict=True):
        film(waves, f"sequences/00/image_{index}", [f"{frame:06}.png" for frame in range(FRAMES)], camera, MOUNTS[0])
        projection = (camera.fx, 0, camera.cx, -38 * index, 0, camera.fy, camera.cy, 0, 0, 0, 1, 0)
        rows.append(f"P{index}: " + " ".join(f"{value:.12e}" for value in projection))
    write("sequences/00/calib.txt", *rows, "Tr: " + " ".join(map(str, transform(MARKERS)[:3].ravel())))
    write("sequences/00/times.txt", *(f"{0.1037 * frame:e}" for frame in range(FRAMES)))
    poses = ((body(0) * MOUNTS[0]).inv() * body(frame) * MOUNTS[0] for frame in range(FRAMES))
    write("poses/00.txt", *(" ".join(f"{value:e}" for value in transform(pose)[:3].ravel()) for pose in poses))


@pytest.mark.parametrize(
    "argv",
    [
        "sequences/00 --calib sequences/00/calib.txt --camera P0",
        "sequences/00 --camera P2",
        "sequences/00/image_2",
        "sequences/00/times.txt",
    ],
)
def test_kitti(kitti, errors, argv):
    found, ran = errors(f"{argv} --truth poses/00.txt")
    assert len(found) == FRAMES - 1 and found.max() < 0.05
    assert ran.records[-1]["timestamp"] == pytest.approx(0.1037 * (FRAMES - 1))


def test_kitti_s_poses_go_by_number_when_frames_or_times_are_missing(kitti, errors):
    Path("sequences/00/image_0/000001.png").rename("kept.png")
    assert errors("sequences/00 --truth poses/00.txt")[0].max() < 0.05
    Path("kept.png").rename("sequences/00/image_0/000001.png")
    Path("sequences/00/times.txt").unlink()
    assert errors("sequences/00 --calib sequences/00/calib.txt --camera P0 --truth poses/00.txt")[0].max() < 0.05


@pytest.mark.parametrize(
    ("argv", "cause"),
    [
        ("sequences/00 --camera P1", "no frames in image_1, only in image_0, image_2"),
        ("sequences/00 --truth poses/00.txt --truth-frame body", "calib.txt has none"),
        ("sequences/00 --truth poses", "is a folder with none of"),
        ("sequences/00 --out sequences/00/times.txt", "would overwrite"),
        ("sequences/00 --out sequences/00/calib.txt", "would overwrite"),
    ],
)
def test_a_refusal_is_one_line_although_there_was_more_to_say(kitti, pixro, argv, cause):
    assert pixro("track", "--out", "out.txt", *argv.split()).refused(cause)


def test_bars_and_a_mask_among_the_frames(waves, pixro):
    Path("frames").mkdir()
    for index, image in enumerate(waves.film8(4, Camera.from_fov(96, 72))):
        image[:9], image[60:, 20:70] = 0, 200
        Image.fromarray(image).save(f"frames/{index}.png")
    mask = np.ones((72, 96), bool)
    mask[60:, 20:70] = False
    Image.fromarray(mask).save("frames/mask.png")
    ran = pixro("track", "frames", "--fov", 60, "--mask", "frames/mask.png", "--out", "out.txt", "--json", "--fps", 10)
    assert [record["timestamp"] for record in ran.records] == pytest.approx([0.1, 0.2, 0.3])
    assert max(waves.miss(record["rotvec"]) for record in ran.records) < 0.05
    assert ran.err.count("leaving out black bars") == 1


@pytest.mark.parametrize(
    "argv",
    [
        "day/drive_sync",
        "day/drive_sync --camera P_rect_02",
        "day/drive_sync/image_02/data",
        "day/drive_extract/image_00",
    ],
)
def test_kitti_raw(waves, pixro, argv):
    rows = ["calib_time: 09-Jan-2012 13:57:47"]
    for index, rectified, raw in zip(("00", "02"), CAMERAS, CAMERAS[::-1], strict=True):
        for drive, camera in (("drive_sync", rectified), ("drive_extract", raw)):
            folder = f"day/{drive}/image_{index}"
            film(waves, f"{folder}/data", [f"{frame:010}.png" for frame in range(3)], camera, MOUNTS[0])
            times = ("26 23:59:59.900000000", "27 00:00:00.003500000", "27 00:00:00.107000000")
            write(f"{folder}/timestamps.txt", *(f"2011-09-{time}" for time in times))
        rows += [f"S_{index}: 64 48", f"K_{index}: {raw.fx} 0 {raw.cx} 0 {raw.fy} {raw.cy} 0 0 1"]
        rows += [f"D_{index}: 1e-4 0 0 0 0", f"S_rect_{index}: 64 48"]
        rows += [f"P_rect_{index}: {rectified.fx} 0 {rectified.cx} 9 0 {rectified.fy} {rectified.cy} 0 0 0 1 0"]
    write("day/calib_cam_to_cam.txt", *rows)
    first, second = pixro("track", "--out", "out.txt", "--json", *argv.split()).records
    assert [first["timestamp"] - 1317081600, second["timestamp"] - 1317081600] == pytest.approx(
        [0.0035, 0.107], abs=1e-6
    )
    assert first["rotvec"] == pytest.approx(((body(1) * MOUNTS[0]).inv() * body(0) * MOUNTS[0]).as_rotvec(), abs=5e-4)


@pytest.mark.parametrize("source", ["set", "sequences/00"])
def test_missing_frames_are_counted_in_one_line(euroc, kitti, pixro, source):
    folder = Path("set/mav0/cam0/data" if source == "set" else "sequences/00/image_0")
    gone = sorted(folder.iterdir())[2:]
    for file in gone:
        file.unlink()
    ran = pixro("track", source, "--out", "out.txt")
    (line,) = (line for line in ran.err.splitlines() if "skipped" in line)
    assert ran.code == 0 and "3 of its 5 frames" in line and line.endswith(f" {gone[0]}")
