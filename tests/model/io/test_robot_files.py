"""Calibrations, lists, truths and photographs as robots and phones write them."""

import json
import sys

import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from pixro.errors import InputError, Notice
from pixro.io.calibration.reading import read_calibration
from pixro.io.frames.images import read_image, read_picture
from pixro.io.frames.lists import read_frame_list
from pixro.io.frames.sources import open_source
from pixro.io.poses.trajectory import Truth
from pixro.io.poses.truth_fit import open_truth
from pixro.io.times import Clock

pytestmark = pytest.mark.filterwarnings("error::pixro.errors.Notice")

LENS = "fx: 400\nfy: 410\ncx: 320\ncy: 240\n"
INI = """# oST version 5.0 parameters

[image]

width
640

height
480

[narrow_stereo/left]

camera matrix
400.0 0.0 320.0
0.0 410.0 240.0
0.0 0.0 1.0

distortion
-0.25 0.08 0.001 -0.0005 0.0

projection
300 0 320 0
0 300 240 0
0 0 1 0
"""
PROJECTION = "4.0e+02 0 3.2e+02 0 0 4.1e+02 2.4e+02 0 0 0 1 0\n"
TURN = np.eye(4).tolist()


@pytest.fixture
def saved(tmp_path):
    def save(text, name="file.txt"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "text",
    [
        "Camera:\n  model: perspective\n  " + (LENS + "cols: 640\nrows: 480").replace("\n", "\n  "),
        "Camera." + (LENS + "cols: 640\nrows: 480").replace("\n", "\nCamera."),
        LENS + "num_cols: 640\nnum_rows: 480",
        LENS + "image_width: 640\nimage_height: 480\ncols: 90\nrows: 60",
        INI,
        INI.upper().replace(" ", ";").replace(".", ","),
    ],
)
def test_the_size_is_found(saved, text):
    found = read_calibration(saved(text))
    assert (found.intrinsics, found.resolution) == ((400, 410, 320, 240), (640, 480))


def test_the_squares_of_a_board_are_no_size(saved):
    assert read_calibration(saved(LENS + "cols: 9\nrows: 6")).resolution is None


def test_ros_ini(saved):
    stereo = saved(INI + INI.replace("left", "right").replace("640", "800").replace("-0.25", "-0.5"))
    left, right = (read_calibration(stereo, f"narrow_stereo/{side}") for side in ("left", "right"))
    assert (left.model, left.coefficients) == ("radtan", (-0.25, 0.08, 0.001, -0.0005, 0))
    assert (right.resolution, right.coefficients[0]) == ((800, 480), -0.5)
    four = INI.replace("-0.0005 0.0", "-0.0005")
    with pytest.raises(InputError, match="add distortion_model"):
        read_calibration(saved(four))
    assert read_calibration(saved(four + "distortion_model: equidistant")).model == "equidistant"
    with pytest.raises(InputError, match="distortion holds 'nan'"):
        read_calibration(saved(INI.replace("-0.25", "nan")))


def test_ros_ini_as_edited_or_cut(saved):
    edited = INI.replace("width\n", "width ").replace("height\n", "height = ").replace("distortion\n", "distortion ")
    assert read_calibration(saved(edited)) == read_calibration(saved(INI))
    for kept in (INI[: INI.index("distortion")], INI[: INI.index("-0.25")]):
        with pytest.raises(InputError, match="has no distortion"):
            read_calibration(saved(kept))
    with pytest.raises(InputError, match="twice, with different values"):
        read_calibration(saved(INI + INI.replace("-0.25", "-0.5")))


@pytest.mark.parametrize(
    "matrix", ["400 0 320\n0 410 240\n0 0 1\n", "400 0 320 0 410 240 0 0 1\n", "400 410 320 240\n"]
)
@pytest.mark.parametrize("more", ["-0.2 0.1 0 0 0", "-0.2 0.1 0.01 0.02", "-0.2 0.1", "k1 -0.2", "640 480"])
def test_numbers_beside_a_matrix_without_labels_are_not_dropped(saved, matrix, more):
    assert read_calibration(saved("camera 0\n" + matrix)).intrinsics == (400, 410, 320, 240)
    with pytest.raises(InputError, match="camera matrices alone"):
        read_calibration(saved(matrix + more))


