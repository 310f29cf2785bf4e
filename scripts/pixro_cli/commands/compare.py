"""Run hardware, fixed point and float on the same frames; show where they differ and which signals cause it.

If the hardware differs from the model, the report names the first word that does, and the exit code is 1.
"""

import argparse
import shlex
from pathlib import Path

from pixro.backends import REGISTRY
from pixro.errors import MismatchError
from pixro.support.files import write_text
from pixro_cli import options
from pixro_cli.compare_inputs import DEFAULT_FRAMES, DEFAULT_PAIRS, compare_inputs_from
from pixro_cli.destinations import check_file, check_folder
from pixro_cli.output import note, print_json, print_table, to_json
from pixro_cli.track_inputs import add_track_inputs
from pixro_studies.comparison import runs
from pixro_studies.comparison.differences import Compared
from pixro_studies.comparison.findings import headline, table_of, verdict, waveform_text
from pixro_studies.comparison.findings_page import page_of
from pixro_studies.comparison.mismatch import WITH_WAVES, facts, one_line
from pixro_studies.comparison.ranking import EXTRA_BITS
from pixro_studies.reports.records import Record

_PRINTED_SIGNALS = 10
_TITLES = {
    "pairs": "The result's distance to the truth, and between back ends",
    "iterations": "Means over all variables, by iteration",
    "levels": "Means at the end, by level (0 holds the pixels, the blocks, or the only variable)",
    "signals": f"How much nearer to float {EXTRA_BITS} more bits of one signal bring the variables",
    "frames": "The attitude's distance to the truth, and between back ends",
    "packets": "The captured packets",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--pairs", type=Path, metavar="FILE", help="a table of pairs (default: rendered scenes)")
    add(
        "--count",
        type=options.at_least(1),
        metavar="N",
        help=f"of pairs (default: {DEFAULT_PAIRS}), or of frames of --source (default: {DEFAULT_FRAMES})",
    )
    add("--out", type=Path, default=Path("build/compare"), metavar="DIR", help="default: %(default)s")
    options.add_panoramas(parser)
    options.add_json(parser)
    sequence = parser.add_argument_group("a sequence, in place of pairs")
    add_track_inputs(sequence, "--source")
    sequence.add_argument("--chain", action="store_true", help="match each frame with the last, not with a keyframe")
    add = parser.add_argument_group("debugging").add_argument
    add("--design", type=Path, metavar="DIR", help="the hardware is this folder of pixro emit, with any edits")
    add("--capture", type=Path, metavar="FILE", help="the hardware is these result packets of your own core")
    add("--waves", action="store_true", help="for core and array: write compare.vcd, up to the first difference")
    options.add_distortion(options.add_lens(parser, size_default="as for pixro sim"))
    options.add_backend(
        parser,
        [name for name in REGISTRY if name != "float"],
        default=None,
        help="the hardware, or fixed for none (default: core for a sweep, else array; fixed for lean-tree)",
    )
    options.add_method(parser)


def run(args: argparse.Namespace) -> int:
    check_folder("--out", args.out)
    written = page, document, vcd = [args.out / f"compare.{suffix}" for suffix in ("html", "json", "vcd")]
    for earlier in written:
        check_file("--out", earlier, (value for value in vars(args).values() if isinstance(value, Path | str)))
    for earlier in written:  # however this run ends, they must not pass for its results
        earlier.unlink(missing_ok=True)
    inputs = compare_inputs_from(args)
    solver = inputs.solver
    formats = solver.formats(inputs.camera)

    waves, compared = vcd if args.waves else None, list[Compared]()
    if inputs.clip is None:
        findings, compared = runs.of_pairs(inputs.pairs, solver, waves)
    elif args.capture:
        findings = runs.of_capture(args.capture, inputs.clip, solver)
    else:
        findings = runs.of_sequence(inputs.clip, solver, args.chain, waves)
    findings["design"] = args.design and str(args.design)
    if mismatch := findings["mismatch"]:
        mismatch["waveform_command"] = _waveform_command(args, findings) if solver.backend in WITH_WAVES else None
    write_text(document, to_json(findings, indent=1) + "\n")
    page_of(findings, compared).save(page)

    options.note_if_widened(formats)
    settings, own_frames = solver.settings, args.pairs or args.source
    options.note_inert(args, settings.inert() if own_frames else options.inert_with_scenes(settings))
    options.note_inert(args, {"interval": "it changes no word of a packet"} if args.capture else {})
    wrote = "wrote " + " and ".join(str(path) for path in written if path.exists())
    if args.json:
        print_json(findings)
        note(wrote)
    else:
        _print(findings)
        print(f"\n{wrote}")
    if mismatch:
        raise MismatchError(one_line(mismatch))
    return 0


def _waveform_command(args: argparse.Namespace, findings: Record) -> str:
    """This command again. For a capture, it simulates the frames up to the one that differs."""
    arguments = vars(args) | {"waves": True, "json": False, "default_preset": None}
    if args.capture:
        packet = next(packet for packet in findings["packets"] if not packet["equal"])
        count = max(packet["frame"], 2) if args.source else (packet["frame"] + 1) // 2
        arguments |= {"capture": None, "count": count, "mask": args.mask or "none", "out": args.out / "simulated"}
        arguments |= {"size": None if args.design else findings["size"][0]}
        arguments |= {"chain": bool(args.source) and "ATTITUDE" not in packet["status"]}
    words = ["pixro", "compare"]
    for option, value in arguments.items():
        if value is not None and value is not False:
            words += [f"--{option.replace('_', '-')}", *([] if value is True else [str(value)])]
    return shlex.join(words)


def _print(findings: Record) -> None:
    print(headline(findings))
    for part, title in _TITLES.items():
        if part in findings:
            print(f"\n{title}")
            print_table(*table_of(findings[part][: _PRINTED_SIGNALS if part == "signals" else None]))
    print(f"\n{verdict(findings)}")
    if mismatch := findings["mismatch"]:
        for label, text in facts(mismatch):
            print(f"  {label:<11}{text}")
        print(mismatch["finding"], waveform_text(findings), sep="\n")
        if mismatch["waveform_command"]:
            print(f"  {mismatch['waveform_command']}")
