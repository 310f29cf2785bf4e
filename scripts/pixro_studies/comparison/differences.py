"""Float, fixed and hardware on the same pairs: how far each is from the truth and from the others."""

import math
from dataclasses import dataclass

import numpy as np

from pixro.backends import Solver
from pixro.problem import Pair, Snapshot, angle_between
from pixro.support.arrays import Floats
from pixro_studies.reports.records import Record
from pixro_studies.simulation.side_by_side import iterations_to_record

FIXED_TO_FLOAT = "fixed_to_float"
HARDWARE_TO_FIXED = "hardware_to_fixed"


@dataclass(frozen=True, eq=False)
class Compared:
    """One pair. Distances are named `fixed_to_float`, `float_to_truth` and so on, and are in radians."""

    pair: Pair
    exact: Floats  # the float back end's variables
    summary: Record
    by_iteration: dict[int, Record]  # the mean over the variables
    by_level: list[Record]  # the mean over the level, after the last iteration
    maps: dict[str, Floats]  # for each leaf, after the last iteration


def compare_pair(pair: Pair, solver: Solver) -> Compared:
    """The hardware is `solver`'s back end, unless that is `fixed`."""
    settings, camera = solver.settings, pair.camera
    record = iterations_to_record(settings.iterations)
    runs = {name: solver.on(name).run(pair, record) for name in ("float", "fixed")}
    if solver.backend != "fixed":
        runs["hardware"] = solver.run(pair, record[:-1])
    solutions = {name: solved.solution for name, solved in runs.items()}
    lsb = solver.formats(camera).table["rotvec"].lsb

    moments: dict[int, dict[str, Snapshot]] = {iteration: {} for iteration in record}
    for name, solution in solutions.items():
        for snapshot in (*solution.history, solution.final):
            moments[snapshot.iteration][name] = snapshot
    by_iteration = {}
    for iteration, snapshots in moments.items():
        distances = _distances({name: snapshot.rotvec for name, snapshot in snapshots.items()}, pair.truth)
        by_iteration[iteration] = _figures(distances, slice(None), lsb)
    topology = settings.variables(camera.width, camera.height)
    by_level = [_figures(distances, topology.level(level), lsb) for level in range(topology.levels)]
    maps = {name: values[: topology.pixels].reshape(topology.shapes[0]) for name, values in distances.items()}

    results = _distances({name: solution.rotvec[None] for name, solution in solutions.items()}, pair.truth)
    summary: Record = {"pair": pair.name, "status": runs["fixed"].status}
    summary |= _figures(results, slice(None), lsb) | {"saturations": sum(solutions["fixed"].saturations.values())}
    if hardware := solutions.get("hardware"):
        summary |= {"cycles": hardware.cycles, "words_compared": hardware.words_compared}
    return Compared(pair, solutions["float"].final.rotvec, summary, by_iteration, by_level, maps)


def _distances(rotvecs: dict[str, Floats], truth: Floats | None) -> dict[str, Floats]:
    distances = {}
    if truth is not None:
        distances = {f"{name}_to_truth": angle_between(rotvec, truth) for name, rotvec in rotvecs.items()}
    distances[FIXED_TO_FLOAT] = angle_between(rotvecs["fixed"], rotvecs["float"])
    if "hardware" in rotvecs:
        # Not the geodesic, which rounding would keep from being exactly zero for equal words.
        distances[HARDWARE_TO_FIXED] = np.linalg.norm(rotvecs["hardware"] - rotvecs["fixed"], axis=1)
    return distances


def _figures(distances: dict[str, Floats], variables: slice, lsb: float) -> Record:
    figures: Record = {}
    for name, values in distances.items():
        mean = float(values[variables].mean())
        figures |= {f"{name}_degrees": math.degrees(mean), f"{name}_lsbs": mean / lsb}
    return figures


def averaged(records: list[Record]) -> Record:
    """The mean of each figure, over the records that have it."""
    names = dict.fromkeys(name for record in records for name in record)
    return {name: float(np.mean([record[name] for record in records if name in record])) for name in names}
