"""The walk over a level's pixels, block by block, with each pixel's flow."""

from collections.abc import Callable
from functools import partial

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream
from amaranth.lib.wiring import In, Out

from pixro.methods.lean.stages import Level
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.memories import lut_ram
from pixro_rtl.datapath.words import choose, registered
from pixro_rtl.engine.blueprint import SHORTEST_INTERVAL, EngineDesign
from pixro_rtl.engine.control import GROUP_BITS, order_signature
from pixro_rtl.engine.operations import SLOTS, PixelJob
from pixro_rtl.engine.pipelined_pe import write_layout

SHRINKING_WINDOWS = 5  # four to add up, and the place of their mean
BLOCK_OVERHEAD = 1  # cycles between two blocks
LATENCY = 4  # in which the flow's two words take turns at one adder


def by_job(m: Module, design: EngineDesign, order: Block, name: str, value: Callable[[int, PixelJob], int]) -> Value:
    """A constant for each place in the pyramid, and each job that it can have. It takes a cycle."""
    codes = [
        PixelJob.KEY,
        PixelJob.KEY,
        PixelJob.SWEEP,
        PixelJob.SWEEP,
        *(job for job in PixelJob if job >= PixelJob.BIN_A),
    ]
    rows = (
        [Const(value(place, job)) for job in codes[: None if place else PixelJob.BIN_A]]
        for place in range(len(design.levels))
    )
    return registered(m, choose(order.level, [choose(Value.cast(order.job), row) for row in rows]), name)


def shrinking(order: Block) -> Value:
    """The job is on the pyramid."""
    return Value.cast(order.job)[-1]


def is_coarse(place: int, job: PixelJob) -> bool:
    """Whether the job reads a pyramid."""
    return place > (job in (PixelJob.BIN_A, PixelJob.BIN_B))


def pixel_period(design: EngineDesign, place: int, job: PixelJob) -> int:
    """In cycles."""
    cycles = (SHRINKING_WINDOWS if job >= PixelJob.BIN_A else SHORTEST_INTERVAL) << is_coarse(place, job)
    return cycles if job >= PixelJob.BIN_A else max(cycles, design.interval)


