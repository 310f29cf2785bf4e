"""The PE's arithmetic units against their definitions in Python's integers."""

import itertools
import random
from collections.abc import Callable, Sequence
from fractions import Fraction
from math import floor, prod
from typing import Any

import cocotb
from cocotb.triggers import Timer

from pixro.errors import MismatchError
from pixro_rtl.datapath.arithmetic import ROUNDING_CODES
from pixro_rtl.datapath.microcode.instruction import Word
from pixro_tb.runner import hand_back

MOST_EXHAUSTIVE = 20_000
SAMPLES = 4_000
_ROUNDINGS = {code: name for name, code in ROUNDING_CODES.items()}


SCRATCH = Word("mean", 0)  # every kind of PE has it

_ROUND: dict[str, Callable[[Fraction], int]] = {
    "floor": floor,
    "nearest": lambda exact: floor(exact + Fraction(1, 2)),
    "even": round,
}


def signed_words(bits: int) -> Sequence[int]:
    """All of them or, for a wide port, ties, limits and random words at every scale."""
    if bits <= 8:
        return range(-(1 << bits - 1), 1 << bits - 1)
    sizes = [
        size
        for bit in range(bits)
        for size in ((1 << bit) - 1, 1 << bit, (1 << bit) + 1, 3 << bit, 5 << bit, random.getrandbits(bit))
    ]
    return [word for size in sizes for word in (size, -size) if -(1 << bits - 1) <= word < 1 << bits - 1]


def quantised(value: int, drop: int, rounding: str, low: int, high: int, wrap: bool) -> tuple[int, bool]:
    """The word, and whether it overflowed."""
    rounded = _ROUND[rounding](Fraction(value, 1 << drop))
    word = low + (rounded - low) % (high - low + 1) if wrap else min(max(rounded, low), high)
    return word, not low <= rounded <= high


def leading_zero_count(value: int, top: int, limit: int) -> int:
    return max((n for n in range(limit + 1) if max(value, 0).bit_length() + n <= top), default=0)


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
