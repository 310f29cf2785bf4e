"""The designs that get seeded faults and coverage counts, each with its testbenches."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pixro.fixed.datapath import Datapath
from pixro.methods.formats import shipped_formats
from pixro.methods.lookup import method_from
from pixro.optics.binning import Binning, Video
from pixro.optics.pinhole import Camera
from pixro.pe.program import program_for
from pixro.problem import Pair
from pixro.scenes.rendering import render_pairs, render_sequence
from pixro.settings import Settings
from pixro_rtl.array.array_verilog import verilog_of
from pixro_rtl.core.core_verilog import TOP as CORE
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import Control
from pixro_tb.array.backend import solve_all
from pixro_tb.array.benches import Job, Solve, check_pe, check_tree
from pixro_tb.core import bus_words
from pixro_tb.core.backend import run_natively
from pixro_tb.core.exercises import Exercise
from pixro_tb.core.pipelines import WrappedPipelines
from pixro_tb.core.scoreboard import check_answer
from pixro_tb.core.tracker import CoreTracker
from pixro_tb.core.verilated import NativeCore
from pixro_tb.runner import COVERAGE, simulate
from pixro_tb.signoff import mutation
from pixro_tb.stimuli import HOSTILE, LOOSE_SIGMA, askew, hostile_pair, random_core, random_formats

Sources = Mapping[str, str]


@dataclass(frozen=True)
class Subject:
    """A bench takes the Verilog and where to write its coverage. Another target answers for the `foreign` modules."""

    sources: Sources
    benches: Sequence[Callable[[Sources, Path | None], object]]
    foreign: str = "$^"
    choose: Callable[[Sources, int, int, str], list[mutation.Operator]] = mutation.choose

    def check(self, sources: Sources) -> None:
        for bench in self.benches:
            bench(sources, None)


def array_solves(size: int, settings: Settings) -> list[Solve]:
    scenes = [askew(pair) for pair in render_pairs(2, size=size, degrees=8)]
    assert scenes[1].truth is not None
    noise, black = (hostile_pair(kind, size, size) for kind in ("noise", "black"))
    return [
        Solve(scenes[0], settings, meddle=True, aborts=(40,)),
        Solve(replace(scenes[1], start=-scenes[1].truth), settings, pause=False),
        # A start that sends the pixels beyond the smaller window.
        *(Solve(replace(noise, start=np.array([0.1, 0.3, 0])), replace(settings, window=w)) for w in (1, 2)),
        Solve(black, settings),
    ]


def folded_solves(size: int, settings: Settings) -> list[Solve]:
    """Those of any array, and then what a pipelined one adds: a video, each port, and motion of every kind."""
    *plain, last = array_solves(size, settings)
    (scene,) = (askew(pair) for pair in render_pairs(1, size=size, degrees=5, seed=1))
    onward = replace(scene, frame_a=last.pair.frame_b)
    # Yaw, pitch and roll both ways, up to beyond the window, which is from one pixel to the whole frame.
    starts = ((0.3, 0.25, 0, 1), (-0.25, -0.3, 0.1, 2), (0.2, -0.3, -0.2, size), (-0.3, 0.2, 0.2, 4), (0, 0, 0.3, 3))
    return [
        *plain,
        last,
        Solve(onward, settings, carried=True, meddle=True, pause=False),
        Solve(replace(scene, frame_a=scene.frame_b, frame_b=scene.frame_a), settings, carried=True, by_pixel=True),
        Solve(scene, settings, by_pixel=True, meddle=True, pause=False, aborts=tuple(range(300, 3000, 451))),
        *(Solve(replace(scene, start=np.array(s)), replace(settings, window=w), pause=False) for *s, w in starts),
    ]


def _array(size: int, settings: Settings, solves: list[Solve], **options: Any) -> Subject:
    """On a random table, so that it has every mode and overflows."""
    wide = shipped_formats("wide")
    formats = random_formats(program_for(size, size, settings), wide, seed=0, spread=2)
    # As drawn, these would overflow in every PE on every input, and so hide the others' flags.
    formats = formats.updated({signal: wide[signal] for signal in ("series_slope", "sherman_morrison")})
    job = Job(size, settings, formats, **options)
    benches: list[Callable[[Sources, Path | None], object]] = [
        lambda files, data: solve_all(solves, formats, sources=files, coverage=data, **options),
        lambda files, data: check_pe(job, "pixel", "verilator", sources=files, coverage=data),
        lambda files, data: check_pe(job, "node", "verilator", sources=files, coverage=data),
    ]
    if not job.design.geometry.pipelined:
        benches.append(lambda files, data: check_tree(job, "verilator", sources=files, coverage=data))
    return Subject(verilog_of(job.design), benches)


def array() -> Subject:
    settings = Settings.preset("fast", iterations=2, sigma_reg=LOOSE_SIGMA)
    return _array(4, settings, array_solves(4, settings))


def folded_array() -> Subject:
    """4x4 PEs of 4x4 pixels, so that it has two levels inside a PE and two of tiles. It has two stages of `robust`."""
    settings = Settings.preset("robust", iterations=4, sigma_reg=LOOSE_SIGMA)
    # At the first pause only the apex has overflowed, as it divides by frame a's brightness. The last row and column
    # sample nothing, and are lit because this table cannot hold the weight of a residual of zero.
    grey = np.full((16, 16), 64, np.uint8)
    rimmed = np.pad(np.zeros((15, 15), np.uint8), (0, 1), constant_values=32)
    apex_alone = Solve(Pair(rimmed, grey, Camera.from_fov(16, 16)), settings)
    # Links this stiff overflow every node below the apex.
    nodes = Solve(hostile_pair("black", 16, 16), replace(settings, sigma_reg=1e-5), pause=False)
    return _array(16, settings, [*folded_solves(16, settings), apex_alone, nodes], fold=4)


def _pipelines(core: CoreParameters, units: Mapping[str, Datapath], intervals: Mapping[str, int]) -> Subject:
    wrapped = WrappedPipelines.of(units, intervals, directed=True, frugal=core.frugal_units)
    return Subject(wrapped.sources, [lambda files, data: replace(wrapped, sources=files).check(coverage=data)])


def fast_pipelines() -> Subject:
    """Those of the 128x128 `fast` core."""
    core = CoreParameters(128, 128, method_from("fast"), shipped_formats("fast"))
    return _pipelines(core, core.datapaths, {"ascend": core.node_interval, "descend": core.node_interval, "apex": 3})


def robust_pipelines() -> Subject:
    """Those of a `robust` core and its keyframe policy at an interval of 3, on a random table, which has every mode."""
    core = CoreParameters(128, 128, method_from("robust"), shipped_formats("robust"), 3)
    core = replace(core, formats=random_formats(core.program, core.formats, seed=0, spread=2))
    nodes = dict.fromkeys(("ascend", "descend"), core.node_interval)
    units = core.datapaths | {name: unit for name, unit in core.policy_units.items() if unit.inputs}
    return _pipelines(core, units, dict.fromkeys(units, core.interval) | nodes)


def core() -> Subject:
    """A `robust` one with odd sides, whose tree has nodes with missing children."""
    width, height = 37, 19
    parameters = CoreParameters(width, height, method_from("robust"), shipped_formats("wide"))
    settings = Settings.preset("robust", iterations=4, sigma_reg=LOOSE_SIGMA)
    (scene,) = render_pairs(1, size=width, height=height, degrees=3)
    pairs = [askew(pair) for pair in (scene, *(hostile_pair(kind, width, height) for kind in HOSTILE))]
    runs = [(pair, replace(settings, iterations=n), Control.ESTIMATES) for pair in pairs for n in (7, 1)]
    video = render_sequence(14, size=width, height=height, degrees=1, noise=0.004)
    first, *later = video.frames

    def solves(files: Sources, data: Path | None) -> None:
        if data is None:  # the C++ driver writes no coverage
            answers = run_natively(parameters, runs, NativeCore(parameters, files))
            for run, answer in zip(runs, answers, strict=True):
                check_answer(parameters, run, answer)

    def track(files: Sources, data: Path | None) -> None:
        """It finds in a second most of what `bench_tracking` finds in a minute."""
        if data is None:
            tracker = CoreTracker(NativeCore(parameters, files), parameters, first, video.camera, settings, True)
            for number, frame in enumerate(later):
                tracker.track(np.full_like(frame, 255) if number == 5 else frame, gap=1 + (number == 8))

    def cocotb_bench(module: str, files: Sources, data: Path | None) -> None:
        level = "-O0" if data else "-O1"  # the counters make it slow to optimise
        job = (parameters, settings, scene)
        simulate(files, CORE, f"pixro_tb.core.{module}", job=job, coverage=data, optimisation=level)

    pipelines = r"pipeline|follow|warp|measure|begin|apex|widen|smooth_[xy]\d+|predict|review|conclude|normalise"
    generated = rf"\.({pipelines})(\$\d+)?$"  # Amaranth numbers a module that has a signal's name
    return Subject(
        bus_words.sources(parameters),
        [
            solves,
            track,
            *(partial(cocotb_bench, name) for name in ("bench_registers", "bench_protocol", "bench_tracking")),
        ],
        generated,
    )


def engine() -> Subject:
    """A `lean` core that crops and bins, on three levels whose last blocks are cut short. Its table has every mode."""
    settings, binning = Settings.preset("lean", iterations=2), Binning(Video(255, 205), 83, 67, 3, left=2, top=1)
    parameters = CoreParameters.of(binning.width, binning.height, settings, settings.method.formats("lean"), 3, binning)
    parameters = random_core(parameters, seed=0, spread=0)
    # So that some frames overflow at the pixels, and some at the blocks.
    cuts, formats = {"pixel_pull": 2, "block_trace": 3}, parameters.formats
    narrow = {signal: replace(formats[signal], width=formats[signal].width - cut) for signal, cut in cuts.items()}
    parameters = replace(parameters, formats=formats.updated(narrow))
    work = Exercise(parameters, settings, {"distortion": "fisheye", "shutter": 0.7, "fov": 90})
    pairs = [work.pair(kind) for kind in ("scene", "checkerboard", "noise", "black")]
    pairs.append(replace(work, optics={}).pair())

    def bench(files: Sources, data: Path | None) -> None:
        core = NativeCore(parameters, files, arguments=COVERAGE if data else ())
        for pair in pairs:
            work.solve(core, pair)
        list(work.track(core))
        if data:
            core.write_coverage(data)

    others = r"^(?!.*\.(engine|binner)\b)|\.(land|measure)$"  # or generated pipelines
    return Subject(bus_words.sources(parameters), [bench], others, mutation.choose_by_label)


TARGETS = {
    "array": array,
    "folded array": folded_array,
    "fast pipelines": fast_pipelines,
    "robust pipelines": robust_pipelines,
    "core": core,
    "engine": engine,
}
