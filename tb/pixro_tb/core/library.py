import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from pixro.files import cache_directory
from pixro_tb.runner import _digest, find_verilator


def build_library(sources, top, harness):
    out = cache_directory("simulation") / (_digest(sources, harness) + ".so")
    if not out.exists():
        v, env = find_verilator()
        with tempfile.TemporaryDirectory() as d:
            for n, t in {**sources, "main.cpp": harness}.items():
                Path(d, n).write_text(t)
            subprocess.run(
                [
                    v,
                    "--cc",
                    "--exe",
                    "-Mdir",
                    ".",
                    "--prefix",
                    "Vtop",
                    "-o",
                    "simulation",
                    "--top-module",
                    top,
                    "-Wno-fatal",
                    "-Wno-lint",
                    "--output-groups",
                    "2",
                    "--output-split",
                    "200000",
                    "--output-split-cfuncs",
                    "2000",
                    "-CFLAGS",
                    "-fPIC",
                    "-LDFLAGS",
                    "-shared",
                    "main.cpp",
                    *sources,
                ],
                cwd=d,
                env=env,
                check=True,
                stdout=subprocess.DEVNULL,
            )
            subprocess.run(
                [
                    "make",
                    "-f",
                    "Vtop.mk",
                    "-j2",
                    "CXX=c++",
                    "LINK=c++",
                    "CFG_CXXFLAGS_PCH_I=-include",
                    f"PYTHON3={sys.executable}",
                    "OPT_FAST=-O1",
                    "OPT_SLOW=-O0",
                ],
                cwd=d,
                env=env,
                check=True,
                stdout=subprocess.DEVNULL,
            )
            shutil.copy(Path(d, "simulation"), out)
    return out
