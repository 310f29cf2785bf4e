"""The core's first difference, from a second run with probes."""

from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from pixro.errors import MismatchError
from pixro.optics.pinhole import Camera
from pixro.problem import Pair
from pixro.schedule.passes import kernels_in
from pixro.settings import Settings
from pixro.support.arrays import Frame, Words
from pixro.support.files import atomic_path
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import Control
from pixro_tb.core.backend import run_natively
from pixro_tb.core.scoreboard import check_answer
from pixro_tb.core.tracker import CoreTracker
from pixro_tb.core.verilated import NativeCore
from pixro_tb.debug.core_checks import PipelineCheck
from pixro_tb.debug.core_passes import Passes
from pixro_tb.debug.core_probes import ProbedCore, ProbedPipeline, probed_pipelines, with_probes
from pixro_tb.debug.engine_writes import CHANNELS, EngineWrites
from pixro_tb.difference import Difference, Unobservable

# Cycles of a waveform, around the difference. Those of a whole solve would fill a disk.
SHOWN_BEFORE, SHOWN_AFTER = 2000, 200

Play = Callable[[NativeCore], object]  # drives a core from reset, and raises `MismatchError` if a packet is wrong


def locate_in_pair(
    parameters: CoreParameters, verilog: Mapping[str, str], pair: Pair, settings: Settings, waves: Path | None = None
) -> Difference | None:
    """None if neither a probe nor a packet differs."""
    request = (pair, settings, Control.ESTIMATES)

    def play(core: NativeCore) -> None:
        check_answer(parameters, request, run_natively(parameters, [request], core)[0])

    model = EngineWrites.of_pair if parameters.has_engine else Passes
    return _locate(parameters, verilog, play, model(parameters, pair, settings), waves)


def locate_in_track(
    parameters: CoreParameters,
    verilog: Mapping[str, str],
    frames: Sequence[tuple[int, Frame]],
    camera: Camera,
    settings: Settings,
    waves: Path | None = None,
) -> Difference | None:
    """The same for frames that each have their index."""

    def play(core: NativeCore) -> None:
        tracker = CoreTracker(core, parameters, frames[0][1], camera, settings, estimates=True)
        for (before, _), (index, frame) in pairwise(frames):
            tracker.track(frame, index - before)

    model = EngineWrites.of_track(parameters, frames, camera, settings) if parameters.has_engine else None
    return _locate(parameters, verilog, play, model, waves)


def _locate(
    parameters: CoreParameters,
    verilog: Mapping[str, str],
    play: Play,
    model: Passes | EngineWrites | None,
    waves: Path | None,
) -> Difference | None:
    pipelines = probed_pipelines(parameters)
    channels = sum(len(pipeline.probes) + len(pipeline.stamps) for pipeline in pipelines)
    try:
        probed = with_probes(verilog, pipelines)
        verilog = EngineWrites.probed(probed, channels) if parameters.has_engine else probed
    except Unobservable:
        if waves:
            core = ProbedCore(parameters, verilog, True)
            _succeeds(play, core)
            _record(parameters, verilog, play, waves, core.cycle, core.cycle)
        raise
    watch = _Watch(parameters, pipelines, model)
    core = ProbedCore(parameters, verilog, bool(waves), channels + CHANNELS, watch.add)
    right = _succeeds(play, core)
    core.flush()
    found = watch.first() or (None if right else watch.outside())
    if waves:
        _record(parameters, verilog, play, waves, (found.cycle if found else None) or core.cycle, core.cycle)
    return found


def _succeeds(play: Play, core: NativeCore) -> bool:
    try:
        play(core)
    except MismatchError:
        return False
    return True


def _record(
    parameters: CoreParameters, verilog: Mapping[str, str], play: Play, waves: Path, cycle: int, length: int
) -> None:
    """A waveform around that cycle, of a run that is known to have this length."""
    with atomic_path(waves) as temporary:
        window = (temporary, max(cycle - SHOWN_BEFORE, 0), min(cycle + SHOWN_AFTER, length - 1))
        _succeeds(play, ProbedCore(parameters, verilog, True, waves=window))


