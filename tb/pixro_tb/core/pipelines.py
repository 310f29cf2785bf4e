"""Run the testbench of generated pipelines."""

from collections.abc import Mapping
from dataclasses import dataclass

from pixro.fixed.datapath import Datapath
from pixro_rtl.core.rack import TOP, pipeline_rack
from pixro_tb.runner import simulate


@dataclass(frozen=True)
class Unit:
    datapath: Datapath
    interval: int
    latency: int
    overflow_delays: dict[int, int]


@dataclass(frozen=True)
class Rack:
    """Pipelines side by side: their Verilog, and what the testbench must know of each."""

    sources: Mapping[str, str]
    units: dict[str, Unit]

    @classmethod
    def of(cls, datapaths: Mapping[str, Datapath], intervals: Mapping[str, int]) -> "Rack":
        sources, pipelines = pipeline_rack(datapaths, intervals)
        units = {n: Unit(datapaths[n], intervals.get(n, 1), p.latency, p.overflow_delays) for n, p in pipelines.items()}
        return cls(sources, units)

    def check(self, simulator: str = "verilator", bursts: int = 120) -> int:
        """Returns the words compared."""
        return int(simulate(self.sources, TOP, "pixro_tb.core.bench_pipeline", simulator, (self.units, bursts)))
