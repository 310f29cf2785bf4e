"""The code of docs/guide/python.md, run as it stands in an empty folder."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[3] / "docs/guide/python.md"
pytestmark = pytest.mark.deep

FILES = {name: text for text, name in re.findall(r"^```python\n(# (\w+\.py)\n.*?)^```", PAGE.read_text(), re.M | re.S)}

VERILOG_TOP = """
module mine(input aclk, areset, input [7:0] camera_tdata, input camera_tvalid, camera_tuser, camera_tlast,
            output camera_tready, output [63:0] motion_tdata, output motion_tvalid, motion_tlast, input motion_tready);
  pixro_core core(.clk(aclk), .rst(areset), .s_axis_tdata(~camera_tdata), .s_axis_tvalid(camera_tvalid),
    .s_axis_tuser(camera_tuser), .s_axis_tlast(camera_tlast), .s_axis_tready(camera_tready),
    .m_axis_tdata(motion_tdata), .m_axis_tvalid(motion_tvalid), .m_axis_tlast(motion_tlast),
    .m_axis_tready(motion_tready), .s_axil_awvalid(1'b0), .s_axil_wvalid(1'b0), .s_axil_arvalid(1'b0),
    .s_axil_bready(1'b0), .s_axil_rready(1'b0));
endmodule
"""
RUN_VERILOG = """
from pathlib import Path
from pixro_tb.runner import simulate
simulate({path.name: path.read_text() for path in Path().glob("**/*.v") if "tb" not in path.parts}, "mine",
         "check_design", "icarus")
"""


def run(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)
    return subprocess.run([sys.executable, "run.py"], cwd=folder, capture_output=True, text=True)


def edited(text, *changes):
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    return text


def test_the_pages_design_passes_its_check(tmp_path):
    ran = run(tmp_path, FILES)
    assert (ran.returncode, ran.stdout, ran.stderr) == (0, "the design equals the model\n", "")


def test_the_pages_check_fails_on_other_frames(tmp_path):
    check = edited(FILES["check_design.py"], ("send(255 - pair.frame_b)", "send(254 - pair.frame_b)"))
    assert "MismatchError: the rotation differs" in run(tmp_path, FILES | {"check_design.py": check}).stderr


@pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog is not installed")
def test_a_verilog_top_with_its_own_names_and_no_register_bus(tmp_path):
    emit = [sys.executable, "-m", "pixro_cli", "emit", "--backend", "core", "--size", "16", "--out", "core"]
    subprocess.run(emit, cwd=tmp_path, check=True, capture_output=True)
    files = {"mine.v": VERILOG_TOP, "run.py": RUN_VERILOG, "check_design.py": FILES["check_design.py"]}
    assert "InputError: mine has no port clk" in run(tmp_path, files).stderr

    names = 'video="camera", results="motion", registers=None, clock="aclk", reset="areset"'
    files["check_design.py"] = edited(FILES["check_design.py"], ("CoreHost(dut)", f"CoreHost(dut, {names})"))
    assert "InputError: this needs the register bus" in run(tmp_path, files).stderr

    files["check_design.py"] = re.sub(r".*estimates.*\n", "", files["check_design.py"])
    ran = run(tmp_path, files)
    assert ran.returncode == 0, ran.stderr
