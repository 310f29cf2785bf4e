"""What a search for the first difference finds."""

from dataclasses import dataclass

from pixro.graph.topology import Topology


class Unobservable(Exception):
    """The source lacks what the probes attach to. The message says what."""


@dataclass(frozen=True, kw_only=True)
class Difference:
    """Whatever was not observed is None. At most one of `kernel` and `stage` is set."""

    finding: str  # what follows from it, and what does not
    kernel: str | None = None  # it computed a wrong word from the inputs that it had
    stage: str | None = None  # what moves or times words between kernels
    iteration: int | None = None  # 0 is the setup
    pe: dict[str, int] | None = None
    signal: str | None = None  # as the format table has it
    word: str | None = None
    hardware: int | None = None
    model: int | None = None
    net: str | None = None  # where to look in the source, or in a waveform
    cycle: int | None = None


def pe_of(topology: Topology, variable: int) -> dict[str, int]:
    return dict(zip(("level", "row", "column"), map(int, topology.locate(variable)), strict=True))
