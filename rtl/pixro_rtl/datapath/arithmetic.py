"""The PE's combinational arithmetic units."""

from collections.abc import Collection

from amaranth import Cat, Const, Module, Mux, Shape, Signal, Value, signed
from amaranth.lib.wiring import Component, In, Out

from pixro.fixed.format import ROUNDINGS
from pixro_rtl.datapath.words import wire

ROUNDING_CODES = {name: code for code, name in enumerate(ROUNDINGS)}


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

    def elaborate(self, platform: object) -> Module:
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

    def elaborate(self, platform: object) -> Module:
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
