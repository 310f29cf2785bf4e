"""Run the paper's experiments in float and in fixed point, and write their figures, CSV files and one page.

Finished trials are kept in the output folder, so an interrupted run resumes.
"""

import argparse
from pathlib import Path

from pixro.errors import unknown
from pixro.support.jobs import Jobs
from pixro_cli import options
from pixro_cli.destinations import check_folder
from pixro_cli.output import note, print_json
from pixro_studies.experiments.catalogue import EXPERIMENTS
from pixro_studies.experiments.declarations import FULL, QUICK, RateScan
from pixro_studies.experiments.dispatch import Rates, Results, ViewPairs, run_cases, run_rates
from pixro_studies.experiments.hardware import tables_of
from pixro_studies.experiments.page import PAGE, write_page

_NUMBERED = {str(number): name for number, name in enumerate(EXPERIMENTS, 1)}


def configure(parser: argparse.ArgumentParser) -> None:
    listed = ", ".join(f"{number} {name}" for number, name in _NUMBERED.items())
    add = parser.add_argument
    add("experiments", nargs="*", metavar="EXPERIMENT", help=f"by number or name: {listed} (default: all)")
    options.add_panoramas(parser)
    add("--quick", action="store_true", help="a few runs on small frames: minutes, not most of an hour")
    add("--out", type=Path, default=Path("build/reproduce"), metavar="DIR", help="default: %(default)s")
    add("--seed", type=options.at_least(0), default=0, metavar="N", help="of the scenes and faults (default: 0)")
    options.add_workers(parser)
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    names = [_NUMBERED.get(word, word) for word in args.experiments or EXPERIMENTS]
    for name in names:
        if name not in EXPERIMENTS:
            raise unknown("experiment", name, EXPERIMENTS)
    check_folder("--out", args.out)
    everything = {name: declare(QUICK if args.quick else FULL) for name, declare in EXPERIMENTS.items()}
    chosen = {name: experiment for name, experiment in everything.items() if name in names}
    cases, related = ([case for one in group.values() for case in one.cases] for group in (chosen, everything))
    scenes = ViewPairs(args.panoramas, args.seed)

    rates: Rates = {}
    with Jobs(args.out / "trials", workers=args.workers, scheduler=args.scheduler) as jobs:
        results = run_cases(cases, scenes, jobs, related) if cases else Results({})
        for experiment in chosen.values():
            if isinstance(experiment.body, RateScan):
                rates |= run_rates(experiment.body, scenes, jobs)
    write_page(chosen, results, rates, str(scenes), args.quick, args.out)
    note(f"formats: {tables_of(chosen.values())}")
    options.note_inert(args, options.inert_workers(args))

    seconds = results.cpu_seconds + sum(timing.cpu_seconds for timings in rates.values() for timing in timings)
    page = args.out / PAGE
    if args.json:
        counts = {"computed": jobs.computed, "reused": jobs.reused}
        print_json({"experiments": list(chosen), **counts, "cpu_seconds": seconds, "report": page})
    else:
        print(f"{jobs.computed:,} trials run and {jobs.reused:,} reused, {seconds:,.0f} CPU seconds in all; see {page}")
    return 0
