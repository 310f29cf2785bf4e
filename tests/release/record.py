"""Write a release's fixtures with that release's code: `python record.py COMMIT`.

The fixtures are what users stored and relied on, so never record a folder again with newer code.
"""

import argparse
import contextlib
import dataclasses
import hashlib
import importlib
import inspect
import io
import json
import os
import pkgutil
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from PIL import Image

import pixro
from pixro.methods.formats import shipped_formats
from pixro.scenes import render_pairs, render_sequence
from pixro_cli.main import COMMANDS, main

SOLVES = [
    "--preset fast",
    "--preset robust",
    "--preset local",
    "--preset local --iterations 7",
    "--preset paper --iterations 12",
    "--preset paper --topology flat --iterations 6 --damping 0.25 --drop 0.1",
    "--preset robust --subset 0.5",
    "--preset robust --formats robust-small",
    "--preset local --formats local-small",
    "--preset robust --formats wide",
    "--preset robust --formats robust.toml",
]
TRACKS = ["", "--chain", "--preset fast", "--formats robust-small"]
BUILDS = [
    "--backend core --size 8 --interval 2",
    "--backend core --size 8 --preset robust --keyframes --sensor sensor.toml",
    "--backend core --size 16 --preset local --interval 4",
    "--backend array --size 2 --preset robust",
    "--backend array --size 4 --fold 2 --preset robust --keyframes",
    "--backend hls --size 8 --preset robust",
]
NAMES = """pixro:estimate pixro:track pixro:Result pixro:InputError pixro.errors:InputError pixro.errors:MismatchError
pixro.errors:CrashError pixro.errors:Notice pixro.backends:REGISTRY pixro.capabilities:Capabilities pixro.camera:Camera
pixro.camera:Camera.from_fov pixro.frontend:Binning pixro.frontend:Binning.of pixro.frontend:Binning.camera
pixro.frontend:Binning.frame pixro.frontend:Video pixro.reference:solve pixro.reference:solve_rig
pixro.scenes:render_pairs pixro.settings:Settings pixro.settings:Settings.preset pixro.settings:Settings.options
pixro.status:diagnose pixro.problem:normalised_error pixro.problem:Pair pixro.problem:Solution pixro.io.dump:load_dump
pixro.pe.host:encode_settings pixro.pe.model:solve pixro.pe.rig:solve_rig pixro.pe.program pixro.robust
pixro.fixed.plain:PlainEngine pixro.fixed.oracle:ApyEngine pixro.fixed.oracle:FxpEngine
pixro.fixed.format:Format.to_fxp pixro.fixed.format:Format.decode pixro_rtl:Core pixro_rtl:Array pixro_rtl:FrontEnd
pixro_rtl.array:array_design pixro_rtl.array:emit_array pixro_rtl.vectors:load_manifest pixro_rtl.verilog:to_verilog
pixro_tb.array.benches:check_unit pixro_tb.array.benches:check_pe pixro_tb.array.benches:check_tree
pixro_tb.array.backend:solve pixro_tb.array.backend:solve_all pixro_tb.core.bench_protocol
pixro_tb.core.bench_registers pixro_tb.core.host:CoreHost pixro_tb.core.host:CoreHost.reset
pixro_tb.core.host:CoreHost.send pixro_tb.core.host:CoreHost.request_estimates pixro_tb.runner:simulate
pixro_tb.stimuli pixro_tb.directed""".split()


def run(line):
    with contextlib.redirect_stdout(io.StringIO()):
        assert main(line.split()) == 0, line


def flags(command):
    parser = argparse.ArgumentParser()
    importlib.import_module(f"pixro_cli.commands.{command}").configure(parser)
    return {flag: list(action.choices or ()) for action in parser._actions for flag in action.option_strings}


def ports(verilog, top):
    body = re.search(rf"module {top}\(.*?endmodule", verilog, re.S)[0]
    return sorted(re.findall(r"^ *((?:input|output) (?:\[\d+:0\] )?\w+);", body, re.M))


