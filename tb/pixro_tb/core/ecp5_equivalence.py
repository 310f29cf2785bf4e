"""Simulate the core's ECP5 Verilog against the vendor-neutral one, on models of the cells that it names.

The models have only the modes that Yosys uses. They follow Yosys's mapping rules, and are not the vendor's own.
"""

from collections.abc import Mapping

from pixro.errors import MismatchError
from pixro.optics.pinhole import Camera
from pixro.scenes.golden import golden_pair
from pixro.settings import Settings
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import Control
from pixro_tb.core.backend import run_natively
from pixro_tb.core.scoreboard import check_answer
from pixro_tb.core.tracker import CoreTracker
from pixro_tb.core.verilated import NativeCore


def _pins(name: str, count: int) -> str:
    return ", ".join(f"{name}{bit}" for bit in reversed(range(count)))


def _ram_port(port: str) -> str:
    """A word's address is at the top of the pins. Below it are the byte enables of 18 and 36 bits."""
    return f"""
  wire [13:0] address_{port} = {{{_pins(f"AD{port}", 14)}}};
  wire [13:0] place_{port} = address_{port} >> $clog2(WIDTH - WIDTH / 9);
  wire [35:0] data_{port} = {{{_pins("DIB", 18)}, {_pins(f"DI{port}", 18)}}};
  reg [35:0] read_{port}, held_{port};
  wire [35:0] out_{port} = REGMODE_{port} == "OUTREG" ? held_{port} : read_{port};
  wire [35:0] mask_{port} = WIDTH < 18 ? ~36'd0 : {{{", ".join(f"{{9{{AD{port}{n}}}}}" for n in (3, 2, 1, 0))}}};
  always @(posedge CLK{port}) begin
    if (CE{port}) read_{port} <= words[place_{port}];
    if (CE{port} && WE{port}) words[place_{port}] <= words[place_{port}] & ~mask_{port} | data_{port} & mask_{port};
    if (CE{port} && OCE{port}) held_{port} <= read_{port};
  end"""


_RAM_INPUTS = ", ".join(
    f"CLK{p}, CE{p}, OCE{p}, WE{p}, RST{p}, {_pins(f'CS{p}', 3)}, {_pins(f'AD{p}', 14)}, {_pins(f'DI{p}', 18)}"
    for p in "AB"
)
_RAM_IGNORED = (
    *(f"INITVAL_{row:02X}" for row in range(64)),
    *(f"{name}_{port}" for name in ("CSDECODE", "WRITEMODE") for port in "AB"),
    *("RESETMODE", "ASYNC_RESET_RELEASE", "CLKAMUX", "CLKBMUX", "GSR"),
)
CELLS = f"""
module MULT18X18D #(parameter REG_INPUTA_CLK = "NONE", REG_INPUTB_CLK = "NONE", REG_OUTPUT_CLK = "NONE") (
  input CLK0, CE0, RST0, SIGNEDA, SIGNEDB, SOURCEA, SOURCEB, {_pins("A", 18)}, {_pins("B", 18)}, {_pins("C", 18)},
  output {_pins("P", 36)});
  wire [17:0] a_pins = {{{_pins("A", 18)}}}, b_pins = {{{_pins("B", 18)}}};
  reg [17:0] a_held, b_held;
  reg [35:0] held;
  wire [17:0] a = REG_INPUTA_CLK == "CLK0" ? a_held : a_pins, b = REG_INPUTB_CLK == "CLK0" ? b_held : b_pins;
  wire [35:0] product = {{{{18{{SIGNEDA & a[17]}}}}, a}} * {{{{18{{SIGNEDB & b[17]}}}}, b}};
  always @(posedge CLK0) if (RST0 || CE0) {{a_held, b_held, held}} <= RST0 ? 72'd0 : {{a_pins, b_pins, product}};
  assign {{{_pins("P", 36)}}} = REG_OUTPUT_CLK == "CLK0" ? held : product;
endmodule

module DP16KD #(parameter DATA_WIDTH_A = 18, DATA_WIDTH_B = 18, REGMODE_A = "NOREG", REGMODE_B = "NOREG",
  {", ".join(f"{name} = 0" for name in _RAM_IGNORED)}) (
  input {_RAM_INPUTS}, output {_pins("DOA", 18)}, {_pins("DOB", 18)});
  localparam WIDTH = DATA_WIDTH_A > DATA_WIDTH_B ? DATA_WIDTH_A : DATA_WIDTH_B;
  reg [35:0] words [0:16383];{_ram_port("A")}{_ram_port("B")}
  assign {{{_pins("DOB", 18)}, {_pins("DOA", 18)}}} = WIDTH == 36 ? out_B : {{out_B[17:0], out_A[17:0]}};
endmodule

module TRELLIS_DPR16X4 #(parameter WCKMUX = "WCK", WREMUX = "WRE", INITVAL = 0) (
  input WCK, WRE, input [3:0] WAD, RAD, DI, output [3:0] DO);
  reg [3:0] words [0:15];
  always @(posedge WCK) if (WRE) words[WAD] <= DI;
  assign DO = words[RAD];
endmodule
"""


def check_against_neutral(
    verilog: Mapping[str, str], top: str, parameters: CoreParameters, camera: Camera, settings: Settings
) -> int:
    """Solve a pair in both, with every variable read out, and track it if the core can. Returns the words compared."""
    pair = golden_pair(camera, settings.seed)
    request = (pair, settings, Control.ESTIMATES)
    cores = NativeCore(parameters, {**verilog, "ecp5_cells.v": CELLS}, top), NativeCore(parameters)
    compared, cycles = 0, []
    for core in cores:
        (answer,) = run_natively(parameters, [request], core)
        compared = check_answer(parameters, request, answer)
        cycles.append([answer.cycles])
        if parameters.tracks:
            tracker = CoreTracker(core, parameters, pair.frame_a, camera, settings)
            solutions = [tracker.track(frame).solution for frame in (pair.frame_a, pair.frame_a, pair.frame_b)]
            compared += sum(solution.words_compared or 0 for solution in solutions)
            cycles[-1] += [solution.cycles or 0 for solution in solutions]
    if cycles[0] != cycles[1]:
        raise MismatchError(f"core: the ECP5's Verilog takes {cycles[0]} cycles, and the vendor-neutral {cycles[1]}")
    return compared
