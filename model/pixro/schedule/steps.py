"""The steps that a schedule is made of. The model, the array and HLS all run the same list."""

from dataclasses import dataclass
from typing import TypeAlias

from pixro.fixed.graph import Kernel


@dataclass(frozen=True)
class Run:
    """The PEs on `levels` evaluate a kernel. With `may_idle`, one that sits out this iteration does not."""

    levels: range
    kernel: Kernel
    may_idle: bool = False


@dataclass(frozen=True)
class Receive:
    """The PEs on `levels` copy `source` from the PE beyond `port` to their own `target`, all at once.

    Where the port has no link they get zeros. With a `quadrant`, only that child of each parent takes part
    (`2 * (row % 2) + column % 2`; the apex is child 0). A `lossy` transfer is a message that faults can stop.
    """

    levels: range
    port: str
    source: str
    target: str
    quadrant: int | None = None
    lossy: bool = False


@dataclass(frozen=True)
class Reduce:
    """The PEs on `levels` put the exact sum of their children's `source` in their own `target`."""

    levels: range
    source: str
    target: str


@dataclass(frozen=True)
class Fetch:
    """Each pixel reads the 2x2 block of register `b` whose top left corner is `reach` (x, y) away.

    The block goes to `taps` row by row. Where `valid` is 0, the taps are zero.
    """

    levels: range = range(1)


Step: TypeAlias = Run | Receive | Reduce | Fetch


def written_registers(step: Step) -> tuple[str, ...]:
    if isinstance(step, Run):
        return tuple(step.kernel.outputs)
    return ("taps",) if isinstance(step, Fetch) else (step.target,)