class Walker(Block):
    """Asks for each pixel's windows in turn. A job on the pyramid goes row by row.

    Ports:
        order      in   the job.
        written    in   the PE's writes, among which are the patches.
        owing      in   the last block's work is not done, so this block's last pixel must wait.
        walking    out  there are pixels left.
        asking     out  this cycle asks for the `window`th window of the pixel, or for its second `half`.
        pixel      out  its place and, in a sweep, where its block's patch takes it.
        last       out  it ends a block, or a job on the pyramid.

    Latency: `LATENCY` cycles from a step of the walk.
    """

    def __init__(self, design: EngineDesign) -> None:
        self._design = design
        super().__init__(
            {
                "order": In(order_signature(design)),
                "written": In(stream.Signature(write_layout(design.microcode), always_ready=True)),
                **{"owing": In(1), "walking": Out(1), "asking": Out(1), "last": Out(1)},
                **{"window": Out(range(SHRINKING_WINDOWS)), "half": Out(1)},
                "pixel": Out(design.bundle("place", "flow")),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, order = self._design, self.order

        def known(name: str, value: Callable[[Level, bool], int]) -> Value:
            return by_job(m, design, order, name, lambda place, job: value(design.levels[place], job >= PixelJob.BIN_A))

        def last(axis: int, level: Level, shrinks: bool) -> int:
            """Blocks are walked whole, even where the level ends inside them."""
            return ((level.width, level.height)[axis] if shrinks else design.shape(level)[1 - axis] * level.side) - 1

        within = known("within", lambda level, shrinks: 0 if shrinks else level.side - 1)
        last_x, last_y = (known(f"last_{name}", partial(last, axis)) for axis, name in enumerate("xy"))
        last_tick = by_job(m, design, order, "last_tick", lambda place, job: pixel_period(design, place, job) - 1)
        coarse, shrinks = by_job(m, design, order, "coarse", is_coarse), shrinking(order)

        x, y = (Signal.like(word, name=name) for word, name in zip(self.pixel["place"], "xy", strict=True))
        tick, block = Signal(max(len(last_tick), 3)), Signal((SLOTS - 1).bit_length() + GROUP_BITS)
        row_ends, column_ends = (registered(m, (place & within) == within, "ends") for place in (x, y))
        band_ends, level_ends = registered(m, x == last_x, "band_ends"), registered(m, y == last_y, "level_ends")
        block_ends = row_ends & column_ends
        finishes, asking, steps = block_ends & band_ends & level_ends, Signal(), Signal()
        m.d.sync += tick.eq(tick + 1)
        with m.FSM() as fsm:
            with m.State("idle"):
                m.d.sync += [tick.eq(0), x.eq(0), y.eq(0), block.eq(0)]
                with m.If(order.start):
                    m.next = "await"
            with m.State("await"):
                m.d.sync += tick.eq(0)
                with m.If(shrinks | (block[-GROUP_BITS:] != order.granted)):
                    m.next = "walk"
            with m.State("walk"):
                # A pixel that may end the block waits in its first cycle, before the flags above have followed it.
                waits = (tick == 0) & self.owing & ((x & y & within) == within)
                m.d.comb += [asking.eq(~waits), steps.eq(tick == last_tick)]
                with m.If(waits | steps):
                    m.d.sync += tick.eq(0)
                with m.If(steps):
                    m.d.sync += x.eq(Mux(block_ends & band_ends, 0, Mux(row_ends & ~column_ends, x ^ within, x + 1)))
                    with m.If(row_ends):
                        m.d.sync += y.eq(Mux(column_ends & ~band_ends, y ^ within, y + 1))
                    with m.If(finishes):
                        m.next = "idle"
                    with m.Elif(block_ends & ~shrinks):
                        m.d.sync += block.eq(block + 1)
                        m.next = "await"

        window, walking = Mux(coarse, tick[1:], tick), ~fsm.ongoing("idle")
        wanted = asking & (window < Mux(shrinks, SHRINKING_WINDOWS, SHORTEST_INTERVAL))
        m.d.sync += self.walking.eq(walking | registered(m, walking, "walking", LATENCY, reset=True))
        m.d.comb += [
            self.asking.eq(registered(m, wanted, "asking", LATENCY, reset=True)),
            self.window.eq(registered(m, window, "window", LATENCY)),
            self.half.eq(registered(m, coarse & tick[0], "half", LATENCY)),
            Cat(self.pixel["place"]).eq(registered(m, Cat(x, y), "place", LATENCY)),
            self.last.eq(registered(m, Mux(shrinks, finishes, block_ends), "last", LATENCY - 1)),
        ]
        pair = Signal(2)  # of the mail, that leads to this pixel
        with m.If(steps | fsm.ongoing("await")):
            m.d.sync += pair.eq(Mux(steps, 1 + row_ends, 0))
        step = self._mailbox(m, Cat(block[: 1 - GROUP_BITS], tick[0], pair))
        self._add_steps(m, step, asking & (tick < 2), tick[0], fsm.ongoing("await"))
        return m

    def _mailbox(self, m: Module, wanted: Value) -> Value:
        """It holds the mail of two groups. `wanted` is a block of theirs, and then a word."""
        mail, words, slot_bits = self.written.payload, len(self._design.listing.mail), (SLOTS - 1).bit_length()
        read, write = lut_ram(m, "patches", self.pixel["flow"][0].shape(), 2 * SLOTS * words)
        odd = registered(m, self.order.granted[0], "odd_group")  # as it was when the last slot's word was due
        m.d.comb += [write.en.eq(self.written.valid & (mail.address < SLOTS * words)), write.data.eq(mail.word)]
        m.d.comb += [write.addr.eq(Cat(mail.address[:slot_bits], odd, mail.address[slot_bits:])), read.addr.eq(wanted)]
        return registered(m, read.data, "step")

    def _add_steps(self, m: Module, step: Value, adds: Value, second: Value, clears: Value) -> None:
        newer, older = (Signal.like(step, name=name, reset_less=True) for name in ("newer", "older"))
        adding = registered(m, adds, "adds")
        with m.If(clears):
            m.d.sync += Cat(newer, older).eq(0)
        with m.Elif(adding):
            m.d.sync += [newer.eq(older + step), older.eq(newer)]
        with m.If(registered(m, adds & second, "added", 2)):
            m.d.sync += Cat(self.pixel["flow"]).eq(Cat(older, newer))
