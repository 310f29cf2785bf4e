"""What each tile measured in the latest pass, and its read-out."""

from amaranth import Cat, Module, Signal
from amaranth.lib.wiring import In, Out

from pixro_rtl.core.packet import ITEM_WORDS, tail_stream
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.bundle import pack, strobed
from pixro_rtl.datapath.memories import block_ram
from pixro_rtl.datapath.words import one_hot, registered

READ_LATENCY = 2  # the RAM, and its register


class TileStore(Block):
    """Keeps each tile's mean from the way down, and its own information from the way up.

    Ports:
        updated  in   each node's new mean, of any level.
        sent     in   each node's own information, likewise.
        send     in   pulse it between solves to start the read-out.
        items    out  then, a stream of every tile's mean, then every tile's vector, then each one's precision in two
                      halves. Tiles go row by row, and the final item is the `last`.

    Latency: each tile's words are offered `READ_LATENCY` + 1 cycles after the last ones were taken.
    """

    def __init__(self, parameters: CoreParameters) -> None:
        assert parameters.tiling
        self._parameters = p = parameters
        self._level = parameters.tiling.level
        super().__init__(
            {
                "updated": In(strobed(p.port("place", "level", "mean"))),
                "sent": In(strobed(p.port("place", "level", "own_information"))),
                "send": In(1),
                "items": Out(tail_stream(p.tail_word)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        rows, columns = self._parameters.program.topology.shapes[self._level]
        x, y = Signal((columns - 1).bit_length()), Signal((rows - 1).bit_length())
        stored = self._parameters.bundle("mean", "own_information")
        for name, link in (("mean", self.updated), ("own_information", self.sent)):
            entry, place = pack(link, [name]), link["place"]
            read, write = block_ram(m, name, len(entry), rows << len(x))
            m.d.comb += [
                write.addr.eq(registered(m, Cat(place[0][: len(x)], place[1][: len(y)]), "write_address")),
                write.data.eq(registered(m, entry, "write_data")),
                write.en.eq(registered(m, link.strobe & (link["level"][0] == self._level), "writing")),
                read.addr.eq(Cat(x, y)),
            ]
            m.d.sync += pack(stored, [name]).eq(read.data)

        words = [*stored["mean"], *stored["own_information"]]
        part = Signal(len(words) // ITEM_WORDS)  # one bit marks the three words that are due, and none is set at rest
        first_half, second_half = part[-2], part[-1]
        waited, final = Signal(range(READ_LATENCY + 2)), (x == columns - 1) & (y == rows - 1)
        item = self.items.payload
        for index, word in enumerate(item.words):
            extended = [Signal.like(word, name="extended") for _ in part]
            m.d.comb += [wide.eq(narrow) for wide, narrow in zip(extended, words[index::ITEM_WORDS], strict=True)]
            m.d.comb += word.eq(one_hot(zip(part, extended, strict=True)))
        m.d.comb += [self.items.valid.eq(waited == READ_LATENCY + 1), item.last.eq(second_half & final)]
        m.d.sync += waited.eq(waited + (part.any() & ~self.items.valid))
        with m.If(self.items.valid & self.items.ready):
            with m.If(first_half | final):
                m.d.sync += part.eq(part << 1)
            with m.Elif(second_half):
                m.d.sync += part.eq(part >> 1)
            with m.If(~first_half):
                m.d.sync += [waited.eq(0), x.eq(x + 1)]
                with m.If(x == columns - 1):
                    m.d.sync += [x.eq(0), y.eq(y + 1)]
                with m.If(final):
                    m.d.sync += y.eq(0)
        with m.If(self.send):
            m.d.sync += part.eq(1)
        return m
