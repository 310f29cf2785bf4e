"""One unit's lens and shutter, as the 32-bit words that the C driver loads into a core that is already built.

They are the build's digest, a tag of its sigma_reg, the step's limit, the calibration's words, and a CRC.
"""

import re
import zlib
from pathlib import Path

import numpy as np

from pixro.errors import InputError
from pixro.optics.pinhole import Camera
from pixro.settings import Settings
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import register_values
from pixro_rtl.emission.templating import filled

HEAD = 3
_WORDS_A_LINE = 8


def sigma_tag(settings: Settings) -> int:
    """The digest leaves the sigmas out, but a driver scales the covariance by the one that it was emitted with."""
    return zlib.crc32(repr(float(settings.sigma_reg)).encode())


def lens_image(parameters: CoreParameters, camera: Camera, settings: Settings) -> bytes:
    """Little-endian."""
    values = register_values(parameters, camera, settings)
    words = [parameters.digest, sigma_tag(settings), *values["step_limit"], *values["calibration"]]
    body = np.array(words, "<u4").tobytes()
    return body + zlib.crc32(body).to_bytes(4, "little")


def lens_file(path: Path, image: bytes, name: str) -> bytes:
    """As the file's suffix asks: the bare words, or a C array for the build of that name."""
    if path.suffix == ".bin":
        return image
    if path.suffix != ".h":
        raise InputError(f"{path}: the name must end in .h for a C array, or in .bin for the bare words")
    words = [f"0x{word:08X}" for word in np.frombuffer(image, "<u4").tolist()]
    lines = [", ".join(words[at : at + _WORDS_A_LINE]) for at in range(0, len(words), _WORDS_A_LINE)]
    return filled("lens.h", name, unit=re.sub(r"[^0-9A-Za-z]", "_", path.stem), digest=words[0], lines=lines).encode()
