"""One fixed-point format, in fxpmath's notation."""

import re
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from pixro.errors import InputError, unknown
from pixro.support.arrays import Floats, Words

if TYPE_CHECKING:
    from fxpmath import Fxp

Integers = TypeVar("Integers", int, Words)

# Our names for the modes, and fxpmath's.
ROUNDINGS = {"floor": "floor", "nearest": "nearest_posinf", "even": "around"}
OVERFLOWS = ("saturate", "wrap")
MAX_FRACTION = 96

_FXP_NOTATION = re.compile(r"fxp-([su])(\d+)/([+-]?\d+)")
_Q_NOTATION = re.compile(r"(s|q|u|uq|qu)(-?\d+)(?:\.([+-]?\d+))?")


@dataclass(frozen=True)
class Format:
    """A word of `width` bits, sign included, whose value is `raw * 2**-fraction`.

    `nearest` rounds ties up and `even` rounds them to even. Rounding comes before overflow.
    """

    signed: bool
    width: int
    fraction: int
    rounding: str = "nearest"
    overflow: str = "saturate"

    def __post_init__(self) -> None:
        widest = 64 if self.signed else 63  # every word is stored in an int64
        if not 1 <= self.width <= widest:
            raise InputError(f"{self} is impossible: the width must be from 1 to {widest}")
        if abs(self.fraction) > MAX_FRACTION:
            raise InputError(f"{self} is impossible: the fraction must be within ±{MAX_FRACTION}")
        if self.rounding not in ROUNDINGS:
            raise unknown("rounding", self.rounding, ROUNDINGS)
        if self.overflow not in OVERFLOWS:
            raise unknown("overflow", self.overflow, OVERFLOWS)

    @classmethod
    def parse(cls, text: str, rounding: str = "nearest", overflow: str = "saturate") -> "Format":
        """Read `fxp-s18/16` or `S2.16`, in either letter case."""
        spelt = text.strip().lower()
        if match := _FXP_NOTATION.fullmatch(spelt):
            return cls(match[1] == "s", int(match[2]), int(match[3]), rounding, overflow)
        if match := _Q_NOTATION.fullmatch(spelt):
            fraction = int(match[3] or 0)
            return cls("u" not in match[1], int(match[2]) + fraction, fraction, rounding, overflow)
        raise InputError(f"{text!r} is not a format: write it as fxp-s18/16 or S2.16")

    def __str__(self) -> str:
        return f"fxp-{'s' if self.signed else 'u'}{self.width}/{self.fraction}"

    @property
    def min(self) -> int:
        return -(1 << self.width - 1) if self.signed else 0

    @property
    def max(self) -> int:
        return (1 << self.width - self.signed) - 1

    @property
    def lsb(self) -> float:
        return 2.0**-self.fraction

    def with_width(self, width: int) -> "Format":
        """The same range at another resolution."""
        return replace(self, width=width, fraction=self.fraction + width - self.width)

    def encode(self, value: float | Fraction) -> int:
        """The nearest raw word, which may lie outside the range. For constants and settings only."""
        above, below = (value if isinstance(value, float) else Fraction(value)).as_integer_ratio()
        above, below = int(above) << max(self.fraction, 0), int(below) << max(-self.fraction, 0)
        return (2 * above + below) // (2 * below)

    def decode(self, raw: ArrayLike) -> Floats:
        values = np.array(raw, np.float64)
        values *= self.lsb
        return values[()]

    def to_fxp(self, raw: ArrayLike) -> "Fxp":
        """Raw words as an `fxpmath.Fxp` with this format's modes."""
        from fxpmath import Fxp

        modes = {"rounding": ROUNDINGS[self.rounding], "overflow": self.overflow}
        return Fxp(raw, self.signed, self.width, self.fraction, raw=True, **modes)


def signed_bits(low: int, high: int) -> int:
    """The two's complement width that holds every integer from `low` to `high`."""
    return 1 + max((~value if value < 0 else value).bit_length() for value in (low, high))


def round_off(value: Integers, drop: int, rounding: str) -> Integers:
    """Drop low bits from an integer or an integer array."""
    if drop == 0 or rounding == "floor":
        return value >> drop
    half = 1 << drop - 1
    if rounding == "nearest":
        return (value + half) >> drop
    return (value + (half - 1) + ((value >> drop) & 1)) >> drop
