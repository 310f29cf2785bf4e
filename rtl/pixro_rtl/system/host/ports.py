"""What carries the link's bytes: a serial port, or anything that acts like one."""

import os
import time
from contextlib import suppress
from typing import Protocol

from pixro.errors import CrashError, InputError, require
from pixro_rtl.system.link.protocol import BAUD


class BytePort(Protocol):
    name: str
    latency: float  # the seconds that a reply may take, beyond its time on the wire

    def now(self) -> float:
        """Seconds on the board's time, which for a simulated one is not ours."""

    def write(self, data: bytes) -> None: ...

    def read(self, seconds: float) -> bytes:
        """What has arrived. If nothing has, wait about so long for it at most."""

    def close(self) -> None: ...


class SerialPort:
    latency = 0.05  # a USB bridge may keep bytes back for 16 ms
    _POLL = 0.01

    def __init__(self, name: str) -> None:
        serial, self.name = require("serial", "board"), name
        try:
            self._serial = serial.Serial(name, BAUD, timeout=self._POLL, write_timeout=1, exclusive=True)
        except (OSError, ValueError) as error:
            number = getattr(error, "errno", None)
            cause = (
                "another program has it" if "exclusively" in str(error) else os.strerror(number) if number else error
            )
            raise InputError(f"--port {name}: cannot open it as a serial port: {cause}") from None
        with suppress(AttributeError, NotImplementedError, ValueError):  # not every system and driver has it
            self._serial.set_low_latency_mode(True)

    def now(self) -> float:
        return time.monotonic()

    def write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except OSError as error:
            raise self._lost(error) from None

    def read(self, seconds: float) -> bytes:
        try:
            return bytes(self._serial.read(self._serial.in_waiting or 1))
        except OSError as error:
            raise self._lost(error) from None

    def close(self) -> None:
        self._serial.close()

    def _lost(self, error: OSError) -> CrashError:
        return CrashError(f"--port {self.name}: the port was lost: {error}")