def macros(header):
    return re.findall(r"^#define (\w+) ([^/\n]+?) *(?:/\*.*)?$", header, re.M)


def parameters(name):
    """Each one's name, whether it can be given by position, and whether it must be given."""
    target = pkgutil.resolve_name(name)
    if not callable(target) or (isinstance(target, type) and issubclass(target, Exception)):
        return []
    return [
        [each.name, each.kind <= each.POSITIONAL_OR_KEYWORD, each.default is each.empty]
        for each in inspect.signature(target).parameters.values()
        if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def solved_words(options):
    run(f"estimate a.png b.png --fov 60 {options} --dump new.npz")
    return hashlib.sha256(np.load("new.npz")["raw"].tobytes()).hexdigest()


def tracked(options):
    """The rows of the trajectory, and the names of the columns and fields that a track gives."""
    run(f"track frames --fov 60 {options} --out track.txt")
    run(f"track frames --fov 60 {options} --out track.csv")
    return {"rows": np.loadtxt("track.txt").tolist(), "columns": Path("track.csv").read_text().splitlines()[0]}


def built(options, folder):
    """What a design around the build relies on."""
    run(f"emit {options} --out {folder}")
    manifest = json.loads(next(folder.glob("*_manifest.json")).read_text())
    headers = "".join(path.read_text() for path in sorted(folder.glob("*.h")))
    return {
        "files": sorted(manifest.pop("files")),
        "macros": dict(macros(headers)),
        "facts": {key: value for key, value in manifest.items() if key not in ("pixro", "formats", "sha256")},
    }


def record(scratch):
    (pair,) = render_pairs(1, size=32, height=20, degrees=3.0)
    for name, frame in (("a.png", pair.frame_a), ("b.png", pair.frame_b)):
        Image.fromarray(frame).save(name)
    Path("frames").mkdir()
    for index, frame in enumerate(render_sequence(8, size=32, degrees=1.0).frames):
        Image.fromarray(frame).save(f"frames/{index}.png")
    shipped_formats("robust").save(Path("robust.toml"))
    sensor = next(Path(pixro.__file__).parent.rglob("ov7670.toml"))
    shutil.copy(sensor, "sensor.toml")
    run("estimate a.png b.png --fov 60 --preset local --size 12 --dump dump.npz")

    run(f"emit --vectors --preset robust --size 4 --out {scratch}/vectors")
    manifest = json.loads((scratch / "vectors" / "manifest.json").read_text())
    manifest["kernels"] = {name: manifest["kernels"][name] for name in ("node_down", "adapt")}
    Path("manifest.json").write_text(json.dumps(manifest) + "\n")
    for file in ("node_down_in.hex", "node_down_out.hex", "adapt_in.hex", "adapt_out.hex"):
        Path(file).write_text("".join((scratch / "vectors" / file).read_text().splitlines(keepends=True)[:24]))

    surface = {
        "words": {options: solved_words(options) for options in SOLVES},
        "tracks": {options: tracked(options) for options in TRACKS},
        "flags": {command: flags(command) for command in COMMANDS},
        "names": {name: parameters(name) for name in NAMES},
        "fields": [field.name for field in dataclasses.fields(pixro.Result)],
        "builds": {options: built(options, scratch / str(index)) for index, options in enumerate(BUILDS)},
    }
    for file in ("pixro_core_manifest.json", "pixro_core_formats.toml"):
        shutil.copy(scratch / "1" / file, ".")
    for file in ("new.npz", "track.txt", "track.csv"):
        Path(file).unlink()
    Path("surface.json").write_text(
        "{\n" + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in surface.items()) + "\n}\n"
    )


if __name__ == "__main__":
    fixtures = Path(__file__).with_name(sys.argv[1])
    fixtures.mkdir()
    os.chdir(fixtures)
    with tempfile.TemporaryDirectory() as folder:
        record(Path(folder))
