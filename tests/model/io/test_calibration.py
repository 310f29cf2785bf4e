import cv2
import numpy as np
import pytest

from pixro.errors import InputError
from pixro.io.calibration.reading import read_calibration
from pixro.io.frames.preparation import Lens

KALIBR = """cam0:
  camera_model: pinhole
  intrinsics: [400, 410, 320, 240]
  distortion_model: radtan
  distortion_coeffs: [-0.2, 0.1, 1e-3, 0]
  resolution: [640, 480]
"""
ROS_TOPIC = """header: {seq: 1}
height: 480
width: 640
distortion_model: "rational_polynomial"
D: [1, 2, 3, 4, 5, 6, 7, 8]
K: [400, 0, 320, 0, 410, 240, 0, 0, 1]
roi: {height: 0, width: 0}
---
"""


def read(tmp_path, text, camera=None, encoding="utf-8"):
    (tmp_path / "cam.yaml").write_text(text, encoding=encoding)
    return read_calibration(tmp_path / "cam.yaml", camera)


@pytest.mark.parametrize("fisheye", [0, 1])
@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
def test_files_that_opencv_writes(tmp_path, suffix, fisheye):
    storage = cv2.FileStorage(str(tmp_path / f"cam.{suffix}"), cv2.FILE_STORAGE_WRITE)
    storage.write("image_width", 640)
    storage.write("image_height", 480)
    storage.writeComment("flags: +fix_k4")
    storage.write("fisheye_model", fisheye)
    storage.write("camera_matrix", np.array([[400.5, 0, 320], [0, 410, 240], [0, 0, 1]]))
    storage.write("distortion_coefficients", np.array([[-0.25, 0.125, 0, 0]]))
    storage.release()
    calibration = read_calibration(tmp_path / f"cam.{suffix}")
    assert calibration.intrinsics == (400.5, 410, 320, 240)
    assert calibration.model == ("equidistant" if fisheye else "radtan")
    assert (calibration.coefficients, calibration.resolution) == ((-0.25, 0.125, 0, 0), (640, 480))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_kalibr_and_a_ros_topic_dump(tmp_path, encoding):
    for text, coefficients in (
        ("%YAML:1.0\n" + KALIBR, (-0.2, 0.1, 1e-3, 0)),
        (ROS_TOPIC * 2, tuple(range(1, 9))),
    ):
        calibration = read(tmp_path, text, encoding=encoding)
        assert (calibration.intrinsics, calibration.resolution) == ((400, 410, 320, 240), (640, 480))
        assert (calibration.model, calibration.coefficients) == ("radtan", coefficients)


@pytest.mark.parametrize(("declared", "encoding"), [("windows-1251", "cp1251"), ("UTF-16", "utf-8")])
def test_xml_in_a_declared_encoding(tmp_path, declared, encoding):
    text = f'<?xml version="1.0" encoding="{declared}"?><a><Левая><K>4 4 3 2</K></Левая></a>'
    assert read(tmp_path, text, "Левая", encoding).intrinsics == (4, 4, 3, 2)


def test_several_cameras_need_a_name(tmp_path):
    both = KALIBR + KALIBR.replace("cam0", "cam1").replace("400", "500")
    with pytest.raises(InputError, match=r"\(cam0, cam1\).*--calib FILE --camera NAME"):
        read(tmp_path, both)
    with pytest.raises(InputError, match="no camera 'left'; --camera takes cam0, cam1"):
        read(tmp_path, both, "left")
    assert read(tmp_path, both, "cam1").intrinsics[0] == 500


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (KALIBR.replace("pinhole", "scaramuzza"), "'scaramuzza' is not supported.*--intrinsics"),
        (KALIBR.replace("radtan", "fov"), "'fov' is not supported.*--intrinsics"),
        (KALIBR.replace("distortion_model", "note"), "two models"),
        (KALIBR.replace("distortion_coeffs", "bend"), "coefficients are not found"),
        (KALIBR.replace(", 0]", "]"), "not 3"),
        (KALIBR.replace("400", ".nan"), "not a finite number"),
        (KALIBR.replace("400", "0"), "must be positive"),
        (KALIBR.replace("640, ", ""), "resolution"),
        (KALIBR.replace("240]", "240"), "not valid YAML: line"),
        (KALIBR.replace("  camera_model", "\tcamera_model"), "not tabs"),
        (KALIBR + KALIBR, "duplicate key"),
        ("K: [400, 0, 0, 0, 400, 0, 320, 240, 1]", "transposed"),
        ("K: [400, 9, 320, 0, 400, 240, 0, 0, 1]", "skew"),
        ("<a><b></a>", "not valid XML"),
        ('{"K": [', "not valid JSON"),
        ("hello", "no camera_matrix"),
        ("", "empty"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"cam\.yaml: .*{cause}") as caught:
        read(tmp_path, text)
    assert "\n" not in str(caught.value)