class _Watch:
    def __init__(
        self, parameters: CoreParameters, pipelines: Sequence[ProbedPipeline], model: Passes | EngineWrites | None
    ) -> None:
        self._parameters, self._passes = parameters, model if isinstance(model, Passes) else None
        self._writes = model if isinstance(model, EngineWrites) else None
        checks = (PipelineCheck(parameters, pipeline, self._passes) for pipeline in pipelines)
        self._checks = {check.unit: check for check in checks}
        self._found: list[tuple[int, str, Difference]] = []
        self._taken: dict[str, list[int]] = {} if self._writes else {"begin": [], "apex": []}  # cycles

    def add(self, channels: list[Words], now: int) -> bool:
        """Whether a difference may yet turn up that is earlier than those found."""
        for unit, cycles in self._taken.items():
            cycles += channels[self._checks[unit].pipeline.stamps["taken"][0]].tolist()
        for unit, check in self._checks.items():
            self._found += [(found.cycle or 0, unit, found) for found in check.add(channels, now)]
        if self._writes:
            self._found += [(found.cycle or 0, "", found) for found in self._writes.add(channels[-CHANNELS:])]
        if self._passes and not self._found:
            self._passes.forget_before(self._checks["apex"].checked - 1)
        longest = max(check.pipeline.latency + check.pipeline.interval for check in self._checks.values())
        return all(now <= cycle + longest for cycle, _, _ in self._found)

    def first(self) -> Difference | None:
        if not self._found:
            return None
        cycle, unit, found = min(self._found, key=lambda entry: entry[0])
        return found if self._writes else replace(found, iteration=self._iteration(cycle, unit, found))

    def _iteration(self, cycle: int, unit: str, found: Difference) -> int | None:
        """Counted in the solve that is under way, by the apex's turns since it began."""
        if unit == "begin":
            return 0
        filters = (each.kernel.name for stage in self._parameters.pair_passes.filters for each in stage)
        if unit not in self._parameters.units and not (self._passes and unit in filters):
            return None
        began = max((taken for taken in self._taken["begin"] if taken <= cycle), default=0)
        # The apex's own turn is counted only once it has ended.
        reached = cycle - (self._checks["apex"].pipeline.latency if unit == "apex" else 0)
        done = bisect_left(self._taken["apex"], reached) - bisect_left(self._taken["apex"], began)
        way_down = (kernel.name for kernel in kernels_in(self._parameters.passes.down))
        downward = unit in ("descend", "follow") and found.kernel in (None, *way_down)
        downward &= not (found.stage or "").startswith("the path of frame")
        restarts = self._passes.restarts(done + 1) if self._passes else done == 0
        return done if unit == "report" or (downward and not restarts) else done + 1

    def outside(self) -> Difference:
        """For a wrong or missing packet that no probe explains."""
        if self._writes:
            return self._writes.outside()
        if not self._passes:
            return Difference(
                finding="Every pipeline computed the right words from the inputs that it had, so the fault is in "
                "the memories, the queues, the control or the buses. In a track the probes cannot tell which. "
                "If it also shows with --chain, they may."
            )
        counts = {unit: (self._checks[unit].checked, self._passes.due(unit)) for unit in self._parameters.units}
        if short := [f"{unit} {taken:,} of {due:,}" for unit, (taken, due) in counts.items() if taken < due]:
            idle = all(taken == 0 for taken, _ in counts.values())
            stopped = "No solve began" if idle else f"The pipelines took too few inputs ({', '.join(short)})"
            return Difference(
                finding=f"{stopped}, and no probed word was wrong. So the fault is in a bus, a handshake or the "
                "control, and not in a kernel's arithmetic. The probes cannot tell which."
            )
        return Difference(
            finding="Every pipeline took the model's words and gave the model's words. So the fault is in what "
            "collects, flags or sends the result; the probes cannot tell where in that.",
            stage="the result's way out (readout, solver, core, results, registers)",
        )
