"""The frames and their pyramids in block RAM, from which any 2x2 window can be read."""

from dataclasses import dataclass
from functools import reduce
from operator import add

from amaranth import Cat, Const, Module, Mux, Value, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from pixro.methods.lean.stages import Level
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.memories import block_ram
from pixro_rtl.datapath.microcode.instruction import PIXEL_BITS
from pixro_rtl.datapath.words import assign, choose, registered

BUFFERS = 4  # the keyframe, the previous frame, the current one and the one that arrives
LATENCY = 9
WRITE_DELAY = 2  # from a window's taps to the pixel that is written in its place


@dataclass(frozen=True)
class Image:
    """Its pixels lie in squares of 2x2, row by row. A frame's `first` square is its buffer's."""

    level: Level
    first: int = 0

    @property
    def stride(self) -> int:
        return -(-self.level.width // 2)

    @property
    def end(self) -> int:
        return self.first + self.stride * -(-self.level.height // 2)


def pyramid_images(levels: tuple[Level, ...]) -> list[tuple[Image, Image, Image]]:
    """For each level: frame a, frame b, and the bins before they are smoothed, which the next level overwrites."""
    images, first = [(Image(levels[0]),) * 3], 0
    for level in levels[1:]:
        b = Image(level, (a := Image(level, first)).end)
        images.append((a, b, Image(level, first := b.end)))
    return images


def frame_write_signature(finest: Level) -> wiring.Signature:
    place = {"x": Out(range(finest.width)), "y": Out(range(finest.height)), "buffer": Out(range(BUFFERS))}
    return wiring.Signature({"en": Out(1), "data": Out(PIXEL_BITS)} | place)


class Windows(Block):
    """The frames have a bank for each pixel of a square. The pyramids have one for each row, and so take two cycles.

    Ports:
        write          in   a frame's pixel.
        x, y           in   a window's top left pixel, which may lie just outside the image.
        first, stride  in   the image's.
        coarse         in   it is in a pyramid. Ask first with `half` low, and in the next cycle with it high.
        outside        in   the window's left, right, top or bottom taps lie outside, and repeat the other two.
        blank          in   its taps are zero.
        taps           out  row by row.
        put, pixel     in   write the pixel at that place of a pyramid, `WRITE_DELAY` cycles after the taps.

    Latency: `LATENCY` cycles.
    """

    def __init__(self, levels: tuple[Level, ...]) -> None:
        self._frame = Image(levels[0])
        self._squares = max((image.end for *_, image in pyramid_images(levels)[1:]), default=0)
        side = max(levels[0].width, levels[0].height).bit_length() + 1
        super().__init__(
            {
                "write": In(frame_write_signature(levels[0])),
                **{"x": In(signed(side)), "y": In(signed(side)), "stride": In(range(self._frame.stride + 1))},
                **{"first": In(range(BUFFERS * self._frame.end)), "coarse": In(1), "half": In(1)},
                **{"outside": In(4), "blank": In(1), "taps": Out(PIXEL_BITS).array(4)},
                **{"put": In(1), "pixel": In(PIXEL_BITS)},
            }
        )

    def first_of(self, buffer: Value) -> Value:
        return choose(buffer, [Const(number * self._frame.end) for number in range(BUFFERS)])

    def elaborate(self, platform: object) -> Module:
        m = Module()
        addresses = self._addresses(m)
        banks = self._frames(m, addresses)
        if self._squares:
            coarse = registered(m, self.coarse, "coarse", LATENCY - 3)
            banks = [Mux(coarse, *pixels) for pixels in zip(self._pyramids(m, addresses), banks, strict=True)]
        banks = [registered(m, pixel, "bank") for pixel in banks]

        def parities(place: Value, outside: Value, cycle: int) -> list[Value]:
            return [registered(m, odd, "odd", cycle) for odd in (place[0] ^ outside[0], ~place[0] ^ outside[1])]

        columns, rows = parities(self.x, self.outside[:2], LATENCY - 2), parities(self.y, self.outside[2:], LATENCY - 1)
        lines = [[registered(m, Mux(odd, banks[at + 1], banks[at]), "line") for odd in columns] for at in (0, 2)]
        blank = registered(m, self.blank, "blank", LATENCY - 1)
        taps = (Mux(blank, 0, Mux(odd, lines[1][at], lines[0][at])) for odd in rows for at in range(2))
        assign(m, self.taps, (registered(m, tap, "tap") for tap in taps))
        return m

    def _addresses(self, m: Module) -> list[Value]:
        """For each bank, three cycles later. The last is that of the top left pixel's own square."""
        bits = len(self.first)
        row = registered(m, (self.y.shift_right(1) * self.stride)[:bits], "row_start")
        column = registered(m, (self.first + self.x.shift_right(1))[:bits], "column")
        own = registered(m, (row + column)[:bits], "square")
        right, below = registered(m, self.x[0], "right", 2), registered(m, Mux(self.y[0], self.stride, 0), "below", 2)
        lower = (Cat(right, own) + Cat(right, below))[1:], own + below
        return [registered(m, address[:bits], "address") for address in (*lower, own + right, own)]

    def _frames(self, m: Module, addresses: list[Value]) -> list[Value]:
        given, stride, pixels = self.write, self._frame.stride, []
        row = reduce(add, (given.y[1:] << bit for bit in range(stride.bit_length()) if stride >> bit & 1))
        parts = (registered(m, part, "written_part") for part in (row, self.first_of(given.buffer) + given.x[1:]))
        address = registered(m, reduce(add, parts)[: len(self.first)], "written_square")
        pixel = registered(m, given.data, "written_pixel", 2)
        for bank, wanted in enumerate(addresses):
            read, write = block_ram(m, f"frames{bank}", PIXEL_BITS, BUFFERS * self._frame.end)
            chosen = registered(m, given.en & (Cat(given.x[0], given.y[0]) == bank), "chosen", 2, reset=True)
            m.d.comb += [write.en.eq(chosen), write.addr.eq(address), write.data.eq(pixel)]
            m.d.comb += read.addr.eq(registered(m, wanted, "frame_address"))
            pixels.append(registered(m, read.data, "frame_pixel"))
        return pixels

    def _pyramids(self, m: Module, addresses: list[Value]) -> list[Value]:
        half, pixels, late = registered(m, self.half, "half", 3), [], LATENCY + WRITE_DELAY
        bits = (self._squares - 1).bit_length()
        column, row = (registered(m, place[0], "put_odd", late) for place in (self.x, self.y))
        square, put = (
            registered(m, addresses[-1][:bits], "put_square", late - 3),
            registered(m, self.put, "put", late, reset=True),
        )
        for bank in range(2):
            read, write = block_ram(m, f"pyramids{bank}", PIXEL_BITS, 2 * self._squares)
            m.d.comb += [
                write.en.eq(put & (row == bank)),
                write.addr.eq(Cat(column, square)),
                write.data.eq(self.pixel),
            ]
            wanted = Cat(half, Mux(half, addresses[2 * bank + 1], addresses[2 * bank])[:bits])
            m.d.comb += read.addr.eq(registered(m, wanted, "pyramid_address"))
            odd = registered(m, read.data, "pyramid_pixel")
            pixels += [registered(m, odd, "even_pixel"), odd]
        return pixels
