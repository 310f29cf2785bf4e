from amaranth.sim import Simulator

from pixro_rtl.array.counters import Counters
from pixro_rtl.array.design import COUNTER_BITS


def test_a_counter_stops_at_its_largest_until_it_is_cleared():
    counters, largest, seen = Counters(select_bits=1, amount_bits=COUNTER_BITS), 2**COUNTER_BITS - 1, []

    async def bench(context):
        for amount, clear in ((largest - 3, 0), (2, 0), (2, 0), (largest, 0), (0, 1), (5, 0)):
            context.set(counters.amount, amount)
            context.set(counters.clear, clear)
            await context.tick()
            seen.append(context.get(counters.count))

    simulator = Simulator(counters)
    simulator.add_clock(1e-6)
    simulator.add_testbench(bench)
    simulator.run()
    assert seen == [largest - 3, largest - 1, largest, largest, 0, 5]
