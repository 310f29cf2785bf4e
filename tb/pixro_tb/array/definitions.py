"""What the PE's arithmetic units must give, in Python's integers, and the words to try them on."""

import random
from collections.abc import Callable, Sequence
from fractions import Fraction
from math import floor

from pixro_rtl.datapath.microcode.instruction import Word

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
