import pytest

from pixro.methods.formats import shipped_formats
from pixro.settings import Settings
from pixro_rtl import array
from pixro_rtl.synthesis.fpga import run_yosys
from pixro_tb.array.backend import solve_all
from pixro_tb.signoff.subjects import array_solves


@pytest.mark.deep
def test_the_synthesised_netlist_equals_the_model(tmp_path, tally):
    settings, formats = Settings.preset("fast", iterations=2), shipped_formats("fast")
    commands = [f"synth -noabc -top {array.TOP}", "write_verilog -noattr netlist.v"]
    run_yosys(array.emit_array(2, settings, formats), commands, tmp_path)
    netlist = (tmp_path / "netlist.v").read_text()
    assert " * " not in netlist and " + " not in netlist
    for solution in solve_all(array_solves(2, settings), formats, sources={"netlist.v": netlist}):
        tally("words, netlist", solution.words_compared)
