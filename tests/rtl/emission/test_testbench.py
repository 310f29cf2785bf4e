"""The emitted folder in other people's tools."""

import json
import re
from pathlib import Path

import pytest

deep = pytest.mark.deep
FUSESOC = "fusesoc --cores-root . run --target {} pixro:vision:pixro_{}"


def assert_passes(ran, *tops):
    assert ran.returncode == 0 and "FAIL" not in ran.stdout, ran.stdout + ran.stderr
    assert sorted(re.findall(r"^PASS: (\w+)", ran.stdout, re.M)) == sorted(tops), ran.stdout


def assert_fails(ran, cause):
    assert ran.returncode != 0 and "PASS" not in ran.stdout
    assert re.search(f"^FAIL: .*{cause}", ran.stdout, re.M), ran.stdout + ran.stderr


def change_word(path, line):
    words = path.read_text().split()
    words[line - 1] = f"{int(words[line - 1], 16) ^ 1:0{len(words[0])}x}"
    path.write_text("\n".join(words) + "\n")


@pytest.mark.parametrize(
    ("target", "standard"), [("array", 2005), ("array", 2012), pytest.param("core", 2005, marks=deep), ("core", 2012)]
)
def test_icarus_passes_it_until_a_golden_word_changes(emitted, shell, target, standard):
    folder = emitted(target)
    assert_passes(shell(f"iverilog -g{standard} -o sim *.v tb/*.v && vvp sim"), f"pixro_{target}")
    change_word(folder / "tb" / f"pixro_{target}_results.hex", 15)
    assert_fails(shell("vvp sim"), "line 15 of results.hex")


@deep
@pytest.mark.parametrize("build", ["folded", "whole", "tracker"])
@pytest.mark.parametrize("tool", ["iverilog -g2012 -o sim *.v tb/*.v", "verilator --binary -o ../sim *.v tb/*.v"])
def test_a_folded_array_passes_it_until_a_golden_word_changes(emitted, shell, build, tool):
    folder = emitted(build)
    assert_passes(shell(f"{tool} && ./sim"), f"{build}_array")
    change_word(folder / "tb" / f"{build}_array_results.hex", 15)
    assert_fails(shell("./sim"), "line 15 of results.hex")


@deep
def test_the_testbench_of_a_lean_core_tracks_video_that_it_bins(emitted, shell):
    folder = emitted("lean")
    lint = shell("fusesoc --cores-root . run --target lint pixro:vision:lean_core")
    assert lint.returncode == 0, lint.stdout + lint.stderr
    assert_passes(shell("verilator --binary -o ../sim *.v tb/*.v && ./sim"), "lean_core")
    assert_passes(shell("iverilog -g2012 -o icarus *.v tb/*.v && vvp icarus"), "lean_core")
    change_word(folder / "tb" / "lean_core_results.hex", 54)
    assert_fails(shell("./sim"), "line 54 of results.hex")


@deep
def test_the_testbench_of_a_local_core_checks_its_tiles(emitted, shell):
    folder = emitted("local")
    assert_passes(shell("iverilog -o sim *.v tb/*.v && vvp sim"), "pixro_core")
    change_word(folder / "tb" / "pixro_core_results.hex", 51)
    assert_fails(shell("vvp sim"), "line 51 of results.hex")


@pytest.mark.parametrize("target", ["array", pytest.param("core", marks=deep)])
def test_the_last_word_counts_and_missing_words_fail(emitted, shell, target):
    results = emitted(target) / "tb" / f"pixro_{target}_results.hex"
    words = results.read_text().splitlines()
    change_word(results, len(words))
    assert_fails(shell("iverilog -o sim *.v tb/*.v && vvp sim"), f"line {len(words)} of results.hex")
    results.write_text("\n".join(words[:5]))
    assert_fails(shell("vvp sim"), "line 6 of results.hex")
    results.unlink()
    assert_fails(shell("vvp sim"), "set VECTORS")


@deep
@pytest.mark.parametrize("target", ["array", "core"])
def test_verilator_passes_it_until_a_golden_word_changes(emitted, shell, target):
    folder = emitted(target)
    assert_passes(shell("verilator --binary -o sim *.v tb/*.v && obj_dir/sim"), f"pixro_{target}")
    change_word(folder / "tb" / f"pixro_{target}_results.hex", 15)
    assert_fails(shell("obj_dir/sim"), "line 15 of results.hex")


@deep
@pytest.mark.parametrize("target", ["array", "core"])
def test_fusesoc_lints_it_and_passes_it_until_a_golden_word_changes(emitted, shell, target):
    pytest.importorskip("fusesoc", reason="the 'dev' extra is not installed")
    folder = emitted(target)
    lint = shell(FUSESOC.format("lint", target))
    assert lint.returncode == 0 and "%Warning" not in lint.stdout + lint.stderr, lint.stderr
    assert_passes(shell(FUSESOC.format("sim", target)), f"pixro_{target}")
    change_word(folder / "tb" / f"pixro_{target}_results.hex", 15)
    assert_fails(shell(FUSESOC.format("sim", target)), "line 15 of results.hex")


@deep
def test_builds_share_a_folder_and_each_testbench_runs_to_its_end(emitted, shell):
    folder = emitted("array", "flat", "left", "right")
    ran = shell("iverilog -g2012 -o sim *.v tb/*.v && vvp sim")
    assert_passes(ran, "pixro_array", "sensor_array", "left_core", "right_core")
    for top, cycles in re.findall(r"^PASS: (\w+_core).* 4 sweeps took (\d+) cycles", ran.stdout, re.M):
        estimate = json.loads((folder / f"{top}_manifest.json").read_text())["latencies"]["frame"]["cycles"]
        assert estimate == pytest.approx(int(cycles), rel=0.1)
    assert ran.stdout.count("4 sweeps") == 2


@deep
def test_a_late_release_of_reset_loses_no_transfer(emitted, shell):
    emitted("sixteen")
    assert not shell(f"iverilog -g2012 -o sim {Path(__file__).with_name('early_host.v')} pixro_core.v").returncode
    headers = ["header: 0000000100000001", "header: 0000000200000000"]  # frame 1 with NO_PREVIOUS, and frame 2
    for late, frames in ((0, 1), (1, 1), (2, 1), (3, 2), (4, 1), (40, 1), (300, 1)):
        printed = shell(f"vvp sim +late={late} +frames={frames}").stdout
        assert printed.splitlines() == ["ready in reset: 00", *headers[:frames], "answers: 1"]


@pytest.mark.parametrize("target", ["array", "core"])
def test_the_manifest_describes_the_verilog(emitted, target):
    folder = emitted(target)
    manifest = json.loads((folder / f"pixro_{target}_manifest.json").read_text())
    sheet = (folder / f"pixro_{target}_datasheet.md").read_text()
    (listed,) = re.findall(
        rf"^module pixro_{target}\((.*?)\);", (folder / f"pixro_{target}.v").read_text(), re.M | re.S
    )
    assert set(manifest["ports"]) == set(re.findall(r"\w+", listed))
    assert all(f"`{port}`" in sheet for port in manifest["ports"]) and manifest["formats"]["digest"] in sheet
    if target == "core":
        assert manifest["ports"]["m_axis_tdata"] == {"direction": "output", "bits": 64, "signed": False}
        assert manifest["memory_bits"] > 3 * 8 * 6 * 4
        assert f"PIXRO_DIGEST_VALUE {manifest['digest']}u" in (folder / "pixro_core.h").read_text()