def test_matrices_without_labels(saved):
    for text in (PROJECTION, "400 0 320\n0 410 240\n0 0 1", "# P\n400,0,320,-9\n0,410,240,0\n0,0,1,0"):
        assert read_calibration(saved(text)).intrinsics == (400, 410, 320, 240)
    two = saved(PROJECTION + PROJECTION.replace("4.0", "5.0"))
    with pytest.warns(Notice, match=r"first of its cameras \(P0, P1\)"):
        assert read_calibration(two).intrinsics[0] == 400
    assert read_calibration(two, "P1").intrinsics[0] == 500


def test_gyroflows_principal_point_is_the_profiles(saved):
    def read(cx, **more):
        lens = {"camera_matrix": [[400, 0, cx], [0, 400, 240], [0, 0, 1]], "distortion_coeffs": [0.1, 0, 0, 0]}
        profile = {"fisheye_params": lens, "calib_dimension": {"w": 640, "h": 480}, **more}
        return read_calibration(saved(json.dumps(profile))).intrinsics[2]

    assert (read(326), read(334, asymmetrical=True)) == (326, 334)
    with pytest.warns(Notice, match=r"using its principal point, \(334, 240\).*centre, 2\.0 degrees away"):
        assert read(334, asymmetrical=False) == 334


def pose(time):
    return f"{time} 0 0 0 " + " ".join(map(str, Rotation.from_rotvec([0, 0, time]).as_quat()))


BASALT = {"camera_type": "pinhole", "intrinsics": {"fx": 400, "fy": 410, "cx": 320, "cy": 240}}


@pytest.mark.parametrize(
    "text",
    [
        f"cam0:\n  intrinsics: [400, 410, 320, 240]\n  T_cam_imu: {TURN}\n  timeshift_cam_imu: -0.02",
        f"projection_parameters: {{fx: 4, fy: 4, cx: 3, cy: 2}}\nextrinsicRotation: {TURN}\ntd: -0.02",
        json.dumps({"value0": {"intrinsics": [BASALT], "T_imu_cam": [TURN], "cam_time_offset_ns": -20_000_000}}),
    ],
)
def test_a_time_shift_takes_the_frames_to_the_bodys_clock(saved, text):
    calibration, poses = read_calibration(saved(text)), saved("\n".join(pose(n / 20) for n in range(9)), "poses.txt")
    truth, _ = open_truth(poses, Clock(list), "body", calibration)
    assert truth.orientation(0.2).as_rotvec() == pytest.approx([0, 0, 0.18])
    with pytest.warns(Notice, match="only with --truth-frame body"):
        truth, _ = open_truth(poses, Clock(list), "camera", calibration)
    assert truth.orientation(0.2).as_rotvec() == pytest.approx([0, 0, 0.2])


@pytest.mark.parametrize("header", ["", "time x y z qx qy qz qw\n"])
@pytest.mark.parametrize(
    "gap", ["{}" + " nan" * 7, "{} 1 2 3" + " -nan(ind)" * 4, "NaN " * 8, "{},,,,,,,", "{};0;0;0" + ";#N/A" * 4]
)
def test_a_row_without_a_pose_is_a_gap(saved, header, gap):
    rows = (gap.format(n / 100) if n in (0, 3) else pose(n / 100) for n in range(7))
    with pytest.warns(Notice, match="no pose in 2 of its rows"):
        truth = Truth(saved(header + "\n".join(rows)))
    assert [truth.orientation(time) for time in (0, 0.025, 0.03)] == [None] * 3
    assert truth.between(0.015, 0.04) == pytest.approx([0, 0, -0.025])


