"""An explored table as hardware: what the whole design takes, and at which interval it suits a device."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

from pixro.errors import InputError
from pixro.explore.explorer import Hardware
from pixro.fixed.table import FormatTable
from pixro_rtl.array.array_verilog import verilog_of
from pixro_rtl.core.core_verilog import TOP, core_verilog
from pixro_rtl.core.parameters import INTERVALS
from pixro_rtl.cost.array_area import ArrayTarget
from pixro_rtl.cost.core_resources import CoreTarget
from pixro_rtl.synthesis import fpga as synthesis
from pixro_rtl.synthesis.cells.liberty import Library
from pixro_rtl.synthesis.cells.silicon import in_silicon
from pixro_rtl.synthesis.devices import RESOURCE_NAMES, Device
from pixro_rtl.synthesis.fpga import Resources
from pixro_studies.reports.records import Row

DEFAULT_CLOCK_MHZ = 50.0  # every core that has been routed on the ECP5 has reached this
# Of a device's LUTs or registers. Packing and resets in logic then take it to nearly nine tenths.
FULLEST = 0.78

Progress = Callable[[str], None]


@dataclass(frozen=True)
class Budget:
    """What a core must fit, and how quick it must be."""

    device: Device
    frames_per_second: float | None
    clock_mhz: float
    tracking: bool  # the rate is that of frames tracked with one sweep

    def rate(self, target: CoreTarget, table: FormatTable) -> float:
        return self.clock_mhz * 1e6 / target.cycles(table, self.tracking)

    def shortages(self, resources: Resources) -> list[str]:
        return resources.shortages(self.device, FULLEST)

    def least_interval(self, target: CoreTarget) -> int:
        """With multipliers enough. It refuses a rate that no table can reach, which saves the search."""
        for interval in INTERVALS:
            if (needed := target.at(interval).fewest_multipliers()) <= self.device.multipliers:
                if (rate := self.rate(target.at(interval), FormatTable({}))) * 1.05 < (self.frames_per_second or 0):
                    why = f"its {self.device.multipliers} multipliers need an interval of {interval}, and " * (
                        interval > 1
                    )
                    raise InputError(self._ruled_out(f"{why}at {self.clock_mhz:g} MHz that gives {rate:,.0f} frames/s"))
                return interval
        raise InputError(self._ruled_out(f"the core needs {needed} multipliers, and it has {self.device.multipliers}"))

    def choose(self, target: CoreTarget, table: FormatTable) -> tuple[CoreTarget, Resources, str | None]:
        """The least interval that fits, from the target's on. Failing that the last one tried, and the reason."""
        tried: list[tuple[CoreTarget, Resources]] = []
        for interval in INTERVALS[INTERVALS.index(target.interval) :]:
            candidate = target.at(interval)
            if (rate := self.rate(candidate, table)) < (self.frames_per_second or 0):
                if not tried:
                    cause = f"at {self.clock_mhz:g} MHz and an interval of {interval} it gives {rate:,.0f} frames/s"
                    return candidate, candidate.estimate(table), self._ruled_out(cause)
                break
            tried.append((candidate, resources := candidate.estimate(table)))
            if not self.shortages(resources):
                return *tried[-1], None
            # A longer interval saves no memory, and soon no logic.
            stuck = len(tried) > 1 and resources.luts >= max(tried[-2][1].luts, FULLEST * self.device.luts)
            if resources.block_rams > self.device.block_rams or stuck:
                break
        candidate, resources = tried[-1]
        lacking = " and ".join(self.shortages(resources))
        if self.shortages(resources) != resources.shortages(self.device):
            lacking += f", as {1 - FULLEST:.0%} of the LUTs and registers are left free for placing"
        return *tried[-1], self._ruled_out(f"at an interval of {candidate.interval} it runs out of {lacking}")

    def _ruled_out(self, cause: str) -> str:
        wanted = f" at {self.frames_per_second:g} frames/s" if self.frames_per_second else ""
        return f"no core of this size fits the {self.device.title}{wanted}: {cause}"


@dataclass(frozen=True)
class Sizing:
    """`flags` are those of `pixro emit` that the explorer was given, without the table and the interval."""

    target: CoreTarget | ArrayTarget
    flags: Sequence[str]
    out: Path
    budget: Budget | None = None
    confirm: bool = False
    library: Library | None = field(default=None, repr=False)

    def of(self, table: FormatTable, progress: Progress) -> Hardware:
        if isinstance(self.target, ArrayTarget):
            return self._of_array(self.target, table, progress)
        return self._of_core(self.target, table, progress)

    def _of_core(self, target: CoreTarget, table: FormatTable, progress: Progress) -> Hardware:
        budget, failure = self.budget, None
        if budget:
            target, resources, failure = budget.choose(target, table)
        else:
            resources = target.estimate(table)
        record: Row = {"backend": "core", "interval": target.interval, "estimated": _counts(resources)}
        lines = [f"The whole core, at an interval of {target.interval}, takes about {_spelt(resources)}."]
        if self.confirm:
            family, folder = budget.device.family if budget else "ecp5", self.out / "synth"
            progress(f"synthesising in {folder}")
            counted = synthesis.synthesise(core_verilog(target.parameters(table), {}), TOP, family, folder)
            record["synthesised"] = _counts(counted)
            lines.append(f"Yosys makes it {_spelt(counted)}.")
            failure = failure or (counted.misfit_on(budget.device) if budget else None)
        if budget:
            rate = budget.rate(target, table)
            record |= {"device": budget.device.title, "fits": failure is None}
            record |= {"clock_mhz": budget.clock_mhz, "frames_per_second": rate}
            fits = f"That fits the {budget.device.title}, and gives {rate:,.0f} frames/s at {budget.clock_mhz:g} MHz."
            lines += [] if failure else [fits]
        command = self._command("core", "--interval", str(target.interval))
        return Hardware(record | {"command": command}, tuple(lines), command, failure)

    def _of_array(self, target: ArrayTarget, table: FormatTable, progress: Progress) -> Hardware:
        area = round(target.estimate(table))
        record: Row = {"backend": "array", "estimated": {"area_um2_per_pixel": area}}
        lines = [f"The whole array takes about {area:,} µm² a pixel, in SkyWater's 130 nm cells and with no layout."]
        if self.library:
            silicon = in_silicon(verilog_of(target.design(table)), self.library, self.out / "synth", progress)
            mapped = round(sum(silicon.areas.values()) / target.camera.width**2)
            record["synthesised"] = {"area_um2_per_pixel": mapped}
            lines.append(f"Mapped to {self.library.name}, it takes {mapped:,}.")
        command = self._command("array")
        return Hardware(record | {"command": command}, tuple(lines), command)

    def _command(self, backend: str, *more: str) -> str:
        formats = ("--formats", str(self.out / "formats.toml"))
        return shlex.join(["pixro", "emit", "--backend", backend, *self.flags, *more, *formats])


def _counts(resources: Resources) -> dict[str, int]:
    return {name: count for name, count in asdict(resources).items() if name in RESOURCE_NAMES}


def _spelt(resources: Resources) -> str:
    *first, last = (f"{count:,} {RESOURCE_NAMES[name]}" for name, count in _counts(resources).items())
    return f"{', '.join(first)} and {last}"
