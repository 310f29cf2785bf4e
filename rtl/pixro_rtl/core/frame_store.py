"""From the video to the frame buffers: which frames get in, where they go, and what is known of each."""

from collections.abc import Mapping

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from pixro_rtl.core.binner import Binner
from pixro_rtl.core.buses import BEAT_BITS, DATA_BITS, PIXEL_BITS, VIDEO
from pixro_rtl.core.frame_memory import FrameMemory, read_port
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.pixels import PATTERNS
from pixro_rtl.core.prefilter import Prefilter
from pixro_rtl.core.video_input import VideoInput
from pixro_rtl.datapath.block import Block
from pixro_rtl.datapath.words import assign, first_true, registered
from pixro_rtl.engine.windows import BUFFERS, frame_write_signature

# `smoothed` frames are for tracking. `missed` counts those dropped since the last good one, and `timestamp` is the
# cycle of the first pixel. A core that cannot track has only `good`.
FRAME = data.StructLayout({"good": 1, "smoothed": 1, "missed": DATA_BITS, "timestamp": BEAT_BITS})


class FrameBuffers(Block):
    """Gives buffers to the previous frame, the current one and the one that arrives; and if it tracks, the keyframe.

    No frame is ever copied: each role is the number of a buffer, and a new frame goes to one that has no role.

    Ports:
        s_axis            in   the video.
        frames            out  a stream with one `FRAME` for each frame. Taking a good one makes it current.
        retire            in   pulse it when the current frame is done with. It becomes the previous one.

    And in a core that tracks:
        smooth            in   the frames that start from now on are for a track.
        drop, eager       in   as for `VideoInput`.
        renew             in   with `retire`: the frame also becomes the keyframe.
        on_keyframe       in   frame a is the keyframe, and not the previous one.
        malformed, missed out  how many frames were dropped in the last cycle: for their shape, and in all.

    Latency: a frame is offered in the cycle after it ends. A smoothed one can be read `latency` cycles later.
    """

    def __init__(self, parameters: CoreParameters, ports: Mapping[str, wiring.Member]) -> None:
        self._parameters = p = parameters
        self._buffers = 3 + p.tracks
        self._video = VideoInput(*p.video_size, can_drop=p.tracks)
        members = {"s_axis": In(VIDEO), "frames": Out(stream.Signature(FRAME)), "retire": In(1), **ports}
        if p.tracks:
            self._prefilter = Prefilter(p, self._buffers)
            self.latency = self._prefilter.latency
            members |= dict.fromkeys(("smooth", "drop", "eager", "renew", "on_keyframe"), In(1))
            members |= dict.fromkeys(("malformed", "missed"), Out(2))
        super().__init__(members)

    def _offer(self, m: Module) -> None:
        video, offer = self._video, self.frames
        m.d.comb += [offer.valid.eq(video.frames.valid), offer.payload.good.eq(video.frames.payload.good)]
        m.d.comb += video.frames.ready.eq(offer.ready)

    def _for_frame(self, m: Module, value: Value, name: str) -> Value:
        """The value as it was at the first pixel of the frame that is arriving."""
        held = Signal(value.shape(), name=name)
        with m.If(self._video.started):
            m.d.sync += held.eq(value)
        return Mux(self._video.started, value, held)

    def _allocate(self, m: Module, frame_a: Signal, frame_b: Signal) -> Value:
        """Drive the buffers of frames a and b. Returns that of the frame that is arriving."""
        offer, tracks = self.frames, self._parameters.tracks
        waiting, current, previous, key = (
            Signal(range(self._buffers), name=role) for role in ("waiting", "current", "previous", "key")
        )

        def unused(buffer: int) -> Value:
            # Only a core that drops frames lets one start while another waits, and then only if none is current.
            more = [key == buffer, offer.payload.good & (waiting == buffer)] if tracks else []
            return ~Cat(current == buffer, previous == buffer, *more).any()

        free = first_true([(unused(buffer), buffer) for buffer in range(self._buffers - 1)], self._buffers - 1)
        arriving = self._for_frame(m, free, "arriving")
        with m.If(self._video.ended):
            m.d.sync += waiting.eq(arriving)
        with m.If(offer.ready & offer.payload.good):
            m.d.sync += current.eq(waiting)
        with m.If(self.retire):
            m.d.sync += previous.eq(current)
            if tracks:
                m.d.sync += key.eq(Mux(self.renew, current, key))
        m.d.sync += frame_a.eq(Mux(self.on_keyframe, key, previous) if tracks else previous)
        m.d.sync += frame_b.eq(current)
        return arriving

    def _offer_mode(self, m: Module, smoothing: Value) -> None:
        offered = Signal()
        with m.If(self._video.ended):
            m.d.sync += offered.eq(smoothing)
        m.d.comb += self.frames.payload.smoothed.eq(offered)

    def _time(self, clock: Value) -> Value:
        return clock

    def _log(self, m: Module) -> None:
        video, frame = self._video, self.frames.payload
        m.d.comb += [video.drop.eq(self.drop), video.eager.eq(self.eager)]
        m.d.sync += [self.malformed.eq(video.malformed), self.missed.eq(video.malformed + video.refused)]
        clock, began, timestamp = (Signal(BEAT_BITS, name=name) for name in ("clock", "began", "timestamp"))
        missed, missed_before = Signal(DATA_BITS), Signal(DATA_BITS)
        m.d.sync += [clock.eq(clock + 1), missed.eq(missed + self.missed)]
        with m.If(video.started):
            m.d.sync += began.eq(self._time(clock))
        # A cycle after the end, which keeps the bus's logic away from these wide registers and is still in time.
        with m.If(registered(m, video.ended, "ended", reset=True)):
            m.d.sync += [timestamp.eq(began), missed_before.eq(missed), missed.eq(0)]
        m.d.comb += [frame.timestamp.eq(timestamp), frame.missed.eq(Mux(frame.good, missed_before, 0))]


