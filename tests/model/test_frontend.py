"""The front end's model, and the sensor files that describe it."""

from pathlib import Path

import cv2
import numpy as np
import pytest

from pixro.errors import InputError
from pixro.io.sensors import SHIPPED, read_sensor
from pixro.optics.binning import Binning, Video
from pixro.optics.pinhole import Camera

OV7670 = SHIPPED["ov7670"].read_text()


def test_a_bin_is_the_rounded_mean_of_its_luma():
    samples = np.random.default_rng(0).integers(0, 256, (480, 1280), np.uint8)
    luma = cv2.cvtColor(samples.reshape(480, 640, 2), cv2.COLOR_YUV2GRAY_UYVY)
    mean = cv2.resize(luma[48:432, 128:512].astype(np.float32), (128, 128), interpolation=cv2.INTER_AREA)
    assert np.array_equal(Binning.of(Video(640, 480, "uyvy"), 128, 128).frame(samples), np.rint(mean))


def test_deep_samples_round_half_up_and_stop_at_white():
    samples = np.array([[0, 7, 8, 23], [24, 4071, 4072, 4095]])
    assert Binning.of(Video(4, 2, bits=12), 4, 2).frame(samples).tolist() == [[0, 0, 1, 1], [2, 254, 255, 255]]


@pytest.mark.parametrize("left", [0, 1])
def test_bayer_luma_is_the_same_from_any_corner(left):
    mosaic = np.tile([[200, 100], [100, 40]], (7, 7))
    binning = Binning.of(Video(14, 14, "bayer"), 4, 4, left=left)
    assert binning.factor == 2 and (binning.frame(mosaic) == 110).all()


def test_the_intrinsics_are_those_of_the_pixels(waves):
    whole, binning = Camera(200, 150, 700, 690, 103.2, 70.1), Binning(Video(200, 150), 40, 30, 4, 33, 7)
    (fine,), (direct,) = waves.film8(1, whole), waves.film8(1, binning.camera(whole))
    (shifted,) = waves.film8(1, Binning(binning.video, 40, 30, 4, 34, 8).camera(whole))
    assert np.abs(binning.frame(fine).astype(int) - direct).max() <= 1 < np.abs(shifted.astype(int) - direct).max()


@pytest.mark.parametrize(
    "samples", [np.zeros((4, 4), int), np.full((4, 8), 256), np.zeros((4, 8)), -np.ones((4, 8), int)]
)
def test_samples_of_another_camera_are_refused(samples):
    with pytest.raises(InputError, match="4 lines of 8 unsigned 8-bit"):
        Binning.of(Video(4, 4, "yuyv"), 4, 4).frame(samples)


def test_the_ov7670s_table_gives_the_video_that_its_file_declares():
    sensor = read_sensor("ov7670")
    register = {write.register: write.value for write in sensor.setup.writes}
    start, stop = register[0x17] << 3 | register[0x32] & 7, register[0x18] << 3 | register[0x32] >> 3 & 7
    top, bottom = register[0x19] << 2 | register[0x03] & 3, register[0x1A] << 2 | register[0x03] >> 2 & 3
    assert register[0x12] == register[0x15] == 0  # VGA in YUV, and nothing inverted
    assert sensor.video == Video((stop - start) % 784, bottom - top, "uyvy" if register[0x3A] & 8 else "yuyv")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 2", "version must be one of 1"),
        ("version = 1", "", "lacks version"),
        ("width = 640", "widht = 640", "the nearest is 'width'"),
        ("width = 640", "width = 640.0", "width must be an integer"),
        ('"yuyv" ', '"rgb565"', "encoding must be one of"),
        ("\nbits = 8", "\nbits = 14", "from 8 to 12"),
        ('vsync = "high"', "vsync = true", "one of high, low"),
        ("mhz = 25", "mhz = nan", "pixel_clock_mhz"),
        ("# [crop]", "[crop]\nfactor = 0", "factor must be"),
        ("# [crop]", "[crop]\nfactor = 4", "binned by 4, do not fit"),
        ("# [crop]", "[crop]\nleft = 257", "left must be an integer from 0 to 256"),
        ("address = 0x42", "address = 0x21", "even"),
        ("[0x6B, 0x0A]", "[0x16B, 0x0A]", "the register of write 2"),
        ("[0x6B, 0x0A]", "[0x6B, 256]", "the value of write 2"),
        ("[0x6B, 0x0A]", "[0x6B]", "writes must be a list"),
        ("[video]", "[video", "line 5"),
    ],
)
def test_a_faulty_sensor_file_is_refused_by_its_cause(old, new, cause, tmp_path):
    assert old in OV7670
    Path(path := tmp_path / "mine.toml").write_text(OV7670.replace(old, new, 1))
    with pytest.raises(InputError, match=f"mine.toml: .*{cause}"):
        read_sensor(path).binning(128, 128)
