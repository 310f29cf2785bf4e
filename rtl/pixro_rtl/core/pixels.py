"""The pixels' pipeline: the downward pass fused with the next upward one."""

from typing import Any

from amaranth import Elaboratable, Module, Mux, Signal

from pixro_rtl.core.descent import TOKEN, child_place
from pixro_rtl.core.frames import FrameMemory, ReadPort
from pixro_rtl.core.parameters import CoreParameters, Words
from pixro_rtl.core.pipeline import Pipeline
from pixro_rtl.core.state import StateMemory, pack
from pixro_rtl.core.words import assign, registered, ticks

CROSS_REGISTERS = ("a", "a_west", "a_east", "a_north", "a_south")


class Pixels(Elaboratable):
    """Issues the four pixels of each `parent`, one every interval.

        follow its parent -> warp -> read frame b -> measure and send up

    With `last_pass`, a pixel stops after the first of these. `steady` holds the settings and global scalars.
    """

    def __init__(self, parameters: CoreParameters, steady: Words, frame_a: ReadPort, frame_b: ReadPort) -> None:
        self._parameters, self._steady, self._frame_a, self._frame_b = parameters, steady, frame_a, frame_b
        self.parent, self.waiting, self.pop = parameters.words(*TOKEN), Signal(), Signal()
        self.last_pass = Signal()
        self.tag, self.state = parameters.words("place"), parameters.words("offset", "residual", "weight")
        units, interval = parameters.units, parameters.interval
        late = dict.fromkeys(CROSS_REGISTERS, FrameMemory.LATENCY) | dict.fromkeys(self.state, StateMemory.LATENCY)
        compact = parameters.robust  # it has less room to spare
        self.follow = Pipeline(units["follow"], interval, late, compact=compact)
        self.warp = Pipeline(units["warp"], interval, compact=compact)
        self.measure = Pipeline(units["measure"], interval, {"taps": FrameMemory.LATENCY + 2}, compact=compact)
        self.textured = Signal()

    @property
    def in_flight(self) -> int:
        """A bound on the pixels between issue and message."""
        return sum(unit.latency // self._parameters.interval + 2 for unit in (self.follow, self.warp, self.measure))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.follow, m.submodules.warp, m.submodules.measure = self.follow, self.warp, self.measure
        tick = ticks(m, self._parameters.interval)
        issued = Signal(2)
        parent = self._parameters.words("parent_mean", "parent_step")
        x, y = child_place(self.parent["place"], ~issued)
        m.d.comb += self.pop.eq(tick & self.waiting & issued.all())
        with m.If(tick):
            exists = (x < self._parameters.width) & (y < self._parameters.height)
            m.d.sync += [issued.eq(issued + self.waiting), self.follow.valid.eq(self.waiting & exists)]
            m.d.sync += [self.tag["place"][0].eq(x), self.tag["place"][1].eq(y)]
            m.d.sync += pack(parent).eq(pack(self.parent, ("mean", "step")))

        assign(m, (self._frame_a.x, self._frame_a.y), self.tag["place"])
        cross = {register: [tap] for register, tap in zip(CROSS_REGISTERS, self._frame_a.taps, strict=True)}
        self.follow.feed(m, self.tag, parent, cross, self.state, self._steady)

        self.warp.feed(m, self.follow.outputs, self._steady)
        m.d.comb += self.warp.valid.eq(self.follow.done & ~self.last_pass)

        warped = self.warp.outputs
        corner = [registered(m, a + b, "corner") for a, b in zip(warped["place"], warped["reach"], strict=True)]
        assign(m, (self._frame_b.x, self._frame_b.y), corner)
        readable = registered(m, warped["valid"][0], "readable", FrameMemory.LATENCY + 1)
        taps = [registered(m, Mux(readable, tap, 0), "tap") for tap in self._frame_b.taps]
        self.measure.feed(m, warped, {"taps": taps}, self._steady)
        m.d.comb += self.measure.valid.eq(self.warp.done)
        m.d.sync += self.textured.eq(self.warp.done & warped["valid"][0] & pack(warped, ["jacobian"]).any())
        return m
