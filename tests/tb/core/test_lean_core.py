"""The core with an engine against the model. The helpers raise MismatchError at any word or flag that differs."""

import shutil
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from amaranth.hdl import Fragment

from pixro.errors import InputError
from pixro.fixed.format import Format
from pixro.io.frames.preparation import Lens
from pixro.io.frames.sources import open_source
from pixro.optics.binning import Binning, Video
from pixro.scenes.rendering import render_pairs, render_sequence
from pixro.settings import Settings
from pixro_rtl.core.core_verilog import TOP
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import Control, Status, register_values
from pixro_rtl.core.top import CoreTop
from pixro_tb.core import backend
from pixro_tb.core.bus_words import saturated_parts, sources
from pixro_tb.core.exercises import Exercise
from pixro_tb.core.scoreboard import check_answer
from pixro_tb.core.tracker import CoreTracker
from pixro_tb.core.verilated import NativeCore
from pixro_tb.runner import simulate
from pixro_tb.stimuli import HOSTILE, random_core

pytestmark = pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")
deep = pytest.mark.deep
needs_icarus = pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog is not installed")
LEAN = Settings.preset("lean")
RAW = {"distortion": "fisheye", "shutter": 0.7, "fov": 90}
CLOCK, CAMERA_RATE = 100_000_000, 120


def exercise(width, height, video=None, optics=RAW, interval=None, preset="lean", **changes):
    """`video` is its size, and then the factor and the crop's corner."""
    settings = Settings.preset(preset, **changes)
    binning = video and Binning.of(Video(*video[:2]), width, height, *video[2:])
    parameters = CoreParameters.of(width, height, settings, settings.method.formats("lean"), interval, binning)
    return Exercise(parameters, settings, optics)


def vga():
    return exercise(160, 120, (640, 480), RAW | {"fov": 100})


def shared_sequence(panoramas, count, size):
    if not panoramas:
        film = render_sequence(count, size=size, degrees=0.15, noise=0.01)
        return list(film.frames), film.camera
    source = open_source(panoramas.parent / "sequences/lebombo/frames.txt")
    frames, cameras = zip(*(Lens(fov=60, size=size).frame(f.image, f.name) for f in islice(source, count)), strict=True)
    return list(frames), cameras[0]


def in_icarus(work, camera, frames, turns=None):
    job = (work.parameters, work.settings, camera, frames, turns or {})
    return simulate(sources(work.parameters), TOP, "pixro_tb.core.bench_video", "icarus", job)


def test_pairs_and_an_eventful_track_of_cropped_and_binned_video(tally):
    work = exercise(21, 17, (67, 55, 3, 1, 3))
    core = NativeCore(work.parameters)
    for kind in ("scene", "noise", "black"):
        assert (Status.NO_TEXTURE in work.solve(core, work.pair(kind)).result.status) == (kind == "black")
    track = list(work.track(core))
    for flag in ("full", "on_previous", "lost", "keyframe", "guessed"):
        assert 0 < sum(getattr(result, flag) for result in track) < len(track), flag
    tally("words, core", sum(result.solution.words_compared for result in track))


@deep
@pytest.mark.parametrize(
    ("levels", "case"),
    [
        (1, {"width": 4, "height": 4, "optics": {}}),
        (1, {"width": 4, "height": 70, "optics": {"fov": 5}, "video": (9, 71, 1, 5, 0), "interval": 16}),
        (3, {"width": 45, "height": 38, "block": 4, "interval": 7, "video": (227, 190, 5, 2, 0)}),
        (4, {"width": 330, "height": 130, "block": 16, "interval": 4, "optics": {}}),
    ],
)
def test_shapes_blocks_intervals_and_iterations(levels, case):
    work = exercise(**case)
    core = NativeCore(work.parameters)
    assert len(work.parameters.engine.levels) == levels
    for kind in HOSTILE if levels < 4 else ():
        work.solve(core, work.pair(kind))
    assert work.solve(core, work.pair(), iterations=1).cycles < work.solve(core, work.pair(), iterations=7).cycles


@deep
@pytest.mark.parametrize(("seed", "spread", "interval"), [(1, 4, 7), (3, 1, 5), (4, 2, 3)])
def test_random_tables(seed, spread, interval):
    work = exercise(25, 18, interval=interval)
    work = replace(work, parameters=random_core(work.parameters, seed, spread))
    core = NativeCore(work.parameters)
    for kind in ("scene", "noise", "black"):
        work.solve(core, work.pair(kind))
    assert len(list(islice(work.track(core), 3))) == 3


@deep
@pytest.mark.parametrize(("signal", "part"), [("pixel_pull", "pixel"), ("block_trace", "node"), ("step_reach", "apex")])
def test_an_overflow_is_flagged_in_its_part_alone(signal, part):
    work = exercise(12, 9, optics={})
    usual = work.parameters.formats
    formats = usual.updated({signal: replace(usual[signal], width=8)})
    work = replace(work, parameters=replace(work.parameters, formats=formats))
    core = NativeCore(work.parameters)
    assert saturated_parts(work.solve(core, work.pair()).saturation) == [part]
    assert all(part in result.solution.saturations for result in islice(work.track(core), 4))


def test_a_word_too_wide_for_the_store_is_refused():
    work = exercise(12, 9)
    with pytest.raises(InputError, match="kept_slope needs 19"):
        backend.solve(work.pair(), LEAN, work.parameters.formats.updated({"kept_slope": Format.parse("fxp-s19/18")}))


