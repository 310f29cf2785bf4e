"""ROS 1 bags, and ROS 2's in MCAP and SQLite."""

import io
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from pixro.errors import InputError, Notice
from pixro.io.calibration.reading import read_calibration
from pixro.io.frames.datasets import find_layout
from pixro.io.frames.sources import open_source
from pixro.optics.pinhole import Camera

pytest.importorskip("rosbags")
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

KINDS = ("a.bag", "mcap", "sqlite3")
CAMERA = Camera(64, 48, 75, 74, 33, 22)
START = 1_700_000_000


def raw(samples, encoding="mono8", padding=0, height=None):
    rows = np.pad(np.ascontiguousarray(samples).reshape(len(samples), -1).view(np.uint8), ((0, 0), (0, padding)))
    size = {"height": height or len(samples), "width": samples.shape[1], "step": rows.shape[1]}
    return "Image", size | {"encoding": encoding, "is_bigendian": samples.dtype.byteorder == ">", "data": rows.ravel()}


def compressed(samples, kind):
    Image.fromarray(samples).save(file := io.BytesIO(), kind, quality=98)
    return "CompressedImage", {"format": f"rgb8; {kind} compressed bgr8", "data": np.frombuffer(file.getvalue(), "u1")}


def info(scale=1.0, distortion=(0, 0, 0, 0, 0)):
    k = np.array([[CAMERA.fx, 0, CAMERA.cx], [0, CAMERA.fy, CAMERA.cy], [0, 0, 1.0]])
    matrices = {"d": np.array(distortion, float), "k": scale * k.ravel(), "r": np.eye(3).ravel()}
    matrices["p"] = scale * np.c_[k * [[0.5], [0.5], [1]], [0, 0, 0]].ravel()
    rest = {"height": 48, "width": 64, "distortion_model": "plumb_bob", "binning_x": 0, "binning_y": 0}
    return "CameraInfo", matrices | rest


def write_bag(path, topics, stamp=lambda index: 50_000_000 * index, compression=None):
    """Frames are stamped 0.05 s apart, and recorded 0.06 s apart."""
    path = Path(path)
    is_ros1 = path.suffix == ".bag"
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    if is_ros1:
        writer = rosbag1.Writer(path)
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[path.name.upper()])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        for topic, messages in topics.items():
            kind = f"sensor_msgs/msg/{messages[0][0]}"
            frame_id = "depth" if "depth" in topic else "camera"
            connection = writer.add_connection(topic, kind, typestore=store)
            for index, (name, fields) in enumerate(messages):
                time = store.types["builtin_interfaces/msg/Time"](*divmod(START * 10**9 + stamp(index), 10**9))
                fields = fields | {"header": store.types["std_msgs/msg/Header"](*[index] * is_ros1, time, frame_id)}
                if name == "CameraInfo":
                    fields = {key.upper() if is_ros1 and len(key) == 1 else key: fields[key] for key in fields}
                    fields["roi"] = store.types["sensor_msgs/msg/RegionOfInterest"](0, 0, 0, 0, False)
                data = (store.serialize_ros1 if is_ros1 else store.serialize_cdr)(store.types[kind](**fields), kind)
                writer.write(connection, (START + 1) * 10**9 + 60_000_000 * index, data)
    return path


@pytest.fixture
def film(waves):
    return [raw(frame) for frame in waves.film8(3, CAMERA)]


@pytest.mark.parametrize("kind", KINDS)
def test_a_bag_is_tracked_with_its_own_calibration(pixro, waves, film, kind):
    path = write_bag(kind, {"/cam/image_raw": film, "/cam/camera_info": [info()]})
    for source in (path, *(path.iterdir() if path.is_dir() else ())):
        ran = pixro("track", source, "--out", "out.txt", "--json")
        assert [record["timestamp"] - START for record in ran.records] == pytest.approx([0.05, 0.1], abs=1e-6)
        assert np.array([record["rotvec"] for record in ran.records]) / waves.STEP == pytest.approx(1, abs=0.05)
        assert pixro("track", path, "--out", source).code == 2


