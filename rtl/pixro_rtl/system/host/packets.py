"""What a host exchanges with a core: the words of its registers, and its packets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pixro.errors import MismatchError
from pixro.support.arrays import Words
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import LOAD_FIRST, LOAD_NEXT, PACKET, Status, packet_layout, register_map


def writes(parameters: CoreParameters, values: Mapping[str, Sequence[int]]) -> list[tuple[int, int]]:
    """Addresses and 32-bit words that set these registers."""
    registers, values = register_map(parameters), dict(values)
    loads = [LOAD_FIRST, *(LOAD_NEXT | word for word in values.pop("calibration"))] if "calibration" in values else []
    return [(registers["calibration"].address, word) for word in loads] + [
        (address, value >> 32 * half & 0xFFFFFFFF)
        for name, words in values.items()
        for index, value in enumerate(words)
        for half, address in enumerate(registers[name].words(index))
    ]


@dataclass(frozen=True)
class Packet:
    """One frame's result, taken apart. `words` also has `estimates`, as variables x 3, if the packet had them."""

    status: Status
    frame: int
    words: dict[str, Words]
    timestamp: int | None = None  # in a track: the cycle since reset of the frame's first pixel

    @classmethod
    def parse(cls, beats: Words) -> "Packet":
        head = sum(PACKET.values())
        status, tiles = (int(beats[index]) if index < len(beats) else 0 for index in (0, head))
        layout = packet_layout(status & 0xFFFFFFFF, min(max(tiles, 0), len(beats)))
        *fields, estimates = np.split(beats, np.cumsum(list(layout.values())))
        if len(beats) < sum(layout.values()) or len(estimates) % 3:
            raise MismatchError(f"core: a packet of {len(beats)} beats")
        words = dict(zip(layout, fields, strict=True))
        header = int(words.pop("header")[0])
        timestamp = int(words.pop("timestamp")[0]) if "timestamp" in words else None
        if len(estimates):
            words["estimates"] = estimates.reshape(-1, 3)
        return cls(Status(header & 0xFFFFFFFF), header >> 32 & 0xFFFFFFFF, words, timestamp)
