"""What a target is given, and what it gives back."""

from dataclasses import dataclass, field
from typing import Any

from pixro.fixed.table import FormatTable
from pixro.io.sensors import Sensor
from pixro.optics.pinhole import Camera
from pixro.settings import Settings


@dataclass(frozen=True)
class Design:
    camera: Camera
    settings: Settings
    formats: FormatTable
    interval: int
    name: str
    keyframes: bool = False  # an array that tracks; for the core, this and the next are its control bits after reset
    drop: bool = False
    sensor: Sensor | None = None  # for a camera front end beside the core
    fold: int | None = None  # this and the next are the array's
    interface: str | None = None

    @property
    def sensor_file(self) -> str:
        """The folder's copy."""
        return f"camera/{self.name}_camera.toml"


@dataclass(frozen=True)
class Emitted:
    files: dict[str, str]
    facts: dict[str, Any] = field(default_factory=dict)  # for the manifest: `ports`, `latencies`, `memory_bits`
    manual: str = ""  # for the data sheet, in Markdown
    remarks: tuple[str, ...] = ()  # for the user, once the files are written


def latency(cycles: int, meaning: str) -> dict[str, Any]:
    return {"cycles": cycles, "meaning": meaning}
