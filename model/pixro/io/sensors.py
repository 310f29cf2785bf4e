"""A sensor file: what a camera sends, which part of it to use, and the register writes that set it up."""

import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

from pixro.errors import InputError, unknown
from pixro.optics.binning import SENSOR_SIDES, Binning, Video, check_choice
from pixro.support.text import read_text

VERSION = 1
SHIPPED = {path.stem: path for path in sorted(Path(__file__).with_name("shipped_sensors").glob("*.toml"))}
_WAITS_MS = range(1001)
_MOST_WRITES = 1024


class Write(NamedTuple):
    register: int
    value: int
    wait_ms: int = 0  # after it


@dataclass(frozen=True)
class Setup:
    """The writes over SCCB. `address` is the one for writing, with its last bit 0."""

    address: int = 0x42
    register_bits: int = 8
    wait_ms: int = 0  # from reset to the first write
    writes: tuple[Write, ...] = ()

    def __post_init__(self) -> None:
        check_choice("address", self.address, range(256))
        if self.address % 2:
            raise InputError(f"address must be the 8-bit one for writing, which is even, not 0x{self.address:02X}")
        check_choice("register_bits", self.register_bits, (8, 16))
        check_choice("wait_ms", self.wait_ms, _WAITS_MS)
        check_choice("the number of writes", len(self.writes), range(_MOST_WRITES + 1))
        for number, write in enumerate(self.writes, start=1):
            check_choice(f"the register of write {number}", write.register, range(1 << self.register_bits))
            check_choice(f"the value of write {number}", write.value, range(256))
            check_choice(f"the wait of write {number}", write.wait_ms, _WAITS_MS)


@dataclass(frozen=True)
class Sensor:
    name: str
    video: Video
    pixel_clock_mhz: float  # at most
    setup: Setup = field(default_factory=Setup)
    crop: Mapping[str, int] = field(default_factory=dict, hash=False)  # any of `factor`, `left` and `top`
    text: str = ""  # of its file

    def binning(self, width: int, height: int) -> Binning:
        try:
            return Binning.of(self.video, width, height, **self.crop)
        except InputError as error:
            raise InputError(f"{self.name}: {error}") from None


def read_sensor(given: str | Path) -> Sensor:
    """A TOML file, or the name of one that ships with pixro."""
    path = Path(given) if Path(given).is_file() else SHIPPED.get(str(given))
    if path is None:
        raise InputError(f"sensor {given}: no such file, and not one of {', '.join(SHIPPED)}")
    text = read_text(path)
    try:
        return _sensor(str(given), text)
    except ValueError as error:
        raise InputError(f"{given}: {error}") from None


def _sensor(name: str, text: str) -> Sensor:
    document = _table(tomllib.loads(text), "the file", ("version", "video", "crop", "sccb"), ("version", "video"))
    check_choice("version", document["version"], (VERSION,))
    keys = [*(member.name for member in fields(Video)), "pixel_clock_mhz"]
    video = _table(document["video"], "[video]", keys, ("width", "height", "encoding", "pixel_clock_mhz"))
    clock = video.pop("pixel_clock_mhz")
    if isinstance(clock, bool) or not isinstance(clock, int | float) or not 0 < clock <= 400:
        raise InputError(f"pixel_clock_mhz must be a number above 0 and at most 400, not {clock!r}")
    crop = _table(document.get("crop", {}), "[crop]", ("factor", "left", "top"))
    for key, value in crop.items():
        check_choice(key, value, range(key == "factor", SENSOR_SIDES[-1]))
    setup = _setup(document["sccb"]) if "sccb" in document else Setup()
    return Sensor(name, Video(**video), clock, setup, crop, text)


def _setup(given: object) -> Setup:
    table = _table(given, "[sccb]", [member.name for member in fields(Setup)], ("address", "writes"))
    rows = table.pop("writes")
    if not isinstance(rows, list) or not all(isinstance(row, list) and len(row) in (2, 3) for row in rows):
        raise InputError("writes must be a list of [register, value] or [register, value, milliseconds to wait]")
    return Setup(**table, writes=tuple(Write(*row) for row in rows))


def _table(given: object, title: str, keys: Collection[str], required: Collection[str] = ()) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise InputError(f"{title} must be a table, not {given!r}")
    for key in given:
        if key not in keys:
            raise unknown(f"key of {title}", key, keys)
    for key in required:
        if key not in given:
            raise InputError(f"{title} lacks {key}")
    return dict(given)
