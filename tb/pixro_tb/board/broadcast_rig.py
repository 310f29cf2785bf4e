"""A board that only sends, with a camera on its pins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pixro.io.sensors import Sensor
from pixro.optics.binning import Video
from pixro.optics.pinhole import Camera
from pixro.scenes.rendering import render_sequence
from pixro.settings import Settings
from pixro.support.arrays import Frame
from pixro_rtl.core.regmap import Status
from pixro_rtl.emission.request import Design
from pixro_rtl.system.boards.bitstream import load_board
from pixro_rtl.system.boards.broadcast import BroadcastDesign
from pixro_rtl.system.host.packets import Packet
from pixro_tb.board.camera_pins import CameraModel, Waveform
from pixro_tb.board.listener import check_track, listen
from pixro_tb.board.simulated_port import SimulatedPort
from pixro_tb.stimuli import narrowed


@dataclass(frozen=True)
class BroadcastRig:
    design: BroadcastDesign
    model: CameraModel
    lumas: Sequence[Frame]

    @classmethod
    def of(
        cls, sensor: Sensor, size: tuple[int, int], camera: Camera, lumas: Sequence[Frame], **blanking: int
    ) -> "BroadcastRig":
        """The iCEBreaker's logic, for that camera of the sensor's whole frame."""
        working, settings = sensor.binning(*size).camera(camera), Settings.preset("lean")
        clock_hz, core = load_board("icebreaker").clock_hz, Design(working, settings).core
        design = BroadcastDesign(sensor, working, clock_hz, core=core, settings=settings)
        return cls(design, CameraModel(sensor.video, **blanking), lumas)

    @cached_property
    def frames(self) -> list[Waveform]:
        return [self.model.samples(luma) for luma in self.lumas]

    def port(self, sources: Mapping[str, str] | None = None) -> SimulatedPort:
        """The camera gets the board's clock, and waits until the sensor would have been set up."""
        port = SimulatedPort(self.design, sources or {})
        port.pixel_clocks_a_cycle, port.latency = 1, 2e-3
        assert not any(listen(port, 0.035)), "the board sent a message before it had a frame"
        port.film = iter([self.model.film(self.frames)])
        return port

    def check(self, sources: Mapping[str, str] | None = None) -> tuple[list[Packet], int]:
        """The packets, which are the model's, and the words compared."""
        design, cycles = self.design, len(self.model.film(self.frames[:1])) * (len(self.frames) + 2)
        messages = listen(self.port(sources), cycles / design.clock_hz)
        return check_track(design, design.core, design.settings, self.frames, messages)


def small_rig() -> BroadcastRig:
    """No level is whole blocks. One frame overflows the table, and one is burnt out and holds up the next ones."""
    film = render_sequence(13, size=76, height=58, degrees=1, distortion="radtan", shutter=0.6)
    lumas = list(film.frames)
    lumas[4], lumas[5] = lumas[4].copy(), np.full_like(lumas[5], 255)
    lumas[4][20:28, 20:28], lumas[4][20:28, 28:36] = 0, 250
    rig = BroadcastRig.of(Sensor("test", Video(76, 58, "yuyv"), 24), (38, 27), film.camera, lumas, lines_after=4500)
    core = rig.design.core
    return replace(rig, design=replace(rig.design, core=replace(core, formats=narrowed(core.formats))))


def check_every_kind_of_frame(sources: Mapping[str, str] | None = None) -> int:
    """On the small rig, whose third frame then lacks a line. Returns the words compared."""
    rig = small_rig()
    rig.frames[2] = rig.frames[2][:-1]
    packets, words = rig.check(sources)
    seen = Status(np.bitwise_or.reduce([packet.status for packet in packets]).item())
    missing = set(range(1, len(rig.frames) + 1)) - {packet.frame for packet in packets}
    assert missing > {3} and not {1, len(rig.frames)} & missing, f"frames {missing} have no result"
    assert Status.GAP | Status.LOST | Status.GUESSED | Status.NO_TEXTURE | Status.FULL_SOLVE | Status.SATURATED in seen
    return words
