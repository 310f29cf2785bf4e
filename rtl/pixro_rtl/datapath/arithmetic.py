"""The PE's combinational arithmetic units, and small helpers for wiring."""

from collections.abc import Collection, Sequence
from typing import Any

from amaranth import Cat, Const, Module, Mux, Shape, Signal, Value, signed
from amaranth.lib.wiring import Component, In, Out

from pixro.fixed.format import ROUNDINGS

ROUNDING_CODES = {name: code for code, name in enumerate(ROUNDINGS)}


def wire(m: Module, name: str, value: Any, shape: Shape | None = None) -> Signal:
    """Name a value, and cut it to a shape. Amaranth would otherwise build it again for each reader."""
    signal = Signal(Value.cast(value).shape() if shape is None else shape, name=name)
    m.d.comb += signal.eq(value)
    return signal


def delayed(m: Module, name: str, value: Any, cycles: int, reset: bool = True) -> Any:
    for cycle in range(cycles if len(value) else 0):  # Verilog has no register of no bits
        register = Signal(value.shape(), name=f"{name}_{cycle + 1}", reset_less=not reset)
        m.d.sync += register.eq(value)
        value = register
    return value


def interleaved(x: Any, y: Any) -> Value:
    """The bits of x and y by turns. In this order a block's pixels come subtree by subtree."""
    return Cat(bit for pair in zip(x, y, strict=True) for bit in pair)


def separated(word: Any) -> tuple[Value, Value]:
    return word[0::2], word[1::2]


def choose(index: Value, options: Sequence[Any]) -> Value:
    """A tree of multiplexers. An index past the end gives one of the options, never X."""
    if len(options) == 1:
        return Value.cast(options[0])
    bit = (len(options) - 1).bit_length() - 1
    return Mux(index[bit], choose(index, options[1 << bit :]), choose(index, options[: 1 << bit]))


class RoundSaturate(Component):
    """Drop low bits from a value, round, and meet the limits of a format that is given at run time.

    Ports:
        value      in   The exact value.
        drop       in   How many bits to drop, which may exceed the width.
        rounding   in   One of `ROUNDING_CODES`. Ties go to even only if `roundings` has that mode.
        spare      in   The format's largest word is `2**(word_bits - 1 - spare) - 1`.
        is_signed  in   Its least word is the complement of that, and otherwise 0.
        wrap       in   A word outside these limits is cut, and otherwise clamped.
        word       out  The result.
        overflow   out  It was outside the limits.

    Latency: none.
    """

    value: Signal
    drop: Signal
    rounding: Signal
    spare: Signal
    is_signed: Signal
    wrap: Signal
    word: Signal
    overflow: Signal

    def __init__(
        self, value_bits: int, word_bits: int, drop_bits: int, roundings: Collection[str] = tuple(ROUNDINGS)
    ) -> None:
        self._to_even = "even" in roundings
        super().__init__(
            {
                "value": In(signed(value_bits)),
                "drop": In(drop_bits),
                "rounding": In(range(len(ROUNDING_CODES))),
                "spare": In(range(word_bits)),
                "is_signed": In(1),
                "wrap": In(1),
                "word": Out(signed(word_bits)),
                "overflow": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        bits, word_bits = len(self.value), len(self.word)
        doubled = wire(m, "doubled", self.value.shift_left(1))
        halves = wire(m, "halves", doubled >> self.drop)
        up = halves[0] & (self.rounding != ROUNDING_CODES["floor"])
        if self._to_even:
            below_half = doubled & ~wire(m, "kept", Const(-1, Shape(bits + 1)) << self.drop, Shape(bits + 1))
            up &= (self.rounding != ROUNDING_CODES["even"]) | halves[1] | below_half.any()
        rounded = wire(m, "rounded", halves.shift_right(1) + up, signed(max(bits, word_bits)))

        negative = rounded[-1]
        largest = wire(m, "largest", Const(-1, Shape(word_bits - 1)) >> self.spare, Shape(len(rounded)))
        magnitude = Mux(negative & self.is_signed, ~rounded, rounded).as_unsigned()
        m.d.comb += self.overflow.eq((magnitude & ~largest).any())
        # The sign of a cut word is the bit just above `largest`.
        cut_sign = (rounded.as_unsigned() & (Cat(1, largest[:-1]) ^ largest)).any()
        low = Mux(self.overflow & ~self.wrap, Mux(negative, 0, largest), rounded.as_unsigned() & largest)
        fill = self.is_signed & Mux(self.wrap, cut_sign, negative)
        m.d.comb += self.word.eq(low | Mux(fill, ~largest, 0))
        return m


class LeadingZeros(Component):
    """Count the leading zeros of a word, from a given bit down.

    Ports:
        value       in   A negative one counts as 0.
        top, limit  in   The bit length at which the count is 0, and the largest count.
        count       out  `top - bit_length(value)`, held to 0..`limit`.

    Latency: none.
    """

    value: Signal
    top: Signal
    limit: Signal
    count: Signal

    def __init__(self, value_bits: int, top_bits: int, limit_bits: int) -> None:
        super().__init__(
            {
                "value": In(signed(value_bits)),
                "top": In(signed(top_bits)),
                "limit": In(limit_bits),
                "count": Out(limit_bits),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        # A binary search for the leading one. The one appended below makes its position the bit length.
        rest: Value = wire(m, "marked", Cat(1, Mux(self.value[-1], 0, self.value[:-1])))
        length: list[Value] = []
        for bit in reversed(range((len(rest) - 1).bit_length())):
            upper, lower = rest[1 << bit :], rest[: 1 << bit]
            length.insert(0, wire(m, f"length_{bit}", upper.any()))
            rest = wire(m, f"rest_{bit}", Mux(length[0], upper, lower))
        room = wire(m, "room", self.top - Cat(length))
        m.d.comb += self.count.eq(Mux(room[-1], 0, Mux(room > self.limit, self.limit, room)))
        return m
