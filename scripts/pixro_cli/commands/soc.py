"""Simulate an emitted core in a LiteX system on a chip, whose firmware uses the emitted C driver.

It prints what the firmware prints, and holds each line against the model.
"""

import argparse
from pathlib import Path

from pixro.errors import InputError
from pixro.io.frames.images import read_image
from pixro.io.frames.preparation import Lens
from pixro.optics.pinhole import Camera
from pixro.scenes.golden import golden_pair
from pixro.support.arrays import Frame
from pixro_cli.output import note
from pixro_rtl.emission.edited_build import read_build
from pixro_rtl.verilog import DEFAULT_NAME
from pixro_systems.soc.simulation import simulate


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="from `pixro emit --backend core`")
    parser.add_argument(
        "images", type=Path, nargs="*", metavar="IMAGE", help="frames of the core's size (default: the golden pair)"
    )
    parser.add_argument("--name", default=DEFAULT_NAME, metavar="PREFIX", help="the build's (default: %(default)s)")
    parser.add_argument("--fov", type=float, metavar="DEG", help="for the firmware to set (default: as emitted)")


def run(args: argparse.Namespace) -> int:
    manifest = args.folder / f"{args.name}_core_manifest.json"
    if not manifest.is_file():
        raise InputError(f"{manifest} is missing: give a folder from `pixro emit --backend core`, and its --name")
    core, lens = read_build(manifest), Lens(fov=args.fov)
    camera = core.camera if lens.assumed else Camera.from_fov(core.camera.width, core.camera.height, lens.fov)
    if len(args.images) == 1:
        raise InputError("a rotation needs two frames: give more images, or none")
    frames = [_frame(path, camera) for path in args.images]
    if not frames:
        pair = golden_pair(camera, core.settings.seed)
        frames = [pair.frame_a, pair.frame_b]
    for line in simulate(core, frames, camera):
        print(line, flush=True)
    note(f"all {len(frames)} lines equal the model's")
    return 0


def _frame(path: Path, camera: Camera) -> Frame:
    image = read_image(path)
    height, width = image.shape
    if (width, height) != (camera.width, camera.height):
        raise InputError(f"{path} is {width}x{height}, but the core takes {camera.width}x{camera.height}")
    return Lens(size=width).frame(image, str(path))[0]
