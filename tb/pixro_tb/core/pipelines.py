"""Pipelines side by side in one module, to test or synthesise them apart from the core."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from amaranth import Module, Value

from pixro.fixed.datapath import Datapath
from pixro_rtl.datapath.pipeline import Pipeline
from pixro_rtl.verilog import to_verilog
from pixro_tb.directed import deciding_inputs, lone_overflows, overflowing_inputs, row_reading_inputs
from pixro_tb.runner import simulate

TOP = "pixro_pipelines"


@dataclass(frozen=True)
class WrappedUnit:
    datapath: Datapath
    interval: int
    latency: int
    overflow_delays: dict[int, int]
    directed: Sequence[tuple[int, ...]]  # inputs to try beside the random ones


@dataclass(frozen=True)
class WrappedPipelines:
    """Their Verilog, and what the testbench must know of each.

    A pipeline's ports start with its name: `_in<node>`, `_out<position>`, `_valid`, `_done`, `_strobe`, `_overflow`.
    """

    sources: Mapping[str, str]
    units: dict[str, WrappedUnit]

    @classmethod
    def of(
        cls,
        datapaths: Mapping[str, Datapath],
        intervals: Mapping[str, int],
        directed: bool = False,
        frugal: Collection[str] = (),
        kind: Callable[[Datapath, int], Pipeline] = Pipeline,
    ) -> "WrappedPipelines":
        """An interval is 1 unless given. With `directed`, the testbench also tries what `pixro_tb.directed` finds."""
        m, units, ports = Module(), {}, dict[str, Value]()
        for name, datapath in datapaths.items():
            make = partial(Pipeline, frugal=True) if name in frugal else kind
            m.submodules[name] = pipeline = make(datapath, intervals.get(name, 1))
            ports |= {f"{name}_{flag}": getattr(pipeline, flag) for flag in ("valid", "done", "strobe", "overflow")}
            ports |= {f"{name}_in{node}": pipeline.wires[node].value for node in datapath.inputs}
            ports |= {f"{name}_out{position}": word for position, word in enumerate(pipeline.outputs.words.values())}
            delays, inputs = pipeline.overflow_delays, []
            if directed:
                inputs = overflowing_inputs(datapath) + lone_overflows(datapath, delays) + deciding_inputs(datapath)
                inputs += row_reading_inputs(datapath, pipeline.indices)
            units[name] = WrappedUnit(datapath, intervals.get(name, 1), pipeline.latency, delays, inputs)
        named = {name: (signal, None) for name, signal in ports.items()}
        return cls(to_verilog(TOP, m, named, clear_rams=False), units)

    def check(self, simulator: str = "verilator", bursts: int = 120, coverage: Path | None = None) -> int:
        """Returns the words compared."""
        job = (self.units, bursts)
        return int(simulate(self.sources, TOP, "pixro_tb.core.bench_pipeline", simulator, job, coverage=coverage))
