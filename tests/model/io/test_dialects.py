import gzip
import json
import struct
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import pixro
from pixro.errors import InputError
from pixro.io.calibration.reading import read_calibration
from pixro.optics.pinhole import Camera

K = np.array([[400.0, 0, 320], [0, 410, 240], [0, 0, 1]])
RADTAN, FISHEYE = ("radtan", (-0.25, 0.125, 0.001, 0.002)), ("equidistant", (-0.25, 0.125, 0.001, 0.002))
MOUNT = Rotation.from_rotvec([0.3, 1.2, -0.5])
SIZE = "image_width: 640\nimage_height: 480\n"
PLAIN = "K: [400, 410, 320, 240]\n"


def transform(rotation):
    return np.vstack([np.column_stack([rotation.as_matrix(), [1, 2, 3]]), [0, 0, 0, 1]])


def opencv_matrix(matrix):
    return (
        f"!!opencv-matrix\n  rows: {len(matrix)}\n  cols: {len(matrix)}\n  dt: d\n  data: {matrix.ravel().tolist()}\n"
    )


def orb(group, kind, names):
    values = zip(f"fx fy cx cy {names}".split(), (400, 410, 320, 240, *RADTAN[1]), strict=True)
    lines = "".join(f"{group}.{key}: {value}\n" for key, value in values)
    return f"%YAML:1.0\n{kind}\n{lines}Camera.width: 640\nCamera.height: 480\nCamera.fps: 30\n"


def basalt(kind, **shape):
    camera = {"camera_type": kind, "intrinsics": {"fx": 400, "fy": 410, "cx": 320, "cy": 240, **shape}}
    mounts = [dict(zip(("qx", "qy", "qz", "qw"), q, strict=True)) for q in ([0, 0, 0, 1], MOUNT.as_quat().tolist())]
    return json.dumps({"value0": {"T_imu_cam": mounts, "intrinsics": [camera] * 2, "resolution": [[9, 9], [640, 480]]}})


def gyroflow(**more):
    lens = {"RMS_error": 0.9, "camera_matrix": K.tolist(), "distortion_coeffs": FISHEYE[1]}
    return json.dumps(
        {"camera_model": "Hero 9", "calib_dimension": {"w": 640, "h": 480}, "fisheye_params": lens} | more
    )


def kalibr(model, *shape):
    lens = f"camera_model: {model}, intrinsics: {[*shape, 400, 410, 320, 240]}"
    return f"cam0: {{{lens}, distortion_model: none, distortion_coeffs: [], resolution: [640, 480]}}"


