"""One pair's results in full: every variable as a NumPy `.npz` file that loads without pickle, and the flow."""

import json
import struct
import zipfile
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pixro.errors import InputError
from pixro.fixed.format import Format
from pixro.optics.pinhole import Camera
from pixro.settings import Settings
from pixro.support.arrays import Floats, Mask, Words
from pixro.support.files import atomic_path
from pixro.support.text import reading

VERSION = 1
_FLOW = ("flow", "flow_covariance", "moving")


@dataclass(frozen=True, eq=False)
class Dump:
    """Variables are ordered leaves first, row by row, then each level up to the apex."""

    backend: str
    camera: Camera  # at the working size
    settings: Settings
    rotvec: Floats  # variables x 3, in radians
    covariance: Floats | None = None  # variables x 3 x 3, where the back end holds them
    raw: Words | None = None  # the integers behind rotvec
    raw_format: Format | None = None
    # From the `local` preset, as in `Result`.
    flow: Floats | None = None
    flow_covariance: Floats | None = None
    moving: Mask | None = None


def save_dump(path: Path, dump: Dump) -> None:
    """The same dump always gives the same bytes."""
    arrays: dict[str, Any] = {
        "version": VERSION,
        "backend": dump.backend,
        "camera": json.dumps(asdict(dump.camera)),
        "settings": json.dumps(asdict(dump.settings)),
        "rotvec": dump.rotvec,
        "covariance": dump.covariance,
        "raw": dump.raw,
        "raw_format": dump.raw_format and str(dump.raw_format),
        **{name: getattr(dump, name) for name in _FLOW},
    }
    # Given a name in place of a file, NumPy would append .npz to it.
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, **{name: value for name, value in arrays.items() if value is not None})


def load_dump(path: Path) -> Dump:
    with reading(path):
        file = open(path, "rb")
    try:
        with file, np.lib.npyio.NpzFile(file) as archive:
            version = int(archive["version"])
            if version == VERSION:
                return Dump(
                    str(archive["backend"]),
                    Camera.stored(json.loads(str(archive["camera"]))),
                    Settings(**json.loads(str(archive["settings"]))),
                    archive["rotvec"],
                    archive.get("covariance"),
                    archive.get("raw"),
                    Format.parse(str(archive["raw_format"])) if "raw_format" in archive else None,
                    *map(archive.get, _FLOW),
                )
    except (KeyError, TypeError, ValueError, EOFError, OSError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: not a pixro dump, or a damaged one") from error
    raise InputError(f"{path}: format version {version} is not {VERSION}, which this release reads")


def save_flo(path: Path, flow: Floats) -> None:
    """Middlebury's format: a tag, the width and height, and rows of x and y, all little-endian."""
    height, width, _ = flow.shape
    with atomic_path(path) as temporary:
        temporary.write_bytes(struct.pack("<4sii", b"PIEH", width, height) + flow.astype("<f4").tobytes())
