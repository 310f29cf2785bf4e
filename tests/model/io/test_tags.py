"""What images and videos say about themselves."""

import struct
from fractions import Fraction

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image

import pixro
from pixro.errors import InputError, Notice
from pixro.io.frames.images import read_image
from pixro.io.frames.preparation import Lens, load_pair
from pixro.io.frames.sources import open_source
from pixro.optics.pinhole import Camera


def encode(path, images, codec="libx264", rate=30, options=None, **properties):
    av = pytest.importorskip("av", reason="the video extra is absent")
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=rate, options=options or {"crf": "8"})
        stream.height, stream.width = images[0].shape
        stream.pix_fmt = "yuv420p"
        for name, value in properties.items():
            setattr(stream.codec_context, name, value)
        for image in images:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(np.ascontiguousarray(image), format="gray")))
        container.mux(stream.encode())
    return path


def set_display_matrix(path, a, b, c, d):
    data = bytearray(path.read_bytes())
    start = data.index(b"tkhd") + 44
    data[start : start + 20] = struct.pack(">5i", *(round(65536 * value) for value in (a, b, 0, c, d)))
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("matrix", "shown"),
    [
        ((-1, 0, 0, 1), np.fliplr),
        ((1, 0, 0, -1), np.flipud),
        ((-1, 0, 0, -1), lambda image: np.rot90(image, 2)),
        ((0, 1, -1, 0), lambda image: np.rot90(image, -1)),  # a phone held upright
        ((0, -1, 1, 0), np.rot90),
        ((0, 1, 1, 0), np.transpose),
        ((0, -1, -1, 0), lambda image: np.rot90(image, 2).T),
    ],
)
def test_a_video_is_turned_and_mirrored_as_a_player_shows_it(waves, tmp_path, matrix, shown):
    images = waves.film8()
    set_display_matrix(encode(tmp_path / "a.mp4", images), *matrix)
    assert next(iter(open_source(tmp_path / "a.mp4"))).image == pytest.approx(shown(images[0]) / 255, abs=0.03)


@pytest.mark.parametrize("turned", [False, True])
def test_pixels_that_are_not_square(waves, tmp_path, turned):
    square = Camera.from_fov(96, 72)
    images = waves.film8(camera=square.resized(72, 72))
    stored, aspect = ([np.rot90(image) for image in images], Fraction(3, 4)) if turned else (images, Fraction(4, 3))
    path = encode(tmp_path / "a.mp4", stored, sample_aspect_ratio=aspect)
    if turned:
        set_display_matrix(path, 0, 1, -1, 0)
    source = open_source(path)
    lens = Lens(fov=60).fitted(source.survey())
    with pytest.warns(Notice, match="1.333 times as wide"):
        (a, camera), (b, _) = (lens.frame(frame.image) for frame in source)
    assert camera.fx == pytest.approx(camera.fy)
    assert waves.miss(pixro.estimate(a, b, intrinsics=(camera.fx, camera.fy, camera.cx, camera.cy)).rotvec) < 0.05


@pytest.mark.filterwarnings("ignore::pixro.errors.Notice")
@pytest.mark.parametrize(
    ("name", "codec", "rate", "options"),
    [
        ("raw.h264", "libx264", 60, {}),
        ("raw.m2v", "mpeg2video", 50, {"bf": "2"}),
        ("b-frames.avi", "libx264", 30, {"bf": "3", "b_strategy": "0"}),
        ("b-frames.avi", "mpeg4", 30, {"bf": "2"}),
        ("b-frames.mp4", "libx264", 30, {"bf": "3", "b_strategy": "0"}),
        ("program.mpg", "mpeg2video", 25, {"bf": "2"}),
        ("interlaced.ts", "mpeg2video", 25, {"flags": "+ildct+ilme"}),
    ],
)
def test_frames_come_evenly_at_the_recorded_rate(waves, tmp_path, name, codec, rate, options):
    frames = list(open_source(encode(tmp_path / name, waves.film8(12), codec, rate, {"qmax": "12", **options})))
    assert [frame.image.shape for frame in frames] == [(48, 64)] * 12
    assert np.diff([frame.timestamp for frame in frames]) == pytest.approx([1 / rate] * 11)
    assert [frame.timestamp for frame in open_source(tmp_path / name, fps=2)][-1] == 5.5


