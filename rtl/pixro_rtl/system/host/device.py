"""A board at the end of a link, driven as the simulated core is."""

from dataclasses import asdict, replace

import numpy as np

from pixro.errors import InputError, MismatchError
from pixro.optics.distortion import Distortion
from pixro.optics.pinhole import GLOBAL_SHUTTER, Camera, RawCamera
from pixro.support.arrays import Frame
from pixro_rtl.core.parameters import CoreParameters, intervals_of
from pixro_rtl.core.regmap import register_map
from pixro_rtl.system.boards.board_registers import INTRINSICS, LENS_MODELS, REGISTERS
from pixro_rtl.system.host.link import Link
from pixro_rtl.system.host.packets import Packet
from pixro_rtl.system.host.ports import BytePort
from pixro_rtl.system.link.protocol import (
    BOARD_REGISTERS,
    CUTS_LINE,
    MOST_PIXELS,
    QUEUE_BEATS,
    STARTS_FRAME,
    Kind,
    Outcome,
)

_SIZE_ADDRESS = 0x008  # in every core, and needed before the rest of its map is known
_SMALLEST_SHARE = 1 / 32


class RemoteCore:
    """Opening it resets the core, which then takes the host's frames."""

    def __init__(self, port: BytePort) -> None:
        self.link = Link(port)
        self.frames_sent = 0
        self._calibration: int | None = None  # that register's address, once the build is known
        self._unsent = bytearray()  # words for it
        self.clock_hz = self.read_own("clock")
        self.height, self.width = divmod(self.read(_SIZE_ADDRESS), 1 << 16)
        self._share = 1 / 16  # of the longest message; a noisy link lets only short ones through

    def check_build(self, wanted: CoreParameters) -> None:
        """Refuse a bitstream whose core is another."""
        registers = register_map(wanted)
        digest, name = self.read(registers["digest"].address), self.link.port.name
        if digest == wanted.digest:
            self._calibration = registers["calibration"].address if "calibration" in registers else None
            return
        intervals = [n for n in intervals_of(wanted.method) if replace(wanted, interval=n).digest == digest]
        if (self.width, self.height) != (wanted.width, wanted.height):
            cause = (
                f"its core is {self.width}x{self.height}, and these frames are {wanted.width}x{wanted.height}; "
                f"build one with --size {wanted.width} --height {wanted.height}"
            )
        elif intervals:
            cause = f"it was built with --interval {intervals[0]}, so give that"
        else:
            options = "--preset, --block" if wanted.has_engine else "--preset"
            cause = f"it has another preset or format table; give the {options} and --formats that it was built with"
        raise InputError(f"--port {name}: the bitstream's digest is 0x{digest:08X}, not 0x{wanted.digest:08X}: {cause}")

    def _ask(self, kind: Kind, argument: int, data: bytes = b"", reply_bytes: int = 4) -> tuple[Outcome, bytes]:
        while self._unsent and kind != Kind.WRITES:
            assert self._calibration is not None
            length = int(self._share * MOST_PIXELS) // 4 * 4
            self._ask(Kind.WRITES, self._calibration, bytes(self._unsent[:length]))
            del self._unsent[:length]
        repeats = self.link.repeats
        outcome, body = self.link.request(kind, argument, data, reply_bytes)
        if outcome not in (Outcome.OK, Outcome.LAST):
            raise MismatchError(f"board: {kind.name} 0x{argument:03X} was answered with {outcome.name}")
        if kind in (Kind.PIXELS, Kind.FETCH, Kind.WRITES):
            self._share = min(max(self._share * (1.25 if repeats == self.link.repeats else 0.5), _SMALLEST_SHARE), 1)
        return outcome, body

    def write(self, address: int, word: int) -> None:
        """A calibration's words wait for the next other request and go together, as a reply may take 16 ms."""
        if address == self._calibration:
            self._unsent += word.to_bytes(4, "little")
        else:
            self._ask(Kind.WRITE, address, word.to_bytes(4, "little"))

    def read(self, address: int) -> int:
        return int.from_bytes(self._ask(Kind.READ, address)[1], "little")

    def write_own(self, name: str, word: int) -> None:
        """One of the board's registers, and not the core's."""
        self.write(BOARD_REGISTERS + REGISTERS[name].address, word)

    def read_own(self, name: str, index: int = 0) -> int:
        register = REGISTERS[name]
        words = b"".join(
            self.read(BOARD_REGISTERS + address).to_bytes(4, "little") for address in register.words(index)
        )
        return int.from_bytes(words, "little", signed=register.format.signed)

    def built_camera(self) -> Camera:
        def numbers(name: str, count: int) -> tuple[float, ...]:
            return tuple(float(INTRINSICS.decode(self.read_own(name, index))) for index in range(count))

        camera = Camera(self.width, self.height, *numbers("intrinsics", 4))
        if self.link.request(Kind.READ, BOARD_REGISTERS + REGISTERS["lens"].address)[0] == Outcome.REFUSED:
            return camera  # the bitstream is older than lenses
        distortion = Distortion(LENS_MODELS[self.read_own("lens")], numbers("distortion", self.read_own("lens", 1)))
        top, bottom = numbers("shutter", 2)
        if not distortion and (top, bottom) == GLOBAL_SHUTTER:
            return camera
        return RawCamera(**asdict(camera), distortion=distortion, shutter=(top, bottom))

    def send(self, frame: Frame, timeout: int) -> Packet:
        """A frame of the core's size, or a line shorter than its width. `timeout` is in cycles."""
        pixels, done = frame.tobytes(), 0
        self.frames_sent += 1
        while done < len(pixels):
            part = pixels[done : done + int(self._share * MOST_PIXELS)]
            flags = STARTS_FRAME * (done == 0) | CUTS_LINE * (done + len(part) == len(pixels))
            self._ask(Kind.PIXELS, flags, part)
            done += len(part)
        return packet_of(self._fetch(timeout / self.clock_hz))

    def _fetch(self, seconds: float) -> bytes:
        port, beats, outcome = self.link.port, bytearray(), Outcome.OK
        progressed = port.now()
        while outcome != Outcome.LAST:
            # The queue keeps the last reply's beats, so only its other half can have filled.
            late, count = port.now() > progressed + seconds, int(self._share * QUEUE_BEATS / 2)
            outcome, more = self._ask(Kind.FETCH, count, reply_bytes=8 * count)
            beats += more
            if more:
                progressed = port.now()
            elif late:
                raise MismatchError(f"board: no result for frame {self.frames_sent}")
            if len(beats) > 8 * (QUEUE_BEATS + 9 * self.width * self.height):
                raise MismatchError(f"board: the result of frame {self.frames_sent} has no end")
        return bytes(beats)


def packet_of(beats: bytes) -> Packet:
    return Packet.parse(np.frombuffer(beats, "<i8").astype(np.int64))
