"""One PE: every word and overflow of every kernel against the plain evaluator, and its units over their whole range."""

import random
from collections import Counter
from collections.abc import Iterator
from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import FallingEdge

from pixro.errors import MismatchError
from pixro.fixed.datapath import Datapath
from pixro.fixed.format import OVERFLOWS, Format, signed_bits
from pixro.fixed.plain import evaluate
from pixro.schedule.steps import Run
from pixro_rtl.datapath.microcode.instruction import PLACE_PORTS, Function, Instruction, LinkSource, Port, Setting, Word
from pixro_rtl.datapath.microcode.lowering import lower
from pixro_rtl.datapath.microcode.pe import pe_signature
from pixro_rtl.datapath.microcode.shape import PeShape, pack
from pixro_tb.array.port_driver import put, reset, zero_inputs
from pixro_tb.array.units_bench import SCRATCH, leading_zero_count, quantised, signed_words
from pixro_tb.runner import hand_back, job

# The share of each format's bits that the inputs fill; None takes only its limits.
FILLS = (0.5, 0.9, 1.0, None)


def _draw(format: Format, fill: float | None) -> int:
    if fill is None:
        return random.choice((format.min, format.max))
    return random.randint(format.min, format.max) >> int(format.width * (1 - fill))


async def _execute(dut: Any, shape: PeShape, instruction: Instruction, given: dict[Word, int]) -> None:
    settings = [given[operand.word] for operand in (instruction.a, instruction.b) if isinstance(operand, Setting)]
    dut.instruction.value = shape.encode(instruction) | pack(shape.layout, {"bus": settings[0] if settings else 0})
    dut.enable.value = instruction.link == LinkSource.HOLD
    await FallingEdge(dut.clk)


async def _result_of(dut: Any, shape: PeShape, instruction: Instruction, given: dict[Word, int]) -> tuple[int, int]:
    """The word that the instruction writes, and whether it overflowed."""
    await _execute(dut, shape, instruction, given)
    overflowed = int(dut.overflowed.value)
    await _execute(dut, shape, Instruction(link=LinkSource.SEND, b=instruction.target), given)
    return dut.link.value.to_signed(), overflowed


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
        if (target := instruction.target) is None:
            await _execute(dut, shape, instruction, given)
            continue
        # A temporary is numbered after its node.
        index = (
            kernel.outputs[target.register][target.position] if target.register in kernel.outputs else target.position
        )
        got = await _result_of(dut, shape, instruction, given)
        wanted = int(words[index][0]), int(overflows[index]) if instruction.format else 0
        if got != wanted:
            raise MismatchError(
                f"kernel {kernel.name}: {operations[index].label} and its overflow are {got} in hardware "
                f"and {wanted} in the model"
            )
        seen.update(words=1, overflows=got[1])
    return seen


def _unit_cases(shape: PeShape) -> Iterator[tuple[Instruction, tuple[int, int]]]:
    """A kernel's words fill only a part of the units that it shares with the others."""

    def largest(field: str) -> int:
        return (1 << shape.layout[field].width - (field == "offset")) - 1

    for value in signed_words(shape.word_bits):
        limit = random.randint(1, largest("limit"))
        top = min(max(value, 0).bit_length() + random.randint(-1, limit + 1), largest("offset"))
        yield (
            Instruction(function=Function.LEADING_ZEROS, a=value, top=top, limit=limit, target=SCRATCH),
            (leading_zero_count(value, top, limit), 0),
        )
        shift = random.randint(0, min(largest("shift"), shape.sum_bits - signed_bits(value, value)))
        lowest_one = ((value & -value) << shift).bit_length()  # dropping this many bits makes a tie
        for drop in (min(lowest_one, largest("drop")), random.randint(0, largest("drop"))):
            modes = random.choice(sorted(shape.roundings)), random.choice(OVERFLOWS)
            format = Format(random.random() < 0.5, random.randrange(1, shape.word_bits), 0, *modes)
            yield (
                Instruction(a=value, shift=shift, drop=drop, format=format, signal="any", target=SCRATCH),
                quantised(value << shift, drop, format.rounding, format.min, format.max, format.overflow == "wrap"),
            )


@cocotb.test()
async def runs_its_kernels(dut: Any) -> None:
    given, kind = job()
    program, shape = given.design.program, given.design.shapes[kind]
    zero_inputs(dut, pe_signature(shape))
    await reset(dut)
    # A folded PE has its kernels only as parts of its walks, which the array's testbench runs.
    served = (at for at in range(program.topology.levels) if given.design.shape_at(at) is shape)
    levels = set() if shape.store.banks else set(served)
    runs = (step for step in program.steps if isinstance(step, Run) and levels & set(step.levels))
    seen: Counter[str] = Counter()
    for name in dict.fromkeys(step.kernel.name for step in runs):
        for fill in FILLS:
            seen += await _check_kernel(dut, shape, program.bind(given.formats)[name], fill)
    for instruction, wanted in _unit_cases(shape):
        if (got := await _result_of(dut, shape, instruction, {})) != wanted:
            raise MismatchError(f"{instruction} gave the word and overflow {got}, not {wanted}")
        seen.update(words=1, overflows=got[1])
    children = {port: random.getrandbits(len(dut[port]) - 1) for port in shape.ports if port.startswith("child")}
    for port, word in children.items():
        put(dut[port], word)
    for port, word in children.items():
        if (got := await _result_of(dut, shape, Instruction(a=Port(port), target=SCRATCH), {})) != (word, 0):
            raise MismatchError(f"port {port} has {word}, and gave the word and overflow {got}")
    seen["state_bits"] = sum(map(len, (*dut.registers, dut.link, dut.accumulator, dut.overflowed)))
    hand_back(seen)
