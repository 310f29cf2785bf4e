"""The camera front end: a parallel camera's pins in, and the core's video out."""

from typing import Any

from amaranth import ClockDomain, ClockSignal, DomainRenamer, Module
from amaranth.lib import fifo, wiring
from amaranth.lib.wiring import In, Out

from pixro.optics.binning import Binning, check_choice
from pixro_rtl.core.buses import VIDEO
from pixro_rtl.datapath.block import Block
from pixro_rtl.system.camera.capture import TOKEN, Capture
from pixro_rtl.system.camera.delivery import Delivery

DEFAULT_TIMEOUT = 1 << 24  # a third of a second at 50 MHz


def camera_pins(bits: int) -> wiring.Signature:
    """As the camera sees them."""
    return wiring.Signature({"pclk": Out(1), "vsync": Out(1), "href": Out(1), "data": Out(bits)})


class FrontEnd(Block):
    """Gives the pixels of `binning.frame`, from a camera on a clock of its own, which may be faster, slower or stop.

    Every other frame is flagged, by a line of the wrong length: one that was joined late, has the wrong size, overran
    the queue between the clocks, or paused for `timeout` cycles of `sync`. The queue holds one working line. The pixel
    clock's half has no reset, so `sync` can be reset while that clock stands still.

    Ports:
        camera         in   `pclk`, `vsync`, `href` and `data`.
        enable         in   in `sync`, like those below. While it is low there is no video. Unconnected, it is high.
        m_axis         out  AXI4-Stream video, for the core's `s_axis`.
        good, flagged  out  one of them pulses as each frame ends.
        alive          out  the camera is sending.

    Latency: 11 cycles of `pclk` and about 4 of `sync`. A frame's last pixel waits for the sync that follows it.
    """

    def __init__(self, binning: Binning, timeout: int = DEFAULT_TIMEOUT) -> None:
        check_choice("timeout", timeout, range(1, 1 << 32))
        self._binning, self._timeout = binning, timeout
        super().__init__(
            {
                "camera": In(camera_pins(binning.video.bits)),
                "enable": In(1, init=1),
                "m_axis": Out(VIDEO),
                **dict.fromkeys(("good", "flagged", "alive"), Out(1)),
            }
        )

    def elaborate(self, platform: object) -> Module:
        m = Module()
        binning, pins = self._binning, self.camera
        edge = "pos" if binning.video.edge == "rising" else "neg"
        m.domains.pixel = ClockDomain(clk_edge=edge, reset_less=True, local=True)
        m.submodules.capture = capture = DomainRenamer("pixel")(Capture(binning))
        m.submodules.queue = queue = fifo.AsyncFIFO(
            width=TOKEN.size, depth=max(binning.width, 16), w_domain="pixel", r_domain="sync"
        )
        m.submodules.delivery = delivery = Delivery(binning.width, binning.height, self._timeout)
        m.d.comb += ClockSignal("pixel").eq(pins.pclk)
        m.d.comb += [capture.vsync.eq(pins.vsync), capture.href.eq(pins.href), capture.data.eq(pins.data)]
        hops: list[tuple[Any, Any]] = [(capture.tokens, queue.w_stream), (queue.r_stream, delivery.tokens)]
        for source, sink in hops:
            m.d.comb += [sink.payload.eq(source.payload), sink.valid.eq(source.valid), source.ready.eq(sink.ready)]
        wiring.connect(m, delivery.m_axis, wiring.flipped(self.m_axis))
        m.d.comb += [delivery.enable.eq(self.enable), self.alive.eq(delivery.alive)]
        m.d.comb += [self.good.eq(delivery.good), self.flagged.eq(delivery.flagged)]
        return m
