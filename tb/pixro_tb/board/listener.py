"""A host that only listens to a board, and holds the track that it hears against the model."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from pixro.settings import Settings
from pixro_rtl.core.expected_packets import ExpectedTrack
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import Status
from pixro_rtl.system.boards.broadcast import BroadcastDesign
from pixro_rtl.system.boards.top import BoardDesign
from pixro_rtl.system.host.device import packet_of
from pixro_rtl.system.host.packets import Packet
from pixro_rtl.system.link.protocol import ABOUT, HEADER, REPLY, Kind, Outcome, Unframer
from pixro_tb.board.camera_pins import Waveform
from pixro_tb.board.simulated_port import SimulatedPort
from pixro_tb.core.scoreboard import check


def listen(port: SimulatedPort, seconds: float) -> Iterator[bytes]:
    """The messages that the board sends in that time."""
    unframer, deadline = Unframer(), port.now() + seconds
    while port.now() < deadline:
        yield from unframer.feed(port.read(deadline - port.now()))
        assert not unframer.garbled, "the board sent a garbled message"


def check_track(
    design: BoardDesign, core: CoreParameters, settings: Settings, frames: Sequence[Waveform], messages: Iterable[bytes]
) -> tuple[list[Packet], int]:
    """The packets in those messages, which may skip frames, and the words compared."""
    packets, words, track = list[Packet](), 0, None
    for index, message in enumerate(messages):
        head = HEADER.pack(Kind.RESULT | REPLY, index)
        if isinstance(design, BroadcastDesign):
            head = HEADER.pack(Kind.BROADCAST | REPLY, index) + ABOUT.pack(design.clock_hz, core.digest)
        assert message.startswith(head) and message[-1] == Outcome.LAST, f"message {index} is {message.hex()}"
        packet, before = packet_of(message[len(head) : -1]), packets[-1].frame if packets else 0
        assert before < packet.frame <= len(frames), f"frame {packet.frame} follows {before}, of {len(frames)}"
        frame = design.binning.frame(frames[packet.frame - 1])
        if track is None:
            track = ExpectedTrack(core, frame, packet.frame, design.camera, settings, False)
            expected = track.opening
        else:
            expected = track.expect(frame, packet.frame)
        gap = Status.GAP * (packet.frame > before + 1)
        words += check(core, packet, replace(expected, status=expected.status | gap), packet.frame)
        packets.append(packet)
    assert packets, "the board sent no result"
    return packets, words
