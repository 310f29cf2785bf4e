"""Run the testbench of generated pipelines."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from pixro.fixed.datapath import Datapath
from pixro_tb.core.wrapper import TOP, wrap_pipelines
from pixro_tb.directed import deciding_inputs, lone_overflows, overflowing_inputs
from pixro_tb.runner import simulate


@dataclass(frozen=True)
class Unit:
    datapath: Datapath
    interval: int
    latency: int
    overflow_delays: dict[int, int]
    directed: Sequence[tuple[int, ...]]  # inputs to try beside the random ones


@dataclass(frozen=True)
class WrappedPipelines:
    """Pipelines side by side: their Verilog, and what the testbench must know of each."""

    sources: Mapping[str, str]
    units: dict[str, Unit]

    @classmethod
    def of(
        cls,
        datapaths: Mapping[str, Datapath],
        intervals: Mapping[str, int],
        directed: bool = False,
        frugal: Collection[str] = (),
    ) -> "WrappedPipelines":
        """With `directed`, the testbench also tries the inputs that `pixro_tb.directed` finds."""
        sources, pipelines = wrap_pipelines(datapaths, intervals, frugal)
        units = {}
        for name, pipeline in pipelines.items():
            datapath, delays, inputs = datapaths[name], pipeline.overflow_delays, []
            if directed:
                inputs = overflowing_inputs(datapath) + lone_overflows(datapath, delays) + deciding_inputs(datapath)
            units[name] = Unit(datapath, intervals.get(name, 1), pipeline.latency, delays, inputs)
        return cls(sources, units)

    def check(self, simulator: str = "verilator", bursts: int = 120, coverage: Path | None = None) -> int:
        """Returns the words compared."""
        job = (self.units, bursts)
        return int(simulate(self.sources, TOP, "pixro_tb.core.bench_pipeline", simulator, job, coverage=coverage))