VINS_PINHOLE = (
    f"%YAML:1.0\nmodel_type: PINHOLE\n{SIZE}distortion_parameters:\n  k1: -0.25\n  k2: 0.125\n  p1: 0.001\n"
    "  p2: 0.002\nprojection_parameters:\n  fx: 400\n  fy: 410\n  cx: 320\n  cy: 240\n"
)
REALSENSE = (
    ' Intrinsic of "Color" / 640x480 / {YUYV/RGB8}\n  Width:      \t640\n  Height:     \t480\n  PPX: \t320\n'
    "  PPY: \t240\n  Fx: \t400\n  Fy: \t410\n  Distortion: \tBrown Conrady\n"
    "  Coeffs: \t-0.25 \t0.125 \t0.001 \t0.002 \t0\n  FOV (deg):  \t77.3 x 60.7\n\n"
)
FILES = {
    "ORB-SLAM2": (orb("Camera", "Viewer.PointSize:2", "k1 k2 p1 p2"), None, RADTAN),
    "ORB-SLAM3": (orb("Camera1", 'Camera.type: "KannalaBrandt8"', "k1 k2 k3 k4"), None, FISHEYE),
    "VINS": (VINS_PINHOLE, None, RADTAN),
    "VINS, fisheye": (
        f"model_type: KANNALA_BRANDT\n{SIZE}projection_parameters:\n"
        "  {k2: -0.25, k3: 0.125, k4: 0.001, k5: 0.002, mu: 400, mv: 410, u0: 320, v0: 240}",
        None,
        FISHEYE,
    ),
    "VINS, unified": (
        VINS_PINHOLE.replace("PINHOLE", "MEI\nmirror_parameters: {xi: 1.5}")
        .replace("fx", "gamma1")
        .replace("fy", "gamma2")
        .replace("cx", "u0")
        .replace("cy", "v0"),
        None,
        ("unified", (1.5, *RADTAN[1])),
    ),
    "Basalt, ds": (basalt("ds", xi=-0.2, alpha=0.6), "cam1", ("double_sphere", (-0.2, 0.6))),
    "Basalt, eucm": (basalt("eucm", alpha=0.6, beta=1.1), "cam1", ("extended_unified", (0.6, 1.1))),
    "Basalt, ucm": (basalt("ucm", alpha=0.6), "cam1", ("extended_unified", (0.6, 1))),
    "Basalt, kb4": (basalt("kb4", k1=-0.25, k2=0.125, k3=0.001, k4=0.002), "cam1", FISHEYE),
    "Kalibr, omni": (kalibr("omni", 1.5), None, ("unified", (1.5,))),
    "Kalibr, ds": (kalibr("ds", -0.2, 0.6), None, ("double_sphere", (-0.2, 0.6))),
    "Kalibr, eucm": (kalibr("eucm", 0.6, 1.1), None, ("extended_unified", (0.6, 1.1))),
    "omnidir": (f"{SIZE}{PLAIN}D: {list(RADTAN[1])}\nxi: 1.", None, ("unified", (1, *RADTAN[1]))),
    "RealSense, listed": (
        REALSENSE + REALSENSE.replace("Color", "Infrared 1"),
        "Infrared1/640x480",
        ("radtan", (*RADTAN[1], 0)),
    ),
    "RealSense, intrinsics": (
        '{"width": 640, "height": 480, "ppx": 320, "ppy": 240, "fx": 400, "fy": 410, '
        '"model": "distortion.kannala_brandt4", "coeffs": [-0.25, 0.125, 0.001, 0.002, 0]}',
        None,
        FISHEYE,
    ),
    "RealSense, viewer": (
        json.dumps(
            {
                f"rectified.{mode}.{key}": str(value)
                for mode, height in ((1, 480), (10, 0))
                for key, value in {"fx": 400, "fy": 410, "ppx": 320, "ppy": 240, "width": 640, "height": height}.items()
            }
        ),
        None,
        ("none", ()),
    ),
    "Open3D": (json.dumps({"width": 640, "height": 480, "intrinsic_matrix": K.T.ravel().tolist()}), None, ("none", ())),
    "COLMAP": (
        "# Camera list\n1 SIMPLE_PINHOLE 9 9 9 4 4\n2 OPENCV 640 480 400 410 320.5 240.5 -0.25 0.125 0.001 0.002\n",
        "2",
        RADTAN,
    ),
    "KITTI, raw": (
        "calib_time: 13:57:47\nS_rect_02: 6.4e+02 4.8e+02\nP_rect_02: 400 0 320 44 0 410 240 0.2 0 0 1 0.003\n",
        None,
        ("none", ()),
    ),
    "Gyroflow": (gyroflow(distortion_model=None), None, FISHEYE),
    "Gyroflow, old": (gyroflow(calib_params={"camera_matrix": [], "distortion_coeffs": []}), None, FISHEYE),
    "stereo": (f"{SIZE}K1: [9, 9, 9, 9]\nK2: [400, 410, 320, 240]", "K2", ("none", ())),
    "null": ('{"K": [400, 410, 320, 240], "D": null, "dim": [640, 480]}', None, ("none", ())),
    "a list": (
        json.dumps({"resolution": [640, 480], "rig": [{"K": [9] * 4}, {"K": K.tolist()}]}),
        "rig.1",
        ("none", ()),
    ),
}


