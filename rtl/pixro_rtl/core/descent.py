"""The downward pass through the tree's nodes, run just ahead of the pixels.

One pipeline updates the nodes of every level. A node's update needs its parent's new mean and step, so an updated
node waits in its level's queue until its four children have been issued. The queue of level 1 feeds the pixels.

    apex --> [ a queue for each upper level ] --> issue a child --> pipeline --+--> [ queue of level 1 ] --> pixels
                          ^                                                    |
                          +----------------------------------------------------+

The pipeline cannot stall, so a node may enter it only if there will be room for it when it comes out. `Credits`
sees to that.
"""

from collections.abc import Sequence

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.fifo import SyncFIFO
from amaranth.lib.wiring import In, Out

from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.state import StateMemory
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.bundle import drive, forward, pack, strobed
from pixro_rtl.datapath.memories import lut_ram
from pixro_rtl.datapath.pipeline import Pipeline
from pixro_rtl.datapath.words import first_true, one_hot, registered, ticks

PARENT = ("place", "mean", "step")  # what a node's children need of it
UPPER_QUEUE = 4
LOWEST_QUEUE = 16
SLOT_BITS = (UPPER_QUEUE - 1).bit_length()
CHILD_BITS = 2

PARENT_LATENCY = 1  # from the choice of a child to its tag, while its parent is read from the queue
TAG_LEAD = 1  # the state's read starts this long before the node enters the pipeline


def parent_stream(parameters: CoreParameters) -> stream.Signature:
    return stream.Signature(parameters.struct(*PARENT))


def child_place(parent: Sequence[Value], child: Value) -> list[Value]:
    """Children 0 to 3 take the quadrants backwards, so the last is the top left one, which every parent has."""
    return [Cat(~child[axis], word[:-1]) for axis, word in enumerate(parent)]