def test_a_gap_keeps_its_place_among_poses_without_times(saved):
    matrices = [np.c_[Rotation.from_rotvec([0, 0, n / 10]).as_matrix(), [0, 0, 0]].ravel() for n in range(4)]
    path = saved("nan " * 12 + "\n" + "\n".join(" ".join(map(str, row)) for row in matrices[1:]))
    with pytest.warns(Notice, match="from line 1"):
        truth = Truth(path, Clock(lambda: [10, 11, 12, 13]))
    assert truth.orientation(10) is None and truth.orientation(12).as_rotvec() == pytest.approx([0, 0, 0.2])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("# id timestamp image_name", "{n} {t} {file}"),
        ("# id timestamp image_name", "{n}\t{t}\t{file}"),
        ("# id timestamp [s] file exposure", "{n} {t} {file} 20"),
        ("frame,header.stamp,left_image,gain", "{n},{t},{file},1"),
        ("seq;exposure_time;t_sec;rgb", "{n};20;{t};{file}"),
        ("index time picture\n# time in seconds", "{n} {t} {file}"),
        ("", "1970-01-01 00:00:0{t} {file}"),
        (",timestamp,file", "{n},{t},{file}"),
        (",time,exposure,left", ",{t},20,{file}"),
        ("timestamp,depth,rgb", "{t},depth.png,{file}"),
        ("id,datetime,file", "{n},1970-01-01T01:00:0{t}+01:00,{file}"),
    ],
)
def test_a_list_whose_header_names_its_columns(saved, header, row):
    files = [saved("", name).name for name in ("a.png", "b.png")]
    rows = (row.format(n=n, t=n + 1.5, file=file) for n, file in enumerate(files))
    listing = read_frame_list(saved("\n".join([header, *rows])))
    assert (listing.stamps, listing.names) == ([1.5, 2.5], files)


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("sec,nsec,file", [7.05, 8.1]),
        ("header.stamp.sec,header.stamp.nanosec,file", [7.05, 8.1]),
        (",timestamp,file", [5e7, 1e8]),
        ("id,utc,file", None),
        ("", None),
    ],
)
def test_two_whole_numbers_are_no_decimal_comma(saved, header, stamps):
    saved("", "a.png")
    path = saved(f"{header}\n7,50000000,a.png\n8,100000000,a.png", "list.csv")
    if stamps:
        assert read_frame_list(path).stamps == stamps
    else:
        with pytest.raises(InputError, match="a header must name"):
            open_source(path)


def test_a_date_in_another_form_is_told_the_right_one(saved):
    with pytest.raises(InputError, match=r"line 2.*in the form 2011-09-26"):
        read_frame_list(saved("time,file\n05/03/2020 10:15:20,a.png"))


def test_poses_saved_by_pandas(saved):
    rows = (f"{n},{pose(n / 10).replace(' ', ',')}" for n in range(3))
    assert Truth(saved("\n".join([",t,x,y,z,qx,qy,qz,qw", *rows]))).times == pytest.approx([0, 0.1, 0.2])


@pytest.mark.parametrize("orientation", [1, 6])
@pytest.mark.parametrize("suffix", ["heic", "avif"])
def test_heic_and_avif(tmp_path, waves, suffix, orientation):
    pytest.importorskip("pillow_heif").register_heif_opener()
    (frame,), exif, path = waves.film8(1), Image.Exif(), tmp_path / f"a.{suffix}"
    exif[274] = orientation
    Image.fromarray(frame).convert("RGB").save(path, quality=95, exif=exif.tobytes())
    assert read_image(path) == pytest.approx(np.rot90(frame, -(orientation == 6)) / 255, abs=0.04)
    assert read_picture(path).orientation == orientation
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match=rf"a\.{suffix}: (damaged|not a)"):
        read_image(path)


def test_without_its_library_heic_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    (tmp_path / "a.heic").write_bytes(b"\0\0\0\x18ftypheic\0\0\0\0mif1heic")
    with pytest.raises(InputError, match="'heic' extra"):
        read_image(tmp_path / "a.heic")
