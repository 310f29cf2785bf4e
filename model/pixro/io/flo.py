"""Flow in Middlebury's `.flo` format: a tag, the width and height, and rows of x and y, all little-endian."""

import struct
from pathlib import Path

from pixro.support.arrays import Floats
from pixro.support.files import atomic_path


def save_flo(path: Path, flow: Floats) -> None:
    height, width, _ = flow.shape
    with atomic_path(path) as temporary:
        temporary.write_bytes(struct.pack("<4sii", b"PIEH", width, height) + flow.astype("<f4").tobytes())
