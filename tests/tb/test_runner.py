import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from pixro.errors import InputError, MismatchError
from pixro_tb.runner import simulate

SOURCES = {
    "adder.v": """
module adder(input [7:0] a, input [7:0] b, output [7:0] total);
  wire [8:0] exact = a + b;
  assign total = exact[7:0];
endmodule
"""
}
BENCH = """
import cocotb
from cocotb.triggers import Timer
from pixro.errors import MismatchError
from pixro_tb.runner import hand_back, job

@cocotb.test()
async def adds(dut):
    dut.a.value, dut.b.value = job()
    await Timer(1, "ns")
    print("noise")
    hand_back((int(dut.total.value), int(dut.exact.value)))

@cocotb.test()
async def differs(dut):
    raise MismatchError("total differs")

@cocotb.test()
async def crashes(dut):
    raise KeyError("slip")
"""
needs_icarus = pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog is not installed")


@pytest.fixture
def run(tmp_path, monkeypatch):
    (tmp_path / "adder_bench.py").write_text(BENCH)
    monkeypatch.syspath_prepend(tmp_path)

    def run(simulator, case="adds", sources=SOURCES, **options):
        options |= {"testcases": [case], "public": ["exact"]}
        return simulate(sources, "adder", "adder_bench", simulator, (200, 100), **options)

    return run


@pytest.mark.parametrize("simulator", ["verilator", pytest.param("icarus", marks=needs_icarus)])
def test_results_and_mismatches_come_back_quietly(run, simulator, capfd):
    assert run(simulator) == (44, 300)
    with pytest.raises(MismatchError, match=r"^total differs$"):
        run(simulator, "differs")
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "simulator",
    [pytest.param("verilator", marks=pytest.mark.deep), pytest.param("icarus", marks=needs_icarus)],
)
def test_waves_are_written(run, simulator, tmp_path):
    run(simulator, waves=tmp_path / "out" / "adder.vcd")
    assert "b100101100 " in (tmp_path / "out" / "adder.vcd").read_text()


@pytest.mark.deep
def test_coverage_is_written(run, tmp_path):
    run("verilator", coverage=tmp_path / "adder.dat")
    assert "total" in (tmp_path / "adder.dat").read_text()


def test_a_crash_or_an_empty_run_is_no_pass(run):
    with pytest.raises(RuntimeError, match="crashes stopped on KeyError"):
        run("verilator", "crashes")
    with pytest.raises(RuntimeError, match="finished no test"):
        run("verilator", "absent")


@needs_icarus
def test_concurrent_runs_share_one_build(run, tmp_path, monkeypatch):
    monkeypatch.setenv("PIXRO_CACHE", str(tmp_path / "a cache"))
    with ThreadPoolExecutor() as pool:
        assert list(pool.map(run, ["icarus"] * 2)) == [(44, 300)] * 2
    (program,) = tmp_path.glob("a cache/simulation/*/simulation")
    built = program.stat().st_mtime_ns
    run("icarus")
    assert program.stat().st_mtime_ns == built
    program.write_bytes(program.read_bytes()[:200])
    assert run("icarus") == (44, 300)
    assert run("icarus", sources={"adder.v": SOURCES["adder.v"].replace("+", "-")}) == (100, 100)


def test_bad_verilog_is_one_line(run):
    with pytest.raises(InputError, match=r"^verilator failed: .*adder\.v:\d+.*build\.log\)$"):
        run("verilator", sources={"adder.v": SOURCES["adder.v"].replace("+", "+ ;")})


@pytest.mark.parametrize(
    ("simulator", "missing"),
    [("verilator", "perl"), ("verilator", "make"), ("verilator", "c++"), ("icarus", "iverilog")],
)
def test_a_missing_tool_is_named(run, simulator, missing, tmp_path, monkeypatch):
    for tool in {"perl", "make", "c++"} - {missing}:
        (tmp_path / tool).symlink_to(shutil.which(tool))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("PIXRO_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("CXX", raising=False)
    with pytest.raises(InputError) as caught:
        run(simulator)
    assert str(caught.value).startswith(f"{missing} is not on PATH")


def test_a_missing_extra_or_a_misspelt_simulator_is_named(run, monkeypatch):
    with pytest.raises(InputError, match="nearest is 'icarus'"):
        run("ikarus")
    monkeypatch.setitem(sys.modules, "cocotb", None)
    with pytest.raises(InputError, match="'sim' extra"):
        run("verilator")