@pytest.fixture
def read(tmp_path):
    def saved(content, camera=None, name="cam.yaml"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_calibration(tmp_path / name, camera)

    return saved


@pytest.mark.parametrize("tool", FILES)
def test_each_tool_s_file(read, tool):
    text, camera, lens = FILES[tool]
    found = read(text, camera)
    assert (found.intrinsics, found.resolution) == ((400, 410, 320, 240), (640, 480))
    assert (found.model, found.coefficients) == lens
    if "PointSize" not in text:  # which takes a process each time
        for saved in (text.replace("\n", "\r\n").encode("utf-16"), text.upper().replace("NULL", "null")):
            assert read(saved, camera) == found


def test_colmap_s_binary_file(read):
    data = struct.pack("<QIIQQ4d", 1, 7, 2, 640, 480, 400, 320.5, 240.5, -0.25)
    found = read(data, "7", "cameras.bin")
    assert (found.intrinsics, found.coefficients) == ((400, 400, 320, 240), (-0.25, 0, 0, 0))


@pytest.mark.parametrize(
    "size",
    [
        "cameraResolution: [640, 480]",
        "image_size: {width: 640, height: 480}",
        "resolution: 640x480",
        "DIM: [640, 480]",
        "w: 640\nh: 480",
        "size: 0.025\nframe_width: 640\nframe_height: 480",
    ],
)
def test_a_resolution_under_any_usual_key_is_checked(read, size):
    with pytest.raises(InputError, match="calibrated at 640x480, but the frame is 800x600"):
        read(PLAIN + size).camera(800, 600)


@pytest.mark.parametrize(
    ("window", "expected"),
    [
        ("roi: {x_offset: 100, y_offset: 60, width: 320, height: 240}", Camera(320, 240, 400, 410, 220, 180)),
        ("binning_x: 2\nbinning_y: 2", Camera(320, 240, 200, 205, 159.75, 119.75)),
        (
            "binning_x: 2\nbinning_y: 1\nroi: {x_offset: 100, y_offset: 60, width: 320, height: 240}",
            Camera(160, 240, 200, 410, 109.75, 180),
        ),
    ],
)
def test_ros_s_region_and_binning(read, window, expected):
    assert read(f"header: {{seq: 1}}\n{SIZE}{PLAIN}{window}\n---\n").camera(expected.width, expected.height) == expected


def test_a_gyroflow_profile_is_scaled_to_its_aspect_alone(read):
    assert read(gyroflow()).camera(320, 240) == Camera(320, 240, 200, 205, 159.75, 119.75)
    assert read(gyroflow(input_horizontal_stretch=2.0)).camera(160, 240).fx == 100
    with pytest.raises(InputError, match="a profile of the frames' aspect"):
        read(gyroflow()).camera(320, 180)


@pytest.mark.parametrize(
    ("suffix", "base64", "appended"),
    [("yml", 1, 0), ("xml", 1, 0), ("json", 1, 0), ("yml", 0, 1), ("xml", 0, 1), ("json", 0, 0), ("xml.gz", 0, 0)],
)
def test_whatever_opencv_writes(tmp_path, suffix, base64, appended):
    path = tmp_path / f"cam.{suffix}"
    storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_WRITE | base64 * cv2.FILE_STORAGE_BASE64)
    storage.write("date", "today")
    storage.write("note", 'Bob\'s "new" C:\\camera')
    storage.write("rms", float("nan"))
    storage.write("camera_matrix", K)
    if appended:
        storage.release()
        storage = cv2.FileStorage(str(path), cv2.FILE_STORAGE_APPEND)
        storage.write("later", "tomorrow")
    storage.write("distortion_coefficients", np.array([[*RADTAN[1], 0.5]]))
    storage.release()
    found = read_calibration(path)
    assert (found.intrinsics, found.coefficients) == ((400, 410, 320, 240), (*RADTAN[1], 0.5))


def test_legacy_bytes_and_gzip(read):
    text = f"# Kalibrierung für Müller\ncomment: 90° Objektiv\n{PLAIN}"
    assert read(text.encode("cp1252")) == read(gzip.compress(text.encode())) == read(PLAIN)


