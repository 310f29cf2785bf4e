"""cocotb: generated pipelines against the plain evaluator, on inputs that fill their formats."""

import random
from collections.abc import Iterator
from typing import Any

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge

from pixro.errors import MismatchError
from pixro.fixed.format import Format
from pixro.fixed.plain import evaluate
from pixro.support.arrays import Words
from pixro_tb.core.pipelines import WrappedUnit
from pixro_tb.runner import hand_back, job


def _word(generator: random.Random, format: Format, loudness: float) -> int:
    """Limits, or a word with about that share of its bits in use."""
    if generator.random() < 0.1 * loudness:
        return generator.choice((format.min, format.max, 0))
    unused = round(format.width * (1 - loudness) * generator.random())
    return generator.randint(format.min, format.max) >> unused


def _bursts(generator: random.Random, unit: WrappedUnit, random_bursts: int) -> Iterator[list[Words]]:
    """For each burst, a column of words for each input."""
    inputs = [unit.datapath.operations[index] for index in unit.datapath.inputs]
    for _ in range(random_bursts):
        loudness, count = generator.choice((0.0, 0.3, 0.7, 1.0)), generator.choice((1, 12))
        yield [
            np.resize([_word(generator, op.format, loudness) for _ in range(1 if op.node.broadcast else count)], count)
            for op in inputs
        ]
    for row in unit.directed:
        yield [np.array([word]) for word in row]


async def _check(dut: Any, name: str, unit: WrappedUnit, bursts: int) -> int:
    """Settings change only between bursts, when nothing is in flight."""
    datapath, interval, latency = unit.datapath, unit.interval, unit.latency
    operations = datapath.operations
    done, strobe, overflow, valid = (getattr(dut, f"{name}_{port}") for port in ("done", "strobe", "overflow", "valid"))
    inputs = [(getattr(dut, f"{name}_in{index}"), operations[index]) for index in datapath.inputs]
    outputs = [getattr(dut, f"{name}_out{position}") for position in range(len(datapath.outputs))]
    generator, compared = random.Random(name), 0
    for columns in _bursts(generator, unit, bursts):
        count = len(columns[0])
        words, _ = evaluate(datapath, columns)
        # Each overflow has its own cycle, so that one cannot hide behind another.
        due = {
            slot * interval + unit.overflow_delays[node] - unit.latency
            for slot in range(count)
            for node in np.flatnonzero(evaluate(datapath, [column[slot : slot + 1] for column in columns])[1]).tolist()
        }
        results, strobes, pulses = {}, [], []
        # The idle cycles at the end put the next burst in any phase.
        for cycle in range((count + 2) * interval + latency + 4 + generator.randrange(interval)):
            slot, phase = divmod(cycle, interval)
            if phase == 0 and slot <= count:
                valid.value = slot < count
                for (port, operation), column in zip(inputs, columns, strict=True):
                    if slot < count:
                        port.value = int(column[slot]) % 2 ** len(port)
                    elif not operation.node.broadcast:
                        port.value = generator.getrandbits(len(port))
            await FallingEdge(dut.clk)
            pulses += [cycle] if overflow.value else []
            strobes += [cycle] if strobe.value else []
            if done.value:
                results[cycle] = [int(port.value) for port in outputs]
        if (len(strobes), len(results)) != (count, count * interval):
            raise MismatchError(f"{name}: {count} inputs gave {len(strobes)} results, held for {len(results)} cycles")
        if strobes != list(results)[::interval]:
            raise MismatchError(f"{name}: strobes in cycles {strobes} do not start the results in {list(results)}")
        for cycle, result in enumerate(results.values()):
            for node, got in zip(datapath.outputs, result, strict=True):
                if got != (wanted := int(words[node][cycle // interval])) % 2 ** operations[node].format.width:
                    raise MismatchError(f"{name}: {operations[node].label} has bits {got:#x}, not {wanted}")
        compared += count * len(outputs)
        if {cycle - strobes[0] for cycle in pulses} != due:
            raise MismatchError(f"{name}: overflow pulsed in cycles {pulses}, not at {sorted(due)} after {strobes[0]}")
    return compared


@cocotb.test()
async def every_pipeline_equals_the_model(dut: Any) -> None:
    units, bursts = job()
    Clock(dut.clk, 10, "ns", impl="gpi").start(start_high=False)
    dut.rst.value = 1
    for name in units:
        getattr(dut, f"{name}_valid").value = 0
    await ClockCycles(dut.clk, 2)
    await FallingEdge(dut.clk)
    dut.rst.value = 0
    tasks = [cocotb.start_soon(_check(dut, name, unit, bursts)) for name, unit in units.items()]
    hand_back(sum([await task for task in tasks]))