def test_several_topics_need_a_name_in_every_command(pixro, waves, film):
    topics = {"/left/image": film[::-1], "/left/camera_info": [info(0)], "/right/camera_info": [info()]}
    write_bag("a.bag", topics | {"/right/image/compressed": [compressed(f, "png") for f in waves.film8(3, CAMERA)]})
    for command in (["track", "--out", "out.txt"], ["compare", "--source"], ["explore", "--out", "x", "--source"]):
        assert pixro(*command, "a.bag").refused("--topic takes /left/image, /right/image/compressed")
        assert pixro(*command, "a.bag", "--topic", "/imu").refused("no images on '/imu'")
    assert pixro("compare", "--source", "a.bag", "--topic", "/left/image", "--backend", "fixed").code == 0
    track = ("track", "a.bag", "--out", "out.txt", "--json", "--topic")
    assert pixro(*track, "right/image/compressed").records[0]["rotvec"] == pytest.approx(waves.STEP, rel=0.05)
    uncalibrated = pixro(*track, "/left/image")
    assert "assuming a field of view" in uncalibrated.err and uncalibrated.records[0]["rotvec"][0] < 0
    assert pixro("track", ".", "--out", "out.txt", "--topic", "/left/image").refused("--topic is for a ROS bag")
    assert pixro("compare", "--topic", "x").refused("--topic")
    assert pixro("explore", "--out", "x", "--topic", "x").refused("--topic")
    assert pixro("bench", "track", "--source", "a.bag").refused("image files")


def test_rectified_images_take_the_projection(tmp_path, film):
    bent = (-0.2, 0.1, 0, 0, 0)
    path = write_bag(tmp_path / "mcap", {"/image_raw": film, "/image_rect": film, "/camera_info": [info(1, bent)]})
    plain, rectified = (read_calibration(path, topic) for topic in ("/image_raw", "/image_rect"))
    assert (plain.intrinsics, plain.coefficients, plain.resolution) == ((75, 74, 33, 22), bent, (64, 48))
    assert (rectified.intrinsics, rectified.model) == ((37.5, 37, 16.5, 11), "none")


def test_a_camera_info_elsewhere_serves_only_its_own_camera(tmp_path, film):
    own = write_bag(tmp_path / "a.bag", {"/color/image/data": film, "/color/info/camera_info": [info()]})
    assert read_calibration(own).intrinsics == (75, 74, 33, 22)
    other = write_bag(tmp_path / "b.bag", {"/color/image": film, "/depth/camera_info": [info()]})
    assert find_layout(other).calibration is None


@pytest.mark.parametrize("name", ["A.BAG", "a.bag.active"])
def test_a_bag_is_known_by_its_other_names(tmp_path, film, name):
    assert len(list(open_source(write_bag(tmp_path / "b.bag", {"/image": film}).rename(tmp_path / name)))) == 3


@pytest.mark.parametrize("compression", ["FILE", "MESSAGE"])
def test_a_compressed_bag_is_read_from_its_folder(tmp_path, film, compression):
    path = write_bag(tmp_path / "mcap", {"/image": film}, compression=compression)
    assert [frame.image.shape for frame in open_source(path)] == [(48, 64)] * 3
    with pytest.raises(InputError, match="give its folder"):
        open_source(next(path.glob("mcap*")))


