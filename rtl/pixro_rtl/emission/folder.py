"""Put a build's files in a folder that may hold earlier builds and the user's own work.

A build's manifest has the hash of each file that was written. Only a file that still has that hash is ever
replaced or removed.
"""

import hashlib
import json
import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path, PurePosixPath

from pixro.errors import InputError, Notice
from pixro.support.files import write_text

MANIFEST_VERSION = 1


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _sealed(body: Mapping[str, object]) -> str:
    """The manifest's text. It ends with the hash of the rest, so that an edit to it shows as one to any file does."""
    return json.dumps({**body, "sha256": _hash(json.dumps(body).encode())}, indent=1) + "\n"


def manifest_text(facts: Mapping[str, object], files: Mapping[str, str]) -> str:
    hashes = {name: _hash(text.encode()) for name, text in files.items()}
    return _sealed({"manifest_version": MANIFEST_VERSION, **facts, "files": hashes})


def _recorded(manifest: Path) -> dict[str, str] | None:
    """The hash of each file of the earlier build, the manifest included. None if there is no manifest."""
    try:
        body = json.loads(manifest.read_bytes())
        hashes = {str(name): str(value) for name, value in body["files"].items()}
        version = body["manifest_version"]
    except (FileNotFoundError, IsADirectoryError, ValueError, TypeError, KeyError, AttributeError):
        return None
    if version != MANIFEST_VERSION:
        raise InputError(f"{manifest} is of version {version}, which this release cannot read: give another --out")
    body.pop("sha256", None)
    inside = {name: value for name, value in hashes.items() if not {"/", ".."} & set(PurePosixPath(name).parts)}
    return inside | {manifest.name: _hash(_sealed(body).encode())}


def _set_aside(path: Path) -> str:
    names = (f"{path.name}.orig{n if n > 1 else ''}" for n in count(1))
    name = next(name for name in names if not os.path.lexists(path.with_name(name)))
    path.rename(path.with_name(name))
    return name


def write_folder(folder: Path, files: Mapping[str, str], manifest: str, released: Sequence[str] = ()) -> None:
    """Make `files`, of which one is the `manifest`, take the place of the build that had the same manifest.

    A file of that build that has been edited is kept under another name. Any other file that is in the way is
    refused, before anything changes. `released` are the files of a build from before there were manifests: no hash
    vouches for them, so they count as edited.
    """
    earlier = _recorded(folder / manifest) or dict.fromkeys(released, "")
    edited, stale = [], []
    for name in dict.fromkeys([*files, *earlier]):
        path = folder / name
        if name in files and os.path.lexists(path.parent) and not path.parent.is_dir():
            raise InputError(f"{path.parent} is in the way of a folder: move it, or give another --out")
        if not os.path.lexists(path):
            continue
        found = _hash(path.read_bytes()) if path.is_file() else None
        if name in files and found == _hash(files[name].encode()):
            continue
        if found is not None and name in earlier:
            if found != earlier[name]:
                edited.append(path)
            elif name not in files:
                stale.append(path)
        elif name in files:
            raise InputError(f"{path} is in the way, and is no file of this build: move it, or give another --out")

    kept = [str(path.with_name(_set_aside(path)).relative_to(folder)) for path in edited]
    if kept:
        why = "were edited" if manifest in earlier else "have no manifest, and so may have been edited"
        warnings.warn(f"files in {folder} {why}; they are kept as {', '.join(kept)}", Notice, stacklevel=2)
    for path in stale:
        path.unlink()
    # The manifest goes last, so that after an interruption it still lists what the next run must clear away.
    for name in sorted(files, key=lambda name: name == manifest):
        write_text(folder / name, files[name])
    for emptied in {path.parent for path in stale} - {folder}:
        with suppress(OSError):
            emptied.rmdir()
