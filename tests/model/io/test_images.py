import struct
import subprocess
import sys
import zlib

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps

from pixro.errors import InputError
from pixro.io.frames.images import read_image, read_picture
from pixro.io.frames.levels import on_one_scale
from pixro.io.frames.pictures import to_picture

RAMP = np.linspace(0, 1, 24 * 32).reshape(24, 32)
RAMP8 = np.rint(255 * RAMP).astype(np.uint8)
LUMA = np.array([0.299, 0.587, 0.114])


@pytest.mark.parametrize(
    ("suffix", "mode"),
    [("png", mode) for mode in ("L", "LA", "P", "RGB", "RGBA")]
    + [("jpg", "L"), ("jpg", "CMYK"), ("tif", "RGB"), ("pgm", "L"), ("ppm", "RGB"), ("bmp", "P")],
)
def test_eight_bit_files(tmp_path, suffix, mode):
    Image.fromarray(RAMP8).convert(mode).save(tmp_path / f"a.{suffix}")
    gray = read_image(tmp_path / f"a.{suffix}")
    assert gray.dtype == np.float32
    assert gray == pytest.approx(RAMP, abs=0.02 if suffix == "jpg" else 0.002)


@pytest.mark.parametrize("bits", [10, 12, 16])
@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("suffix", ["png", "tif", "pnm"])
def test_deep_files_keep_every_bit(tmp_path, suffix, colour, bits):
    values = np.dstack([RAMP, RAMP**2, 1 - RAMP]) if colour else RAMP
    stored = np.rint(values * (2**bits - 1)).astype(np.uint16)
    cv2.imwrite(str(tmp_path / f"a.{suffix}"), stored[..., ::-1] if colour else stored)
    assert read_image(tmp_path / f"a.{suffix}") == pytest.approx(values @ LUMA if colour else RAMP, abs=2**-bits)


def test_tiff_layouts(tmp_path):
    colour = np.dstack([RAMP, RAMP**2, 1 - RAMP])
    planes = np.rint(4095 * colour).astype(np.uint16).transpose(2, 0, 1)
    tifffile.imwrite(tmp_path / "planar.tif", planes, photometric="rgb", planarconfig="separate")
    assert read_image(tmp_path / "planar.tif") == pytest.approx(colour @ LUMA, abs=1e-3)
    tifffile.imwrite(tmp_path / "negative.tif", np.rint(65535 * RAMP).astype(np.uint16), photometric="miniswhite")
    assert read_image(tmp_path / "negative.tif") == pytest.approx(1 - RAMP, abs=1e-3)
    turned = [(274, "H", 1, 6)]
    tifffile.imwrite(tmp_path / "turned.tif", planes.transpose(1, 2, 0), photometric="rgb", extratags=turned)
    assert read_image(tmp_path / "turned.tif") == pytest.approx(np.rot90(colour @ LUMA, -1), abs=1e-3)


def test_a_pnm_header_states_white(tmp_path):
    (tmp_path / "a.pgm").write_bytes(b"P5 2 1 4095\n" + struct.pack(">2H", 0, 819))
    (tmp_path / "b.pgm").write_bytes(b"P2 2 1 100\n0 20\n")
    for name in ("a.pgm", "b.pgm"):
        assert read_image(tmp_path / name)[0] == pytest.approx([0, 0.2])


def test_a_dark_frame_shares_the_scale_of_a_bright_one(tmp_path):
    for name, peak in (("dark.png", 1000), ("bright.png", 4000)):
        cv2.imwrite(str(tmp_path / name), (RAMP * peak).astype(np.uint16))
    dark, bright = on_one_scale(read_picture(tmp_path / "dark.png"), read_picture(tmp_path / "bright.png"))
    assert (dark.max(), bright.max()) == pytest.approx((1000 / 4095, 4000 / 4095))


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation(tmp_path, orientation, suffix):
    image = Image.fromarray(np.rint(255 * np.outer(RAMP[:, -1], RAMP[0] / RAMP[0, -1])).astype(np.uint8))
    image.getexif()[274] = orientation
    image.save(tmp_path / f"a.{suffix}", exif=image.getexif())
    upright = np.asarray(ImageOps.exif_transpose(image)) / 255
    assert read_image(tmp_path / f"a.{suffix}") == pytest.approx(upright, abs=0.03)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("suffix", ["png", "jpg", "tif", "ppm", "bmp"])
