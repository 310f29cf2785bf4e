"""A folder from `pixro emit --backend core` as a LiteX peripheral. This file needs LiteX, and nothing of pixro."""

import json
from pathlib import Path

from litex.build.generic_platform import GenericPlatform
from litex.gen import LiteXModule
from litex.soc.cores.dma import WishboneDMAReader, WishboneDMAWriter
from litex.soc.integration.soc import SoC, SoCRegion
from litex.soc.interconnect import axi, stream, wishbone
from migen import ClockSignal, If, Instance, Mux, ResetSignal, Signal

REGISTER_BITS = 12
# LiteX's DMA reverses the bytes of each word unless it is told "big", whatever the CPU.
UNSWAPPED = "big"


class PixroCore(LiteXModule):
    """The emitted Verilog on LiteX's interfaces, in the `sys` domain. It adds no latency.

    `bus` has the registers. `sink` takes video: `first` starts a frame, and `last` ends a line. `source` gives packets.
    """

    def __init__(self, platform: GenericPlatform, folder: Path | str, name: str = "pixro") -> None:
        top = f"{name}_core"
        options = json.loads(Path(folder, f"{top}_manifest.json").read_bytes())["options"]
        video = options["binning"]["video"] if options.get("binning") else options
        self.width, self.height = video["width"], video["height"]
        self.bus = bus = axi.AXILiteInterface(data_width=32, address_width=32)
        self.sink = sink = stream.Endpoint([("data", 8)])
        self.source = source = stream.Endpoint([("data", 64)])

        platform.add_source(str(Path(folder, f"{top}.v")))
        self.specials += Instance(
            top,
            i_clk=ClockSignal(),
            i_rst=ResetSignal(),
            i_s_axil_awaddr=bus.aw.addr[:REGISTER_BITS],
            i_s_axil_awvalid=bus.aw.valid,
            o_s_axil_awready=bus.aw.ready,
            i_s_axil_wdata=bus.w.data,
            i_s_axil_wstrb=bus.w.strb,
            i_s_axil_wvalid=bus.w.valid,
            o_s_axil_wready=bus.w.ready,
            o_s_axil_bresp=bus.b.resp,
            o_s_axil_bvalid=bus.b.valid,
            i_s_axil_bready=bus.b.ready,
            i_s_axil_araddr=bus.ar.addr[:REGISTER_BITS],
            i_s_axil_arvalid=bus.ar.valid,
            o_s_axil_arready=bus.ar.ready,
            o_s_axil_rdata=bus.r.data,
            o_s_axil_rresp=bus.r.resp,
            o_s_axil_rvalid=bus.r.valid,
            i_s_axil_rready=bus.r.ready,
            i_s_axis_tdata=sink.data,
            i_s_axis_tuser=sink.first,
            i_s_axis_tlast=sink.last,
            i_s_axis_tvalid=sink.valid,
            o_s_axis_tready=sink.ready,
            o_m_axis_tdata=source.data,
            o_m_axis_tlast=source.last,
            o_m_axis_tvalid=source.valid,
            i_m_axis_tready=source.ready,
        )


class Framer(LiteXModule):
    """Bytes from memory (`sink`) to video (`source`), with no latency.

    A frame is its rows one after another, padded to whole 32-bit words. The padding is dropped. The byte after
    `sink.last` starts a frame, so a transfer of the wrong length does not shift later ones.
    """

    def __init__(self, width: int, height: int) -> None:
        self.sink = sink = stream.Endpoint([("data", 8)])
        self.source = source = stream.Endpoint([("data", 8)])

        padded = -(-width * height // 4) * 4
        index, column, is_pixel = Signal(max=padded), Signal(max=width), Signal()
        self.comb += [
            is_pixel.eq(index < width * height),
            source.valid.eq(sink.valid & is_pixel),
            source.data.eq(sink.data),
            source.first.eq(index == 0),
            source.last.eq(column == width - 1),
            sink.ready.eq(source.ready | ~is_pixel),
        ]
        self.sync += If(
            sink.valid & sink.ready,
            index.eq(index + 1),
            column.eq(Mux(source.last, 0, column + 1)),
            If(sink.last | (index == padded - 1), index.eq(0), column.eq(0)),
        )


class PixroDMA(LiteXModule):
    """The `core` between two of LiteX's DMA engines: `frames` reads video from memory, and `packets` writes results.

    A transfer of `packets` ends with the packet, and its `offset` is then the number of 32-bit words.
    """

    def __init__(self, platform: GenericPlatform, folder: Path | str, name: str = "pixro") -> None:
        self.core = core = PixroCore(platform, folder, name)
        self.frames = WishboneDMAReader(wishbone.Interface(), endianness=UNSWAPPED, with_csr=True)
        self.packets = WishboneDMAWriter(wishbone.Interface(), endianness=UNSWAPPED)
        self.packets.add_ctrl(ready_on_idle=0)  # by default, an idle writer throws its input away
        self.packets.add_csr()

        self.to_bytes = stream.Converter(32, 8)
        self.framer = Framer(core.width, core.height)
        self.to_words = stream.Converter(64, 32)
        self.comb += [
            self.frames.source.connect(self.to_bytes.sink),
            self.to_bytes.source.connect(self.framer.sink),
            self.framer.source.connect(core.sink),
            core.source.connect(self.to_words.sink),
            self.to_words.source.connect(self.packets.sink),
        ]


def add_pixro(soc: SoC, folder: Path | str, name: str = "pixro") -> None:
    """Put the build of that `name` on a little-endian SoC, as `NAME_core` in its CSRs and in its memory map."""
    top = f"{name}_core"
    peripheral = PixroDMA(soc.platform, folder, name)
    soc.add_module(top, peripheral)
    soc.bus.add_slave(top, peripheral.core.bus, SoCRegion(size=1 << REGISTER_BITS, cached=False))
    soc.bus.add_master(f"{top}_frames", peripheral.frames.bus)
    soc.bus.add_master(f"{top}_packets", peripheral.packets.bus)
