"""Read-out: rotation vectors from the means that the last downward pass left behind."""

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.fifo import SyncFIFO
from amaranth.lib.wiring import In, Out

from pixro_rtl.core.packet import tail_stream
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.state import StateMemory
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.bundle import drive, pack
from pixro_rtl.datapath.pipeline import Pipeline
from pixro_rtl.datapath.words import one_hot, registered, ticks, word_shape

INTERVAL = 4  # a rotation vector takes three beats to leave anyway
QUEUE = 16


class Readout(Block):
    """Walks the variables in the model's order, and turns each one's mean into a rotation vector.

    The pipeline cannot stall, so a variable is issued only while the queue behind it has a slot that is not claimed.

    Ports:
        apex      in   pulse it for the apex's vector alone.
        everyone  in   pulse it for every variable's.
        tag       out  the variable whose mean is wanted.
        mean      in   that mean, `StateMemory.LATENCY` cycles later.
        rotvecs   out  a stream of the vectors. The apex's is the `last`.
        overflow  out  pulses when a format overflowed.

    Latency: that of its pipeline, and then one vector in every `INTERVAL` cycles.
    """

    def __init__(self, parameters: CoreParameters) -> None:
        self._parameters = parameters
        self._pipeline = Pipeline(parameters.datapaths["report"], INTERVAL, {"mean": StateMemory.LATENCY})
        super().__init__(
            {
                "apex": In(1),
                "everyone": In(1),
                "tag": Out(parameters.port("place", "level")),
                "mean": In(parameters.port("mean")),
                "rotvecs": Out(tail_stream(word_shape(parameters.format("rotvec")))),
                "overflow": Out(1),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        top, shapes = self._parameters.top, list(enumerate(self._parameters.program.topology.shapes))
        m.submodules.pipeline = pipeline = self._pipeline
        m.submodules.queue = queue = SyncFIFO(width=self.rotvecs.payload.shape().size, depth=QUEUE)
        upcoming = self._parameters.bundle("place", "level")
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
        m.d.sync += claimed.eq(claimed + issue - (self.rotvecs.valid & self.rotvecs.ready))

        drive(m, pipeline.inputs, self.mean, self.tag)
        m.d.comb += [
            queue.w_data.eq(Cat(*pipeline.outputs["rotvec"], pipeline.outputs["level"][0] == top)),
            queue.w_en.eq(pipeline.strobe),
            self.overflow.eq(pipeline.overflow),
        ]
        wiring.connect(m, queue.r_stream, wiring.flipped(self.rotvecs))
        return m
