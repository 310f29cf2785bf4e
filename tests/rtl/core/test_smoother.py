"""The smoother against the model's smoothing, level by level."""

import numpy as np
import pytest

from pixro.methods.formats import shipped_formats
from pixro.methods.lookup import method_from
from pixro.pe.machine import Machine
from pixro.pe.model import fastest_engine
from pixro_rtl.core.frame_memory import FrameMemory
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.smoother import Smoother
from pixro_tb.stimuli import hostile_pair


@pytest.mark.parametrize(
    ("width", "height", "levels"), [(4, 5, 1), (17, 16, 2), pytest.param(32, 33, 3, marks=pytest.mark.deep)]
)
def test_each_level_equals_the_model_and_takes_the_stated_cycles(simulate, width, height, levels):
    parameters = CoreParameters(width, height, method_from("robust"), shipped_formats("robust"))
    assert len(parameters.stages) == levels
    pair = hostile_pair("noise", width, height)
    machine = Machine(parameters.pair_program, parameters.formats, fastest_engine())
    machine.load(pair, parameters.preset)
    smoother = Smoother(parameters)
    reads = ((smoother.frame_a, pair.frame_a), (smoother.frame_b, pair.frame_b))

    async def testbench(ctx):
        for stage, steps in zip(parameters.stages, parameters.pair_program.stages.values(), strict=True):
            machine.run(steps)
            ctx.set(smoother.level, stage.smoothing)
            read, written = [], ([], [])
            for cycle in range(smoother.latency + 1):
                ctx.set(smoother.start, cycle == 0)
                read.append([int(frame[ctx.get(port.y), ctx.get(port.x)]) for port, frame in reads])
                for (port, _), pixel in zip(reads, read[max(cycle - FrameMemory.LATENCY, 0)], strict=True):
                    ctx.set(port.taps[0], pixel)
                for port, pixels in zip((smoother.smoothed_a, smoother.smoothed_b), written, strict=True):
                    if ctx.get(port.en):
                        pixels.append([ctx.get(port.x), ctx.get(port.y), ctx.get(port.data)])
                assert ctx.get(smoother.done) == (cycle == smoother.latency) and not ctx.get(smoother.overflow)
                await ctx.tick()
            for register, pixels in zip("ab", written, strict=True):
                expected = np.hstack([machine.peek("place"), machine.peek(register)])[: width * height]
                np.testing.assert_array_equal(pixels, expected)

    simulate(smoother, testbench)
