import sys
import tracemalloc

import numpy as np
import pytest
from PIL import Image

from pixro.errors import InputError, Notice
from pixro.io.frames.sources import open_source


def save(path, value, dtype=np.uint8, shape=(4, 6)):
    Image.fromarray(np.full(shape, value, dtype)).save(path)


def write_video(path, images, codec="mpeg4", pixels="yuv420p", rotation=0, damaged=None):
    av = pytest.importorskip("av")
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=10)
        stream.height, stream.width = images[0].shape
        stream.pix_fmt = pixels
        if rotation:
            stream.set_display_rotation(rotation)
        layout = "gray" if images[0].dtype == np.uint8 else "gray16le"
        for index, image in enumerate(images):
            for packet in stream.encode(av.VideoFrame.from_ndarray(image, format=layout)):
                if index == damaged:
                    packet.update(bytes(packet.size))
                container.mux(packet)
        container.mux(stream.encode())
    return path


def test_a_folder_comes_in_natural_order(tmp_path):
    for name in ("frame10.png", "Frame2.PNG", "frame1.png", "._frame1.png"):
        save(tmp_path / name, 0)
    (tmp_path / "notes.txt").touch()
    source = open_source(tmp_path)
    assert source.length == 3
    assert [(f.timestamp, f.name) for f in source] == [
        (0, "frame1.png"),
        (1, "Frame2.PNG"),
        (2, "frame10.png"),
    ]


def test_names_that_are_times(tmp_path):
    for name in ("7.5.png", "7.25.png", "10.0.png"):
        save(tmp_path / name, 0)
    assert [frame.timestamp for frame in open_source(tmp_path)] == [7.25, 7.5, 10]


def test_a_dataset_folder_stands_for_its_list(tmp_path):
    (tmp_path / "rgb").mkdir()
    save(tmp_path / "rgb" / "a.png", 0)
    (tmp_path / "rgb.txt").write_text("4.5 rgb/a.png")
    assert [(frame.timestamp, frame.name) for frame in open_source(tmp_path)] == [(4.5, "rgb/a.png")]


def test_bad_frames_do_not_end_the_stream(tmp_path):
    save(tmp_path / "a.png", 51)
    save(tmp_path / "small.png", 0, shape=(2, 2))
    (tmp_path / "broken.png").write_text("no")
    (tmp_path / "list.txt").write_text("1 missing.png\n2 a.png\n3 broken.png\n4 small.png\n5 a.png")
    with pytest.warns(Notice, match="skipped 1 of its 5 frames"):
        missing, first, broken, small, last = (frame.image for frame in open_source(tmp_path / "list.txt"))
    assert first[0, 0] == last[0, 0] == pytest.approx(0.2)
    assert "No such file" in str(missing)
    assert "not a PNG" in str(broken)
    assert "is 2x2, but the frames before it are 6x4" in str(small)


def test_a_dark_start_gets_the_scale_of_the_whole_track(tmp_path):
    for index, value in enumerate((200, 1000, 4095)):
        save(tmp_path / f"{index}.png", value, np.uint16)
    assert [frame.image[0, 0] * 4095 for frame in open_source(tmp_path)] == pytest.approx([200, 1000, 4095])


def test_memory_does_not_grow_with_the_frames(tmp_path):
    for index in range(40):
        save(tmp_path / f"{index}.png", index, np.uint16, (200, 250))
    tracemalloc.start()
    count = sum(1 for _ in open_source(tmp_path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 40
    assert peak < 12 * 200 * 250 * 4


@pytest.mark.parametrize("rotation", [0, 90, -90, 180])
def test_a_video_comes_upright_with_its_times(tmp_path, rotation):
    image = np.full((32, 48), 30, np.uint8)
    image[:16, :16] = 220
    source = open_source(write_video(tmp_path / "a:b.mp4", [image] * 3, rotation=rotation))
    frames = list(source)
    assert source.length == 3
    assert [frame.timestamp for frame in frames] == pytest.approx([0, 0.1, 0.2])
    assert frames[2].image == pytest.approx(np.rot90(image, rotation // 90) / 255, abs=0.02)


@pytest.mark.parametrize(("pixels", "white"), [("gray16le", 4095), ("yuv420p10le", 65535)])
def test_deep_video(tmp_path, pixels, white):
    images = [np.full((16, 16), value, np.uint16) for value in (800, 4000)]
    frames = open_source(write_video(tmp_path / "a.mkv", images, "ffv1", pixels))
    assert [frame.image[0, 0] for frame in frames] == pytest.approx([800 / white, 4000 / white], abs=0.002)


def test_a_damaged_video_frame_does_not_end_the_stream(tmp_path, capfd):
    path = write_video(tmp_path / "a.avi", [np.zeros((16, 16), np.uint8)] * 4, "mjpeg", "yuvj420p", damaged=1)
    assert [isinstance(frame.image, InputError) for frame in open_source(path)] == [False, True, False, False]
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.mp4", "no", "not a readable video|av is not installed"),
        ("a.pgm", "P2 2 2 9 1 2 3 4", "one image"),
        ("a.txt", "1 gone.png", "none of the files"),
        ("a.mp4", None, "No such file"),
    ],
)
def test_refusals(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=cause):
        open_source(tmp_path / name)


def test_without_pyav_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    (tmp_path / "a.mp4").touch()
    with pytest.raises(InputError, match="'video' extra"):
        open_source(tmp_path / "a.mp4")


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("image_0_%d.png", "image_1_%d.png"),
        ("%d_0.png", "%d_1.png"),
        ("left%d.png", "right%d.png"),
        ("%d.png", "%d_depth.png"),
        ("%d.jpg", "%d.png"),
        ("cam01-%d.png", "cam02-%d.png"),
        ("18285621-%d.png", "19061245-%d.png"),
    ],
)
@pytest.mark.parametrize("count", [3, 12])
def test_two_series_in_a_folder_are_named_and_each_can_be_read(tmp_path, one, other, count):
    for index in range(count):
        save(tmp_path / (one % index), 0)
        save(tmp_path / (other % index), 0)
    with pytest.raises(InputError, match=f"several series of frames, {one} and {other}"):
        open_source(tmp_path)
    for series in (one, other):
        assert [frame.name for frame in open_source(tmp_path / series)] == [series % index for index in range(count)]