def test_a_truncated_file_is_refused_quietly(tmp_path, capfd, suffix, dtype):
    dtype = np.uint8 if suffix in ("jpg", "bmp") else dtype
    noise = np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (64, 64, 3), dtype)
    data = cv2.imencode(f".{suffix}", noise)[1].tobytes()
    (tmp_path / f"cut.{suffix}").write_bytes(data[: len(data) // 2])
    with pytest.raises(InputError, match=r"cut\..*damaged"):
        read_image(tmp_path / f"cut.{suffix}")
    assert capfd.readouterr().err == ""


def test_a_wrong_checksum_is_refused(tmp_path):
    data = bytearray(cv2.imencode(".png", RAMP8)[1])
    data[-13] ^= 1
    (tmp_path / "a.png").write_bytes(data)
    with pytest.raises(InputError, match="checksum"):
        read_image(tmp_path / "a.png")


@pytest.mark.parametrize("side", [8001, 12000, 100000])
def test_a_huge_image_is_refused_from_its_header(tmp_path, side):
    data = bytearray(cv2.imencode(".png", RAMP8)[1])
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    (tmp_path / "a.png").write_bytes(data)
    with pytest.raises(InputError, match="limit of 64 megapixels"):
        read_image(tmp_path / "a.png")


def test_files_that_are_no_images(tmp_path):
    (tmp_path / "empty.png").touch()
    (tmp_path / "text.png").write_text("hello")
    for name, cause in {
        "empty.png": "is empty",
        "text.png": "not a PNG",
        "no.png": "No such",
        "": "Is a",
    }.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            read_image(tmp_path / name)


def test_arrays():
    for array in (RAMP, RAMP8, RAMP8[..., None], np.dstack([RAMP8] * 4), (RAMP * 4095).astype(np.uint16)):
        assert to_picture(array).gray() == pytest.approx(RAMP, abs=0.002)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (RAMP * 255, "from 0 to 1"),
        (RAMP * np.nan, "NaN"),
        (np.zeros((3, 24, 32)), "shape"),
        (np.zeros((0, 4)), "shape"),
        (np.full((4, 4), -1), "0 to 65535"),
        (RAMP.astype(complex), "complex"),
    ],
)
def test_bad_arrays(array, cause):
    with pytest.raises(InputError, match=cause):
        to_picture(array).gray()


def test_importing_loads_no_decoder():
    code = (
        "import sys, pixro.scenes, pixro.io.frames.preparation, pixro.io.frames.sources, pixro.io.poses.trajectory;"
        "print(sorted({'cv2', 'av', 'skimage', 'PIL', 'tifffile', 'ruamel.yaml'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_shared_files_match_other_decoders(shared_data, capfd):
    av = pytest.importorskip("av")
    paths = [path for kind in ("pngsuite", "pnm", "tiff") for path in (shared_data / "formats" / kind).iterdir()]
    assert len(paths) > 170
    for path in paths:
        if path.parent.name == "tiff":
            values = tifffile.imread(path)
        elif path.suffix == ".png" and path.read_bytes()[28]:  # interlaced, which FFmpeg will not convert
            values = cv2.imread(str(path), cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH)[..., ::-1]
        else:
            with av.open(str(path)) as container:
                frame = next(container.decode(video=0))
                deep = frame.format.components[0].bits > 8
                values = frame.to_ndarray(format="rgba64le" if deep else "rgba")[..., :3]
        white = next(white for white in (255, 1023, 4095, 16383, 65535) if values.max() <= white)
        expected = (values @ LUMA if values.ndim == 3 else values) / white
        assert np.abs(read_image(path) - expected).max() < 1e-4, path.name
    assert capfd.readouterr().err == ""


def test_shared_exif_files_match_opencv(shared_data):
    for orientation in range(1, 9):
        path = shared_data / "formats" / "exif" / f"Portrait_{orientation}.jpg"
        assert np.abs(read_image(path) - cv2.imread(str(path), cv2.IMREAD_GRAYSCALE) / 255).mean() < 0.002
