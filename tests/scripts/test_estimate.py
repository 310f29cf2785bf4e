from pathlib import Path

import cv2
import numpy as np
import pytest
from PIL import Image

from pixro import InputError, reference
from pixro.diagnosis.assessment import assess
from pixro.io.dump import load_dump
from pixro.pe import model
from pixro.problem import normalised_error
from pixro.settings import Settings

pytestmark = pytest.mark.usefixtures("pair_files")
ONE_PAIR = ("estimate", "a0.png", "b0.png", "--fov", 60)


@pytest.mark.parametrize(("backend", "solve"), [("fixed", model.solve), ("float", reference.solve)])
def test_the_default_is_the_robust_preset(pixro, pair_files, backend, solve):
    ran = pixro(*ONE_PAIR, "--json", "--backend", backend)
    (result,) = ran.records
    expected = solve(pair_files[0], Settings.preset("robust"))
    assert (ran.code, ran.err, result["status"]) == (0, "", "ok")
    assert result["rotvec"] == expected.rotvec.tolist()
    assert result["covariance"] == assess(pair_files[0], Settings.preset("robust"), expected).covariance.tolist()
    assert result["iterations"] == Settings.preset("robust").iterations
    assert result["seconds"] > 0 and "cycles" not in result and "error_degrees" not in result
    assert normalised_error(result["rotvec"], pair_files[0].truth) < 0.05


def test_text_gives_the_angle_and_says_what_was_assumed(pixro):
    ran = pixro("estimate", "a0.png", "b0.png")
    fields = {name: values for name, *values in map(str.split, ran.out.splitlines())}
    assert float(fields["angle"][0]) == pytest.approx(3, abs=0.1) and fields["status"] == ["ok"]
    assert "field of view of 60" in ran.err


def test_flags_override_the_preset(pixro):
    flags = "--preset paper --iterations 3 --sigma-prior 0.5 --sigma-data 0.2 --sigma-reg 1e-3 --window 5 --drop 0.1"
    pixro(*ONE_PAIR, *flags.split(), "--seed", 7, "--backend", "float", "--dump", "one.npz")
    expected = Settings("sharded", "sync", 3, 0.5, 0.2, 1e-3, 5, drop=0.1, seed=7)
    assert load_dump(Path("one.npz")).settings == expected


@pytest.mark.parametrize("flags", ["--topology flat", "--topology centralized", "--schedule sync"])
def test_a_method_without_robust_defaults_to_fast_and_says_so(pixro, flags):
    argv = (*ONE_PAIR, "--json", "--backend", "float", *flags.split())
    ran = pixro(*argv)
    assert flags.split()[1] in ran.err and "using fast" in ran.err
    assert ran.records[0]["rotvec"] == pixro(*argv, "--preset", "fast").records[0]["rotvec"]
    assert pixro(*argv, "--preset", "robust").refused("robust")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--backend float --formats wide", "--formats"),
        ("--simulator icarus", "--simulator"),
        ("--backend array --interval 2", "--interval"),
        ("--backend core --ap-types .", "--ap-types"),
        ("--gradient warped", "gradient"),
        ("--topology centralized", "float back end"),
        ("--sigma-data nan", "sigma_data"),
        ("--formats absent.toml", "absent.toml"),
        ("--intrinsics 1,1,1,1", "--intrinsics"),
        ("--camera left", "--calib"),
        ("--pairs pairs.csv", "two images or --pairs"),
        ("--dump a0.png", "would overwrite"),
        ("--dump a0.png/one.npz", "not a folder"),
        ("--dump .", "is a folder"),
    ],
)
def test_bad_options_are_refused_by_name(pixro, flags, cause):
    assert pixro(*ONE_PAIR, *flags.split()).refused(cause)


def test_a_calibration_file_is_the_same_as_its_intrinsics(pixro):
    entry = "cam{}:\n  camera_model: pinhole\n  intrinsics: [{f}, {f}, 15, 16]\n  resolution: [32, 32]\n"
    entry += "  distortion_model: radtan\n  distortion_coeffs: [0, 0, 0, 0]\n"
    Path("rig.yaml").write_text(entry.format(0, f=20) + entry.format(1, f=30))
    argv = ("estimate", "a0.png", "b0.png", "--json", "--backend", "float")
    (from_file,) = pixro(*argv, "--calib", "rig.yaml", "--camera", "cam1").records
    assert from_file["rotvec"] == pixro(*argv, "--intrinsics", "30,30,15,16").records[0]["rotvec"]
    assert pixro(*argv, "--calib", "rig.yaml").refused("--camera")


@pytest.mark.parametrize("backend", ["float", "fixed"])
def test_blank_frames_give_a_finite_result_with_no_texture(pixro, backend):
    Image.new("L", (32, 32), 90).save("blank.png")
    (result,) = pixro("estimate", "blank.png", "blank.png", "--json", "--backend", backend).records
    assert result["status"] == "no_texture"
    assert np.isfinite(np.array([result["rotvec"], *result["covariance"]], float)).all()


