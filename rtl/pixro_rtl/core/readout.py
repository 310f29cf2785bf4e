"""Read-out: rotation vectors from the means that the last downward pass left behind."""

from typing import Any

from amaranth import Cat, Elaboratable, Module, Mux, Signal
from amaranth.lib.fifo import SyncFIFO

from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.pipeline import Pipeline
from pixro_rtl.core.state import StateMemory, pack
from pixro_rtl.core.words import one_hot, registered, ticks

INTERVAL = 4  # a rotation vector takes three beats to leave anyway
QUEUE = 16


class Readout(Elaboratable):
    """`apex` queues the apex's rotation vector, and `everyone` every variable's, in the model's order.

    The mean of the variable at `tag` must be on `mean` a state memory's latency later. The queue's head is
    `rotvec`, with `valid`, `last` and `pop`.
    """

    def __init__(self, parameters: CoreParameters) -> None:
        self._parameters = parameters
        self.apex, self.everyone = Signal(), Signal()
        self.tag, self.mean = parameters.words("place", "level"), parameters.words("mean")
        self.pipeline = Pipeline(parameters.units["report"], INTERVAL, {"mean": StateMemory.LATENCY})
        self.rotvec, self.valid, self.last, self.pop = parameters.words("rotvec"), Signal(), Signal(), Signal()

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        top, shapes = self._parameters.top, list(enumerate(self._parameters.program.topology.shapes))
        m.submodules.pipeline = pipeline = self.pipeline
        m.submodules.queue = queue = SyncFIFO(width=len(pack(self.rotvec)) + 1, depth=QUEUE)
        upcoming = self._parameters.words("place", "level")
        (x, y), (level,) = upcoming["place"], upcoming["level"]
        row_end = registered(m, one_hot((level == n, x == columns - 1) for n, (_, columns) in shapes))
        level_end = registered(m, one_hot((level == n, y == rows - 1) for n, (rows, _) in shapes)) & row_end
        walking, claimed = Signal(), Signal(range(QUEUE + 1))
        # The two flags above need a cycle to follow a new position.
        may_issue = registered(m, walking & (claimed < QUEUE), reset=True)
        tick = ticks(m, INTERVAL)
        issue = tick & may_issue
        with m.If(tick):
            m.d.sync += [pipeline.valid.eq(may_issue), pack(self.tag).eq(pack(upcoming))]
        with m.If(issue):
            m.d.sync += [x.eq(Mux(row_end, 0, x + 1)), y.eq(Mux(level_end, 0, y + row_end))]
            m.d.sync += [level.eq(level + level_end), walking.eq(level != top)]
        with m.If(self.apex | self.everyone):
            m.d.sync += [x.eq(0), y.eq(0), level.eq(Mux(self.apex, top, 0)), walking.eq(1)]
        m.d.sync += claimed.eq(claimed + issue - (self.pop & self.valid))

        pipeline.feed(m, self.mean, self.tag)
        m.d.comb += [
            queue.w_data.eq(Cat(*pipeline.outputs["rotvec"], pipeline.outputs["level"][0] == top)),
            queue.w_en.eq(pipeline.strobe),
            Cat(pack(self.rotvec), self.last).eq(queue.r_data),
            self.valid.eq(queue.r_rdy),
            queue.r_en.eq(self.pop),
        ]
        return m
