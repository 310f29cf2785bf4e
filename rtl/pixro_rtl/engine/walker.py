"""The walk over a level's pixels, block by block, with each pixel's flow."""

from collections.abc import Callable

from amaranth import Cat, Const, Module, Mux, Shape, Signal, Value, signed
from amaranth.lib import stream
from amaranth.lib.wiring import In, Out

from pixro.methods.lean.stages import Level
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.memories import lut_ram
from pixro_rtl.datapath.words import choose, registered
from pixro_rtl.engine.design import SHORTEST_INTERVAL, EngineDesign
from pixro_rtl.engine.microcode import MAILED
from pixro_rtl.engine.operations import SLOTS, Job
from pixro_rtl.engine.pipelined_pe import write_layout
from pixro_rtl.engine.sequencer import GROUP_BITS, job_signature

SHRINKING_WINDOWS = 5  # four to add up, and the place of their mean
BLOCK_OVERHEAD = 7  # cycles in which a block's patch is loaded


def by_job(m: Module, design: EngineDesign, order: Block, name: str, value: Callable[[int, Job], int]) -> Value:
    """A constant for each place in the pyramid, and each job that it can have. It takes a cycle."""
    jobs = [Job(max(code, 1) if code != 3 else 2) for code in range(max(Job) + 1)]
    rows = [
        [value(place, job if place else min(job, Job.SWEEP)) for job in jobs] for place in range(len(design.levels))
    ]
    return registered(
        m, choose(order.level, [choose(Value.cast(order.job), list(map(Const, row))) for row in rows]), name
    )


def is_coarse(place: int, job: Job) -> bool:
    """Whether the job reads a pyramid."""
    return place > (job in (Job.BIN_A, Job.BIN_B))


def pixel_period(design: EngineDesign, place: int, job: Job) -> int:
    """In cycles."""
    cycles = (SHRINKING_WINDOWS if job >= Job.BIN_A else SHORTEST_INTERVAL) << is_coarse(place, job)
    return cycles if job >= Job.BIN_A else max(cycles, design.interval)


class Walker(Block):
    """Asks for each pixel's windows in turn. A job on the pyramid goes row by row.

    Ports:
        order      in   the job. This block does not answer it.
        written    in   the PE's writes, among which are the patches.
        owing      in   the last block's work is not done, so this block's last pixel must wait.
        walking    out  there are pixels left.
        asking     out  this cycle asks for the `window`th window of the pixel, or for its second `half`.
        place      out  the pixel's.
        flow       out  where its block's patch takes it, in a sweep.
        last       out  it ends a block, or a job on the pyramid.

    Latency: a block begins with a cycle for each word of its patch.
    """

    def __init__(self, design: EngineDesign) -> None:
        self._design = design
        super().__init__(
            {
                "order": In(job_signature(design)),
                "written": In(stream.Signature(write_layout(design.microcode), always_ready=True)),
                **{"owing": In(1), "walking": Out(1), "asking": Out(1), "last": Out(1)},
                **{
                    "window": Out(range(SHRINKING_WINDOWS)),
                    "half": Out(1),
                    "pixel": Out(design.bundle("place", "flow")),
                },
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        design, order = self._design, self.order

        def known(name: str, value: Callable[[Level, bool], int]) -> Value:
            return by_job(m, design, order, name, lambda place, job: value(design.levels[place], job >= Job.BIN_A))

        within = known("within", lambda level, shrinks: 0 if shrinks else level.side - 1)
        last_x = known(
            "last_x", lambda level, shrinks: level.width - 1 if shrinks else design.shape(level)[1] * level.side - 1
        )
        last_y = known(
            "last_y", lambda level, shrinks: level.height - 1 if shrinks else design.shape(level)[0] * level.side - 1
        )
        last_tick = by_job(m, design, order, "last_tick", lambda place, job: pixel_period(design, place, job) - 1)
        coarse, shrinks = by_job(m, design, order, "coarse", is_coarse), Value.cast(order.job)[-1]

        x, y = (Signal.like(word, name=name) for word, name in zip(self.pixel["place"], "xy", strict=True))
        tick, block = Signal(max(len(last_tick), 3)), Signal((SLOTS - 1).bit_length() + GROUP_BITS)
        row_ends, column_ends = (registered(m, (place & within) == within, "ends") for place in (x, y))
        band_ends, level_ends = registered(m, x == last_x, "band_ends"), registered(m, y == last_y, "level_ends")
        block_ends = row_ends & column_ends
        finishes, asking, loading, steps = block_ends & band_ends & level_ends, Signal(), Signal(), Signal()
        m.d.sync += tick.eq(tick + 1)
        with m.FSM() as fsm:
            with m.State("idle"):
                m.d.sync += [tick.eq(0), x.eq(0), y.eq(0), block.eq(0)]
                with m.If(order.start):
                    m.next = "await"
            with m.State("await"):
                m.d.sync += tick.eq(0)
                with m.If(block[-GROUP_BITS:] != order.granted):
                    m.next = "load"
                with m.If(shrinks):
                    m.next = "load"
            with m.State("load"):
                m.d.comb += loading.eq(1)
                with m.If(tick == len(design.listing.words("patch")) - 1):
                    m.d.sync += tick.eq(0)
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

        window = Mux(coarse, tick[1:], tick)
        m.d.sync += [self.walking.eq(~fsm.ongoing("idle")), self.window.eq(window), self.half.eq(coarse & tick[0])]
        m.d.sync += self.asking.eq(asking & (window < Mux(shrinks, SHRINKING_WINDOWS, SHORTEST_INTERVAL)))
        m.d.sync += Cat(self.pixel["place"]).eq(Cat(x, y))
        m.d.comb += self.last.eq(Mux(shrinks, finishes, block_ends))
        self._follow_patch(m, Cat(block[: 1 - GROUP_BITS], tick[:3]), loading, steps, row_ends)
        return m

    def _follow_patch(self, m: Module, wanted: Value, loading: Value, steps: Value, row_ends: Value) -> None:
        """The patches of two groups wait in a mailbox. `wanted` is a block, and then a word of its patch."""
        design, mail = self._design, self.written.payload
        slot_bits, shifts = (SLOTS - 1).bit_length(), design.patch_shifts
        shapes = zip(design.bundle("patch").shapes.values(), shifts, strict=True)
        patch = [Signal(Shape(s.width + by, s.signed), name="patch", reset_less=True) for s, by in shapes]
        read, write = lut_ram(m, "patches", max(map(len, patch)), 2 * SLOTS * MAILED)
        odd = registered(m, self.order.granted[0], "odd_group")  # as it was when the last slot's word was due
        mailed = self.written.valid & (mail.address < SLOTS * MAILED)
        m.d.comb += [write.en.eq(mailed), write.data.eq(mail.word), read.addr.eq(wanted)]
        m.d.comb += write.addr.eq(Cat(mail.address[:slot_bits], odd, mail.address[slot_bits:]))
        for number, word in enumerate(patch):
            with m.If(loading & (wanted[-3:] == number)):
                m.d.sync += word.eq(read.data.shift_left(shifts[number]))
        depth = max(level.depth for level in design.levels)
        for flow, first, across, down in zip(self.pixel["flow"], patch[:2], patch[2:4], patch[4:], strict=True):
            along = Signal(signed(len(across) + depth), reset_less=True)
            with m.If(loading | steps & row_ends):
                m.d.sync += along.eq(0)
            with m.Elif(steps):
                m.d.sync += along.eq(along + across)
            with m.If(steps & row_ends):
                m.d.sync += first.eq(first + down)
            m.d.sync += flow.eq(first + along)
