"""A plain Verilog host that leaves its reset before the core does."""

import shutil
import subprocess

import pytest

from pixro.methods.formats import shipped_formats
from pixro.methods.lookup import method_from
from pixro_rtl.core.parameters import CoreParameters
from pixro_tb.core.bus_words import sources


@pytest.mark.deep
@pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog is not installed")
def test_a_read_and_a_frame_offered_during_reset_are_not_lost(shared_data, tmp_path):
    files = sources(CoreParameters(16, 16, method_from("fast"), shipped_formats("fast")))
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    bench = shared_data / "cases" / "verilog" / "reset_tb.v"
    subprocess.run(["iverilog", "-g2012", "-o", "sim", bench, *files], cwd=tmp_path, check=True)
    for late in (0, 1, 2, 3, 4, 40, 300):
        lines = subprocess.check_output(["vvp", "sim", f"+late={late}"], cwd=tmp_path, text=True).splitlines()
        assert lines[:3] == [
            "last reset cycle: tready=0 arready=0",
            "packet 0 beat 0: 0000000100000001",  # frame 1, NO_PREVIOUS
            "read answers: 1",
        ]
