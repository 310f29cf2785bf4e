"""The ascent against the model's upward pass."""

from dataclasses import replace

import pytest

from pixro.methods.formats import shipped_formats
from pixro.methods.lookup import method_from
from pixro.pe.host import encode_settings
from pixro.pe.machine import Machine
from pixro.pe.model import fastest_engine
from pixro_rtl.core.ascent import Ascent
from pixro_rtl.core.parameters import CoreParameters
from pixro_tb.stimuli import LOOSE_SIGMA, askew, hostile_pair, reverse_z_order


@pytest.mark.parametrize(
    ("width", "height", "robust"), [(9, 6, False), pytest.param(16, 16, True, marks=pytest.mark.deep)]
)
def test_every_node_and_the_apex_get_the_models_sums_in_two_passes(simulate, width, height, robust):
    parameters = CoreParameters(width, height, method_from("robust" if robust else "fast"), shipped_formats("wide"))
    program, topology, plan = parameters.program, parameters.program.topology, parameters.passes
    settings, pair = replace(parameters.preset, sigma_reg=LOOSE_SIGMA), askew(hostile_pair("noise", width, height))
    machine = Machine(program, parameters.formats, fastest_engine())
    machine.load(pair, settings)
    machine.iterate()
    ascent = Ascent(parameters, lead=topology.variables - topology.pixels)
    nodes = [
        (level, *place) for level in range(1, parameters.top) for place in reverse_z_order(*topology.shapes[level])
    ]

    def words(register, level, x, y):
        return machine.peek(register)[topology.starts[level] + y * topology.shapes[level][1] + x].tolist()

    def put(ctx, bundle, values):
        for (register, index), word in bundle.words.items():
            ctx.set(word, values[register][index])

    async def one_pass(ctx):
        machine.run(plan.up)
        assert any(words("offset", *nodes[0])), "a zero offset would hide a wrong one"
        for node in nodes:
            put(ctx, ascent.node, {"level": node[:1], "offset": words("offset", *node)})
            ctx.set(ascent.node.strobe, 1)
            await ctx.tick()
        ctx.set(ascent.node.strobe, 0)

        # As in the core, a pixel outside the frame leaves its cycle empty.
        pixels, sent = reverse_z_order(height + height % 2, width + width % 2), []
        for cycle in range(len(pixels) + 2 * parameters.top * ascent.latency):
            x, y = pixels[cycle] if cycle < len(pixels) else (width, height)
            ctx.set(ascent.pixel.strobe, x < width and y < height)
            if x < width and y < height:
                put(
                    ctx,
                    ascent.pixel,
                    {"place": (x, y), **{name: words(name, 0, x, y) for name in plan.sums}},
                )
            await ctx.tick()
            if ctx.get(ascent.sent.strobe):
                sent.append(tuple(ctx.get(word) for word in (*ascent.sent["level"], *ascent.sent["place"])))
                for register in parameters.node_state:
                    assert [ctx.get(word) for word in ascent.sent[register]] == words(register, *sent[-1])
            if ctx.get(ascent.complete):
                break
        assert ctx.get(ascent.complete) and sorted(sent, key=lambda node: node[0]) == nodes
        for register, totals in ascent.totals.items():
            assert [ctx.get(word) for word in totals] == words(register, parameters.top, 0, 0)
        machine.run(plan.down)

    async def testbench(ctx):
        put(ctx, ascent.settings, encode_settings(program, parameters.formats, pair.camera, settings, pair.start))
        await one_pass(ctx)
        await one_pass(ctx)

    simulate(ascent, testbench)
