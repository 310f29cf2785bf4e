"""The upward pass: the tree reduces as the pixels stream by."""

from typing import Any

from amaranth import Cat, Elaboratable, Module, Mux, Signal
from amaranth.lib.fifo import SyncFIFO
from amaranth.lib.memory import Memory

from pixro_rtl.core.parameters import CoreParameters, Words
from pixro_rtl.core.pipeline import Pipeline
from pixro_rtl.core.state import pack
from pixro_rtl.core.words import one_hot, registered, ticks

# Half the slots are left for nodes above level 1, which need at most that on average. So the backlog is
# only what completes at once, at most one node a level.
BACKLOG = 16
OFFSET_LATENCY = 3


class Ascent(Elaboratable):
    """Adds up messages level by level, and sends each complete node's message on through one shared pipeline.

    `pixel_strobe` gives a pixel's message, at most four in four intervals. `node_strobe` gives a node's new offset
    from the downward pass, which waits here until the node is complete. When the apex is, `complete` pulses and
    `issued` holds its sums until the next pass.
    """

    def __init__(self, parameters: CoreParameters, settings: Words, lead: int) -> None:
        """`lead` bounds how many nodes of a level are between the two passes."""
        self._parameters, self._settings = parameters, settings
        self.pixel_strobe, self.pixel = Signal(), parameters.words("place", *parameters.sums)
        self.node_strobe, self.node = Signal(), parameters.words("level", "offset")
        self.pipeline = Pipeline(parameters.units["ascend"], parameters.node_interval, {"offset": OFFSET_LATENCY})
        self._lead_bits = (lead + self.pipeline.latency // parameters.node_interval + BACKLOG).bit_length()
        self.complete, self.issued = Signal(), self._totals()

    def _totals(self) -> Words:
        return self._parameters.words("place", "level", *self._parameters.sums.values())

    def _add(self, m: Module, totals: Words, partial: Words, child: Words) -> None:
        """Drive a parent's tag and sums from those so far and one more child's."""
        for source, target in self._parameters.sums.items():
            for total, so_far, word in zip(totals[target], partial[target], child[source], strict=True):
                m.d.comb += total.eq(so_far + word)
        m.d.comb += [up.eq(word[1:]) for up, word in zip(totals["place"], child["place"], strict=True)]
        m.d.comb += totals["level"][0].eq(child["level"][0] + 1 if "level" in child else 1)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        parameters = self._parameters
        m.submodules.pipeline = pipeline = self.pipeline
        tick = ticks(m, parameters.node_interval)
        lowest, pending = self._gather_pixels(m, tick)
        m.submodules.backlog = backlog = self._gather_nodes(m)

        level, fresh = self.issued["level"][0], Signal()
        m.d.comb += backlog.r_en.eq(tick & ~pending)
        with m.If(tick):
            m.d.sync += fresh.eq(pending | backlog.r_rdy)
            with m.If(pending | backlog.r_rdy):
                m.d.sync += pack(self.issued).eq(Mux(pending, pack(lowest), backlog.r_data))
        m.d.comb += pipeline.valid.eq(fresh & (level != parameters.top))
        m.d.sync += self.complete.eq(tick & fresh & (level == parameters.top))
        pipeline.feed(m, self.issued, self._offsets(m, tick), self._settings)
        return m

    def _gather_pixels(self, m: Module, tick: Any) -> tuple[Words, Signal]:
        """The latest complete node of level 1, and whether it still has to be issued."""
        partial, totals, lowest = (
            self._parameters.words(*self._parameters.sums.values()),
            self._totals(),
            self._totals(),
        )
        self._add(m, totals, partial, self.pixel)
        pending, started = Signal(), Signal()
        last = _is_last(self.pixel)
        with m.If(tick):
            m.d.sync += pending.eq(0)
        with m.If(self.pixel_strobe & last):
            m.d.sync += [pack(lowest).eq(pack(totals)), pending.eq(1)]
        m.d.sync += started.eq(1)
        with m.If(~started | self.pixel_strobe & last):
            m.d.sync += pack(partial).eq(0)
        with m.Elif(self.pixel_strobe):
            m.d.sync += pack(partial).eq(pack(totals, partial))
        return lowest, pending

    def _gather_nodes(self, m: Module) -> SyncFIFO:
        """The queue of complete nodes above level 1. Messages come two cycles apart, the time that a sum takes."""
        child, strobe = self.pipeline.outputs, self.pipeline.strobe
        level = child["level"][0]
        partial, totals = self._parameters.words(*self._parameters.sums.values()), self._totals()
        m.submodules.partials = partials = Memory(shape=len(pack(partial)), depth=1 << len(level), init=[])
        read, write = partials.read_port(domain="comb"), partials.write_port()
        begun = Signal(1 << len(level))
        adding = registered(m, strobe, "adding", reset=True)
        m.d.sync += pack(partial).eq(Mux(begun.bit_select(level, 1), read.data, 0))
        self._add(m, totals, partial, child)
        m.d.comb += [read.addr.eq(level), write.addr.eq(level), write.data.eq(pack(totals, partial))]
        m.d.comb += write.en.eq(adding)
        with m.If(adding):
            m.d.sync += begun.bit_select(level, 1).eq(~_is_last(child))
        backlog = SyncFIFO(width=len(pack(totals)), depth=BACKLOG)
        m.d.comb += [backlog.w_data.eq(pack(totals)), backlog.w_en.eq(adding & _is_last(child))]
        return backlog

    def _offsets(self, m: Module, tick: Any) -> Words:
        """The issued node's offset. Both passes visit a level in the same order, so each level is a queue."""
        offset = self._parameters.words("offset")
        level = self.issued["level"][0]
        depth = self._parameters.top << self._lead_bits
        m.submodules.offsets = memory = Memory(shape=len(pack(offset)), depth=depth, init=[], attrs={"no_rw_check": 1})
        read, write = memory.read_port(), memory.write_port()

        def address(level: Signal, advance: Any) -> Any:
            cursors = {n: Signal(self._lead_bits, name=f"cursor{n}") for n in range(1, self._parameters.top)}
            m.d.sync += [cursor.eq(cursor + (advance & (level == n))) for n, cursor in cursors.items()]
            return registered(m, Cat(one_hot((level == n, cursor) for n, cursor in cursors.items()), level))

        m.d.comb += [
            write.addr.eq(address(self.node["level"][0], self.node_strobe)),
            write.data.eq(registered(m, Cat(self.node["offset"]))),
            write.en.eq(registered(m, self.node_strobe)),
            read.addr.eq(address(level, tick & self.pipeline.valid)),
        ]
        m.d.sync += pack(offset).eq(read.data)
        return offset


def _is_last(child: Words) -> Any:
    x, y = child["place"]
    return ~x[0] & ~y[0]