def test_every_encoding_gives_the_same_picture(tmp_path):
    y, x = np.mgrid[:16, :20]
    rgb = np.stack([10 + 12 * x, 250 - 9 * y, 5 * (x + y)], axis=-1).astype(np.uint8)
    luma = rgb @ [0.299, 0.587, 0.114]
    gray, other = np.rint(luma).astype(np.uint8), np.full((16, 20), 77, np.uint8)
    eight = {"mono": gray, "rgb": rgb, "bgr": rgb[..., ::-1], "rgba": np.dstack([rgb, other])}
    eight["bgra"] = np.dstack([rgb[..., ::-1], other])
    for order in ("rggb", "bggr", "gbrg", "grbg"):
        eight[f"bayer_{order}"] = rgb[y, x, np.array(["rgb".index(colour) for colour in order])[y % 2 * 2 + x % 2]]
    messages = [raw(samples, f"{name}8", padding) for name, samples in eight.items() for padding in (0, 3)]
    for order in "<>":
        messages += [raw((eight[name] * 256.0 + 128).astype(f"{order}u2"), f"{name}16") for name in eight]
    messages += [raw(gray, "8UC1"), raw(rgb[..., ::-1], "8UC3"), raw((luma * 257).astype("u2"), "16UC1")]
    messages += [raw((luma / 255).astype("f4"), "32FC1"), raw(np.vstack([gray, other[:8]]), "nv21", height=16)]
    messages += [raw(np.dstack([other, gray]), "yuv422"), raw(np.dstack([gray, other]), "yuv422_yuy2")]
    packed = [compressed(rgb, "jpeg"), compressed(rgb, "png"), compressed((luma * 257).astype("u2"), "png")]
    for name, each in (("a.bag", messages), ("b.bag", packed)):
        frames = list(open_source(write_bag(tmp_path / name, {"/image": each})))
        for frame, (_, fields) in zip(frames, each, strict=True):
            assert frame.image[1:-1, 1:-1] == pytest.approx(luma[1:-1, 1:-1] / 255, abs=0.01), fields.get("encoding")


def test_bad_messages_do_not_end_the_track(tmp_path, film):
    odd = [("Image", film[0][1] | change) for change in ({"encoding": "h264"}, {"height": 99}, {"step": 8})]
    path = write_bag(tmp_path / "a.bag", {"/image": [*film, *odd, film[0]]}, lambda n: [0, 2, 1, 3, 4, 5, 6][n] * 10**6)
    _, _, late, unknown, short, narrow, last = (frame.image for frame in open_source(path))
    assert "not after" in str(late) and "'h264' is not supported" in str(unknown)
    assert "no 64x99 image" in str(short) and isinstance(narrow, InputError) and last.shape == (48, 64)


def test_frames_without_stamps_take_the_times_of_recording(tmp_path, film):
    path = write_bag(tmp_path / "a.bag", {"/image": film}, lambda index: -START * 10**9)
    with pytest.warns(Notice, match="times of recording"):
        assert [frame.timestamp - START for frame in open_source(path)] == pytest.approx([1, 1.06, 1.12])


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_bag_never_ends_in_silence(pixro, film, kind):
    path = write_bag(kind, {"/image": film * 10})
    file = next(path.glob(f"{kind}*")) if path.is_dir() else path
    data = file.read_bytes()
    for size in (len(data) - 3000, len(data) // 2, 0):
        file.write_bytes(data[:size])
        ran = pixro("track", path, "--out", "out.txt")
        assert any(cause in ran.err for cause in ("not a readable bag", "frames are lost", "damaged message"))


def test_other_refusals(pixro, monkeypatch):
    write_bag("a.bag", {"/camera_info": [info()]})
    assert pixro("track", "a.bag", "--out", "out.txt").refused("no Image")
    assert pixro("track", "b.bag", "--out", "out.txt").refused("No such file")
    monkeypatch.setitem(sys.modules, "rosbags", None)
    assert pixro("track", "a.bag", "--out", "out.txt").refused("'ros' extra")


@pytest.mark.parametrize("kind", KINDS)
def test_memory_does_not_grow_with_the_bag(tmp_path, kind):
    frame, peaks = np.zeros((400, 500), np.uint8), []
    for count in (2, 20, 80):  # the first warms up
        (tmp_path / str(count)).mkdir()
        path = write_bag(tmp_path / str(count) / kind, {"/image": [raw(frame)] * count})
        tracemalloc.start()
        assert sum(1 for _ in open_source(path)) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 3 * frame.size