@pytest.mark.parametrize("tag", [{"colorspace": 10}, {"colorspace": 8}, {"color_trc": 9}, {"color_primaries": 3}])
def test_odd_colour_tags(waves, tmp_path, tag):
    images = waves.film8()
    frame, _ = open_source(encode(tmp_path / "a.mkv", images, **tag))
    assert frame.image == pytest.approx(images[0] / 255, abs=0.03)


def test_a_title_in_a_legacy_code_page(waves, tmp_path):
    path = encode(tmp_path / "a.mkv", waves.film8())
    path.write_bytes(path.read_bytes().replace(b"Lavf", b"L\xe4vf"))
    assert [frame.image.shape for frame in open_source(path)] == [(48, 64)] * 2


@pytest.mark.parametrize(("name", "interval"), [("a.tif", 1), ("a.png", 0.04), ("a.webp", 0.04), ("a.gif", 0.04)])
def test_stacks_and_animations_are_tracks(waves, tmp_path, name, interval):
    if name.endswith("gif"):
        pytest.importorskip("av", reason="the video extra is absent")
    images = waves.film8(3)
    first, *rest = map(Image.fromarray, images)
    first.save(tmp_path / name, save_all=True, append_images=rest, duration=40, lossless=True)
    frames = list(open_source(tmp_path / name))
    assert [frame.timestamp for frame in frames] == pytest.approx([0, interval, 2 * interval])
    assert np.array([frame.image for frame in frames]) == pytest.approx(np.array(images) / 255, abs=0.005)
    if not name.endswith("gif"):
        with pytest.warns(Notice, match="only the first of its 3 images"):
            read_image(tmp_path / name)


@pytest.mark.filterwarnings("error")
def test_a_thumbnail_is_no_frame_and_a_raw_file_s_preview_is_refused(waves, tmp_path):
    (image,) = waves.film8(1)
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(image[::4, ::4], subfiletype=1)
        tiff.write(image)
    assert read_image(tmp_path / "a.tif") == pytest.approx(image / 255)
    with tifffile.TiffWriter(tmp_path / "a.nef") as tiff:
        tiff.write(image[::4, ::4], subfiletype=1, subifds=1)
        tiff.write(image)
    with pytest.raises(InputError, match="raw file, of which only a 16x12 preview"):
        read_image(tmp_path / "a.nef")


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float16", "float32", "float64"])
@pytest.mark.parametrize("options", [{}, {"byteorder": ">", "compression": "zlib"}, {"photometric": "miniswhite"}])
def test_tiff_s_sample_types(waves, tmp_path, dtype, options):
    (image,) = waves.film(1)
    stored = 1 - image if "photometric" in options else image
    stored = np.rint(stored * np.iinfo(dtype).max) if "int" in dtype else stored
    tifffile.imwrite(tmp_path / "a.tif", stored.astype(dtype), **options)
    assert read_image(tmp_path / "a.tif") == pytest.approx(image, abs=0.002)


@pytest.mark.parametrize("white", [255, 65535])
def test_a_stack_in_lzw(waves, tmp_path, white):
    images = [np.rint(white * image).astype(np.min_scalar_type(white)) for image in waves.film(3)]
    cv2.imwritemulti(str(tmp_path / "a.tif"), images, [cv2.IMWRITE_TIFF_COMPRESSION, 5])
    assert np.array([frame.image for frame in open_source(tmp_path / "a.tif")]) == pytest.approx(
        np.array(images) / white
    )


@pytest.mark.parametrize("orientation", [5, 6, 7, 8])
def test_a_calibration_of_the_stored_frames_undoes_their_exif_turn(waves, tmp_path, orientation):
    images, exif = waves.film8(), Image.Exif()
    exif[274] = orientation
    for name, image in zip("ab", images, strict=True):
        Image.fromarray(image).save(tmp_path / f"{name}.png", exif=exif)
    (tmp_path / "cam.yaml").write_text("K: [55, 55, 30, 25]\nresolution: [64, 48]")
    with pytest.warns(Notice, match=f"EXIF turn {orientation}. is ignored"):
        pair = load_pair(tmp_path / "a.png", tmp_path / "b.png", Lens(calib=tmp_path / "cam.yaml"))
    assert np.array_equal(pair.frame_b, images[1]) and pair.camera.cx == 30
