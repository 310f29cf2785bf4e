"""How many PEs an array has, how frames reach them, and how long its networks take."""

from dataclasses import dataclass
from functools import cached_property

from pixro.errors import InputError, unknown
from pixro.graph.topology import Topology
from pixro_rtl.datapath.microcode.instruction import PE_LATENCY

SIDES = tuple(2**power for power in range(1, 8))
INTERFACES = ("pixel", "row", "frame")  # the most that can enter at once; single pixels always can

# Latencies, in cycles.
ISSUE_LATENCY = 1  # from the ROM or the host to the largest tile
OUTPUT_LATENCY = 1  # the register before `read_data`, and that before `saturation_count`


def check_size(size: int) -> None:
    if size not in SIDES:
        raise InputError(f"the array's size must be a power of two from {SIDES[0]} to {SIDES[-1]}, not {size!r}")


@dataclass(frozen=True)
class Geometry:
    size: int
    sharded: bool
    fold: int = 1  # a pixel PE serves this many pixels a side
    interface: str = "pixel"

    def __post_init__(self) -> None:
        if isinstance(self.fold, bool) or self.fold not in (1, *SIDES) or self.fold > self.size:
            raise InputError(
                f"--fold must be a power of two from 1 to the array's side, {self.size}, not {self.fold!r}"
            )
        if self.interface not in INTERFACES:
            raise unknown("interface", self.interface, INTERFACES)

    @property
    def pipelined(self) -> bool:
        """The plain array has no registers in its networks, so that its latencies are the same at every size."""
        return (self.fold, self.interface) != (1, "pixel")

    @property
    def fold_level(self) -> int:
        """Of the highest variable that a pixel PE serves."""
        return int(self.fold).bit_length() - 1

    @cached_property
    def pes(self) -> Topology:
        return Topology(self.size >> self.fold_level, self.size >> self.fold_level, self.sharded)

    @property
    def pe_bits(self) -> int:
        """Of a pixel PE's column. It is also the level of the largest tile."""
        return self.pes.width.bit_length() - 1

    def samples(self, level: int) -> dict[str, int]:
        """The inputs by which a row or a frame enters a tile of that level, each with its number of pixels."""
        if self.interface == "frame":
            return {f"frame_{row}": self.fold << level for row in range(self.fold << level)}
        return {f"lane_{column}": 1 for column in range(1 << level)} if self.interface == "row" else {}

    @property
    def network_latency(self) -> int:
        """Through the tiles, in either direction."""
        return self.pe_bits if self.pipelined else 0

    @property
    def issue_latency(self) -> int:
        """An instruction waits a cycle more if its address in the store must go ahead."""
        return ISSUE_LATENCY + (self.fold > 1)

    @property
    def broadcast_latency(self) -> int:
        """From the ROM or the host to every PE's instruction port."""
        return self.issue_latency + self.network_latency

    @property
    def drain_cycles(self) -> int:
        """From a row to what the PEs made of it, back at the sequencer."""
        return self.broadcast_latency + PE_LATENCY + self.network_latency

    @property
    def read_latency(self) -> int:
        return self.drain_cycles + OUTPUT_LATENCY

    @property
    def burst_cycles(self) -> int:
        """For a row or a frame to enter. A frame is not in the pipeline, so it stays until the last PE has it."""
        return self.fold**2 + self.broadcast_latency if self.interface == "frame" else self.fold

    @property
    def frame_cycles(self) -> int:
        """For one frame to enter by the widest port."""
        bursts = {"row": self.size, "frame": 1}.get(self.interface)
        return bursts * self.burst_cycles if bursts else self.size**2
