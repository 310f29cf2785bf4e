"""What the testbenches are asked to do. It crosses into the simulator's process as a pickle."""

from dataclasses import dataclass

from pixro.fixed.table import FormatTable
from pixro.problem import Pair
from pixro.settings import Settings
from pixro_rtl.array import ArrayDesign, array_design


@dataclass(frozen=True)
class Solve:
    pair: Pair
    settings: Settings
    record: frozenset[int] = frozenset()
    pause: bool = True  # else only the last iteration is compared
    meddle: bool = False  # drive the ports that the array must ignore while it is running or paused
    aborts: tuple[int, ...] = ()  # first, for each of these, a solve that is reset after that many cycles
    carried: bool = False  # send only frame b, as frame a is the last solve's
    by_pixel: bool = False  # send single pixels, whatever the interface


@dataclass(frozen=True)
class Job:
    """A design, and for the array's testbench the pairs to solve on it, with no reset between them."""

    size: int
    settings: Settings
    formats: FormatTable
    solves: tuple[Solve, ...] = ()
    fold: int | None = None
    interface: str | None = None
    keyframes: bool = False

    @property
    def design(self) -> ArrayDesign:
        return array_design(
            self.size, self.settings, self.formats, fold=self.fold, interface=self.interface, keyframes=self.keyframes
        )
