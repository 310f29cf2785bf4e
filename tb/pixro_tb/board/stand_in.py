"""What takes the core's place on a board, to show what reached it."""

import numpy as np
from amaranth import Cat, Const, Module, Mux, Signal
from amaranth.lib import wiring

from pixro.support.arrays import Frame
from pixro_rtl.core.lite import RegisterFile
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import register_map
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.bundle import drive
from pixro_rtl.system.boards.top import CORE
from pixro_rtl.system.host.packets import Packet

BEATS = 13


class StandIn(Block):
    """After each line that ends a frame it sends `iterations[0]` beats: the frame's number, then a hash plus 1, 2...

    It rests for two cycles after a pixel, and for `prior` more after a line. Its `cycles` count the ones that are
    written to `zero`.

    Ports: the core's. Latency: one cycle.
    """

    def __init__(self, parameters: CoreParameters) -> None:
        self._parameters = parameters
        super().__init__(CORE)

    def elaborate(self, platform: object) -> Module:
        m, core = Module(), self._parameters
        m.submodules.registers = registers = RegisterFile(register_map(core).values(), {"iterations": (BEATS,) * 3})
        wiring.connect(m, wiring.flipped(self.s_axil), registers.s_axil)
        video, out = self.s_axis, self.m_axis
        frames, zeros, lines, beat, digest = Signal(32), Signal(32), Signal(8), Signal(16), Signal(32)
        built = dict.fromkeys(register_map(core), 0) | {"size": core.height << 16 | core.width, "digest": core.digest}
        constants = {name: [Const(word)] for name, word in built.items()}
        drive(m, registers.read_only, {"frames": [frames], "cycles": [zeros]}, constants)
        m.d.sync += zeros.eq(zeros + registers.writable["zero"][0])
        beats, resting = registers.writable["iterations"][0], Signal(16)
        rest = 2 + Mux(video.tlast, registers.writable["prior"][0], 0)
        m.d.sync += resting.eq(Mux(video.tvalid & video.tready, rest, resting - resting.any()))
        m.d.comb += [video.tready.eq(~out.tvalid & ~resting.any()), out.tlast.eq(beat == beats - 1)]
        m.d.comb += out.tdata.eq(Mux(beat == 0, frames << 32, digest + beat))
        with m.If(video.tvalid & video.tready):
            line = Mux(video.tuser, 0, lines) + video.tlast
            m.d.sync += [digest.eq(Mux(video.tuser, 0, digest) * 33 + Cat(video.tdata, video.tlast)), lines.eq(line)]
            with m.If(line == core.height):
                m.d.sync += [out.tvalid.eq(1), frames.eq(frames + 1), lines.eq(0)]
        with m.If(out.tvalid & out.tready):
            m.d.sync += [beat.eq(Mux(out.tlast, 0, beat + 1)), out.tvalid.eq(~out.tlast)]
        return m


def assert_answers(packet: Packet, picture: Frame, beats: int = BEATS) -> None:
    digest = 0
    for (_, x), pixel in np.ndenumerate(picture):
        digest = (33 * digest + int(pixel) + 256 * (x == picture.shape[1] - 1)) % 2**32
    assert np.concatenate([*map(np.ravel, packet.words.values())]).tolist() == [digest + n for n in range(1, beats)]
