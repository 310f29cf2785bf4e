"""Run a cocotb module against Verilog, and return what the testbench hands back.

The caller's side is `simulate`. Inside the simulator, a test reads `job()` and may call `hand_back(result)`.
"""

import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from pixro.errors import CrashError, InputError, MismatchError, require, unknown
from pixro.support.files import atomic_path
from pixro_tb.builds import Sources, built, cocotb_config, find_icarus

SIMULATORS = ("verilator", "icarus")
COVERAGE = ("--coverage-line", "--coverage-toggle")  # for Verilator
_FOLDER = "PIXRO_TESTBENCH_FOLDER"
_COMPARISONS = ("MismatchError", "AssertionError")


def job() -> Any:
    """In a testbench: the object that was given to `simulate`."""
    return pickle.loads(Path(os.environ[_FOLDER], "job.pickle").read_bytes())


def hand_back(result: object) -> None:
    """In a testbench: set what `simulate` returns."""
    Path(os.environ[_FOLDER], "result.pickle").write_bytes(pickle.dumps(result))


def _environment(folder: Path, top: str, module: str, testcases: Sequence[str]) -> dict[str, str]:
    library = os.environ.get("LIBPYTHON_LOC") or require("find_libpython", "sim").find_libpython()
    if library is None:
        raise InputError("cocotb needs Python's shared library: install libpython, or set LIBPYTHON_LOC")
    chosen = "|".join(map(re.escape, testcases))
    return {
        "COCOTB_RANDOM_SEED": "0",
        **os.environ,
        _FOLDER: str(folder),
        "GPI_USERS": f"{library};{cocotb_config().pygpi_entry_point()}",
        "PYGPI_PYTHON_BIN": sys.executable,
        "PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path),
        "TOPLEVEL_LANG": "verilog",
        "COCOTB_TOPLEVEL": top,
        "COCOTB_TEST_MODULES": module,
        "COCOTB_TEST_FILTER": rf"\.({chosen})(/.*)?$" if testcases else "",
        "COCOTB_RESULTS_FILE": str(folder / "results.xml"),
        "COCOTB_REWRITE_ASSERTION_FILES": module.rpartition(".")[2] + ".py",
    }


def _check(results: Path, status: int, log: Path) -> None:
    cases = list(ElementTree.parse(results).iter("testcase")) if results.exists() else []
    for case in cases:
        for failure in (*case.iter("failure"), *case.iter("error")):
            kind, message = failure.get("type", ""), (failure.get("message") or "").strip().partition("\n")[0]
            if kind in _COMPARISONS:
                raise MismatchError(message or f"{case.get('name')} failed (see {log})")
            if kind == "InputError":
                raise InputError(message)
            raise CrashError(f"{case.get('name')} stopped on {kind}: {message} (see {log})")
    if status or not any(case.find("skipped") is None for case in cases):
        raise CrashError(f"the simulator finished no test, and exited with status {status} (see {log})")


def simulate(
    sources: Mapping[str, str],
    top: str,
    module: str,
    simulator: str = "verilator",
    job: object = None,
    waves: Path | None = None,
    *,
    testcases: Sequence[str] = (),
    build_arguments: Sequence[str] = (),
    public: Sequence[str] = (),
    optimisation: str = "-O1",
    coverage: Path | None = None,
) -> Any:
    """Run the cocotb tests in `module` (all, or those in `testcases`) on `top`, and return their `hand_back`.

    `waves` receives a VCD, also after a failure, and `coverage` Verilator's coverage data. On Verilator a
    test sees only the top's ports and the `public` signals, each `signal` of the top or `module.signal`,
    with wildcards; `optimisation` is the C++ compiler's level. A failed comparison raises `MismatchError`,
    and a testbench that crashes `CrashError`. The run's log is kept only if it fails.
    """
    if simulator not in SIMULATORS:
        raise unknown("simulator", simulator, SIMULATORS)
    if coverage and simulator != "verilator":
        raise InputError("coverage needs the verilator simulator")
    arguments = (*build_arguments, *(COVERAGE if coverage else ()))
    design = Sources(dict(sorted(sources.items())), top, bool(waves), arguments, tuple(public), optimisation)
    program = built(design, simulator)
    if simulator == "verilator":
        command = [str(program), *(["--trace"] if waves else [])]
    else:
        command = [find_icarus("vvp"), "-m", str(cocotb_config().lib_entry("vpi", "icarus")), str(program)]
    with tempfile.TemporaryDirectory(dir=program.parent, prefix="run-") as name:
        folder, log = Path(name), Path(f"{name}.log")
        (folder / "job.pickle").write_bytes(pickle.dumps(job))
        for file, text in sources.items():  # for $readmemh
            (folder / file).write_text(text)
        environment = _environment(folder, top, module, testcases)
        with log.open("w") as output:
            run = subprocess.run(command, cwd=folder, env=environment, input=b"", stdout=output, stderr=output)
        for wanted, made in ((waves, folder / "dump.vcd"), (coverage, folder / "coverage.dat")):
            if wanted and made.exists():
                with atomic_path(Path(wanted)) as temporary:
                    shutil.move(made, temporary)
        _check(folder / "results.xml", run.returncode, log)
        log.unlink()
        result = folder / "result.pickle"
        return pickle.loads(result.read_bytes()) if result.exists() else None
