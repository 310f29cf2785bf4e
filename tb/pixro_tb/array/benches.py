"""Run a testbench on the array, or on one of its parts. Each raises `MismatchError` at the first difference."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pixro.errors import InputError
from pixro.fixed.table import FormatTable
from pixro.problem import Pair
from pixro.settings import Settings
from pixro_rtl.array import ArrayDesign, array_design
from pixro_rtl.array.array_verilog import NO_DATA_FLOW, one_body_per_kind, verilog_of
from pixro_rtl.array.tile import tile_name
from pixro_rtl.datapath.arithmetic import LeadingZeros, RoundSaturate
from pixro_rtl.datapath.microcode.pe import pe_name
from pixro_rtl.verilog import to_verilog
from pixro_tb.runner import simulate


@dataclass(frozen=True)
class Solve:
    pair: Pair
    settings: Settings
    record: frozenset[int] = frozenset()
    pause: bool = True  # else only the last iteration is compared
    meddle: bool = False  # drive the ports that the array must ignore while it is running or paused
    aborts: tuple[int, ...] = ()  # first, for each of these, a solve that is reset after that many cycles
    carried: bool = False  # send only frame b, as frame a is the last solve's
    by_pixel: bool = False  # send single pixels, whatever the interface


@dataclass(frozen=True)
class Job:
    """A design, and the pairs to solve on it with no reset between them. It reaches the simulator as a pickle."""

    size: int
    settings: Settings
    formats: FormatTable
    solves: tuple[Solve, ...] = ()
    fold: int | None = None
    interface: str | None = None
    keyframes: bool = False

    @property
    def design(self) -> ArrayDesign:
        return array_design(
            self.size, self.settings, self.formats, fold=self.fold, interface=self.interface, keyframes=self.keyframes
        )


def run_bench(
    bench: str,
    top: str,
    job: Job,
    simulator: str,
    waves: Path | None = None,
    sources: Mapping[str, str] | None = None,
    coverage: Path | None = None,
    more: object = None,
) -> Any:
    """Simulate a module of many PEs. With `more`, the testbench is given the job and that."""
    sources = dict(sources or verilog_of(job.design))
    arguments = []
    if simulator == "verilator":
        sources["sharing.vlt"] = "\n".join(["`verilator_config", *one_body_per_kind(job.design), ""])
        arguments = [NO_DATA_FLOW]
    module = bench if "." in bench else f"{__package__}.{bench}"
    given = job if more is None else (job, more)
    return simulate(sources, top, module, simulator, given, waves, build_arguments=arguments, coverage=coverage)


def check_tree(
    job: Job,
    simulator: str,
    waves: Path | None = None,
    sources: Mapping[str, str] | None = None,
    coverage: Path | None = None,
) -> int:
    """Every link of a sharded array, and the host's path to every PE. Returns the words compared."""
    if job.design.geometry.pipelined:
        raise InputError("check_tree takes a plain array; a solve checks the links of a pipelined one")
    return run_bench("tree_bench", tile_name(job.design.geometry.pe_bits), job, simulator, waves, sources, coverage)


def check_pe(
    job: Job,
    kind: str,
    simulator: str,
    waves: Path | None = None,
    sources: Mapping[str, str] | None = None,
    coverage: Path | None = None,
) -> dict[str, int]:
    """Every kernel of that kind of PE. Returns the `words` and `overflows` compared, and the `state_bits` seen."""
    top = pe_name(job.design.shapes[kind])
    own = {f"{top}.v": (sources or verilog_of(job.design))[f"{top}.v"]}
    bench, state = f"{__package__}.pe_bench", ["registers", "accumulator"]
    return simulate(own, top, bench, simulator, (job, kind), waves, public=state, coverage=coverage)


def check_unit(unit: RoundSaturate | LeadingZeros, simulator: str, waves: Path | None = None) -> int:
    """Every input of a small unit, or corners and random ones of a large one. Returns the vectors compared."""
    top = "round_saturate" if isinstance(unit, RoundSaturate) else "leading_zeros"
    return simulate(to_verilog(top, unit), top, f"{__package__}.units_bench", simulator, None, waves, testcases=[top])
