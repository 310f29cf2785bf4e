"""Track a camera's orientation through a folder of images, a list file or a video."""

import argparse
import sys
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from tqdm import tqdm

from pixro.errors import InputError
from pixro.io.images import SUFFIXES
from pixro.io.sources import open_source
from pixro.io.trajectory import TrajectoryWriter, Truth
from pixro_cli import options
from pixro_cli.backends import Backend, refuse_foreign_options
from pixro_cli.destinations import check_file
from pixro_cli.output import note, print_json
from pixro_cli.results import Tally
from pixro_cli.track_plot import PLOT_SUFFIXES, TrackPlot
from pixro_cli.tracking import Step, Tracker


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="SOURCE", help="a folder, a TUM-style list or a video")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="a TUM trajectory, or CSV if it ends in .csv"
    )
    parser.add_argument("--truth", type=Path, metavar="FILE", help="a TUM trajectory to measure errors against")
    parser.add_argument("--plot", type=Path, metavar="FILE", help=f"a plot: {', '.join(PLOT_SUFFIXES)}")
    options.add_json(parser)
    options.add_lens(parser)
    options.add_backend(parser)
    options.add_method(parser, default_preset="robust")


def run(args: argparse.Namespace) -> int:
    refuse_foreign_options(args, args.backend)
    backend = Backend.from_args(args, args.backend, options.settings_from(args, args.backend))
    lens = options.lens_from(args)
    source = open_source(args.source)
    truth = Truth(args.truth) if args.truth else None
    _check_destinations(args, source.path)

    tally, plot = Tally(), TrackPlot(truth)
    steps = Tracker(lens, backend, truth).follow(source)
    opening = _up_to_first_motion(steps, args.source)
    options.note_defaults(args, lens)
    try:
        with (
            TrajectoryWriter(args.out) as writer,
            tqdm(total=source.length, unit="frame", disable=None, leave=False) as progress,
        ):
            for step in chain(opening, steps):
                _write(step, writer)
                if args.plot:
                    plot.add(step, writer.orientation)
                if step.result is not None:
                    tally.add(step.result)
                    _report(step, args.json)
                progress.update()
    except KeyboardInterrupt:
        if args.plot:
            plot.save(args.plot)
        raise
    if args.plot:
        plot.save(args.plot)
    if truth and not tally.degrees:
        note(
            f"{args.truth}: no errors to report: its times, {truth.times[0]:.3f} to {truth.times[-1]:.3f}, "
            f"cover no pair of frames, which start at {opening[0].timestamp:.3f}"
        )
    print(*tally.lines(), f"wrote {args.out}", sep="\n", file=sys.stderr if args.json else sys.stdout)
    return 0


def _check_destinations(args: argparse.Namespace, listing: Path) -> None:
    inputs = (listing, args.truth, args.calib, args.formats)
    check_file("--out", args.out, inputs)
    if args.out.suffix.lower() in SUFFIXES:
        raise InputError(f"--out {args.out}: a trajectory is text, not an image; did you mean --plot?")
    if args.plot:
        check_file("--plot", args.plot, (*inputs, args.out))
        if args.plot.suffix.lower() not in PLOT_SUFFIXES:
            raise InputError(f"--plot {args.plot}: the name must end in one of {', '.join(PLOT_SUFFIXES)}")
        if args.plot.suffix.lower() in SUFFIXES and args.plot.resolve().parent == listing.resolve():
            raise InputError(f"--plot {args.plot}: in the source's folder it would be taken for a frame")


def _up_to_first_motion(steps: Iterator[Step], source: Path) -> list[Step]:
    """Nothing is written before one pair is solved, so that bad input leaves an earlier trajectory intact."""
    opening = []
    for step in steps:
        opening.append(step)
        if step.motion is not None:
            return opening
    cause = next((f"; {step.result['message']}" for step in opening if step.result), "")
    raise InputError(f"{source}: a track needs at least 2 readable frames{cause}")


def _write(step: Step, writer: TrajectoryWriter) -> None:
    if step.result is None:
        writer.add(step.timestamp, step.name)
    elif step.motion is None:
        writer.skip(step.timestamp, step.name, step.result["status"])
    else:
        writer.add(step.timestamp, step.name, step.motion, step.result["status"])


def _report(step: Step, as_json: bool) -> None:
    assert step.result is not None
    if as_json or step.motion is None:
        with tqdm.external_write_mode():
            if step.motion is None:
                note(f"skipped {step.result['message']}")
            if as_json:
                print_json({"timestamp": step.timestamp, "frame_a": None, "frame_b": step.name} | step.result)
