"""The designs that get seeded faults and coverage counts, each with its testbenches."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pixro.errors import CrashError, InputError, MismatchError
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
from pixro_rtl.datapath.narrow_pipeline import NarrowPipeline
from pixro_tb.array.backend import ArrayTracker, solve_all
from pixro_tb.array.benches import Job, Solve, check_pe, check_tree
from pixro_tb.board import pin_checks
from pixro_tb.board.bench_camera import CameraJob
from pixro_tb.board.broadcast_rig import check_every_kind_of_frame, small_rig
from pixro_tb.core import bus_words, hasty
from pixro_tb.core.backend import run_natively
from pixro_tb.core.exercises import TURNS, Exercise
from pixro_tb.core.pipelines import WrappedPipelines
from pixro_tb.core.scoreboard import check_answer
from pixro_tb.core.tracker import CoreTracker
from pixro_tb.core.verilated import NativeCore
from pixro_tb.runner import COVERAGE, simulate
from pixro_tb.stimuli import HOSTILE, LOOSE_SIGMA, askew, hostile_pair, narrowed, random_core, random_formats

Sources = Mapping[str, str]
Testbench = Callable[[Sources, Path | None], object]
# A core's modules whose logic a subject of pipelines also has.
PIPELINES = r"_(follow|warp|measure|land|pipeline|begin|apex|policy_\w+)$"
_BUS_BENCHES = ("bench_registers", "bench_protocol", "bench_tracking")


@dataclass(frozen=True)
class Subject:
    """A bench takes the Verilog and where to write its coverage. Another target answers for the `foreign` modules."""

    sources: Sources
    benches: Sequence[Testbench]
    foreign: str = "$^"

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


def _pe_benches(job: Job) -> list[Testbench]:
    def bench(kind: str, files: Sources, data: Path | None) -> object:
        return check_pe(job, kind, "verilator", sources=files, coverage=data)

    return [partial(bench, kind) for kind in job.design.shapes]


def _array(size: int, settings: Settings, solves: list[Solve], **options: Any) -> Subject:
    """On a random table, so that it has every mode and overflows."""
    wide = shipped_formats("wide")
    formats = random_formats(program_for(size, size, settings), wide, seed=0, spread=2)
    # As drawn, these would overflow in every PE on every input, and so hide the others' flags.
    formats = formats.updated({signal: wide[signal] for signal in ("series_slope", "sherman_morrison")})
    job = Job(size, settings, formats, **options)
    benches: list[Testbench] = [
        lambda files, data: solve_all(solves, formats, sources=files, coverage=data, **options),
        *_pe_benches(job),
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


def _track_bench(job: Job, degrees: float = 1, **optics: Any) -> Testbench:
    """Through a flash, a gap, dimmed frames, two cuts, a zeroing, and predicted turns if the method takes them."""
    exposure, size = np.repeat([1, 50, 1, 0.55], [4, 1, 7, 4]), job.size
    film = render_sequence(16, size=size, degrees=degrees, noise=0.004, exposure=exposure, **optics)
    # Only squares this large keep their steepest edges through the smoothing.
    shades = np.random.default_rng(0).choice(np.array([1, 20, 230, 249], np.uint8), (size // 4, size // 4))
    squares = shades.repeat(4, axis=0).repeat(4, axis=1)
    cuts = [*(np.roll(squares, shift, axis=0) for shift in range(3)), *render_sequence(3, size=size, seed=2).frames]
    first, frames = film.frames[0], [*film.frames[1:8], *film.frames[10:], *cuts]
    turns = TURNS if job.settings.method.takes_turns else {}

    def track(files: Sources, _: Path | None) -> None:
        with closing(ArrayTracker(job, first, film.camera, True, "verilator", files)) as array:
            for number, frame in enumerate(frames):
                array.track(frame, 3 if number == 7 else 1, number == len(frames) - 1, turns.get(number))

    return track


def tracking_array() -> Subject:
    """2x2 PEs that take a frame at once."""
    settings = Settings.preset("robust", iterations=4, sigma_reg=LOOSE_SIGMA)
    job = Job(8, settings, shipped_formats("wide"), fold=4, interface="frame", keyframes=True)
    beyond_the_window = _track_bench(replace(job, settings=replace(settings, window=2)), degrees=12)
    return Subject(verilog_of(job.design), [_track_bench(job), beyond_the_window, *_pe_benches(job)])


def lean_array() -> Subject:
    """4x4 engines that track, each with several blocks."""
    settings = Settings.preset("lean", block=4, iterations=2)
    job = Job(32, settings, narrowed(settings.method.formats("lean")), fold=8, keyframes=True)
    return Subject(verilog_of(job.design), [_track_bench(job, distortion="fisheye", shutter=0.7, fov=70)])


def _pipelines(units: Mapping[str, Datapath], intervals: Mapping[str, int], **options: Any) -> Subject:
    wrapped = WrappedPipelines.of(units, intervals, directed=True, **options)
    return Subject(wrapped.sources, [lambda files, data: replace(wrapped, sources=files).check(coverage=data)])


def fast_pipelines() -> Subject:
    """Those of the 128x128 `fast` core."""
    core = CoreParameters(128, 128, method_from("fast"), shipped_formats("fast"))
    intervals = {"ascend": core.node_interval, "descend": core.node_interval, "apex": 3}
    return _pipelines(core.datapaths, intervals, frugal=core.frugal_units)


def _random_pipelines(preset: str) -> Subject:
    """Those of a core and of any keyframe policy, at an interval of 3, on a random table, which has every mode."""
    core = CoreParameters(128, 128, method_from(preset), shipped_formats(preset), 3)
    core = replace(core, formats=random_formats(core.program, core.formats, seed=0, spread=2))
    # A word that saturates on every input hides all the logic before it.
    operations = [each for unit in core.datapaths.values() for each in unit.operations if each.may_overflow]
    stuck = {each.node.signal.name for each in operations if each.range[0] == each.range[1]}
    core = replace(core, formats=core.formats.updated({name: shipped_formats(preset)[name] for name in stuck}))
    nodes = dict.fromkeys(("ascend", "descend"), core.node_interval)
    policy = core.policy_units if core.tracks else {}
    units = core.datapaths | {name: unit for name, unit in policy.items() if unit.inputs}
    return _pipelines(units, dict.fromkeys(units, core.interval) | nodes, frugal=core.frugal_units)


def _bus_benches(parameters: CoreParameters, settings: Settings, *modules: str) -> list[Testbench]:
    width, height = parameters.video_size
    job = parameters, settings, render_pairs(1, size=width, height=height, degrees=3)[0]

    def bench(module: str, files: Sources, data: Path | None) -> None:
        level = "-O0" if data else "-O1"  # the counters make it slow to optimise
        simulate(files, CORE, f"pixro_tb.core.{module}", job=job, coverage=data, optimisation=level)

    return [partial(bench, module) for module in modules]


def _core(preset: str, width: int, height: int, foreign: str) -> Subject:
    """With odd sides, so that its tree has nodes with missing children."""
    parameters = CoreParameters(width, height, method_from(preset), shipped_formats("wide"))
    settings = Settings.preset(preset, iterations=4, sigma_reg=LOOSE_SIGMA)
    (scene,) = render_pairs(1, size=width, height=height, degrees=3)
    pairs = [askew(pair) for pair in (scene, *(hostile_pair(kind, width, height) for kind in HOSTILE))]
    counts = max(7, settings.method.iterations), settings.method.fewest_iterations
    runs = [(pair, replace(settings, iterations=n), Control.ESTIMATES) for pair in pairs for n in counts]
    video = render_sequence(14, size=width, height=height, degrees=1, noise=0.004)
    first, *later = video.frames

    def solves(files: Sources, data: Path | None) -> None:
        if data is None:  # the C++ driver writes no coverage
            answers = run_natively(parameters, runs, NativeCore(parameters, files))
            for run, answer in zip(runs, answers, strict=True):
                check_answer(parameters, run, answer)

    def track(files: Sources, data: Path | None) -> None:
        """It finds in a second most of what `bench_tracking` finds in a minute."""
        if data is None and parameters.tracks:
            follower = CoreTracker(NativeCore(parameters, files), parameters, first, video.camera, settings, True)
            for number, frame in enumerate(later):
                follower.track(np.full_like(frame, 255) if number == 5 else frame, gap=1 + (number == 8))

    buses = _bus_benches(parameters, settings, *_BUS_BENCHES[: 2 + parameters.tracks])
    return Subject(bus_words.sources(parameters), [solves, track, *buses], foreign)


def engine() -> Subject:
    """A `lean` core that crops and bins, on three levels whose last blocks are cut short. Its table has every mode."""
    settings, binning = Settings.preset("lean", iterations=2), Binning(Video(255, 205), 83, 67, 3, left=2, top=1)
    parameters = CoreParameters.of(binning.width, binning.height, settings, settings.method.formats("lean"), 3, binning)
    parameters = random_core(parameters, seed=0, spread=0)
    parameters = replace(parameters, formats=narrowed(parameters.formats))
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

    return Subject(bus_words.sources(parameters), [bench], rf"^(?!.*_(engine|binner))|{PIPELINES}")


def engine_pipelines() -> Subject:
    """Those at the pixels of a 160x120 `lean` core."""
    settings = Settings.preset("lean")
    design = CoreParameters.of(160, 120, settings, settings.method.formats("lean")).engine
    return _pipelines(design.pipelines, {"measure": design.interval}, kind=NarrowPipeline)


def lean_core() -> Subject:
    """What lies around the engine: the buses, the prefilter, the track's bookkeeping and the calibration's loading."""
    settings = Settings.preset(Path(hasty.__file__), iterations=3)
    binning = Binning(Video(35, 25), 16, 11, 2, left=1, top=2)
    parameters = CoreParameters.of(binning.width, binning.height, settings, settings.method.formats("lean"), 3, binning)
    work = Exercise(parameters, settings, {})

    def natively(files: Sources, _: Path | None) -> None:
        core = NativeCore(parameters, files)
        for kind in ("scene", "noise", "black"):
            work.solve(core, work.pair(kind))
        list(work.track(core))
        work.keep_up(NativeCore(parameters, files), 30, period=100_000)

    buses = _bus_benches(parameters, settings, *_BUS_BENCHES, "bench_engine")
    return Subject(bus_words.sources(parameters), [natively, *buses], "_(engine|binner)")


def _through_pins(check: Callable[[Sources], object]) -> Testbench:
    """To a host, a faulty board looks like a bad cable or another bitstream."""

    def bench(files: Sources, _: Path | None) -> None:
        try:
            check(files)
        except (AssertionError, CrashError, InputError) as error:
            raise MismatchError(f"board: {error}") from error

    return bench


def board() -> Subject:
    """All that a board has beside its core: the camera's front end and set-up, the link and the registers.

    The CRCs are Amaranth's, and their many gates would crowd out the rest.
    """

    def checks(files: Sources) -> None:
        for check in pin_checks.CHECKS:
            check(pin_checks.switched_on(files))

    alone = CameraJob(pin_checks.DESIGN, pin_checks.PARAMETERS, Settings.preset("robust"), 137_306)
    return Subject(pin_checks.DESIGN.verilog(), [_through_pins(checks), _through_pins(alone.run)], "_crc$")


def compact_tracker() -> Subject:
    """With the flash that it boots from."""
    return Subject(small_rig().design.verilog(), [_through_pins(check_every_kind_of_frame)], "^(?!.*_(tracker|flash))")


_TRACKING = "_(policy|tracking|prefilter)"
TARGETS: dict[str, Callable[[], Subject]] = {
    "array": array,
    "folded array": folded_array,
    "tracking array": tracking_array,
    "fast pipelines": fast_pipelines,
    "robust pipelines": partial(_random_pipelines, "robust"),
    "local pipelines": partial(_random_pipelines, "local"),
    "core": partial(_core, "robust", 37, 19, f"{_TRACKING}|{PIPELINES}"),
    "tracking core": partial(_core, "robust", 37, 19, rf"^(?!.*{_TRACKING})|{PIPELINES}"),
    "local core": partial(_core, "local", 21, 13, f"_store|{PIPELINES}"),
    "engine": engine,
    "engine pipelines": engine_pipelines,
    "lean core": lean_core,
    "lean array": lean_array,
    "board": board,
    "compact tracker": compact_tracker,
}
