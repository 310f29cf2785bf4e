"""Between messages and the bytes on the wire: SLIP's framing, and the CRC."""

from amaranth import Module, Mux, Signal
from amaranth.lib import data, memory, stream
from amaranth.lib.crc.catalog import CRC32_ISO_HDLC
from amaranth.lib.wiring import In, Out

from pixro_rtl.datapath.block import Block
from pixro_rtl.system.link.protocol import CRC_BYTES, END, ESCAPE, ESCAPED, LONGEST_REQUEST
from pixro_rtl.system.link.uart import BYTES, UNSTOPPABLE_BYTES

MESSAGES = stream.Signature(data.StructLayout({"byte": 8, "last": 1}))


class Deframer(Block):
    """Holds each message back until its CRC has passed. Every END starts afresh, whatever came before it.

    A message that is garbled, too long, or begins before the last has been taken, is left out whole.

    Ports:
        bytes     in   from the wire.
        messages  out  without their CRC.
        rejected  out  pulses for each that is left out.

    Latency: two cycles from the closing END. Bytes must be at least two cycles apart.
    """

    def __init__(self) -> None:
        super().__init__({"bytes": In(UNSTOPPABLE_BYTES), "messages": Out(MESSAGES), "rejected": Out(1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=8).create()
        buffer: memory.Memory = memory.Memory(shape=8, depth=LONGEST_REQUEST + 1, init=[])
        m.submodules.buffer = buffer
        write, read = buffer.write_port(), buffer.read_port()
        byte, out = self.bytes.payload, self.messages
        length, position, final = (Signal(range(LONGEST_REQUEST + 1), name=n) for n in ("length", "position", "final"))
        escaping, spoilt, holding = Signal(), Signal(), Signal()

        m.d.comb += [write.addr.eq(length), write.data.eq(byte)]
        for original, stand_in in ESCAPED.items():
            with m.If(escaping & (byte == stand_in)):
                m.d.comb += write.data.eq(original)
        m.d.comb += [crc.data.eq(write.data), crc.valid.eq(write.en), crc.start.eq(write.en & (length == 0))]
        m.d.sync += self.rejected.eq(0)
        with m.If(self.bytes.valid):
            m.d.sync += escaping.eq(byte == ESCAPE)
            with m.If(byte == END):
                m.d.sync += [length.eq(0), spoilt.eq(0)]
                with m.If(~spoilt & (length > CRC_BYTES) & crc.match_detected):
                    m.d.sync += [holding.eq(1), position.eq(0), final.eq(length - CRC_BYTES - 1)]
                with m.Else():
                    m.d.sync += self.rejected.eq(spoilt | (length != 0))
            with m.Elif(holding | (length == LONGEST_REQUEST)):
                m.d.sync += spoilt.eq(1)
            with m.Elif(byte != ESCAPE):
                m.d.comb += write.en.eq(1)
                m.d.sync += length.eq(length + 1)

        m.d.comb += [read.addr.eq(position), out.payload.byte.eq(read.data), out.payload.last.eq(position == final)]
        m.d.sync += out.valid.eq(holding)
        with m.If(out.valid & out.ready):
            m.d.sync += [out.valid.eq(0), position.eq(position + 1), holding.eq(~out.payload.last)]
        return m


class MessageFramer(Block):
    """Adds the CRC, escapes the bytes, and puts an END on both sides.

    Ports:
        messages  in   without their CRC.
        bytes     out  for the wire.

    Latency: one cycle to the opening END.
    """

    def __init__(self) -> None:
        super().__init__({"messages": In(MESSAGES), "bytes": Out(BYTES)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.crc = crc = CRC32_ISO_HDLC(data_width=8).create()
        source, out = self.messages, self.bytes
        byte, escaping, in_crc, index = Signal(8), Signal(), Signal(), Signal(range(CRC_BYTES + 1))
        m.d.comb += [crc.data.eq(source.payload.byte), crc.valid.eq(source.valid & source.ready)]
        with m.FSM():
            with m.State("idle"), m.If(source.valid):
                m.next = "open"
            with m.State("open"):
                m.d.comb += [out.payload.eq(END), out.valid.eq(1), crc.start.eq(1)]
                with m.If(out.ready):
                    m.next = "take"
            with m.State("take"):
                m.d.comb += source.ready.eq(1)
                m.d.sync += [byte.eq(source.payload.byte), in_crc.eq(source.payload.last), index.eq(0)]
                with m.If(source.valid):
                    m.next = "send"
            with m.State("send"):
                special, stand_in = byte.matches(*ESCAPED), Mux(byte == END, ESCAPED[END], ESCAPED[ESCAPE])
                m.d.comb += [out.payload.eq(Mux(escaping, stand_in, Mux(special, ESCAPE, byte))), out.valid.eq(1)]
                with m.If(out.ready & special & ~escaping):
                    m.d.sync += escaping.eq(1)
                with m.Elif(out.ready):
                    m.d.sync += [escaping.eq(0), byte.eq(crc.crc.word_select(index[:2], 8)), index.eq(index + 1)]
                    with m.If(~in_crc):
                        m.next = "take"
                    with m.Elif(index == CRC_BYTES):
                        m.next = "close"
            with m.State("close"):
                m.d.comb += [out.payload.eq(END), out.valid.eq(1)]
                with m.If(out.ready):
                    m.next = "idle"
        return m
