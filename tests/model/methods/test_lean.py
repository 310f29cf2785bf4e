"""The `lean` method in fixed point: its kernels against plain arithmetic, and its solves against float."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import correlate
from scipy.spatial.transform import Rotation

from pixro import reference
from pixro.backends import Solver
from pixro.errors import InputError
from pixro.explore.cost import tracked_products
from pixro.fixed.compiled import CompiledEngine
from pixro.fixed.oracle import ApyEngine, FxpEngine
from pixro.fixed.plain import PlainEngine
from pixro.methods.lean import lens, stages
from pixro.optics.distortion import LENSES
from pixro.optics.pinhole import Camera
from pixro.pe.machine import Machine
from pixro.pe.model import fastest_engine, solve
from pixro.pe.program import program_for, track_program_for
from pixro.problem import Pair, angle_between, normalised_error
from pixro.scenes.rendering import render_pairs, render_sequence
from pixro.schedule.steps import Run
from pixro.settings import Settings
from pixro_tb.stimuli import HOSTILE, hostile_pair, random_formats

LEAN, TREE = Settings.preset("lean"), Settings.preset("lean-tree")
FORMATS = LEAN.method.formats("lean")
FOCALS = {"pinhole": 138, "radtan": 110, "fisheye": 62}  # at 160x120; the fisheye's corners are past 90°


def camera_of(name):
    return Camera(160, 120, FOCALS[name], FOCALS[name] * 1.01, 81.2, 57.9).behind(LENSES[name])


def loaded(pair, engine=None, formats=FORMATS, program=program_for, settings=LEAN):
    machine = Machine(program(pair.camera.width, pair.camera.height, settings), formats, engine or fastest_engine())
    machine.load(pair, settings)
    return machine


def real(machine, register, level):
    """As rows x columns x words."""
    lsbs = [format.lsb for format in machine.program.register_formats(register, machine.formats)]
    topology = machine.topology
    return (machine.register(register)[topology.level(level)] * lsbs).reshape(*topology.shapes[level], -1)


def swept(pair, **options):
    """After a tracker's single sweep from `pair.start`, on frames taken as already smoothed."""
    machine = loaded(pair, program=track_program_for, **options)
    machine.write_everywhere("exposure", np.array([FORMATS["gain"].encode(1.0), 1 << 12]))
    machine.run(machine.program.keyframe)
    machine.run(machine.program.ascent)
    return machine


def state(machine):
    return {name: machine.register(name).tolist() for name in machine.program.layout}, machine.saturations()


@pytest.mark.parametrize(
    "shapes",
    [[(83, 67, 8), (41, 33, 8), (20, 16, 4)], [(155, 70, 8), (38, 17, 8), (19, 8, 4)]],
    ids=["all", "skipping"],
)
def test_the_pyramid_is_the_filtered_mean_rounded_to_even(shapes):
    pair = hostile_pair("noise", *shapes[0][:2])
    machine = loaded(pair)
    machine.iterate()
    levels, image = stages.pyramid(*shapes[0]), pair.frame_b.astype(float)
    assert [(level.width, level.height, level.side) for level in levels] == shapes
    for level in levels:
        side = len(image) // level.height
        bins = image[: side * level.height, : side * level.width].reshape(level.height, side, -1, side)
        image = np.rint(correlate(np.rint(bins.mean(axis=(1, 3))), np.outer([1, 2, 1], [1, 2, 1]) / 16, mode="nearest"))
        assert np.array_equal(256 * real(machine, "frame_b", level.index)[: level.height, : level.width, 0], image)


