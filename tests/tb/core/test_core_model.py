"""The core against the model, word for word. The back end raises MismatchError on any difference."""

from dataclasses import replace

import numpy as np
import pytest

from pixro.backends import Solver
from pixro.capabilities import Options
from pixro.diagnosis.assessment import diagnose
from pixro.errors import InputError
from pixro.methods.formats import shipped_formats
from pixro.pe import model
from pixro.pe.program import program_for
from pixro.problem import normalised_error
from pixro.robust import plan_for
from pixro.scenes.rendering import render_pairs
from pixro.settings import Settings
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import Control, Status
from pixro_tb.array import backend as array
from pixro_tb.core import backend as core
from pixro_tb.stimuli import HOSTILE, LOOSE_SIGMA, askew, hostile_pair, random_formats

FAST = Settings.preset("fast")
ROBUST = Settings.preset("robust")
LOCAL = Settings.preset("local")


@pytest.fixture
def assert_same(tally):
    def compare(solution, pair, settings, formats=None):
        expected = model.solve(pair, settings, formats)
        np.testing.assert_array_equal(solution.final.raw, expected.final.raw)
        np.testing.assert_array_equal(solution.covariance, expected.covariance)
        if settings.local:
            np.testing.assert_array_equal(solution.tiles.raw, expected.tiles.raw)
        tally("words, core", solution.words_compared)

    return compare


@pytest.mark.parametrize("count", [3, pytest.param(50, marks=pytest.mark.deep)])
def test_full_size_core_equals_the_model_on_real_pairs(pair_set, count, assert_same):
    errors = []
    for pair in pair_set("1deg")[:count]:
        solution = core.solve(pair, FAST)
        assert_same(solution, pair, FAST)
        errors.append(normalised_error(solution.rotvec, pair.truth))
    assert count < 50 or np.mean(errors) <= 0.008


@pytest.mark.deep
@pytest.mark.parametrize("name", ["1deg", "5deg", "noisy", "exposure", "mover"])
def test_full_size_robust_core_equals_the_model(pair_set, name, assert_same):
    for pair in pair_set(name)[:2]:
        assert_same(core.solve(pair, ROBUST), pair, ROBUST)


@pytest.mark.deep
def test_full_size_local_core_finds_the_models_rotation_and_heading_from_its_tiles_alone(assert_same):
    (room,), (moving,) = render_pairs(1, travel=0.05, heading=(1, 0, 1)), render_pairs(1, mover=True)
    for pair in (room, moving):
        assert_same(core.solve(pair, LOCAL), pair, LOCAL)
    ours, theirs = Solver("core", LOCAL, Options(estimates=False)).run(room), Solver("fixed", LOCAL).run(room)
    passes = LOCAL.iterations + len(plan_for(LOCAL, 128, 128))  # each stage first smooths the frames
    assert ours.solution.flow is None and 1 < ours.solution.cycles / (passes * 128 * 128) < 1.08
    np.testing.assert_array_equal(ours.solution.rotvec, theirs.solution.rotvec)
    np.testing.assert_allclose(ours.solution.heading, np.sqrt([0.5, 0, 0.5]), atol=0.2)


def test_core_equals_the_array_after_every_sweep():
    (pair,) = render_pairs(1, size=16, degrees=4)
    sweeps = range(1, FAST.iterations + 1)
    in_core, in_array = core.solve(pair, FAST, record=sweeps, testbench=True), array.solve(pair, FAST, record=sweeps)
    assert len(in_core.history) == FAST.iterations
    for ours, theirs in zip(in_core.history, in_array.history, strict=True):
        np.testing.assert_array_equal(ours.raw, theirs.raw)


@pytest.mark.parametrize("kind", HOSTILE)
def test_hostile_frames(kind, assert_same):
    pair = hostile_pair(kind, 128, 128)
    solution = core.solve(pair, FAST)
    assert_same(solution, pair, FAST)
    if kind in ("black", "white"):
        assert diagnose(pair, FAST, solution) == "no_texture"


def test_no_two_settings_are_mixed_up(assert_same):
    pair = askew(render_pairs(1)[0])
    assert_same(core.solve(pair, FAST), pair, FAST)


def test_a_frame_costs_little_more_than_a_cycle_for_each_pixel_and_sweep():
    (pair,) = render_pairs(1)
    parameters = CoreParameters.of(128, 128, FAST, shipped_formats("fast"))
    (answer,) = core.run_natively(parameters, [(pair, FAST, Control(0))])
    assert answer.result.status == Status(0)
    assert 1 < answer.cycles / (FAST.iterations * 128 * 128) < 1.08


@pytest.mark.parametrize(
    ("width", "height", "preset", "table", "interval", "seed"),
    [
        (19, 6, "fast", "wide", 2, 0),
        pytest.param(19, 6, "fast", "fast", 2, 0, marks=pytest.mark.deep),
        pytest.param(32, 32, "fast", "fast", 16, 4, marks=pytest.mark.deep),
        pytest.param(4, 4, "fast", "fast", 1, 1, marks=pytest.mark.deep),
        pytest.param(4, 261, "fast", "wide", 1, 2, marks=pytest.mark.deep),
        pytest.param(66, 33, "robust", "robust", 1, 3, marks=pytest.mark.deep),
        pytest.param(41, 33, "local", "local", 1, 5, marks=pytest.mark.deep),
        pytest.param(32, 32, "fast", "wide", 16, 4, marks=pytest.mark.deep),
    ],
)
def test_random_tables_and_shapes(width, height, preset, table, interval, seed, assert_same):
    settings = Settings.preset(preset, **{"sigma_reg": LOOSE_SIGMA} if table == "wide" else {})
    formats = random_formats(program_for(width, height, settings), shipped_formats(table), seed)
    side = max(width, height)
    (scene,) = render_pairs(1, size=side, degrees=3, seed=seed)
    cropped = replace(
        scene,
        frame_a=scene.frame_a[:height, :width].copy(),
        frame_b=scene.frame_b[:height, :width].copy(),
        camera=replace(scene.camera, width=width, height=height),
        start=np.array([0.01, -0.02, 0.03]),
    )
    for pair in (cropped, *(replace(hostile_pair(kind, width, height), camera=cropped.camera) for kind in HOSTILE)):
        for iterations in (3, 5, 9, settings.iterations) if settings.local else (1, 3, settings.iterations):
            shorter = replace(settings, iterations=iterations)
            assert_same(core.solve(pair, shorter, formats, interval=interval), pair, shorter, formats)


@pytest.mark.parametrize(
    ("size", "settings", "cause"),
    [
        (16, Settings.preset("paper"), "lacks the sync schedule"),
        (16, Settings.preset("fast", topology="flat"), "flat topology"),
        (16, Settings.preset("fast", subset=0.5), "lacks the option 'subset'"),
        (16, Settings.preset("fast", iterations=70_000), "at most 65535 iterations"),
        (2, FAST, "sides must be from 4"),
    ],
)
def test_what_the_core_lacks_is_refused(size, settings, cause):
    with pytest.raises(InputError, match=cause):
        core.solve(render_pairs(1, size=size)[0], settings)
