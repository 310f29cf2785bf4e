"""Carries out the host's requests, each exactly once, and sends the replies and the streamed results."""

from amaranth import Cat, Const, Module, Mux, ResetInserter, Signal, Value
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from pixro_rtl.core.buses import ADDRESS_BITS, DATA_BITS, OKAY, REGISTERS, RESULTS, VIDEO
from pixro_rtl.datapath.block import Block
from pixro_rtl.system.link.framing import MESSAGES
from pixro_rtl.system.link.protocol import (
    CUTS_LINE,
    HEADER,
    IDENTITY,
    QUEUE_BEATS,
    REPLY,
    REQUEST,
    STARTS_FRAME,
    Kind,
    Outcome,
)
from pixro_rtl.system.link.result_queue import ResultQueue

# Longer than the core ever holds a pixel up, unless a whole frame is waiting in it.
STALL_CYCLES = 4096
_REQUEST = data.StructLayout({"kind": 8, "sequence": 32, "argument": 16})


class Server(Block):
    """A request with the sequence number of the one before is not carried out again: it gets the same reply.

    So a host may repeat any request whose reply it missed. No request can hold the server up for good.

    Ports:
        requests, replies  in, out  messages.
        core, board        out      AXI4-Lite, to the registers below `BOARD_REGISTERS` and to those above.
        video              out      the host's pixels, in lines of `width`.
        results            in       the core's packets.
        accepts_pixels     in       the video is connected to the core.
        streaming          in       send each packet unasked, and drop those that there is no room for.
        dropped            out      pulses for each of those.
        opening            out      high from an OPEN to its reply's end, to reset the core and the board's registers.
        opened             out      there has been one.

    Latency: two cycles for each byte of a request. A streamed packet that has begun goes before the reply.
    """

    def __init__(self, width: int) -> None:
        self._width = width
        super().__init__(
            {
                **{"requests": In(MESSAGES), "replies": Out(MESSAGES), "core": Out(REGISTERS), "board": Out(REGISTERS)},
                **{"video": Out(VIDEO), "results": In(RESULTS), "accepts_pixels": In(1), "streaming": In(1)},
                **dict.fromkeys(("dropped", "opening", "opened"), Out(1)),
            }
        )
        self._queue = ResultQueue()
        self._request = data.View(_REQUEST, Signal(_REQUEST.size, name="request"))
        self._more = Signal()  # whether bytes of it are still to come
        self._count = Signal(range(STALL_CYCLES + 1))  # of bytes or cycles, in each state
        self._streamed = Signal(32)  # packets, which is their sequence number
        # The last reply. Its body is so many `beats` if it answers a FETCH, and otherwise the `word`.
        self._kind, self._sequence, self._outcome = Signal(8), Signal(32), Signal(8)
        self._word, self._beats = Signal(DATA_BITS), Signal(range(QUEUE_BEATS + 1))

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.queue = ResetInserter(self.opening)(queue := self._queue)
        wiring.connect(m, wiring.flipped(self.results), queue.s_axis)
        m.d.comb += [queue.lossy.eq(self.streaming), self.dropped.eq(queue.dropped)]
        with m.If(self.requests.valid & self.requests.ready):
            m.d.sync += self._more.eq(~self.requests.payload.last)
        address, unasked = self._request.argument, Signal()
        for bus in (self.core, self.board):
            m.d.comb += [bus.awaddr.eq(address), bus.araddr.eq(address), bus.wdata.eq(self._word)]
            m.d.comb += [bus.wstrb.eq(-1), bus.bready.eq(1), bus.rready.eq(1)]
        with m.FSM():
            with m.State("idle"):
                m.d.sync += [self._count.eq(0), unasked.eq(~self.requests.valid)]
                with m.If(self.requests.valid):
                    m.next = "header"
                with m.Elif(self.streaming & queue.beats.valid):
                    m.next = "reply"
            self._decode(m)
            self._access(m)
            self._play(m)
            self._reply(m, unasked)
        return m

    def _finish(self, m: Module, outcome: Value | int) -> None:
        m.d.sync += self._outcome.eq(outcome)
        m.next = "drain"

    def _shift_in(self, m: Module, target: Value) -> None:
        m.d.comb += self.requests.ready.eq(1)
        m.d.sync += [target.eq(Cat(target[8:], self.requests.payload.byte)), self._count.eq(self._count + 1)]

    def _decode(self, m: Module) -> None:
        source, request, queue, more = self.requests, self._request, self._queue, self._more
        with m.State("header"), m.If(source.valid):
            self._shift_in(m, request.as_value())
            with m.If(self._count == REQUEST.size - 1):
                m.next = "compare"
            with m.Elif(source.payload.last):
                m.next = "idle"
        with m.State("compare"):
            with m.If(self.opened & (request.sequence == self._sequence) & (request.kind != Kind.OPEN)):
                m.next = "drain"
            with m.Else():
                m.next = "decode"
        with m.State("decode"):
            m.d.comb += queue.release.eq(1)  # a new request shows that the last reply arrived
            m.d.sync += [self._kind.eq(request.kind), self._sequence.eq(request.sequence)]
            m.d.sync += [self._word.eq(0), self._beats.eq(0), self._count.eq(0)]
            mapped = request.argument[ADDRESS_BITS + 1 :] == 0
            with m.If((request.kind == Kind.OPEN) & ~more):
                m.d.sync += [self.opening.eq(1), self.opened.eq(1), self._word.eq(IDENTITY), self._streamed.eq(0)]
                self._finish(m, Outcome.OK)
            with m.Elif(~self.opened):
                self._finish(m, Outcome.CLOSED)
            with m.Elif((request.kind == Kind.READ) & mapped & ~more):
                m.next = "read"
            with m.Elif(request.kind.matches(Kind.WRITE, Kind.WRITES) & mapped & more):
                m.next = "word"
            with m.Elif((request.kind == Kind.PIXELS) & self.accepts_pixels & more):
                m.next = "pixels"
            with m.Elif((request.kind == Kind.FETCH) & ~self.streaming & ~more):
                m.d.sync += self._beats.eq(Mux(request.argument < queue.unread, request.argument, queue.unread))
                self._finish(m, Outcome.OK)
            with m.Else():
                self._finish(m, Outcome.REFUSED)
        with m.State("drain"):
            m.d.comb += [source.ready.eq(more), queue.rewind.eq(1)]
            m.d.sync += self._count.eq(0)
            with m.If(~more):
                m.next = "reply"

    def _access(self, m: Module) -> None:
        """Both register files take a write's address and its data in one cycle."""
        on_board, buses = self._request.argument[ADDRESS_BITS], (self.core, self.board)

        def chosen(member: str) -> Value:
            return Mux(on_board, getattr(self.board, member), getattr(self.core, member))

        def offer(*members: str) -> None:
            m.d.comb += [getattr(bus, name).eq(on_board == side) for side, bus in enumerate(buses) for name in members]

        with m.State("word"), m.If(self.requests.valid):
            self._shift_in(m, self._word)
            fourth = self._count == DATA_BITS // 8 - 1
            with m.If(fourth & (self.requests.payload.last | (self._kind == Kind.WRITES))):
                m.next = "write"
            with m.Elif(fourth | self.requests.payload.last):
                self._finish(m, Outcome.REFUSED)
        with m.State("write"):
            offer("awvalid", "wvalid")
            with m.If(chosen("awready")):
                m.next = "written"
        with m.State("written"), m.If(chosen("bvalid")):
            m.d.sync += self._count.eq(0)
            with m.If(self._more & (chosen("bresp") == OKAY)):
                m.next = "word"
            with m.Else():
                self._finish(m, Mux(chosen("bresp") == OKAY, Outcome.OK, Outcome.REFUSED))
        with m.State("read"):
            offer("arvalid")
            with m.If(chosen("arready")):
                m.next = "reading"
        with m.State("reading"), m.If(chosen("rvalid")):
            m.d.sync += self._word.eq(chosen("rdata"))
            self._finish(m, Mux(chosen("rresp") == OKAY, Outcome.OK, Outcome.REFUSED))

    def _play(self, m: Module) -> None:
        """The reply's word counts the pixels that were taken."""
        source, video, flags = self.requests, self.video, self._request.argument
        column = Signal(range(self._width))
        with m.State("pixels"):
            m.d.comb += [video.tvalid.eq(source.valid), source.ready.eq(video.tready)]
            m.d.comb += [video.tdata.eq(source.payload.byte), video.tuser.eq((flags & STARTS_FRAME).any())]
            cut = source.payload.last & (flags & CUTS_LINE).any()
            m.d.comb += video.tlast.eq(~video.tuser & (column == self._width - 1) | cut)
            m.d.sync += self._count.eq(self._count + 1)
            with m.If(video.tvalid & video.tready):
                m.d.sync += column.eq(Mux(video.tlast, 0, Mux(video.tuser, 1, column + 1)))
                m.d.sync += [flags.eq(flags & CUTS_LINE), self._word.eq(self._word + 1), self._count.eq(0)]
                with m.If(source.payload.last):
                    self._finish(m, Outcome.OK)
            with m.Elif(self._count == STALL_CYCLES):
                self._finish(m, Outcome.STALLED)

    def _reply(self, m: Module, unasked: Signal) -> None:
        out, queue, count = self.replies, self._queue, self._count
        streamed, left, ended = self._streamed, Signal.like(self._beats), Signal()

        def send(value: Value, size: int, valid: Value | int = 1) -> Value:
            """Returns whether its last byte is being taken."""
            m.d.comb += [out.valid.eq(valid), out.payload.byte.eq(value.word_select(count[:3], 8))]
            with m.If(out.valid & out.ready):
                m.d.sync += count.eq(Mux(count == size - 1, 0, count + 1))
            return out.valid & out.ready & (count == size - 1)

        with m.State("reply"):
            header = Mux(unasked, Cat(Const(int(Kind.RESULT), 8), streamed), Cat(self._kind, self._sequence))
            m.d.sync += [left.eq(self._beats), ended.eq(0)]
            with m.If(send(header | REPLY, HEADER.size)):
                with m.If(unasked | (self._beats != 0)):
                    m.next = "beats"
                with m.Elif(self._kind == Kind.FETCH):
                    m.next = "outcome"
                with m.Else():
                    m.next = "reply word"
        with m.State("reply word"), m.If(send(self._word, DATA_BITS // 8)):
            m.next = "outcome"
        with m.State("beats"):
            beat = queue.beats.payload
            m.d.comb += queue.release.eq(unasked)
            with m.If(send(beat.word, len(beat.word) // 8, queue.beats.valid)):
                m.d.comb += queue.beats.ready.eq(1)
                m.d.sync += [left.eq(left - 1), ended.eq(beat.last)]
                with m.If(beat.last | ~unasked & (left == 1)):
                    m.next = "outcome"
        with m.State("outcome"):
            m.d.comb += [out.valid.eq(1), out.payload.last.eq(1), queue.release.eq(unasked)]
            m.d.comb += out.payload.byte.eq(Mux(ended, Outcome.LAST, self._outcome))
            with m.If(out.ready):
                m.d.sync += [streamed.eq(streamed + unasked), self.opening.eq(0)]
                m.next = "idle"