class FrameStore(FrameBuffers):
    """With the frames in a memory of its own. Only those of a track are smoothed.

    Ports:
        frame_a, frame_b  in  reads of those frames.
    """

    def __init__(self, parameters: CoreParameters) -> None:
        p = parameters
        super().__init__(
            p, {name: In(read_port(p.width, p.height, PIXEL_BITS, taps)) for name, taps in PATTERNS.items()}
        )
        self._memory = FrameMemory(p.width, p.height, PIXEL_BITS, self._buffers, PATTERNS)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.video, m.submodules.memory = video, memory = self._video, self._memory
        wiring.connect(m, wiring.flipped(self.s_axis), video.s_axis)
        for name in PATTERNS:
            wiring.connect(m, wiring.flipped(getattr(self, name)), getattr(memory, name))
        self._offer(m)
        if self._parameters.tracks:
            self._smooth(m, self._allocate(m, memory.frame_a_buffer, memory.frame_b_buffer))
            self._log(m)
        else:
            wiring.connect(m, video.write, memory.write)
            m.d.comb += memory.write_buffer.eq(self._allocate(m, memory.frame_a_buffer, memory.frame_b_buffer))
        return m

    def _smooth(self, m: Module, arriving: Value) -> None:
        m.submodules.prefilter = prefilter = self._prefilter
        video, memory = self._video, self._memory
        raw, smoothed, smoothing = video.write, prefilter.smoothed, self._for_frame(m, self.smooth, "smoothing")
        feed = prefilter.raw
        assign(m, (feed.en, feed.x, feed.y, feed.data), (raw.en & smoothing, raw.x, raw.y, raw.data))
        m.d.comb += prefilter.raw_buffer.eq(arriving)
        # The memory has one write port, so a raw frame may not start while a smoothed one is still coming out.
        m.d.comb += video.closed.eq(prefilter.busy & ~self.smooth)
        m.d.comb += memory.write.en.eq(smoothed.en | raw.en & ~smoothing)
        for member in ("x", "y", "data"):
            m.d.comb += getattr(memory.write, member).eq(
                Mux(smoothed.en, getattr(smoothed, member), getattr(raw, member))
            )
        m.d.comb += memory.write_buffer.eq(Mux(smoothed.en, prefilter.smoothed_buffer, arriving))
        self._offer_mode(m, smoothing)


class FrameFeed(FrameBuffers):
    """For an engine, which holds the frames itself. Every frame is binned and smoothed.

    Ports:
        write    out  each pixel.
        buffers  out  those of frames a and b.
        stamp    in   with `stamped`, what a frame that starts now has as its timestamp.
    """

    def __init__(self, parameters: CoreParameters) -> None:
        ports = {
            "write": Out(frame_write_signature(parameters.engine.levels[0])),
            "buffers": Out(range(BUFFERS)).array(2),
        }
        super().__init__(parameters, ports | {"stamp": In(BEAT_BITS), "stamped": In(1)})
        self.latency += Binner.LATENCY * bool(parameters.binning)

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.video, m.submodules.prefilter = video, prefilter = self._video, self._prefilter
        wiring.connect(m, wiring.flipped(self.s_axis), video.s_axis)
        self._offer(m)
        arriving, pixels = self._allocate(m, *self.buffers), video.write
        if binning := self._parameters.binning:
            m.submodules.binner = binner = Binner(binning)
            wiring.connect(m, pixels, binner.raw)
            m.d.comb += binner.started.eq(video.started)
            arriving, pixels = registered(m, arriving, "arriving", Binner.LATENCY), binner.binned
        wiring.connect(m, pixels, prefilter.raw)
        m.d.comb += [prefilter.raw_buffer.eq(arriving), self.write.buffer.eq(prefilter.smoothed_buffer)]
        m.d.comb += [
            getattr(self.write, name).eq(getattr(prefilter.smoothed, name)) for name in pixels.signature.members
        ]
        self._offer_mode(m, self._for_frame(m, self.smooth, "tracking"))
        self._log(m)
        return m

    def _time(self, clock: Value) -> Value:
        return Mux(self.stamped, self.stamp, clock)
