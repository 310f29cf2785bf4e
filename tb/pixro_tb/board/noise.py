"""A bad cable."""

from dataclasses import dataclass
from random import Random

from pixro_rtl.system.host.ports import BytePort
from pixro_rtl.system.link.protocol import END, ESCAPE


@dataclass
class NoisyPort:
    """In both directions, each byte has the chance `rate` to be dropped, have a bit flipped, or have another added."""

    port: BytePort
    rate: float
    random: Random
    faults: int = 0

    def __post_init__(self) -> None:
        self.name, self.latency = self.port.name, self.port.latency

    def now(self) -> float:
        return self.port.now()

    def close(self) -> None:
        self.port.close()

    def write(self, data: bytes) -> None:
        self.port.write(self._spoil(data))

    def read(self, seconds: float) -> bytes:
        return self._spoil(self.port.read(seconds))

    def _spoil(self, data: bytes) -> bytes:
        random, spoilt = self.random, bytearray()
        for byte in data:
            if random.random() < self.rate:
                self.faults += 1
                stray = random.choice((END, ESCAPE, byte, random.randrange(256)))
                spoilt.extend(random.choice(([], [byte ^ 1 << random.randrange(8)], [stray, byte])))
            else:
                spoilt.append(byte)
        return bytes(spoilt)
