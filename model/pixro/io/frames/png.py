"""A short cut for the commonest frame of a sequence: a sound, 8-bit gray PNG that holds nothing but its pixels."""

import struct
import zlib
from pathlib import Path

import numpy as np

from pixro.io.frames.pictures import Picture

_OPENING = b"\x89PNG\r\n\x1a\n\0\0\0\x0dIHDR"
_HEADER = struct.Struct(">16sII5s")
_PLAIN_GRAY = bytes([8, 0, 0, 0, 0])  # the depth, and the kinds of colour, compression, filter and interlace
_CHUNK = struct.Struct(">I4s")
_MOST_PIXELS = 1 << 22  # beyond this the general reader's overhead is nothing


def read_plain_png(path: Path) -> Picture | None:
    """None for any other file, a damaged one included: the general reader then reads or explains it."""
    try:
        if path.suffix != ".png" or not path.is_file():  # a pipe can be read only once
            return None
        with open(path, "rb", buffering=0) as file:
            header = file.read(_HEADER.size)
            opening, width, height, kind = _HEADER.unpack(header)
            if (opening, kind) != (_OPENING, _PLAIN_GRAY) or not 0 < width * height <= _MOST_PIXELS:
                return None
            compressed = _pixel_stream(header + file.read(2 * (width + 1) * height + 1024))
        if compressed is None:
            return None
        from PIL import Image

        pixels = Image.frombytes("L", (width, height), compressed, "zip", "L").tobytes()
    except (OSError, ValueError, struct.error):
        return None
    return Picture(np.frombuffer(pixels, np.uint8).reshape(height, width).astype(np.float32), 255)


def _pixel_stream(data: bytes) -> bytes | None:
    """The IDAT chunks, if they alone stand between the header and the end, and every checksum holds."""
    at, parts = 8, []
    while True:
        length, name = _CHUNK.unpack_from(data, at)
        end = at + 8 + length
        if zlib.crc32(data[at + 4 : end]).to_bytes(4) != data[end : end + 4]:
            return None
        if name == b"IDAT":
            parts.append(data[at + 8 : end])
        elif at > 8:
            return b"".join(parts) if name == b"IEND" else None
        at = end + 4