@pytest.mark.parametrize("name", FOCALS)
def test_the_lens_table_is_within_a_twentieth_of_a_pixel(name, monkeypatch):
    camera = camera_of(name)
    pixels = np.random.default_rng(0).uniform(0, (159, 119), (2000, 2))

    def error(table):
        return np.linalg.norm(table.project(camera.rays(pixels)) - pixels, axis=1).mean()

    assert error(lens.lens_table(camera)) < 0.05
    monkeypatch.setattr(lens, "KNOT_GRAIN", 2.0**-50)
    assert (error(lens.lens_table.__wrapped__(camera)) < 1e-9) == (name == "pinhole"), "exact but for its words"


@pytest.mark.parametrize("name", FOCALS)
@pytest.mark.parametrize(("degrees", "bound"), [(0, 0.004), (1, 0.02), (10, 0.06)])
def test_each_pixel_lands_where_the_lens_takes_it(name, degrees, bound):
    camera, gray = camera_of(name), np.full((120, 160), 99, np.uint8)
    turn = np.radians(degrees) * np.array([0.48, -0.6, 0.64])
    machine = swept(Pair(gray, gray, camera, start=turn))
    pixels = np.indices(gray.shape)[::-1].transpose(1, 2, 0).astype(float)
    expected = camera.project(camera.rays(pixels) @ Rotation.from_rotvec(turn).as_matrix().T)
    valid = real(machine, "valid", 0)[..., 0] > 0
    errors = (pixels + real(machine, "reach", 0) + real(machine, "blend", 0) - expected)[valid]
    assert valid.mean() > 0.7 and not machine.saturations()
    assert np.sqrt(np.mean(errors**2)) < bound and np.abs(errors.mean(axis=0)).max() < bound / 4


def test_a_blocks_sums_are_exact_where_blocks_do_not_divide_the_frame():
    a, b = np.random.default_rng(0).integers(0, 256, (2, 37, 43), np.uint8)
    machine = swept(Pair(a, b, Camera.from_fov(43, 37)))
    usable = np.pad(a[1:-1, 1:-1] < 256 * stages.CLIPPED, 1)
    gy, gx = np.gradient(a / 256) * usable
    sx, sy = np.clip([gx, gy], -float(stages.STEEPEST), float(stages.STEEPEST))
    terms = [sx * gx, sx * gy + sy * gx, sy * gy, sx * a / 256, sy * a / 256, gx, gy, abs(gx) + abs(gy)]
    terms = np.pad([*terms, usable * (a / 256), usable], [(0, 0), (0, 3), (0, 5)])
    assert np.array_equal(
        real(machine, "key_sums", 3), terms.reshape(-1, 5, 8, 6, 8).sum(axis=(2, 4)).transpose(1, 2, 0)
    )


@pytest.mark.parametrize("oracle", [ApyEngine, pytest.param(FxpEngine, marks=pytest.mark.deep)])
def test_a_sweep_is_the_same_in_another_librarys_arithmetic(oracle):
    pair = render_pairs(1, size=13, height=9, degrees=3, distortion="fisheye", shutter=0.8)[0]
    pair = replace(pair, start=pair.truth / 2)
    expected = state(swept(pair, engine=PlainEngine()))
    assert state(swept(pair, engine=oracle())) == expected and np.any(expected[0]["step"])


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(HOSTILE)))
def test_engines_agree_on_a_sweep_with_random_tables_and_hostile_frames(seed, kind):
    pair = hostile_pair(kind, 19, 10, seed)
    loaded_by_the_host = {name: FORMATS[name] for name in ("lens_ray", "lens_knot", "block_jacobian")}
    formats = random_formats(program_for(19, 10, LEAN), FORMATS, seed).updated(loaded_by_the_host)
    plain, *others = (swept(pair, engine=make(), formats=formats) for make in (PlainEngine, CompiledEngine, ApyEngine))
    assert all(state(other) == state(plain) for other in others)


