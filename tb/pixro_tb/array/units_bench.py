"""The arithmetic units against Python's integers."""

import itertools
import random
from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import cocotb
from cocotb.triggers import Timer

from pixro.errors import MismatchError
from pixro_rtl.datapath.arithmetic import ROUNDING_CODES
from pixro_tb.array.definitions import leading_zero_count, quantised, signed_words
from pixro_tb.runner import hand_back

MOST_EXHAUSTIVE = 20_000
SAMPLES = 4_000
_ROUNDINGS = {code: name for name, code in ROUNDING_CODES.items()}


async def _check(dut: Any, inputs: dict[str, Sequence[int]], expect: Callable[..., dict[str, int]]) -> None:
    choices = list(inputs.values())
    if prod(map(len, choices)) <= MOST_EXHAUSTIVE:
        vectors = list(itertools.product(*choices))
    else:
        vectors = [tuple(map(random.choice, choices)) for _ in range(SAMPLES)]
    ports = [dut[name] for name in inputs]
    for vector in vectors:
        for port, word in zip(ports, vector, strict=True):
            port.value = word % (1 << len(port))
        await Timer(1, "ns")
        for name, wanted in expect(*vector).items():
            if int(dut[name].value) != wanted % (1 << len(dut[name])):
                given = ", ".join(f"{port} {word}" for port, word in zip(inputs, vector, strict=True))
                raise MismatchError(f"{given}: {name} is 0b{dut[name].value}, not {wanted}")
    hand_back(len(vectors))


@cocotb.test()
async def round_saturate(dut: Any) -> None:
    bits = len(dut.word)

    def expect(value: int, drop: int, rounding: int, spare: int, signed: int, wrap: int) -> dict[str, int]:
        high = (1 << bits - 1 - spare) - 1
        word, overflow = quantised(value, drop, _ROUNDINGS[rounding], -high - 1 if signed else 0, high, bool(wrap))
        return {"word": word, "overflow": overflow}

    inputs = {"value": signed_words(len(dut["value"])), "drop": range(1 << len(dut.drop))}
    inputs |= {"rounding": list(_ROUNDINGS), "spare": range(bits), "is_signed": (0, 1), "wrap": (0, 1)}
    await _check(dut, inputs, expect)


@cocotb.test()
async def leading_zeros(dut: Any) -> None:
    def expect(value: int, top: int, limit: int) -> dict[str, int]:
        return {"count": leading_zero_count(value, top, limit)}

    inputs = {"value": signed_words(len(dut["value"])), "top": signed_words(len(dut.top))}
    await _check(dut, inputs | {"limit": range(1 << len(dut.limit))}, expect)
