"""What a format table costs in the core."""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

from amaranth.hdl import Fragment, UnusedElaboratable

from pixro.explore.cost import logic_luts, multiplier_blocks
from pixro.fixed.datapath import Datapath
from pixro.fixed.format import Format, signed_bits
from pixro.fixed.graph import Kernel
from pixro.fixed.table import FormatTable
from pixro.optics.pinhole import Camera
from pixro.pe.tables import default_formats
from pixro.settings import Settings
from pixro_rtl.core.parameters import STEADY_INTERVAL, CoreParameters
from pixro_rtl.core.top import CoreTop
from pixro_rtl.cost.census import estimate
from pixro_rtl.synthesis.fpga import Resources

BLOCK_RAM_BITS = 18 * 1024
TIE_BREAK = 0.05  # the weight of the LUTs beside another resource, which many moves leave as it is
_STEADY = ("begin", "apex", "report")


class _Quick(NamedTuple):
    luts: float
    registers: float
    multipliers: float
    block_rams: float


@dataclass(frozen=True)
class CoreTarget:
    camera: Camera
    settings: Settings
    interval: int = 1
    resource: str = "luts"

    def parameters(self, table: FormatTable) -> CoreParameters:
        """A table may leave out the signals that pairs do not use."""
        whole = default_formats(self.settings, self.camera).updated(table)
        return CoreParameters.of(self.camera.width, self.camera.height, self.settings, whole, self.interval)

    def estimate(self, table: FormatTable) -> Resources:
        """Of the whole design that `pixro emit` writes. It takes some seconds."""
        top = CoreTop(self.parameters(table), {})
        return estimate(top, [signal for _, _, signal in top.signature.flatten(top)])

    def cycles(self, table: FormatTable, tracking: bool = False) -> int:
        """Estimated, of a pair or of a frame that is tracked with one sweep."""
        parameters = self.parameters(table)
        with warnings.catch_warnings(action="ignore", category=UnusedElaboratable):
            top = CoreTop(parameters, {})
            Fragment.get(top, None)
        if tracking:
            return top.estimated_tracking_cycles()
        return top.estimated_cycles([stage.sweeps for stage in parameters.plan(self.settings)])

    def fewest_multipliers(self) -> int:
        """Whatever the table."""
        units = self._usual.datapaths
        return sum(
            math.ceil(len(units[k.name].products) / interval) for k, interval in self._kernels if k.name in units
        )

    def price(self, table: FormatTable) -> float:
        quick, usual = self._quick(table), self._usual_cost
        return float(
            getattr(quick, self.resource) / getattr(usual, self.resource) + TIE_BREAK * quick.luts / usual.luts
        )

    @cached_property
    def _usual(self) -> CoreParameters:
        return self.parameters(FormatTable({}))

    @cached_property
    def _usual_cost(self) -> _Quick:
        return self._quick(FormatTable({}))

    @cached_property
    def _kernels(self) -> list[tuple[Kernel, int]]:
        """Each pipeline's, with the number of products that share a multiplier in it."""
        usual = self._usual
        intervals = dict.fromkeys(_STEADY, STEADY_INTERVAL) | dict.fromkeys(("ascend", "descend"), usual.node_interval)
        kernels = [(unit.kernel, intervals.get(name, self.interval)) for name, unit in usual.datapaths.items()]
        kernels += [(kernel, 1) for name, kernel in usual.pair_program.kernels.items() if name.startswith("smooth")]
        policy = usual.policy.kernels.values() if usual.tracks else ()
        return kernels + [(kernel, STEADY_INTERVAL) for kernel in policy]

    def _quick(self, table: FormatTable) -> _Quick:
        usual = self._usual
        formats = {**usual.formats, **table}
        parts = [_of_kernel(k, interval, tuple((s, formats[s]) for s in _signals(k))) for k, interval in self._kernels]
        pixels = self.camera.width * self.camera.height
        stored = dict.fromkeys(usual.node_state, pixels / 3)
        for register in (*usual.pixel_state, *(("a", "b") if usual.method.coarse_to_fine else ())):
            stored[register] = stored.get(register, 0) + pixels
        bits = sum(
            count * (signal.pinned or formats[signal.name]).width
            for register, count in stored.items()
            for signal in usual.layout[register]
        )
        # Each bank of a memory has a register and a choice for each bit.
        banks = bits / 2048
        return _Quick(*map(sum, zip(*parts, (banks / 2, banks, 0, bits / BLOCK_RAM_BITS), strict=True)))

    def at(self, interval: int) -> "CoreTarget":
        return replace(self, interval=interval)


@lru_cache(maxsize=64)
def _signals(kernel: Kernel) -> tuple[str, ...]:
    return tuple(sorted({node.signal.name for node in kernel.nodes if not node.signal.pinned}))


@lru_cache(maxsize=4096)
def _of_kernel(kernel: Kernel, interval: int, formats: tuple[tuple[str, Format], ...]) -> _Quick:
    datapath = Datapath.bind(kernel, dict(formats))
    operations = [op for op in datapath.operations if op.node.op != "constant" and not op.node.broadcast]
    operands = sum(signed_bits(*datapath.operations[factor].range) for pair in datapath.products for factor in pair)
    words = sum(op.format.width for op in operations)
    # About half of the words wait in a delay line, and a shared multiplier chooses each operand.
    luts = logic_luts(datapath) + words / 2 * (interval < STEADY_INTERVAL) + operands / 2 * (interval > 1)
    registers = 2 * words + operands + sum(signed_bits(*op.exact) * max(len(op.terms) - 1, 0) for op in operations)
    return _Quick(luts, registers, multiplier_blocks(datapath) / interval, 0)