def test_another_resolution_is_refused_with_the_way_out(tmp_path):
    with pytest.raises(InputError, match=r"640x480.*320x240.*--intrinsics 200.00,205.00,159.75,119.75"):
        read(tmp_path, KALIBR).camera(320, 240)
    with pytest.raises(InputError, match="states no resolution"):
        read(tmp_path, KALIBR.replace("resolution", "note")).camera(1280, 960)


# File, camera, fx, cy, model, first coefficient and resolution, as each file's text gives them.
SHARED = [
    ("euroc_cam0_sensor.yaml", None, 458.654, 248.375, "radtan", -0.28341, (752, 480)),
    ("kalibr_style_image_undistort.yaml", None, 470.626, 229.696, "equidistant", 0, (752, 480)),
    ("opencv_intrinsics.yml", "M1", 534.803, 240.662, "radtan", 0.29589, None),
    ("opencv_intrinsics.yml", "M2", 534.803, 242.053, "radtan", -0.16916, None),
    ("opencv_left_intrinsics.yml", None, 535.916, 235.571, "radtan", -0.26637, (640, 480)),
    ("opencv_out_camera_data.xml", None, 2675.586, 1599.5, "radtan", -0.15897, (2200, 3200)),
    ("opencv_tutorial_camera_charuco.yml", None, 452.511, 277.752, "radtan", 0.12137, (640, 480)),
    ("opencv_tutorial_camera_params.yml", None, 628.158, 260.908, "radtan", 0.09955, None),
    ("ros_rovio_euroc_cam0.yaml", None, 458.654, 248.375, "radtan", -0.28341, (752, 480)),
    ("ros_rovio_p22021_equidist.yaml", None, 470.349, 243.739, "equidistant", -0.00282, (752, 480)),
    ("ros_test_calibration.yaml", None, 1168.68, 252.247, "radtan", -1.04482, (640, 480)),
    ("ros_usb_cam.yaml", None, 438.783, 243.738, "radtan", -0.36198, (640, 480)),
    ("gpl/kalibr_camchain_euroc_mav.yaml", "cam1", 457.587, 255.238, "radtan", -0.28368, (752, 480)),
    ("gpl/kalibr_camchain_rs_d455.yaml", None, 416.852, 237.762, "radtan", -0.04576, (848, 480)),
    ("gpl/kalibr_camchain_tum_vi.yaml", "cam0", 190.978, 256.897, "equidistant", 0.00348, (512, 512)),
]


@pytest.mark.parametrize(("name", "camera", "fx", "cy", "model", "k1", "resolution"), SHARED)
def test_shared_files(shared_data, name, camera, fx, cy, model, k1, resolution):
    lens = Lens(calib=shared_data / "formats" / "calibration" / name, camera=camera)
    found = lens.calibration
    assert (*found.intrinsics[::3], found.coefficients[0]) == pytest.approx((fx, cy, k1), abs=1e-3)
    assert (found.model, found.resolution) == (model, resolution)
    width, height = resolution or (640, 480)
    _, working = lens.frame(np.ones((height, width), np.float32))
    assert 0.999 < working.fx / (fx * 128 / width) < 1.3