def test_a_table_gives_a_result_per_row_with_its_errors(pixro, pair_files):
    results = pixro("estimate", "--pairs", "pairs.csv", "--json").records
    assert [result["frame_a"] for result in results] == ["a0.png", "a1.png", "a2.png"]
    for result, pair in zip(results, pair_files, strict=True):
        assert result["normalised_error"] == pytest.approx(normalised_error(result["rotvec"], pair.truth))
        assert result["error_degrees"] == pytest.approx(3 * result["normalised_error"])
    mean = np.mean([result["normalised_error"] for result in results])
    assert f"normalised error over 3: mean {mean:.4f}" in pixro("estimate", "--pairs", "pairs.csv").out


def test_a_truth_of_no_motion_has_no_normalised_error(pixro):
    Path("still.csv").write_text("frame_a,frame_b,rx,ry,rz\na0.png,a0.png,0,0,0\n")
    (result,) = pixro("estimate", "--pairs", "still.csv", "--json").records
    assert result["normalised_error"] is None and result["error_degrees"] < 0.01


@pytest.mark.parametrize("row", [0, 1, 2])
def test_an_unreadable_row_keeps_its_place(pixro, row):
    Path(f"b{row}.png").write_text("not an image")
    ran = pixro("estimate", "--pairs", "pairs.csv", "--json", "--fov", 60)
    assert [result["status"] for result in ran.records] == ["unreadable" if i == row else "ok" for i in range(3)]
    assert ran.code == 2 and ran.err.count("\n") == 1
    assert f"line {row + 2}" in ran.err and f"b{row}.png" in ran.err


def test_a_cause_that_every_row_shares_gets_one_line(pixro):
    assert pixro("estimate", "--pairs", "pairs.csv", "--intrinsics", "500,500,320,240").refused("principal point")


def test_a_dump_holds_every_variable_and_its_integers(pixro):
    (result,) = pixro(*ONE_PAIR, "--json", "--dump", "new/one.npz").records
    dump = load_dump(Path("new/one.npz"))
    assert dump.rotvec.shape == ((4**6 - 1) // 3, 3) and dump.rotvec[-1].tolist() == result["rotvec"]
    assert np.array_equal(dump.raw_format.decode(dump.raw), dump.rotvec)
    assert (dump.backend, dump.camera.width) == ("fixed", 32)
    pixro(*ONE_PAIR, "--dump", "again")
    assert Path("again").read_bytes() == Path("new/one.npz").read_bytes()
    pixro(*ONE_PAIR, "--backend", "float", "--dump", "float.npz")
    with np.load("float.npz") as arrays:
        assert "raw" not in arrays and arrays["covariance"].shape == (len(dump.rotvec), 3, 3)
    assert pixro("estimate", "--pairs", "pairs.csv", "--dump", "many.npz").refused("one pair")


def test_local_gives_its_flow_in_a_dump_a_flo_file_and_a_plot(pixro):
    outputs = ("--dump", "one.npz", "--flow", "one.flo", "--plot", "one.png")
    (result,) = pixro(*ONE_PAIR, "--preset", "local", "--json", *outputs).records
    assert (result["motion"], result["heading"], result["moving_share"]) == ("rotation", None, 0)
    dump = load_dump(Path("one.npz"))
    assert dump.settings.local and dump.flow_covariance.shape == (32, 32, 2, 2) and dump.moving.dtype == bool
    np.testing.assert_array_equal(cv2.readOpticalFlow("one.flo"), dump.flow.astype(np.float32))
    assert "rotation alone" in pixro(*ONE_PAIR, "--preset", "local").out
    assert pixro(*ONE_PAIR, "--plot", "rigid.png").code == 0
    assert Image.open("one.png").width > 2 * Image.open("rigid.png").width


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--flow one.flo", "needs --preset local"),
        ("--plot a0.png", "would overwrite"),
        ("--plot one.txt", "must end in"),
        ("--preset local --flow same --dump same", "would overwrite"),
    ],
)
def test_an_output_that_cannot_be_had_is_refused(pixro, flags, cause):
    assert pixro(*ONE_PAIR, *flags.split()).refused(cause)


def test_the_dump_loader_refuses_other_files_and_versions(pixro):
    pixro(*ONE_PAIR, "--dump", "one.npz")
    Path("cut.npz").write_bytes(Path("one.npz").read_bytes()[:500])
    np.savez("later.npz", version=2)
    np.savez("other.npz", x=1)
    causes = {"cut.npz": "damaged", "later.npz": "version 2", "other.npz": "not a pixro", "absent": "cannot read"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            load_dump(Path(name))