OWN = """
from pixro.methods.lean import Lean, blocks, samples

def examine(pe):
    samples.examine(pe)
    pe["usable"] = 2 * pe["frame_a"] < 1

def linearise(pe):
    blocks.linearise(pe)
    slope = pe.vector("block_jacobian")[1]
    pe["cap"] = (slope * slope).named("robust_weight")

def split(pe, height):
    samples.split(pe, height)

class Mine(Lean):
    kernels = {name: globals()[name] for name in %r}
"""


def own(tmp_path, *kernels):
    (tmp_path / "mine.py").write_text(OWN % (kernels,))
    return exercise(21, 17, preset=tmp_path / "mine.py")


@deep
def test_a_users_kernels_are_followed(tmp_path):
    work, usual = own(tmp_path, "examine", "linearise"), exercise(21, 17, (67, 55, 3, 1, 3))
    ours, theirs = (each.solve(NativeCore(each.parameters), work.pair()).result.words for each in (work, usual))
    assert (ours["precision"] != theirs["precision"]).all()


def test_a_kernel_that_is_built_in_is_refused_by_name(tmp_path):
    work = own(tmp_path, "split")
    with pytest.raises(InputError, match="kernel split built in"):
        backend.solve(work.pair(), work.settings)


def assert_estimates(work, camera, track):
    """Of the data sheet, against the `cycles` register."""
    values = register_values(work.parameters, camera, work.settings)
    top = CoreTop(work.parameters, values)
    Fragment.get(top, None)  # or Amaranth warns that it was never used
    single = [result.solution.cycles for result in track if result.solution.final.iteration == 1]
    assert top.estimated_tracking_cycles() == pytest.approx(min(single), rel=0.02)
    assert top.estimated_cycles(values["iterations"]) == pytest.approx(track[0].solution.cycles, rel=0.02)


@deep
def test_a_shared_sequence_and_real_pairs_at_full_size(panoramas, pair_set, tally):
    (first, *frames), camera = shared_sequence(panoramas, 100, 128)
    tracker = backend.tracker(first, camera, LEAN)
    track = [tracker.track(frame) for frame in frames]
    assert any(result.keyframe for result in track) and not any(result.lost for result in track)
    assert_estimates(exercise(128, 128), camera, track)
    pairs = [backend.solve(pair_set(name)[0], LEAN) for name in ("1deg", "5deg", "noisy", "exposure", "mover")]
    tally("words, core", sum(solution.words_compared for solution in (*pairs, *(r.solution for r in track))))


@deep
def test_vga_through_a_fisheye_and_a_rolling_shutter():
    work = vga()
    core, ((first, *frames), camera) = NativeCore(work.parameters), work.film(4, degrees=0.02)
    assert work.solve(core, work.pair()).result.status == Status(0)
    tracker = CoreTracker(core, work.parameters, first, camera, LEAN)
    assert_estimates(work, camera, [tracker.track(frame) for frame in frames])


@deep
def test_vga_at_120_frames_a_second_drops_none_through_full_solves(tally):
    work, period = vga(), CLOCK // CAMERA_RATE
    packets, ends = zip(*work.keep_up(NativeCore(work.parameters), 11, period), strict=True)
    # Each frame's work began when it was whole, or else when the one before was done.
    cycles = [end - max(before, p.frame * period) for p, before, end in zip(packets, (0, *ends), ends, strict=False)]
    full = "".join(".F"[Status.FULL_SOLVE in packet.status] for packet in packets)
    assert "FFFFF" in full and "..." in full, full
    tally("cycles of the slowest 640x480 frame, in a period", max(cycles), of=period)


@deep
@needs_icarus
def test_a_pair_in_icarus():
    work = exercise(8, 6, optics={})
    assert backend.solve(work.pair(), LEAN, simulator="icarus").words_compared


@deep
@needs_icarus
def test_a_shared_sequence_in_icarus(panoramas):
    frames, camera = shared_sequence(panoramas, 5, 32)
    statuses = in_icarus(exercise(32, 32), camera, frames, {4: np.array([0.001, -0.002, 0.0005])})
    assert Status.FULL_SOLVE in statuses[1] and Status.FULL_SOLVE not in statuses[-1]


@deep
@pytest.mark.longest
@needs_icarus
def test_vga_through_a_fisheye_and_a_rolling_shutter_in_icarus():
    work = vga()
    frames, camera = work.film(2, degrees=0.5)
    assert in_icarus(work, camera, frames)[1] == Status.ATTITUDE | Status.KEYFRAME | Status.FULL_SOLVE


@deep
@pytest.mark.parametrize(
    "case",
    [
        {"width": 86, "height": 66, "optics": {}},  # its blocks inherit from two tiers up, and from their own
        {"width": 45, "height": 19, "block": 4, "interval": 5},
    ],
)
def test_with_travel_a_pair_has_the_models_tiles_and_a_track_has_none(case):
    work = exercise(**case, travel=True)
    core = NativeCore(work.parameters)
    for kind in ("noise", "black", "scene"):
        packet = work.solve(core, work.pair(kind)).result
        assert Status.SHIFTS in packet.status and packet.words["tile_flow"].size == 2 * work.parameters.tiles
    (pair,) = render_pairs(1, size=case["width"], height=case["height"], travel=0.2)
    (answer,) = backend.run_natively(work.parameters, [request := (pair, work.settings, Control(0))], core)
    assert check_answer(work.parameters, request, answer) > 9 * work.parameters.tiles
    assert "estimates" not in answer.result.words and np.ptp(answer.result.words["tile_flow"]) > 0
    assert len(list(islice(work.track(core), 3))) == 3