@pytest.mark.parametrize("settings", [LEAN, TREE], ids=["lean", "lean-tree"])
@pytest.mark.parametrize("oracle", [PlainEngine, pytest.param(ApyEngine, marks=pytest.mark.deep)])
def test_engines_agree_on_a_whole_solve(oracle, settings):
    pair = render_pairs(1, size=45, height=34, degrees=12, shutter=0.5)[0]
    machines = [loaded(pair, engine, settings=settings) for engine in (oracle(), CompiledEngine(threads=2))]
    for machine in machines * 2:
        machine.iterate()
    assert state(machines[0]) == state(machines[1])


@pytest.mark.parametrize(("width", "height", "block"), [(128, 128, 8), (131, 77, 4), (67, 130, 16), (155, 47, 8)])
@pytest.mark.parametrize("preset", ["lean", "lean-tree"])
def test_any_size_and_block_follows_the_float_reference(preset, width, height, block):
    settings = Settings.preset(preset, block=block, iterations=12)  # so that the scale, and with it the belief, settles
    (pair,) = render_pairs(1, size=width, height=height, fov=60 * min(width / height, 1), degrees=4, exposure=0.8)
    fixed, floating = solve(pair, settings), reference.solve(pair, settings)
    assert normalised_error(fixed.rotvec, pair.truth) < 0.005 and not fixed.saturations
    assert angle_between(fixed.final.rotvec, floating.final.rotvec).max() < 0.001 * np.linalg.norm(pair.truth)
    np.testing.assert_allclose(np.diag(fixed.covariance), np.diag(floating.covariance), rtol=0.03)
    assert pickle.loads(pickle.dumps(settings)).method is settings.method


@pytest.mark.parametrize("run", [solve, reference.solve], ids=["fixed", "float"])
def test_the_blocks_of_the_tree_part_from_the_rigid_answer_only_under_loose_links(run):
    loose = Settings.preset("lean-tree", sigma_reg=1e-2)
    for pair in render_pairs(3, size=64, degrees=2, travel=0.02):
        angle, rigid = np.linalg.norm(pair.truth), run(pair, LEAN).final.rotvec
        tight, free = (angle_between(run(pair, settings).final.rotvec, rigid[0]) / angle for settings in (TREE, loose))
        assert len(rigid) == 1 and len(tight) == 64 + 16 + 4 + 1
        assert tight.max() < 0.002 and free[:64].std() > 0.01


@pytest.mark.parametrize("sigmas", [{"sigma_reg": 1.0}, {"sigma_data": 1e-3, "sigma_prior": 0.04}])
def test_rigid_links_leave_only_the_ratio_of_the_other_sigmas(sigmas):
    (pair,), settings = render_pairs(1, size=48), Settings.preset("lean", **sigmas)
    usual, other = solve(pair, LEAN), solve(pair, settings)
    assert np.array_equal(usual.final.raw, other.final.raw)
    np.testing.assert_allclose(other.covariance, usual.covariance * (settings.sigma_data / LEAN.sigma_data) ** 2)


@pytest.mark.parametrize("settings", [LEAN, TREE], ids=["lean", "lean-tree"])
def test_a_long_lens_falls_back_to_the_wide_table(settings):
    (pair,) = render_pairs(1, fov=6, degrees=0.15)
    solved = Solver("fixed", settings).run(pair)
    assert solved.formats.widened and solved.status == "ok"
    assert normalised_error(solved.solution.rotvec, pair.truth) < 0.05