@pytest.mark.parametrize(
    "text",
    [
        f"{PLAIN}T_BS: {{rows: 4, cols: 4, data: {transform(MOUNT).ravel().tolist()}}}",
        f"{PLAIN}T_cam_imu: {transform(MOUNT.inv()).tolist()}",
        f"{PLAIN}T_imu_cam: {transform(MOUNT).tolist()}",
        FILES["ORB-SLAM3"][0] + "IMU.T_b_c1: " + opencv_matrix(transform(MOUNT)),
        VINS_PINHOLE + "extrinsicRotation: " + opencv_matrix(MOUNT.as_matrix()),
        'cam0_calib: "left.yaml"\nbody_T_cam0: ' + opencv_matrix(transform(MOUNT)),
        basalt("pinhole"),
    ],
    ids=["EuRoC", "Kalibr", "OpenVINS", "ORB-SLAM3", "VINS-Mono", "VINS-Fusion", "Basalt"],
)
def test_the_camera_to_body_rotation(read, text):
    read(VINS_PINHOLE, name="left.yaml")
    assert Rotation.from_quat(read(text, "cam1" if "value0" in text else None).mount).approx_equal(MOUNT)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("<a><b><_><K>4 4 3 2</K></_><_><K>9 9 3 2</K></_></b></a>", r"holds 2 cameras \(b.0, b.1\)"),
        ("<a><b><K>4 4 3 2</K></b><b><K>9 9 3 2</K></b></a>", "holds 2 cameras"),
        ("<a><K>4 4 3 2</K><K>9 9 3 2</K></a>", "given twice"),
        ('{"K": [4, 4, 3, 2], "K": [9, 9, 3, 2]}', "given twice"),
        (f"{PLAIN}---\n{PLAIN.replace('400', '500')}", "given twice"),
        (f"{PLAIN}xi: 0.1\nalpha: 0.5", "double sphere"),
        (f"{PLAIN}model: ftheta", "'ftheta' is not supported"),
        (gyroflow(digital_lens="gopro_superview"), "'gopro_superview' is not supported"),
        (gyroflow(distortion_model="poly3"), "'poly3' is not supported"),
        ("1 FOV 640 480 400 410 320 240 0.9", "'FOV' is not supported"),
        ("1 PINHOLE 640 480 400 320 240", "not 5 numbers"),
        (kalibr("ds", 0, 7), "alpha must be from 0 to 1"),
        ("fx: 400\nfy: 410\ncx: 320", "cy is missing"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(InputError, match=rf"cam\.yaml: .*{cause}"):
        read(text)


def unified_rays(x, y, xi):
    r2 = x**2 + y**2
    scale = (xi + np.sqrt(1 + (1 - xi**2) * r2)) / (1 + r2)
    return np.dstack([scale * x, scale * y, scale - xi])


def extended_rays(x, y, alpha, beta):
    r2 = beta * (x**2 + y**2)
    return np.dstack([x, y, (1 - alpha**2 * r2) / (alpha * np.sqrt(1 - (2 * alpha - 1) * r2) + 1 - alpha)])


def double_sphere_rays(x, y, xi, alpha):
    rays, r2 = extended_rays(x, y, alpha, 1), x**2 + y**2
    z = rays[..., 2]
    return rays * ((z * xi + np.sqrt(z**2 + (1 - xi**2) * r2)) / (z**2 + r2))[..., None] - [0, 0, xi]


def distorted_unified_rays(x, y, xi):
    points = cv2.undistortPoints(np.dstack([x, y]).reshape(-1, 1, 2), np.eye(3), np.array(RADTAN[1]))
    return unified_rays(*points.reshape(*x.shape, 2).transpose(2, 0, 1), xi)


@pytest.mark.parametrize(
    ("model", "shape", "focal", "unproject"),
    [
        ("omni", [1.2], 240, unified_rays),
        ("omni", [1.2], 240, distorted_unified_rays),
        ("ds", [-0.2, 0.6], 90, double_sphere_rays),
        ("eucm", [0.6, 1.2], 110, extended_rays),
    ],
)
def test_wide_lenses_give_the_rotation(waves, tmp_path, model, shape, focal, unproject):
    """The frames come from each model's published inverse, which pixro does not use."""
    camera = replace(Camera.from_fov(160, 120), fx=focal, fy=focal + 2, cx=82.0)
    rays = unproject(*waves.rays(camera).transpose(2, 0, 1)[:2], *shape)
    lens = {"camera_model": model, "intrinsics": [*shape, camera.fx, camera.fy, camera.cx, camera.cy]}
    (tmp_path / "cam.json").write_text(json.dumps(lens | {"D": RADTAN[1] * (unproject is distorted_unified_rays)}))
    result = pixro.estimate(*waves.film8(rays=rays), calib=tmp_path / "cam.json")
    assert result.status == "ok" and waves.miss(result.rotvec) < 0.01
