"""Put a build's files in a folder that may hold earlier builds and the user's own work.

A build's manifest has the hash of each file that was written. Only a file that still has that hash is ever
replaced or removed.
"""

import hashlib
import json
import os
import shutil
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path, PurePosixPath

from pixro.errors import InputError, Notice
from pixro.support.cache import cache_entry, locked

MANIFEST_VERSION = 1
_SCRATCH = ".pixro-partial-"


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


def _free_name(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.orig{n if n > 1 else ''}") for n in count(1))
    return next(name for name in names if not os.path.lexists(name))


def _move_all(moves: Sequence[tuple[Path, Path]]) -> None:
    """All of them, or none."""

    def undo(source: Path, target: Path) -> None:
        if not os.path.lexists(source):
            shutil.move(target, source)

    with ExitStack() as undoing:
        for source, target in moves:
            undoing.callback(undo, source, target)  # first, as an interrupt may come just after the move
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(source, target)
        undoing.pop_all()


def write_folder(folder: Path, files: Mapping[str, str], manifest: str, released: Sequence[str] = ()) -> None:
    """Make `files`, of which one is the `manifest`, take the place of the build that had the same manifest.

    A file of that build that has been edited is kept under another name. Any other file that is in the way is
    refused, before anything changes. `released` are the files of a build from before there were manifests: no hash
    vouches for them, so they count as edited. After a failure, the folder holds the earlier build.
    """
    try:
        with locked(cache_entry("folders", folder.resolve())):
            _replace(folder, files, manifest, released)
    except OSError as error:
        raise InputError(f"{folder}: cannot write: {error.strerror or error}") from error


def _replace(folder: Path, files: Mapping[str, str], manifest: str, released: Sequence[str]) -> None:
    earlier = _recorded(folder / manifest) or dict.fromkeys(released, "")
    old, new, kept = [], list(files), {}
    for name in dict.fromkeys([*files, *earlier]):
        path = folder / name
        if name in files and os.path.lexists(path.parent) and not path.parent.is_dir():
            raise InputError(f"{path.parent} is in the way of a folder: move it, or give another --out")
        if not os.path.lexists(path):
            continue
        found = _hash(path.read_bytes()) if path.is_file() else None
        if name in files and found == _hash(files[name].encode()):
            new.remove(name)
        elif found is not None and name in earlier:
            old.append(name)
            if found != earlier[name]:
                kept[name] = _free_name(path)
        elif name in files:
            raise InputError(f"{path} is in the way, and is no file of this build: move it, or give another --out")

    folder.mkdir(parents=True, exist_ok=True)
    for abandoned in folder.glob(f"{_SCRATCH}*"):
        shutil.rmtree(abandoned)
    try:
        with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=folder) as scratch:
            # All old files leave before a new one enters, and the manifests change in between. So even a run that is
            # killed leaves files of one build only, and a manifest that lets the next run clear them away.
            leaving = sorted(old, key=lambda name: name == manifest)
            moves = [(folder / name, kept.get(name, Path(scratch, "old", name))) for name in leaving]
            for index, name in enumerate(sorted(new, key=lambda name: name != manifest)):
                (staged := Path(scratch, str(index))).write_bytes(files[name].encode())
                moves.append((staged, folder / name))
            _move_all(moves)
    finally:
        for emptied in {(folder / name).parent for name in (*old, *new)} - {folder}:
            with suppress(OSError):
                emptied.rmdir()
    if kept:
        why = "were edited" if manifest in earlier else "have no manifest, and so may have been edited"
        names = ", ".join(str(path.relative_to(folder)) for path in kept.values())
        warnings.warn(f"files in {folder} {why}; they are kept as {names}", Notice, stacklevel=3)
