import shutil
from pathlib import Path

import pytest

from pixro.optics.binning import Binning, Video
from pixro.scenes.rendering import render_pairs
from pixro.settings import Settings
from pixro_rtl.core.core_verilog import TOP
from pixro_rtl.core.parameters import CoreParameters
from pixro_tb.core import hasty
from pixro_tb.core.bus_words import sources
from pixro_tb.runner import simulate

needs_icarus = pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog is not installed")
each_bench = pytest.mark.parametrize("bench", ["bench_protocol", "bench_registers"])


def run(width, height, preset, interval, simulator, iterations, bench="bench_protocol", binning=None, **options):
    settings = Settings.preset(preset, iterations=iterations)
    formats = settings.method.formats(settings.method.table)
    parameters = CoreParameters.of(width, height, settings, formats, interval, binning)
    width, height = parameters.video_size
    job = (parameters, settings, render_pairs(1, size=width, height=height, degrees=3)[0])
    simulate(sources(parameters), TOP, f"pixro_tb.core.{bench}", simulator, job, **options)


@each_bench
def test_buses_of_the_fast_core(bench):
    run(16, 16, "fast", 1, "verilator", 2, bench)


@each_bench
def test_buses_of_a_robust_core_with_odd_sides_and_shared_multipliers(bench):
    run(21, 13, "robust", 3, "verilator", 4, bench)


@pytest.mark.deep
@each_bench
def test_buses_of_a_local_core(bench):
    run(21, 13, "local", 2, "verilator", 5, bench)


@pytest.mark.deep
def test_keyframes_and_dropped_frames():
    run(21, 13, "robust", 3, "verilator", 4, "bench_tracking")


@pytest.mark.deep
@pytest.mark.parametrize("bench", ["bench_protocol", "bench_registers", "bench_tracking", "bench_engine"])
def test_buses_of_an_engine_that_crops_and_bins(bench):
    binning = Binning(Video(35, 25), 16, 11, factor=2, left=1, top=2)
    run(16, 11, Path(hasty.__file__), 3, "verilator", 3, bench, binning)


@needs_icarus
def test_core_on_icarus_with_no_unknown_output():
    run(16, 16, "fast", 1, "icarus", 2, testcases=["one_pair_with_no_unknown_output"])


@needs_icarus
@pytest.mark.deep
def test_local_core_on_icarus_with_no_unknown_output():
    run(9, 6, "local", 2, "icarus", 5, testcases=["one_pair_with_no_unknown_output"])


@needs_icarus
@pytest.mark.deep
def test_robust_core_on_icarus_with_no_unknown_output():
    run(9, 6, "robust", 2, "icarus", 4, testcases=["one_pair_with_no_unknown_output"])
    run(9, 6, "robust", 2, "icarus", 4, "bench_tracking", testcases=["a_short_track_with_no_unknown_output"])
