"""Write one unit's lens and shutter as the words that the C driver loads into an emitted lean core.

The core needs no new bitstream. Its video's size, its sigmas and its formats stay those of the build.
"""

import argparse
from pathlib import Path

from pixro.errors import InputError
from pixro.support.files import atomic_path
from pixro_cli import options
from pixro_cli.designs import add_camera
from pixro_cli.destinations import check_file
from pixro_cli.output import note
from pixro_rtl.emission.edited_build import read_build
from pixro_rtl.emission.lens_image import lens_file, lens_image


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--design", type=Path, required=True, metavar="DIR", help="a folder from pixro emit, or its manifest")
    add("--out", type=Path, required=True, metavar="FILE", help="NAME.h for a C array, or NAME.bin for the bare words")
    add_camera(parser)


def run(args: argparse.Namespace) -> int:
    build = read_build(args.design)
    method = build.settings.method
    if build.backend != "core" or not method.takes_lens:
        raise InputError(f"{args.design}: holds the {build.backend} of {method.name}, and only a lean core has a lens")
    options.check_rate(args)
    lens = options.lens_from(args, method)
    if lens.assumed:
        raise InputError("give the unit's camera: --calib, --intrinsics or --fov")
    check_file("--out", args.out)
    binning = build.view
    camera = binning.camera(lens.whole(binning.video.width, binning.video.height))
    content = lens_file(args.out, lens_image(build.core, camera, build.settings), build.name)
    with atomic_path(args.out) as temporary:
        temporary.write_bytes(content)
    if build.camera.rolling and args.readout is None:
        note("the build has a rolling shutter, and these words have a global one; --readout gives it")
    print(args.out)
    return 0
