"""The upward pass: the tree reduces as the pixels stream by.

Pixels come in reverse Z order, so the children of a node come one after another, and each level needs only one
running sum. A node is complete when its top left child has been added. It then goes through the one pipeline that
all levels share, and its message is added to the sum of the level above.

    pixels --> sum of level 1 ------------------------> issue --> pipeline --+
                                                          ^                  |
               sums of the upper levels --> backlog ------+                  |
                          ^                                                  |
                          +--------------------------------------------------+
"""

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib.fifo import SyncFIFO
from amaranth.lib.wiring import In, Out

from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.bundle import Bundle, drive, forward, pack, strobed
from pixro_rtl.datapath.memories import block_ram, lut_ram
from pixro_rtl.datapath.pipeline import Pipeline
from pixro_rtl.datapath.words import one_hot, registered, ticks

# Half the slots are left for nodes above level 1, which need at most that on average. So the backlog is
# only what completes at once, at most one node a level.
BACKLOG = 16
OFFSET_LATENCY = 3  # the address, the RAM, and its register


class Ascent(Block):
    """Adds up messages level by level, and sends each complete node's message on to its parent.

    Ports:
        settings  in   hold them during a pass.
        loose     in   in a core with tiles, the pass is a loose one. Hold it likewise.
        pixel     in   each pixel's message. No more than one node of level 1 may complete in a node interval.
        node      in   each node's new offset from the downward pass, which waits here until the node is complete.
        sent      out  each node's new state, as its message leaves. A core with tiles adds its own information.
        complete  out  pulses when the apex is complete.
        totals    out  from then until the next pass, the sums of the apex's children.
        overflow  out  pulses when a format overflowed.

    Latency: a node is `sent` `latency` cycles after it is issued, so `complete` follows the last pixel by a little
    more than that for each level below the apex.
    """

    def __init__(self, parameters: CoreParameters, lead: int) -> None:
        """`lead` bounds how many nodes of a level are between the two passes."""
        self._parameters = p = parameters
        self._pipeline = Pipeline(p.datapaths["ascend"], p.node_interval, {"offset": OFFSET_LATENCY})
        self.latency = self._pipeline.latency
        self._lead_bits = (lead + self.latency // p.node_interval + BACKLOG).bit_length()
        super().__init__(
            {
                "settings": In(p.port(*p.program.settings)),
                **({"loose": In(1)} if p.tiling else {}),
                "pixel": In(strobed(p.port("place", *p.passes.sums))),
                "node": In(strobed(p.port("level", "offset"))),
                "sent": Out(strobed(p.port("place", "level", *p.node_state, *p.known("own_information")))),
                "complete": Out(1),
                "totals": Out(p.port(*p.passes.sums.values())),
                "overflow": Out(1),
            }
        )

    def _node(self) -> Bundle:
        """Signals for a node's tag and the sums of its children."""
        return self._parameters.bundle("place", "level", *self.totals)

    def _add(self, m: Module, totals: Bundle, partial: Bundle, child: Bundle) -> None:
        """Drive a parent's tag and sums from those so far and one more child's."""
        for source, target in self._parameters.passes.sums.items():
            for total, so_far, word in zip(totals[target], partial[target], child[source], strict=True):
                m.d.comb += total.eq(so_far + word)
        m.d.comb += [up.eq(word[1:]) for up, word in zip(totals["place"], child["place"], strict=True)]
        m.d.comb += totals["level"][0].eq(child["level"][0] + 1 if "level" in child else 1)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        parameters = self._parameters
        m.submodules.pipeline = pipeline = self._pipeline
        tick = ticks(m, parameters.node_interval)
        lowest, pending = self._gather_pixels(m, tick)
        m.submodules.backlog = backlog = self._gather_nodes(m)

        # A node of level 1 goes first, as the pixels cannot wait.
        issued, fresh = self._node(), Signal()
        level = issued["level"][0]
        m.d.comb += backlog.r_en.eq(tick & ~pending)
        with m.If(tick):
            m.d.sync += fresh.eq(pending | backlog.r_rdy)
            with m.If(pending | backlog.r_rdy):
                m.d.sync += pack(issued).eq(Mux(pending, pack(lowest), backlog.r_data))
        m.d.comb += [pipeline.valid.eq(fresh & (level != parameters.top)), self.overflow.eq(pipeline.overflow)]
        m.d.sync += self.complete.eq(tick & fresh & (level == parameters.top))
        loosening = {}
        if tiling := parameters.tiling:
            loosened = self.loose & level.matches(*tiling.loosened_levels)
            loosening["loosening"] = [Mux(loosened, tiling.loosening_bits, 0)]
        drive(m, pipeline.inputs, issued, self._offsets(m, tick, level), self.settings, loosening)
        drive(m, self.totals, issued)
        forward(m, self.sent, pipeline.strobe, pipeline.outputs)
        return m

    def _gather_pixels(self, m: Module, tick: Value) -> tuple[Bundle, Signal]:
        """The latest complete node of level 1, and whether it still has to be issued."""
        partial, totals, lowest = self._parameters.bundle(*self.totals), self._node(), self._node()
        self._add(m, totals, partial, self.pixel)
        pending, started = Signal(), Signal()
        last = _is_last(self.pixel)
        with m.If(tick):
            m.d.sync += pending.eq(0)
        with m.If(self.pixel.strobe & last):
            m.d.sync += [pack(lowest).eq(pack(totals)), pending.eq(1)]
        m.d.sync += started.eq(1)  # the sum has no reset, so it is cleared in the cycle after one
        with m.If(~started | self.pixel.strobe & last):
            m.d.sync += pack(partial).eq(0)
        with m.Elif(self.pixel.strobe):
            m.d.sync += pack(partial).eq(pack(totals, partial))
        return lowest, pending

    def _gather_nodes(self, m: Module) -> SyncFIFO:
        """The queue of complete nodes above level 1. Messages come two cycles apart, the time that a sum takes."""
        child, strobe = self._pipeline.outputs, self._pipeline.strobe
        level = child["level"][0]
        partial, totals = self._parameters.bundle(*self.totals), self._node()
        read, write = lut_ram(m, "partials", len(pack(partial)), 1 << len(level))
        begun = Signal(1 << len(level))  # by level, whether its sum has a child in it; the memory has no reset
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

    def _offsets(self, m: Module, tick: Value, level: Signal) -> Bundle:
        """The issued node's offset. Both passes visit a level in the same order, so each level is a queue."""
        offset = self._parameters.bundle("offset")
        read, write = block_ram(m, "offsets", len(pack(offset)), self._parameters.top << self._lead_bits)

        def address(level: Signal, advance: Value) -> Value:
            cursors = {n: Signal(self._lead_bits, name=f"cursor{n}") for n in range(1, self._parameters.top)}
            m.d.sync += [cursor.eq(cursor + (advance & (level == n))) for n, cursor in cursors.items()]
            return registered(m, Cat(one_hot((level == n, cursor) for n, cursor in cursors.items()), level))

        m.d.comb += [
            write.addr.eq(address(self.node["level"][0], self.node.strobe)),
            write.data.eq(registered(m, Cat(self.node["offset"]))),
            write.en.eq(registered(m, self.node.strobe)),
            read.addr.eq(address(level, tick & self._pipeline.valid)),
        ]
        m.d.sync += pack(offset).eq(read.data)
        return offset


def _is_last(child: Bundle) -> Value:
    x, y = child["place"]
    return ~x[0] & ~y[0]
