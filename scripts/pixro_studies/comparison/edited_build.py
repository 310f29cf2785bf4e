"""A folder that `pixro emit` wrote, and that its owner may have edited since, as the hardware to compare."""

import json
import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from pixro.errors import InputError
from pixro.fixed.table import FormatTable
from pixro.optics.pinhole import Camera
from pixro.settings import Settings
from pixro.support.text import read_text
from pixro_rtl.emission.folder import MANIFEST_VERSION
from pixro_rtl.verilog import DEFAULT_NAME

_SOURCES = {"core": (".v",), "array": (".v",), "hls": (".h", ".cpp")}


@dataclass(frozen=True)
class EmittedBuild:
    """In `files`, the modules have their default names."""

    backend: str
    camera: Camera
    settings: Settings
    formats: Path
    options: dict[str, Any]  # the back end's own
    keyframes: bool
    files: dict[str, str]


def read_build(path: Path) -> EmittedBuild:
    """`path` is a build's manifest, or a folder that has only one."""
    if path.is_dir():
        found = sorted(file for target in _SOURCES for file in path.glob(f"*_{target}_manifest.json"))
        if not found:
            raise InputError(f"{path}: has no manifest of a core, an array or the HLS; pixro emit writes one")
        if len(found) > 1:
            raise InputError(f"{path}: holds several builds; name one's manifest, such as {found[0]}")
        path = found[0]
    text, folder = read_text(path), path.parent
    try:
        manifest = json.loads(text)
        version, target, options = manifest["manifest_version"], manifest["target"], manifest["options"]
        if version != MANIFEST_VERSION:
            raise InputError(f"it is of version {version}")
        names = [name for name in manifest["files"] if "/" not in name and name.endswith(_SOURCES[target])]
        camera = Camera(**{field.name: options[field.name] for field in fields(Camera)})
        settings = Settings.stored(options)
        formats, digest = folder / manifest["formats"]["file"], manifest["formats"]["digest"]
        own = re.compile(rf"\b{re.escape(options['name'])}(?=_(?:core|array|pixel|node|tile\d+)\b)")
        built_in = {name: options.get(name) for name in ("interval", "fold", "interface")}
    except (ValueError, TypeError, KeyError, AttributeError) as error:
        raise InputError(f"{path}: is not the manifest of a core, an array or the HLS: {error}") from error
    if not names:
        raise InputError(f"{path}: lists no source file")
    if FormatTable.load(formats).digest != digest:
        raise InputError(f"{formats}: is no longer the table that the design was emitted with")
    files = {own.sub(DEFAULT_NAME, name): own.sub(DEFAULT_NAME, read_text(folder / name)) for name in names}
    return EmittedBuild(target, camera, settings, formats, built_in, bool(options.get("keyframes")), files)
