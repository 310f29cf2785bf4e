"""The descent's credits against queues kept in Python, and the whole descent against the model."""

import random
from collections import Counter, deque

import numpy as np
import pytest

from pixro.graph.topology import topology_of
from pixro.methods.formats import shipped_formats
from pixro.methods.lookup import method_from
from pixro.pe.machine import Machine
from pixro.pe.model import fastest_engine
from pixro_rtl.core.descent import LOWEST_QUEUE, UPPER_QUEUE, Credits, Descent
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.state import StateMemory
from pixro_tb.stimuli import askew, hostile_pair, reverse_z_order


def walk(simulate, width, height, latency, takes):
    """One pass, with a pipeline of this latency and pixels that take a node in the cycles that `takes` accepts.

    Returns each level's nodes as they were issued, the most that each queue held, and the cycles.
    """
    shapes = topology_of(width, height, "sharded").shapes
    top = len(shapes) - 1
    credits = Credits(top)
    order, fullest, cycles = {level: [] for level in range(1, top)}, Counter(), []

    async def testbench(ctx):
        slots, lowest, arrivals, taken = {}, deque(), {0: (top, (0, 0))}, 0
        for cycle in range(100 * width * height):
            ctx.set(credits.tick, cycle % 2 == 0)
            ctx.set(credits.absent, 0)
            if cycle % 2 and ctx.get(credits.issuing):
                above, slot, child = map(ctx.get, (credits.parent_level, credits.parent_slot, credits.child))
                x, y = slots.pop((above, slot)) if child == 3 else slots[above, slot]
                x, y = 2 * x + (~child & 1), 2 * y + (~child >> 1 & 1)
                rows, columns = shapes[above - 1]
                if x < columns and y < rows:
                    order[above - 1].append((x, y))
                    arrivals[cycle + latency] = above - 1, (x, y)
                else:
                    ctx.set(credits.absent, 1)
                    ctx.set(credits.absent_level, above - 1)

            level, place = arrivals.pop(cycle, (0, None))
            ctx.set(credits.arrived, level > 1)
            ctx.set(credits.arrived_level, level)
            if level > 1:
                slot = level, ctx.get(credits.arrived_slot)
                assert slot not in slots, f"the queue of level {level} is overrun"
                slots[slot] = place
                fullest[level] = max(fullest[level], sum(held == level for held, _ in slots))
            elif level == 1:
                lowest.append(place)
                fullest[1] = max(fullest[1], len(lowest))

            consumed = bool(lowest) and takes(cycle)
            ctx.set(credits.consumed, consumed)
            if consumed:
                lowest.popleft()
                taken += 1
            if taken == np.prod(shapes[1]):
                assert not slots and not arrivals
                return cycles.append(cycle)
            await ctx.tick()
        pytest.fail("the pass never ended")

    simulate(credits, testbench)
    assert order == {level: reverse_z_order(*shapes[level]) for level in order}
    return fullest, cycles[0]


@pytest.mark.parametrize(("width", "height"), [(4, 512), (70, 37)])
def test_slow_pixels_fill_every_queue_and_overrun_none(simulate, width, height):
    """A level with more nodes than its queue has slots would overrun it if a credit came back early."""
    generator = random.Random(0)
    fullest, _ = walk(simulate, width, height, 21, lambda cycle: cycle > 600 and generator.random() < 0.2)
    shapes = topology_of(width, height, "sharded").shapes
    crowded = [level for level in range(2, len(shapes)) if np.prod(shapes[level]) > 2 * UPPER_QUEUE]
    assert len(crowded) >= 3 and {fullest[level] for level in crowded} == {UPPER_QUEUE}
    assert fullest[1] == LOWEST_QUEUE


def test_pixels_at_full_rate_wait_only_for_the_first_node(simulate):
    latency, levels, nodes = 21, 5, 32 * 32
    _, cycles = walk(simulate, 64, 64, latency, lambda cycle: cycle % 4 == 0)
    assert cycles - 4 * nodes < levels * (latency + 12)


def test_every_node_is_updated_as_in_the_model(simulate):
    """A thin tree with absent children, whose pixels at first take nothing."""
    parameters = CoreParameters(70, 5, method_from("fast"), shipped_formats("fast"))
    program, topology = parameters.program, parameters.program.topology
    machine = Machine(program, parameters.formats, fastest_engine())
    machine.load(askew(hostile_pair("noise", 70, 5)), parameters.preset)
    machine.iterate()
    machine.run(parameters.passes.up)
    before = {name: machine.register(name).tolist() for name in (*parameters.node_state, "mean", "step")}
    machine.run(parameters.passes.down)
    after = {name: machine.register(name).tolist() for name in ("offset", "mean", "step")}
    assert after["mean"][-2] != before["mean"][-2]
    descent = Descent(parameters)

    def variable(level, x, y):
        return topology.starts[level] + y * topology.shapes[level][1] + x

    async def testbench(ctx):
        def tag_of(bundle):
            return tuple(ctx.get(word) for word in (*bundle["level"], *bundle["place"]))

        def put(bundle, index):
            for (register, position), word in bundle.words.items():
                ctx.set(word, before[register][index][position])

        put(descent.apex, -1)
        waiting, tags, updated = deque(reverse_z_order(*topology.shapes[1])), [], set()
        for cycle in range(5000):
            ctx.set(descent.start, cycle == 0)
            tags.append(tag_of(descent.tag))
            level, x, y = tags[max(cycle - StateMemory.LATENCY, 0)]
            if 0 < level < parameters.top:
                put(descent.state, min(variable(level, x, y), topology.variables - 1))
            if ctx.get(descent.updated.strobe):
                tag = tag_of(descent.updated)
                assert tag == tags[cycle - descent.latency] and tag not in updated
                updated.add(tag)
                for register in ("offset", "mean"):
                    assert [ctx.get(word) for word in descent.updated[register]] == after[register][variable(*tag)]
            ctx.set(descent.parents.ready, cycle > 400)
            if cycle > 400 and ctx.get(descent.parents.valid):
                parent, place = ctx.get(descent.parents.payload), waiting.popleft()
                assert tuple(parent.place) == place
                assert [list(parent.mean), list(parent.step)] == [
                    after[r][variable(1, *place)] for r in ("mean", "step")
                ]
            if not waiting:
                break
            await ctx.tick()
        assert not waiting and len(updated) == topology.variables - topology.pixels - 1

    simulate(descent, testbench)
