"""One PE against the plain evaluator: every word of every kernel, and every overflow, on random inputs."""

import random
from collections import Counter
from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import FallingEdge

from pixro.errors import MismatchError
from pixro.fixed.datapath import Datapath
from pixro.fixed.format import Format
from pixro.fixed.plain import evaluate
from pixro.pe.steps import Run
from pixro_rtl.array.instruction import PLACE_PORTS, Instruction, Link, Setting, Word
from pixro_rtl.array.lowering import lower
from pixro_rtl.array.schedule import kinds_of
from pixro_rtl.array.shape import PeShape, pack
from pixro_tb.array.driver import put, reset
from pixro_tb.runner import hand_back, job

# The share of each format's bits that the inputs fill; None takes only its limits.
FILLS = (0.5, 0.9, 1.0, None)


def _draw(format: Format, fill: float | None) -> int:
    if fill is None:
        return random.choice((format.min, format.max))
    return random.randint(format.min, format.max) >> int(format.width * (1 - fill))


async def _execute(dut: Any, shape: PeShape, instruction: Instruction, given: dict[Word, int]) -> None:
    fields = shape.encode(instruction)
    for operand in (instruction.a, instruction.b):
        if isinstance(operand, Setting):
            fields["bus"] = given[operand.word]
    dut.instruction.value = pack(shape.layout, fields)
    dut.enable.value = instruction.link == Link.HOLD
    await FallingEdge(dut.clk)


async def _check_kernel(dut: Any, shape: PeShape, datapath: Datapath, fill: float | None) -> Counter[str]:
    kernel, operations, instructions = datapath.kernel, datapath.operations, lower(datapath)
    given = {
        Word(kernel.nodes[index].register, kernel.nodes[index].index): _draw(operations[index].format, fill)
        for index in datapath.inputs
    }
    words, overflows = evaluate(datapath, [np.array([word]) for word in given.values()])
    read = {word for instruction in instructions for word in instruction.reads}
    for word, value in given.items():
        if word.register == "place":
            put(dut[PLACE_PORTS[word.position]], value)
        elif word in read:
            await _execute(dut, shape, Instruction(a=value, target=word), given)

    seen: Counter[str] = Counter()
    for instruction in instructions:
        await _execute(dut, shape, instruction, given)
        overflowed = int(dut.overflowed.value)
        if (target := instruction.target) is None:
            continue
        # A temporary is numbered after its node.
        index = (
            kernel.outputs[target.register][target.position] if target.register in kernel.outputs else target.position
        )
        await _execute(dut, shape, Instruction(link=Link.SEND, b=target), given)
        got = dut.link.value.to_signed(), overflowed
        wanted = int(words[index][0]), int(overflows[index]) if instruction.format else 0
        if got != wanted:
            raise MismatchError(
                f"kernel {kernel.name}: {operations[index].label} and its overflow are {got} in hardware "
                f"and {wanted} in the model"
            )
        seen.update(words=1, overflows=overflowed)
    return seen


@cocotb.test()
async def runs_its_kernels(dut: Any) -> None:
    given, kind = job()
    program, shape = given.design.program, given.design.shapes[kind]
    for name in ("instruction", "enable", *shape.ports):
        dut[name].value = 0
    await reset(dut)
    levels = set(kinds_of(program.topology)[kind])
    runs = (step for step in program.steps if isinstance(step, Run) and levels & set(step.levels))
    seen: Counter[str] = Counter()
    for name in dict.fromkeys(step.kernel.name for step in runs):
        for fill in FILLS:
            seen += await _check_kernel(dut, shape, program.bind(given.formats)[name], fill)
    seen["state_bits"] = sum(map(len, (*dut.registers, dut.link, dut.accumulator, dut.overflowed)))
    hand_back(seen)
