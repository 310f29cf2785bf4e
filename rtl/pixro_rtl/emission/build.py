"""A build: one target with its options, and every file that is emitted for it."""

import shlex
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pixro.backends import check_options
from pixro.capabilities import Options
from pixro.errors import InputError, Notice, unknown
from pixro.methods.formats import SHIPPED
from pixro.optics.pinhole import Camera
from pixro.pe.tables import TableChoice, choose_formats
from pixro.settings import Settings
from pixro_rtl.emission.datasheet import data_sheet
from pixro_rtl.emission.folder import manifest_text, write_folder
from pixro_rtl.emission.request import Design, Emitted
from pixro_rtl.emission.targets import TARGETS, Target
from pixro_rtl.verilog import DEFAULT_NAME, check_name

MODES = {"keyframes": "--keyframes", "drop_frames": "--drop-frames"}


@dataclass(frozen=True)
class Build:
    """`options` are `formats`, `interval`, `fold`, `interface`, `name`, a `sensor` and the `MODES`; None is not given.

    `arguments` are the options of `pixro emit` that ask for this build, for the command that remakes it.
    """

    target: str
    camera: Camera
    settings: Settings
    options: Mapping[str, Any] = field(default_factory=dict)
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.target not in TARGETS:
            raise unknown("target", self.target, TARGETS)
        check_options(
            Options.of({key: value for key, value in self.options.items() if key not in ("name", "sensor", *MODES)}),
            self._kind.backend,
        )
        for mode, flag in (MODES | {"sensor": "--sensor"}).items():
            takers = ("core", "array") if mode == "keyframes" else ("core",)
            if self.options.get(mode) and self.target not in takers:
                raise InputError(f"the {self.target} target lacks {flag}, which is for {' and '.join(takers)}")
        if self.options.get("name") is not None:
            if self._kind.verilog is None:
                named = " and ".join(target for target, kind in TARGETS.items() if kind.verilog)
                raise InputError(f"the {self.target} target lacks --name, which is for {named}")
            check_name(self.options["name"])

    @property
    def _kind(self) -> Target:
        return TARGETS[self.target]

    @cached_property
    def formats(self) -> TableChoice:
        return choose_formats(self.options.get("formats"), self.settings, self.camera)

    @cached_property
    def design(self) -> Design:
        name, interval = self.options.get("name") or DEFAULT_NAME, self.options.get("interval") or 1
        keyframes, drop = (bool(self.options.get(mode)) for mode in MODES)
        others = (self.options.get(option) for option in ("sensor", "fold", "interface"))
        return Design(self.camera, self.settings, self.formats.table, interval, name, keyframes, drop, *others)

    @property
    def stem(self) -> str:
        """What the names of the build's papers begin with. For Verilog, it is also the top module."""
        return f"{self.design.name}_{self.target}"

    @cached_property
    def verilog(self) -> dict[str, str]:
        """The design alone, for synthesis."""
        if self._kind.verilog is None:
            raise InputError(f"the {self.target} target has no Verilog")
        return self._kind.verilog(self.design)

    @cached_property
    def _emitted(self) -> Emitted:
        return self._kind.emit(self.design)

    @cached_property
    def facts(self) -> dict[str, Any]:
        """The manifest, without its list of files."""
        choice, arguments = self.formats, dict(self.arguments)
        # The folder has its own copy of a user's table, so that it can be remade anywhere.
        name = choice.name if choice.name in SHIPPED and not Path(choice.name).is_file() else self._table_file
        if arguments.get("formats") is not None:
            arguments["formats"] = name
        if self.design.sensor is not None:
            arguments["sensor"] = self.design.sensor_file
        signals = {
            signal: {"format": str(format), "rounding": format.rounding, "overflow": format.overflow}
            for signal, format in choice.table.items()
        }
        interval = {"interval": self.design.interval} if self.target == "core" else {}
        modes = {option: self.options[option] for option in (*MODES, "fold", "interface") if self.options.get(option)}
        return {
            "pixro": version("pixro"),
            "target": self.target,
            "command": _command(arguments),
            "options": {"name": self.design.name, **asdict(self.camera), **interval, **modes, **asdict(self.settings)},
            **self._emitted.facts,
            "formats": {
                "name": name,
                "reason": choice.reason,
                "file": self._table_file,
                "digest": choice.table.digest,
                "signals": signals,
            },
        }

    @property
    def _table_file(self) -> str:
        return f"{self.stem}_formats.toml"

    @property
    def _manifest_file(self) -> str:
        return f"{self.stem}_manifest.json"

    @cached_property
    def files(self) -> dict[str, str]:
        """Each file's text, by its path in the folder."""
        files = self._emitted.files | {
            self._table_file: self.formats.table.to_toml(),
            f"{self.stem}_datasheet.md": data_sheet(self.stem, self.facts, self._emitted.manual),
        }
        return files | {self._manifest_file: manifest_text(self.facts, files)}

    def write(self, folder: Path) -> None:
        """Everything is generated before anything is written, so that a refusal leaves earlier files whole."""
        released = self._kind.released(folder) if self.design.name == DEFAULT_NAME else ()
        write_folder(folder, self.files, self._manifest_file, released)
        for remark in self._emitted.remarks:
            warnings.warn(remark, Notice, stacklevel=2)


def _command(arguments: Mapping[str, Any]) -> str:
    words = ["pixro", "emit"]
    for option, value in arguments.items():
        if value is not None and value is not False:
            words += [f"--{option.replace('_', '-')}", *([] if value is True else [str(value)])]
    return shlex.join([*words, "--out", "."])
