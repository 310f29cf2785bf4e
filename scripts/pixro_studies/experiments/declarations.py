"""The terms in which an experiment is declared, and the sizes at which all of them run."""

from dataclasses import dataclass
from typing import Literal

from pixro.settings import Settings

Backend = Literal["float", "fixed"]
BACKENDS: tuple[Backend, ...] = ("float", "fixed")


@dataclass(frozen=True)
class Rendering:
    """How the pairs are rendered. A blind camera sees a blank wall."""

    size: int
    fov: float = 60.0
    degrees: float = 1.0
    noise: float = 0.0
    blind: bool = False

    def __str__(self) -> str:
        return f"{self.size}x{self.size}, {self.fov:g}° field of view, {self.degrees:g}° of rotation"


@dataclass(frozen=True)
class Length:
    """Iterations in each back end; none leaves it out. Fixed point costs about four times as much."""

    in_float: int
    in_fixed: int

    def of(self, backend: Backend) -> int:
        return self.in_float if backend == "float" else self.in_fixed


@dataclass(frozen=True)
class Case:
    """One method on the first `runs` pairs of a view. `length` replaces the settings' iterations."""

    settings: Settings
    view: Rendering
    runs: int
    length: Length
    rig: bool = False  # joined to a second camera, which is never blind

    @property
    def backends(self) -> list[Backend]:
        return [backend for backend in BACKENDS if self.length.of(backend)]


@dataclass(frozen=True)
class Panel:
    """One plot: a metric of `trials.measure` for each labelled case."""

    title: str
    cases: dict[str, Case]
    metric: str = "error"
    against: Literal["iterations", "cycles"] = "iterations"
    logarithmic: bool = True


@dataclass(frozen=True)
class RateScan:
    """Timed iterations at each frame size."""

    sizes: tuple[int, ...]
    runs: int
    iterations: int


@dataclass(frozen=True)
class Experiment:
    title: str
    description: str
    body: tuple[Panel, ...] | RateScan

    @property
    def cases(self) -> list[Case]:
        panels = () if isinstance(self.body, RateScan) else self.body
        return list(dict.fromkeys(case for panel in panels for case in panel.cases.values()))


@dataclass(frozen=True)
class Scale:
    view: Rendering  # of the paper's own experiments
    small_view: Rendering  # of the extensions
    headline_runs: int  # of the first experiment
    long_runs: int  # of those, how many go as far in fixed point as in float
    runs: int  # of the others
    headline: Length
    scan: Length
    extension: Length
    rates: RateScan


FULL = Scale(
    view=Rendering(128),
    small_view=Rendering(64, degrees=2.0),
    headline_runs=50,
    long_runs=5,
    runs=10,
    headline=Length(2000, 500),
    scan=Length(1000, 300),
    extension=Length(200, 200),
    rates=RateScan((16, 32, 64, 128, 256), runs=10, iterations=10),
)
# A narrow view stays near the paper's pixels per radian, which set the rate of convergence.
QUICK = Scale(
    view=Rendering(32, fov=24.0, degrees=1.5),
    small_view=Rendering(32, degrees=3.0),
    headline_runs=5,
    long_runs=1,
    runs=3,
    headline=Length(2000, 500),
    scan=Length(1000, 300),
    extension=Length(200, 200),
    rates=RateScan((16, 32, 64), runs=3, iterations=10),
)