def test_cameras_need_not_share_their_times(tmp_path):
    for name in ("cam0_1.10", "cam0_1.20", "cam1_1.11", "cam1_1.21"):
        save(tmp_path / f"{name}.png", 0)
    with pytest.raises(InputError, match=r"cam0_%d\.png and cam1_%d\.png"):
        open_source(tmp_path)
    assert [frame.timestamp for frame in open_source(tmp_path / "cam1_%04d.png")] == [1.11, 1.21]


@pytest.mark.parametrize(
    "names",
    [
        [f"2020-03-05T10-{minute:02}-{second:02}.png" for minute in range(3) for second in (0, 20, 40)],
        [f"{1700000000 + second}_{part:09}.png" for second in range(3) for part in (0, 500_000_000)],
        [f"part{index // 3}_{index}.png" for index in range(6)],
        ["1.png", "2.jpg", "3.png", "4.jpg"],
        ["a.png", "b.png", "c1.png", "c2.png"],
    ],
)
def test_one_camera_may_have_several_numbers_in_its_names(tmp_path, names):
    for name in names:
        save(tmp_path / name, 0)
    assert [frame.name for frame in open_source(tmp_path)] == names


def write_film(path, codec, times=range(40), sound=0):
    """Noise at 10 frames/s, with `sound` seconds of audio."""
    av, rng = pytest.importorskip("av"), np.random.default_rng(0)
    with av.open(str(path), "w", options={"movflags": "faststart"} if path.suffix == ".mp4" else {}) as container:
        video = container.add_stream(codec, rate=10, options={"g": "5"})
        coder = video.codec_context
        coder.width, coder.height, coder.pix_fmt = 96, 64, "yuvj420p" if codec == "mjpeg" else "yuv420p"
        audio = container.add_stream("aac" if path.suffix == ".mp4" else "pcm_s16le", rate=8000) if sound else None
        for time in times:
            frame = av.VideoFrame.from_ndarray(rng.integers(0, 256, (64, 96), np.uint8), format="gray")
            frame.pts = time
            container.mux(video.encode(frame))
        for start in range(0, 8000 * sound, 800):
            samples = av.AudioFrame.from_ndarray(np.zeros((1, 800), np.int16), format="s16", layout="mono")
            samples.pts, samples.sample_rate = start, 8000
            container.mux(audio.encode(samples))
        container.mux([*video.encode(), *(audio.encode() if audio else ())])
    return path


FILMS = [("a.mkv", "libx264"), ("a.mkv", "mjpeg"), ("a.avi", "mjpeg"), ("a.avi", "libx264"), ("a.mp4", "libx264")]


@pytest.mark.parametrize("sound", [0, 4])
@pytest.mark.parametrize(
    ("name", "codec", "damage"),
    [(*film, damage) for film in FILMS for damage in ("cut", "hole") if (film[0], damage) != ("a.mp4", "hole")],
)
def test_the_frames_that_a_video_lost_are_counted(tmp_path, name, codec, damage, sound):
    path = write_film(tmp_path / name, codec, sound=sound)
    data = path.read_bytes()
    tenth = len(data) // 10
    path.write_bytes(data[: 5 * tenth] + (bytes(tenth) + data[6 * tenth :] if damage == "hole" else b""))
    with pytest.warns(Notice, match=r"about \d+ of its 40 frames are lost") as notices:
        frames = list(open_source(path))
    lost = int(str(notices[-1].message).partition("about ")[2].split()[0])
    assert sum(not isinstance(frame.image, InputError) for frame in frames) <= 40 - lost <= len(frames)
    if (name, codec, damage) == ("a.avi", "mjpeg", "cut") and not sound:
        assert "damaged" in str(frames[-1].image)  # half of it is there


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("name", "codec"), FILMS)
@pytest.mark.parametrize(("times", "sound"), [(range(9), 2), ([0, 1, 2, 9, 10, 30], 0), (range(50, 55), 0)])
def test_a_whole_video_may_pause_start_late_or_have_a_longer_sound(tmp_path, name, codec, times, sound):
    frames = list(open_source(write_film(tmp_path / name, codec, times, sound)))
    assert len(frames) == len(times) and not any(isinstance(frame.image, InputError) for frame in frames)
