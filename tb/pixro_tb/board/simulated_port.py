"""`--port sim`: the Verilated board top, reached only through its pins."""

import ctypes
import math
import weakref
from collections.abc import Iterator, Mapping
from functools import lru_cache
from pathlib import Path

import numpy as np

from pixro.errors import require
from pixro.io.sensors import Sensor
from pixro.optics.binning import Video
from pixro.optics.pinhole import Camera
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.system.boards.top import BoardDesign
from pixro_rtl.system.link.protocol import BAUD
from pixro_rtl.system.link.uart import FEWEST_CYCLES
from pixro_tb.board.camera_pins import Waveform
from pixro_tb.builds import Sources, built
from pixro_tb.core.bus_words import sources

NAME = "sim"
CLOCK_HZ = FEWEST_CYCLES * BAUD  # the slowest that the link allows, so that its bytes cost the fewest cycles
PIXEL_CLOCKS_A_CYCLE = 0.7371
_MOST_CYCLES = 1 << 14  # in one call, so that Ctrl-C is heard


def simulated_design(width: int, height: int) -> BoardDesign:
    """With a sensor that is a little over twice the working size."""
    video = Video(2 * width + 2, 2 * height + 2, "yuyv")
    sensor = Sensor("the simulated sensor", video, PIXEL_CLOCKS_A_CYCLE * CLOCK_HZ / 1e6)
    camera = sensor.binning(width, height).camera(Camera.from_fov(video.width, video.height))
    return BoardDesign(sensor, camera, CLOCK_HZ)


@lru_cache(maxsize=4)
def _program(design: BoardDesign, core: tuple[tuple[str, str], ...]) -> Path:
    harness = (
        f"#define FLASH {design.clock_hz}\n" * bool(design.flash) + Path(__file__).with_name("harness.cpp").read_text()
    )
    return built(Sources(design.verilog() | dict(core), design.top, harness=harness), "verilator")


class SimulatedPort:
    """A board that has just been switched on. Its time passes only in `read`."""

    name = NAME
    latency = 1e-4

    def __init__(self, design: BoardDesign, core: Mapping[str, str]) -> None:
        """`core` is its Verilog, if it has one. Files of the board's own names stand in for those."""
        self.design, program = design, _program(design, tuple(core.items()))
        self._library = library = ctypes.CDLL(str(program))
        library.board_open.restype = ctypes.c_void_p
        for function in (library.board_cycles, library.board_run, library.board_film_left):
            function.restype = ctypes.c_long
        self._handle = ctypes.c_void_p(library.board_open(ctypes.c_long(self.design.bit_cycles)))
        weakref.finalize(self, library.board_close, self._handle)
        for address, contents in design.flash.items():
            library.board_flash(self._handle, ctypes.c_long(address), contents, ctypes.c_long(len(contents)))
        self.pixel_clocks_a_cycle = PIXEL_CLOCKS_A_CYCLE
        self._received = ctypes.create_string_buffer(1024)
        self.film: Iterator[Waveform] = iter(())  # what the camera plays next

    @classmethod
    def around(cls, parameters: CoreParameters) -> "SimulatedPort":
        require("cocotb", "sim")  # now, rather than after emitting the design
        return cls(simulated_design(parameters.width, parameters.height), sources(parameters))

    def now(self) -> float:
        return int(self._library.board_cycles(self._handle)) / self.design.clock_hz

    def write(self, data: bytes) -> None:
        self._library.board_send(self._handle, data, ctypes.c_long(len(data)))

    def read(self, seconds: float) -> bytes:
        library, handle, received = self._library, self._handle, self._received
        while library.board_film_left(handle) < _MOST_CYCLES and (words := next(self.film, None)) is not None:
            words = np.ascontiguousarray(words, np.uint16)
            address, count = ctypes.c_void_p(words.ctypes.data), ctypes.c_long(len(words))
            library.board_film(handle, address, count, ctypes.c_double(self.pixel_clocks_a_cycle))
        cycles = ctypes.c_long(min(math.ceil(seconds * self.design.clock_hz), _MOST_CYCLES))
        length = library.board_run(handle, cycles, received, ctypes.c_long(len(received)))
        return received.raw[:length]

    def press_reset(self) -> None:
        self._library.board_reset(self._handle)

    def close(self) -> None:
        """It stays on, as a board does."""
