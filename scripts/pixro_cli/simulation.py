"""One pair through the float model, the fixed model and the hardware."""

import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pixro.problem import Pair, Solution
from pixro_cli.backends import Backend

# Icarus runs some hundred times slower.
_DEFAULT_SIZES = {
    "verilator": {"sharded": 16, "flat": 8, "core": 128},
    "icarus": {"sharded": 4, "flat": 4, "core": 16},
}
_MOST_RECORDED = 24


def default_size(hardware: Backend) -> int:
    return _DEFAULT_SIZES[hardware.simulator]["core" if hardware.name == "core" else hardware.settings.topology]


def motion_degrees(width: int) -> float:
    """About a pixel of motion on a small frame, and the paper's 1° on a large one."""
    return min(max(64 / width, 1.0), 8.0)


def iterations_to_record(iterations: int) -> list[int]:
    """All of a short run; of a long one a spread that is dense early, where the error moves most."""
    if iterations <= _MOST_RECORDED:
        return list(range(1, iterations + 1))
    return sorted(set(np.geomspace(1, iterations, _MOST_RECORDED).round().astype(int).tolist()))


@dataclass(frozen=True, eq=False)
class Simulation:
    pair: Pair
    hardware: Backend
    waves: Path | None = None

    @property
    def title(self) -> str:
        camera, settings = self.pair.camera, self.hardware.settings
        method = "robust" if settings.robust else settings.schedule
        return f"{self.hardware.name} {camera.width}x{camera.height}, {settings.topology}, {method}"

    def run(self) -> "Outcome":
        record = iterations_to_record(self.hardware.settings.iterations)
        solutions = {name: replace(self.hardware, name=name).solve(self.pair, record) for name in ("float", "fixed")}
        began = time.perf_counter()
        # The core would run once more for each iteration recorded.
        recorded = record if self.hardware.name == "array" else ()
        solutions["hardware"] = self.hardware.solve(self.pair, recorded, self.waves, testbench=True)
        return Outcome(self, solutions, time.perf_counter() - began)


@dataclass(frozen=True, eq=False)
class Outcome:
    simulation: Simulation
    solutions: dict[str, Solution]  # float, fixed and hardware
    seconds: float  # to emit, build and simulate
