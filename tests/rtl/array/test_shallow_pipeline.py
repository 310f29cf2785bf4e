import numpy as np
import pytest
from amaranth import ClockDomain, Module
from amaranth.sim import Simulator

from pixro.fixed.plain import evaluate
from pixro.settings import Settings
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.datapath.shallow_pipeline import ShallowPipeline
from pixro_tb.directed import overflowing_inputs, row_reading_inputs
from pixro_tb.stimuli import narrowed


@pytest.mark.deep
@pytest.mark.parametrize("name", ["land", "measure"])
def test_it_equals_the_model_on_gradients_and_overflows_that_no_smoothed_frame_has(name, tally):
    settings = Settings.preset("lean")
    datapath = CoreParameters.of(32, 32, settings, narrowed(settings.method.formats("lean"))).engine.pipelines[name]
    m, nodes = Module(), datapath.kernel.nodes
    m.domains.sync = ClockDomain()
    m.submodules.pipeline = pipeline = ShallowPipeline(datapath, {})
    rows = row_reading_inputs(datapath, pipeline.indices) + overflowing_inputs(datapath)

    async def bench(sim):
        for row in rows:
            for node, word in zip(datapath.inputs, row, strict=True):
                sim.set(pipeline.inputs.words[nodes[node].register, nodes[node].index], word)
            words, overflows = evaluate(datapath, list(np.array([row]).T))
            for _ in range(pipeline.latency):
                await sim.tick()
            assert [*map(sim.get, pipeline.outputs.words.values())] == [words[node] for node in datapath.outputs]
            await sim.tick()
            assert {node for node, flag in pipeline.overflows.items() if sim.get(flag)} == {*np.flatnonzero(overflows)}

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    tally("words, lean array", len(rows) * len(datapath.outputs))
