"""Run the testbench of generated pipelines."""

from collections.abc import Mapping
from dataclasses import dataclass

from pixro.fixed.datapath import Datapath
from pixro_rtl.core.rack import TOP, pipeline_rack
from pixro_tb.runner import simulate


@dataclass(frozen=True)
class Rack:
    """Pipelines side by side: their Verilog, and each one's datapath, interval and latency."""

    sources: Mapping[str, str]
    units: dict[str, tuple[Datapath, int, int]]

    @classmethod
    def of(cls, datapaths: Mapping[str, Datapath], intervals: Mapping[str, int]) -> "Rack":
        sources, latencies = pipeline_rack(datapaths, intervals)
        return cls(sources, {name: (datapaths[name], intervals.get(name, 1), latencies[name]) for name in datapaths})

    def check(self, simulator: str = "verilator", bursts: int = 60) -> int:
        """Returns the words compared."""
        return int(simulate(self.sources, TOP, "pixro_tb.core.bench_pipeline", simulator, (self.units, bursts)))
