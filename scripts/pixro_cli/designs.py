"""The options that choose a hardware design, which `emit` and `synth` share."""

import argparse

import numpy as np

from pixro.errors import InputError
from pixro.io.frames.preparation import DEFAULT_FOV, MAX_WORKING_SIDE, Lens
from pixro.io.sensors import SHIPPED, Sensor, read_sensor
from pixro.optics.pinhole import Camera
from pixro_cli import options
from pixro_rtl.emission.build import Build
from pixro_rtl.emission.request import Design
from pixro_rtl.verilog import DEFAULT_NAME

_NOT_OF_THE_DESIGN = ("out", "json", "default_preset")


def add_design(parser: argparse.ArgumentParser, default_sizes: str, several_folds: bool = False) -> None:
    group, side = parser.add_argument_group("design"), options.at_least(2)
    group.add_argument("--size", type=side, metavar="N", help=f"width (default: {default_sizes})")
    group.add_argument("--height", type=side, metavar="N", help="not for the array (default: the width)")
    options.add_interval(group)
    options.add_array(group, several_folds)
    group.add_argument("--keyframes", action="store_true", help="for robust: track the attitude, from reset on")
    group.add_argument("--drop-frames", action="store_true", help="for a robust core: never hold the video up")
    group.add_argument(
        "--name",
        metavar="PREFIX",
        help=f"for array and core: begins every module, file and macro (default: {DEFAULT_NAME})",
    )
    group.add_argument(
        "--sensor",
        metavar="FILE",
        help=f"for core: add a front end for this parallel camera, as TOML or one of: {', '.join(SHIPPED)}",
    )
    camera = parser.add_argument_group("camera, at the design's size or its sensor's").add_mutually_exclusive_group()
    camera.add_argument("--fov", type=float, metavar="DEG", help=f"horizontal (default: {DEFAULT_FOV:g})")
    camera.add_argument("--intrinsics", metavar="FX,FY,CX,CY", help="in pixels")
    options.add_method(parser)


def build_from(args: argparse.Namespace, target: str, default_size: int, **defaults: object) -> Build:
    """`defaults` are those of `options.settings_from`."""
    sensor = None if args.sensor is None else read_sensor(args.sensor)
    camera, settings = _camera(args, default_size, sensor), options.settings_from(args, **defaults)
    name = DEFAULT_NAME if args.name is None else args.name
    design = Design(camera, settings, options.backend_options(args), name, args.keyframes, args.drop_frames, sensor)
    flags = {
        f"--{option.replace('_', '-')}": None if value is True else str(value)
        for option, value in vars(args).items()
        if value is not None and value is not False and option not in _NOT_OF_THE_DESIGN
    }
    return Build(target, design, flags)


def _camera(args: argparse.Namespace, default_size: int, sensor: Sensor | None) -> Camera:
    width = args.size or default_size
    height = args.height or width
    if max(width, height) > MAX_WORKING_SIDE:
        raise InputError(f"--size and --height must be at most {MAX_WORKING_SIDE}, not {width}x{height}")
    if sensor is not None:
        whole = Lens(fov=args.fov, intrinsics=args.intrinsics).whole(sensor.video.width, sensor.video.height)
        return sensor.binning(width, height).camera(whole)
    if args.intrinsics is None:
        return Camera.from_fov(width, height, DEFAULT_FOV if args.fov is None else args.fov)
    lens = Lens(intrinsics=args.intrinsics, size=width)
    return lens.frame(np.zeros((height, width), np.float32), "the emitted frame")[1]