class Credits(Block):
    """Chooses the node to issue next, such that no queue can overflow.

    Each level has one credit for each slot of its queue. Issuing a node spends a credit of the node's level. The
    credit comes back when the slot is free again, which is when the node's last child has been issued, or at once
    if the node turns out to lie outside the frame. A level can issue when a parent waits in the queue above it
    and it has a credit. The highest such level goes first, so that the lower ones never run out of parents.

    Ports:
        tick                      in   a node may be chosen in this cycle. Ticks are at least two cycles apart.
        arrived, arrived_level    in   an updated node is being written to the queue of this level, 2 or above.
        arrived_slot              out  where in that queue it goes.
        absent, absent_level      in   an issued node of this level does not exist, and will never arrive.
        consumed                  in   the pixels have taken a node from the queue of level 1.
        issuing                   out  a node was chosen at the last tick. It is this child of this parent:
        parent_level, parent_slot, child

    Latency: a choice shows in the cycle after its tick, and stays until the next. An arrival can be chosen from two
    cycles later, and a credit that comes back can be spent three cycles later.
    """

    def __init__(self, top: int) -> None:
        self._top = top
        level = range(top + 1)
        super().__init__(
            {
                "tick": In(1),
                **{"arrived": In(1), "arrived_level": In(level), "arrived_slot": Out(SLOT_BITS)},
                **{"absent": In(1), "absent_level": In(level), "consumed": In(1)},
                **{"issuing": Out(1), "parent_level": Out(level), "parent_slot": Out(SLOT_BITS)},
                "child": Out(CHILD_BITS),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        levels = range(self._top, 1, -1)  # of the parents, highest first

        # Each queue is a ring. `written` counts the parents put in and `issued` their children, so the bits of
        # `issued` above the child's count the parents taken out. One more bit tells a full ring from an empty one.
        written = {n: Signal(SLOT_BITS + 1, name=f"written{n}") for n in levels}
        issued = {n: Signal(CHILD_BITS + SLOT_BITS + 1, name=f"issued{n}") for n in levels}
        m.d.comb += self.arrived_slot.eq(one_hot((self.arrived_level == n, written[n][:SLOT_BITS]) for n in levels))

        ready = {n: Signal(name=f"ready{n}") for n in levels}
        chosen = {n: ready[n] & ~Cat(ready[above] for above in levels if above > n).any() for n in levels}
        with m.If(self.tick):
            m.d.sync += [
                self.issuing.eq(Cat(ready.values()).any()),
                self.parent_level.eq(first_true([(ready[n], n) for n in levels], levels[-1])),
                Cat(self.child, self.parent_slot).eq(one_hot((chosen[n], issued[n]) for n in levels)),
            ]

        for n in levels:
            below = n - 1
            if below == 1:
                credits, freed = LOWEST_QUEUE, self.consumed
            else:
                credits, freed = UPPER_QUEUE, self.tick & chosen[below] & issued[below][:CHILD_BITS].all()
            unused = self.absent & (self.absent_level == below)
            returned = registered(m, freed + unused, f"returned{below}", reset=True)
            spent = Signal(range(credits + 1), name=f"spent{below}")
            issue = self.tick & chosen[n]
            parent_waits = written[n] != issued[n][CHILD_BITS:]
            m.d.sync += [
                written[n].eq(written[n] + (self.arrived & (self.arrived_level == n))),
                issued[n].eq(issued[n] + issue),
                spent.eq(spent + issue - returned),
                ready[n].eq(parent_waits & (spent < credits)),  # a cycle late, hence the gap between ticks
            ]
        return m


class Descent(Block):
    """Updates every node below the apex from its parent, each level in reverse Z order.

    Ports:
        start     in   pulse it to begin a pass, once the last pass's `parents` have all been taken.
        apex      in   the apex's mean and step, read at `start`.
        tag       out  the node whose state is wanted.
        state     in   that node's state, `StateMemory.LATENCY` cycles later.
        updated   out  each node's new offset and mean.
        parents   out  a stream of the updated nodes of level 1.
        overflow  out  pulses when a format overflowed.

    Latency: at most one node is issued in each node interval, and it is `updated` `latency` cycles after its tag.
    """

    def __init__(self, parameters: CoreParameters) -> None:
        self._parameters = p = parameters
        late = dict.fromkeys(p.node_state, StateMemory.LATENCY - TAG_LEAD)
        self._pipeline = Pipeline(p.datapaths["descend"], p.node_interval, late)
        self.latency = TAG_LEAD + self._pipeline.latency
        super().__init__(
            {
                "start": In(1),
                "apex": In(p.port("mean", "step")),
                "tag": Out(p.port("place", "level")),
                "state": In(p.port(*p.node_state)),
                "updated": Out(strobed(p.port("place", "level", "offset", "mean"))),
                "parents": Out(parent_stream(p)),
                "overflow": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.pipeline = pipeline = self._pipeline
        m.submodules.credits = credits = Credits(self._parameters.top)
        m.d.comb += [credits.tick.eq(ticks(m, self._parameters.node_interval)), self.overflow.eq(pipeline.overflow)]
        forward(m, self.updated, pipeline.strobe, pipeline.outputs)
        self._queue_lowest(m, credits)
        self._issue(m, credits, self._queue_upper(m, credits))
        return m

    def _queue_lowest(self, m: Module, credits: Credits) -> None:
        done, parents = self._pipeline.outputs, self.parents
        m.submodules.lowest = queue = SyncFIFO(width=len(pack(done, PARENT)), depth=LOWEST_QUEUE)
        m.d.comb += [
            queue.w_data.eq(pack(done, PARENT)),
            queue.w_en.eq(self._pipeline.strobe & (done["level"][0] == 1)),
        ]
        wiring.connect(m, queue.r_stream, wiring.flipped(parents))
        m.d.comb += credits.consumed.eq(parents.valid & parents.ready)

    def _queue_upper(self, m: Module, credits: Credits) -> Value:
        """All the upper queues share one memory. Returns the parent of the node that `credits` has chosen."""
        top, done = self._parameters.top, self._pipeline.outputs
        node, level = pack(done, PARENT), done["level"][0]
        apex = Cat(Const(0, len(pack(done, ["place"]))), pack(self.apex))
        read, write = lut_ram(m, "upper", len(node), UPPER_QUEUE << top.bit_length())
        m.d.comb += [
            credits.arrived.eq(registered(m, self.start | self._pipeline.strobe & (level != 1), reset=True)),
            credits.arrived_level.eq(registered(m, Mux(self.start, top, level), "arrived_level")),
            write.en.eq(credits.arrived),
            write.addr.eq(Cat(credits.arrived_slot, credits.arrived_level)),
            write.data.eq(registered(m, Mux(self.start, apex, node), "arrived")),
            read.addr.eq(Cat(credits.parent_slot, credits.parent_level)),
        ]
        return read.data

    def _issue(self, m: Module, credits: Credits, queued: Value) -> None:
        """Send the chosen child down the pipeline, or give its credit back if the frame has no such node."""
        p, parent = self._parameters, self._parameters.bundle(*PARENT)
        m.d.comb += pack(parent).eq(registered(m, queued, "parent", PARENT_LATENCY))
        x, y = child_place(parent["place"], registered(m, credits.child, "child", PARENT_LATENCY))
        level = registered(m, (credits.parent_level - 1)[: len(credits.parent_level)], "level", PARENT_LATENCY)
        offered = registered(m, credits.issuing, "offered", PARENT_LATENCY, reset=True)
        drive(m, self.tag, {"place": [x, y], "level": [level]})

        shapes = p.program.topology.shapes
        exists = one_hot((level == n, (x < shapes[n][1]) & (y < shapes[n][0])) for n in range(1, p.top))
        first_cycle = registered(m, credits.tick, "first_cycle", 1 + PARENT_LATENCY)
        m.d.comb += [
            credits.absent.eq(registered(m, offered & ~exists & first_cycle, "absent", reset=True)),
            credits.absent_level.eq(registered(m, level, "absent_level")),
            self._pipeline.valid.eq(registered(m, offered & exists, "present", TAG_LEAD, reset=True)),
        ]
        node = {**self.tag, "parent_mean": parent["mean"], "parent_step": parent["step"]}
        delayed = {name: [registered(m, word, name, TAG_LEAD) for word in words] for name, words in node.items()}
        drive(m, self._pipeline.inputs, delayed, self.state)
