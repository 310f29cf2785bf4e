"""Estimate the rotation R between two images, where x_b = R x_a, or for each row of a table."""

import argparse
from pathlib import Path

import numpy as np

from pixro.backends import Solver
from pixro.errors import InputError, notices_held
from pixro.io.dump import Dump, save_dump, save_flo
from pixro.io.frames.preparation import Lens, load_pair
from pixro.io.pair_tables import PairRow, read_pairs
from pixro.problem import Pair
from pixro.result import Solved
from pixro_cli import options
from pixro_cli.destinations import check_file, check_plot
from pixro_cli.exit_codes import BAD_INPUT
from pixro_cli.output import note, print_json
from pixro_cli.results import UNREADABLE, Summary, result_of, without_result
from pixro_studies.reports.records import Record, describe_formats
from pixro_studies.reports.track_plot import PLOT_SUFFIXES


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("images", nargs="*", type=Path, metavar="IMAGE", help="frame a, then frame b")
    parser.add_argument("--pairs", type=Path, metavar="FILE", help="a table of frame_a,frame_b[,rx,ry,rz]")
    parser.add_argument("--dump", type=Path, metavar="FILE.npz", help="save every variable of one pair")
    parser.add_argument("--flow", type=Path, metavar="FILE.flo", help="with --preset local: save one pair's flow")
    parser.add_argument("--plot", type=Path, metavar="FILE", help=f"draw one pair's motion: {', '.join(PLOT_SUFFIXES)}")
    options.add_json(parser)
    options.add_rate(options.add_lens(parser))
    options.add_backend(parser)
    options.add_method(parser, default_preset=None)


def run(args: argparse.Namespace) -> int:
    if len(args.images) != (0 if args.pairs else 2):
        raise InputError("give either two images or --pairs FILE")
    solver = options.solver_from(args)
    options.check_rate(args)
    lens = options.lens_from(args, solver.settings.method)
    if args.pairs:
        rows = read_pairs(args.pairs)
    else:
        a, b = args.images
        rows = [PairRow(str(a), str(b), a, b, None, 0)]
    _check_destinations(args, rows, solver)
    if args.pairs:
        return _estimate_table(args, rows, lens, solver)
    with notices_held():
        result = _estimate(args, load_pair(rows[0].path_a, rows[0].path_b, lens), solver)
    options.note_defaults(args, lens)
    if args.json:
        print_json({"frame_a": rows[0].name_a, "frame_b": rows[0].name_b} | result)
    else:
        _print_in_full(result)
    return 0


def _check_destinations(args: argparse.Namespace, rows: list[PairRow], solver: Solver) -> None:
    if not solver.settings.method.tiling:
        options.refuse(args, ("flow",), "needs --preset local, as the other presets give every pixel one rotation")
    used = [rows[0].path_a, rows[0].path_b, args.pairs, args.calib, args.mask, args.formats]
    for option, path in (("--dump", args.dump), ("--flow", args.flow), ("--plot", args.plot)):
        if path is None:
            continue
        if len(rows) > 1:
            raise InputError(f"{option} holds one pair, and {args.pairs} has {len(rows)}")
        (check_plot if option == "--plot" else check_file)(option, path, used)
        used.append(path)


def _estimate_table(args: argparse.Namespace, rows: list[PairRow], lens: Lens, solver: Solver) -> int:
    """A row that cannot be read keeps its place, so that the results still line up with the table."""
    summary = Summary()
    waiting: list[tuple[PairRow, Record]] = []
    solved = False
    for row in rows:
        try:
            with notices_held():
                pair = load_pair(row.path_a, row.path_b, lens, row.truth)
        except InputError as error:
            waiting.append((row, without_result(InputError(f"{args.pairs}: line {row.line}: {error}"))))
        else:
            waiting.append((row, _estimate(args, pair, solver)))
            if not solved:
                options.note_defaults(args, lens)
            solved = True
        # Until a row works, the cause may be one that they all share, which deserves one line only.
        while solved and waiting:
            row, result = waiting.pop(0)
            summary.add(result)
            _print_row(row, result, args.json)
    if not solved:
        others = f"; none of its {len(rows)} rows can be read" if len(rows) > 1 else ""
        raise InputError(waiting[0][1]["message"] + others)
    if not args.json:
        print("", *summary.lines(), sep="\n")
    return BAD_INPUT if UNREADABLE in summary.statuses else 0


def _estimate(args: argparse.Namespace, pair: Pair, solver: Solver) -> Record:
    solved = solver.run(pair)
    if args.dump:
        save_dump(args.dump, _dump_of(solved, solver))
    if args.flow:
        assert solved.solution.flow is not None
        save_flo(args.flow, solved.solution.flow.vectors)
    if args.plot:
        from pixro_studies.reports.flow_plot import save_flow_plot

        save_flow_plot(args.plot, solved)
    options.note_if_widened(solved.formats)
    return result_of(solved)


def _dump_of(solved: Solved, solver: Solver) -> Dump:
    final, camera, result = solved.solution.final, solved.pair.camera, solved.result()
    words = final.rotvec, final.covariance, final.raw, solved.raw_format
    return Dump(solver.backend, camera, solver.settings, *words, result.flow, result.flow_covariance, result.moving)


def _print_row(row: PairRow, result: Record, as_json: bool) -> None:
    if result["rotvec"] is None:
        note(result["message"])
    if as_json:
        print_json({"frame_a": row.name_a, "frame_b": row.name_b} | result)
        return
    cells = [row.name_a, row.name_b]
    if result["rotvec"] is not None:
        cells += [" ".join(f"{part:+.6f}" for part in result["rotvec"]), f"{result['degrees']:.4f} deg"]
    if "error_degrees" in result:
        cells.append(f"error {result['error_degrees']:.4f} deg")
    print(*cells, result["status"], sep="  ", flush=True)


def _print_in_full(result: Record) -> None:
    spread = np.degrees(np.sqrt(np.diag(result["covariance"])))
    width, height = result["size"]
    lines = {
        "rotvec": " ".join(f"{part:+.6f}" for part in result["rotvec"]) + " rad",
        "angle": f"{result['degrees']:.4f} deg",
        "sigma": " ".join(f"{part:.2g}" for part in spread) + " deg",
        "status": result["status"],
        "solve": f"{result['backend']}, {width}x{height}, {result['iterations']} iterations, "
        f"{1000 * result['seconds']:.1f} ms",
    }
    if "motion" in result:
        heading = " ".join(f"{part:+z.3f}" for part in result["heading"]) if result["motion"] == "travel" else None
        lines["motion"] = f"rotation and travel, along {heading}" if heading else "rotation alone"
    if "moving_share" in result:
        lines["moving"] = f"{result['moving_share']:.1%} of the pixels"
    if "formats" in result:
        lines["formats"] = describe_formats(result)
    if "cycles" in result:
        lines["cycles"] = f"{result['cycles']:,}"
    if result.get("saturations"):
        lines["overflows"] = ", ".join(f"{name} {count}" for name, count in result["saturations"].items())
    for name, text in lines.items():
        print(f"{name:<11}{text}")