@pytest.mark.parametrize("line", ["rigid = False", "writer = LeanTree.writer"])
def test_a_users_file_cannot_change_the_links(line, tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(f"from pixro.methods.lean import Lean, LeanTree\nclass Mine(Lean):\n    {line}\n")
    with pytest.raises(InputError, match=f"{line.split()[0]} is not for a user's method"):
        Settings.preset(path)


def test_the_smallest_frames_run_or_are_refused():
    for width, height in ((3, 2), (2, 9), (5, 5)):
        assert np.isfinite(solve(hostile_pair("noise", width, height), LEAN).rotvec).all()
    with pytest.raises(InputError, match="need frames larger than 2x2"):
        solve(hostile_pair("noise", 2, 2), LEAN)


@pytest.mark.parametrize("option", [{"window": 9}, {"gradient": "warped"}, {"subset": 0.5}])
def test_options_that_blocks_would_ignore_are_refused(option):
    with pytest.raises(InputError, match=f"{next(iter(option))} is for a variable at each pixel"):
        Settings.preset("lean", **option)


def test_faint_texture_behind_a_long_lens_keeps_its_bits():
    (pair,) = render_pairs(1, fov=20)
    faint = replace(pair, frame_a=pair.frame_a // 16 + 100, frame_b=pair.frame_b // 16 + 100)
    assert angle_between(solve(faint, LEAN).rotvec, reference.solve(faint, LEAN).rotvec) < 0.002 * np.radians(1)


def test_the_search_finds_a_turn_that_rest_alone_does_not_reach(monkeypatch):
    pairs = render_pairs(20, degrees=22, fov=50, seed=1)

    def found():
        return sum(normalised_error(solve(pair, LEAN).rotvec, pair.truth) < 0.002 for pair in pairs)

    with_starts = found()
    monkeypatch.setattr(stages, "WIDEST_START", 0)
    assert with_starts >= 12 and found() <= 6, "brick and gravel repeat too finely for any start"


def test_a_tracked_frame_takes_at_most_twelve_products_of_18_bits_a_pixel():
    for width, height in ((128, 128), (160, 120), (160, 90)):
        program = track_program_for(width, height, LEAN)
        assert 6 < tracked_products(program, FORMATS) <= 12
        # The apex runs once a sweep, so it may take its wider words in pieces. Each piece is counted above.
        runs = (step for step in program.steps if isinstance(step, Run))
        paths = [program.bind(FORMATS)[run.kernel.name] for run in runs if run.levels[0] < program.topology.levels - 1]
        operands = [path.operations[node] for path in paths for nodes in path.products for node in nodes]
        assert operands and not {op.label for op in operands if op.format.width + (not op.format.signed) > 18}


@pytest.mark.parametrize(("settings", "shutter"), [(LEAN, 0), (LEAN, 0.8), (TREE, 0.8)])
def test_a_track_decides_as_float_does_through_a_flash_and_a_gap(settings, shutter):
    scene = {"size": 64, "degrees": 0.4, "noise": 0.005, "seed": 1}  # in which no step lies just at STEP_LIMIT
    film = render_sequence(24, **scene, shutter=shutter, exposure=[1] * 9 + [0] + [1] * 14)
    kept, tracks = [*range(15), *range(17, 24)], []
    for backend in ("fixed", "float"):
        tracker = Solver(backend, settings).tracker(film.frames[0], film.camera, estimates=False)
        tracks.append([tracker.track(film.frames[at], gap) for at, gap in zip(kept[1:], np.diff(kept), strict=True)])
    fixed, floating = ([(r.full, r.on_previous, r.lost, r.keyframe, r.guessed) for r in track] for track in tracks)
    assert fixed == floating and [result.lost for result in tracks[0]].count(True) == 1
    fixed, floating = (Rotation.from_quat([result.attitude for result in track]) for track in tracks)
    assert np.degrees((fixed * floating.inv()).magnitude()).max() < 0.02
    assert np.degrees((fixed[-1] * film.attitudes[-1].inv()).magnitude()) < 0.1


@pytest.mark.parametrize("backend", ["fixed", "float"])
def test_a_track_never_keeps_a_turn_that_the_policys_words_would_cut_short(backend, waves):
    camera, step = Camera.from_fov(96, 96, 100), np.radians([0, 33, 0])
    first, second = waves.film8(camera=camera, step=step)
    tracked = Solver(backend, LEAN).tracker(first, camera, estimates=False).track(second, turn=step)
    assert angle_between(tracked.solution.rotvec, step) < 0.01, "the match itself is right"
    assert tracked.lost
