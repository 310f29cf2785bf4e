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
from pixro_cli import options
from pixro_cli.designs import add_camera
from pixro_cli.output import note
from pixro_rtl.core.view import refuse_optics
from pixro_rtl.emission.edited_build import EmittedBuild, read_build
from pixro_rtl.verilog import DEFAULT_NAME
from pixro_systems.soc.simulation import simulate


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="from `pixro emit --backend core`")
    parser.add_argument(
        "images", type=Path, nargs="*", metavar="IMAGE", help="frames of the video's size (default: the golden pair)"
    )
    parser.add_argument("--name", default=DEFAULT_NAME, metavar="PREFIX", help="the build's (default: %(default)s)")
    add_camera(parser, "(default: the emitted camera)")


def run(args: argparse.Namespace) -> int:
    manifest = args.folder / f"{args.name}_core_manifest.json"
    if not manifest.is_file():
        raise InputError(f"{manifest} is missing: give a folder from `pixro emit --backend core`, and its --name")
    build = read_build(manifest)
    camera, (width, height) = _camera(args, build), build.core.video_size
    if len(args.images) == 1:
        raise InputError("a rotation needs two frames: give more images, or none")
    frames = [_frame(path, width, height) for path in args.images]
    if not frames:
        factor = build.binning.factor if build.binning else 1
        video = Camera(width, height, camera.fx * factor, camera.fy * factor, width / 2, height / 2)
        pair = golden_pair(video, build.settings.seed, factor)
        frames = [pair.frame_a, pair.frame_b]
    for line in simulate(build, frames, camera):
        print(line, flush=True)
    note(f"all {len(frames)} lines equal the model's")
    return 0


def _camera(args: argparse.Namespace, build: EmittedBuild) -> Camera:
    options.check_rate(args)
    method, view = build.settings.method, build.view
    if not method.takes_lens:
        refuse_optics(method, {"--calib": args.calib})
    if (lens := options.lens_from(args, method)).assumed:
        options.refuse(args, ("readout",), "replaces the emitted camera, so give --fov, --intrinsics or --calib")
        return build.camera
    if build.camera.rolling and args.readout is None:
        note("the build's rolling shutter is left out, as no --readout gives one")
    return view.camera(lens.whole(view.video.width, view.video.height))


def _frame(path: Path, width: int, height: int) -> Frame:
    image = read_image(path)
    if image.shape != (height, width):
        raise InputError(f"{path} is {image.shape[1]}x{image.shape[0]}, but the core takes {width}x{height}")
    return Lens(size=width).frame(image, str(path))[0]
