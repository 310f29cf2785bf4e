"""An emitted core, read back from its folder, and what the model says that the firmware must print for it."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from pathlib import Path

import numpy as np

from pixro.errors import InputError
from pixro.fixed.table import FormatTable
from pixro.optics.pinhole import Camera
from pixro.problem import Pair
from pixro.settings import Settings
from pixro.support.arrays import Frame
from pixro_rtl.core.expected_packets import Expected, ExpectedTrack, solved, unsolved
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import Status
from pixro_rtl.emission.folder import MANIFEST_VERSION


@dataclass(frozen=True)
class EmittedCore:
    folder: Path
    name: str
    parameters: CoreParameters
    camera: Camera
    settings: Settings
    keyframes: bool

    @classmethod
    def load(cls, folder: Path, name: str) -> "EmittedCore":
        path = folder / f"{name}_core_manifest.json"
        if not path.is_file():
            raise InputError(f"{path} is missing: give a folder from `pixro emit --backend core`, and its --name")
        try:
            manifest = json.loads(path.read_bytes())
            if manifest["manifest_version"] != MANIFEST_VERSION:
                raise ValueError(f"it is of version {manifest['manifest_version']}")
            options, table = manifest["options"], folder / manifest["formats"]["file"]
            camera = Camera(**{field.name: options[field.name] for field in fields(Camera)})
            settings = Settings.stored(options)
            interval = options["interval"]
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"{path} is not a manifest that this release can read: {error}") from error
        parameters = CoreParameters.of(camera.width, camera.height, settings, FormatTable.load(table), interval)
        return cls(folder, name, parameters, camera, settings, options.get("keyframes", False))

    def expected_lines(self, frames: Sequence[Frame], camera: Camera) -> Iterator[str]:
        for number, packet in enumerate(self._packets(frames, camera), start=1):
            printed = (name for name in ("rotvec", "attitude") if name in packet.words)
            words = (f"{name} {' '.join(map(str, np.ravel(packet.words[name])))}" for name in printed)
            yield " ".join([f"frame {number} status {int(packet.status)}", *words])

    def _packets(self, frames: Sequence[Frame], camera: Camera) -> Iterator[Expected]:
        if self.keyframes:
            track = ExpectedTrack(self.parameters, frames[0], 1, camera, self.settings, estimates=False)
            yield track.opening
            yield from (track.expect(frame, number) for number, frame in enumerate(frames[1:], start=2))
        else:
            yield unsolved(Status.NO_PREVIOUS)
            for a, b in pairwise(frames):
                yield solved(self.parameters, Pair(a, b, camera), self.settings, estimates=False)
