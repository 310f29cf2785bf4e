"""Pipelines side by side in one module, to test or synthesise them apart from the core."""

from collections.abc import Collection, Mapping

from amaranth import Module, Signal

from pixro.fixed.datapath import Datapath
from pixro_rtl.datapath.pipeline import Pipeline
from pixro_rtl.verilog import to_verilog

TOP = "pixro_pipelines"


def wrap_pipelines(
    datapaths: Mapping[str, Datapath], intervals: Mapping[str, int], frugal: Collection[str] = ()
) -> tuple[dict[str, str], dict[str, Pipeline]]:
    """The Verilog, and the pipelines. An interval is 1 unless given.

    A pipeline's ports start with its name: `_in<node>`, `_out<position>`, `_valid`, `_done`, `_strobe`, `_overflow`.
    """
    m = Module()
    ports: dict[str, Signal] = {}
    pipelines = {}
    for name, datapath in datapaths.items():
        m.submodules[name] = pipeline = Pipeline(datapath, intervals.get(name, 1), frugal=name in frugal)
        pipelines[name] = pipeline
        ports |= {f"{name}_{flag}": getattr(pipeline, flag) for flag in ("valid", "done", "strobe", "overflow")}
        for index in datapath.inputs:
            node = datapath.kernel.nodes[index]
            ports[f"{name}_in{index}"] = pipeline.inputs.words[node.register, node.index]
        outputs = (word for words in pipeline.outputs.values() for word in words)
        ports |= {f"{name}_out{position}": word for position, word in enumerate(outputs)}
    return to_verilog(TOP, m, {name: (signal, None) for name, signal in ports.items()}, clear_rams=False), pipelines
