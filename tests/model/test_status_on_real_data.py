"""The rates in docs/measured/status-rates.md. Run with `-m deep -s` to see them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pixro.backends import Solver
from pixro.io.frames.preparation import Lens, load_pair
from pixro.io.pair_tables import read_pairs
from pixro.scenes.rendering import render_pairs
from pixro.settings import Settings

pytestmark = pytest.mark.deep
SETS = ("1deg", "5deg", "exposure", "mover", "noisy", "parallax")
UNTUNED = {
    "1°": {},
    "5°": {"degrees": 5},
    "noise": {"noise": 0.1},
    "exposure": {"exposure": 1.15},
    "mover": {"mover": True},
    "3°, 100° view, 160x120": {"degrees": 3, "fov": 100, "size": 160, "height": 120, "noise": 0.02},
    "2°, 40° view, 64x48": {"degrees": 2, "fov": 40, "size": 64, "height": 48, "noise": 0.01},
}
UNTUNED_ROOMS = {
    "2°, 1 cm": {"degrees": 2, "travel": 0.01},
    "1°, 5 cm": {"travel": 0.05},
    "0.5°, 3 cm forward, 75° view": {"degrees": 0.5, "travel": 0.03, "heading": (0, 0, 1), "fov": 75},
    "1.5°, 8 cm sideways, 75° view": {"degrees": 1.5, "travel": 0.08, "heading": (1, 0, 0), "fov": 75},
    "3°, 15 cm, 100° view": {"degrees": 3, "travel": 0.15, "fov": 100},
    "1°, 4 cm, 45° view": {"travel": 0.04, "fov": 45},
}


def load(table, lens):
    return [load_pair(row.path_a, row.path_b, lens, row.truth) for row in read_pairs(table)]


def judge(name, pairs, preset="robust"):
    """For each pair: whether it is ok, whether it is wrong by over half the motion, and its NEES."""
    solver, rows = Solver("fixed", Settings.preset(preset)), []
    for pair in pairs:
        solved = solver.run(pair)
        if pair.truth is None:
            rows.append((solved.status == "ok", True, np.nan))
            continue
        error = (Rotation.from_rotvec(solved.solution.rotvec).inv() * Rotation.from_rotvec(pair.truth)).as_rotvec()
        wrong = np.linalg.norm(error) > 0.5 * np.linalg.norm(pair.truth)
        rows.append((solved.status == "ok", wrong, error @ np.linalg.solve(solved.covariance, error)))
    results = np.rec.fromrecords(rows, names="ok,wrong,nees")
    show(f"{name}, {preset}", results)
    return results


def show(name, results):
    ok, wrong = results["ok"], results["wrong"]
    print(
        f"{name}: ok are {sum(ok & ~wrong)} of {sum(~wrong)} good and {sum(ok & wrong)} of {sum(wrong)} wrong; "
        f"NEES median {np.median(results['nees']):.1f}, over 11.3 in {sum(results['nees'] > 11.34)}"
    )


def test_under_one_in_a_hundred_trusted_results_is_wrong_and_nine_in_ten_good_ones_are_trusted(shared_data, pair_set):
    plain = pair_set("1deg")
    others = {
        "unrelated": [replace(pair, frame_b=plain[(i + 7) % 50].frame_b, truth=None) for i, pair in enumerate(plain)],
        "TUM": load(shared_data / "tum_fr1_rpy/pairs.csv", Lens(intrinsics="258.65,258.25,159.05,127.40", size=128)),
        "20°": render_pairs(50, degrees=20, seed=20, panoramas=shared_data / "panoramas"),
    }
    results = np.concatenate(
        [judge(name, pair_set(name)) for name in SETS] + [judge(*named) for named in others.items()]
    )
    show("all", results)
    ok, wrong = results["ok"], results["wrong"]
    assert sum(ok) > 400 and np.mean(wrong[ok]) < 0.01
    assert np.mean(ok[~wrong]) >= 0.9


@pytest.mark.parametrize("preset", ["robust", "fast"])
@pytest.mark.parametrize("name", SETS[:-1])
def test_the_covariance_is_calibrated(pair_set, name, preset):
    assert 1 < np.median(judge(name, pair_set(name), preset).nees) < 6


@pytest.mark.parametrize("name", UNTUNED)
def test_pure_rotations_that_were_not_tuned_on(panoramas, name, request):
    if UNTUNED[name].get("fov", 60) > 90:  # on a flat photograph so wide a view has a median NEES of 0.3
        request.getfixturevalue("shared_data")
    results = judge(name, render_pairs(36, seed=7001, panoramas=panoramas, **UNTUNED[name]))
    assert not any(results.ok & results.wrong) and np.mean(results.ok[~results.wrong]) >= 0.9
    # A frame over 128 pixels wide is reduced more, and its covariance errs on the large side.
    assert (1 if UNTUNED[name].get("size", 128) <= 128 else 0.4) < np.median(results.nees) < 6


def test_rooms_that_were_not_tuned_on(shared_data):
    scenes = {"panoramas": shared_data / "panoramas", "part": "odd", "noise": 0.005}
    rooms = {
        name: judge(name, render_pairs(27, seed=7100 + index, **scenes, **room))
        for index, (name, room) in enumerate(UNTUNED_ROOMS.items())
    }
    results = np.concatenate(list(rooms.values()))
    show("all", results)
    ok, wrong = results["ok"], results["wrong"]
    # Travel past a flat wall looks like a turn, so some wrong results pass.
    assert np.mean(ok[wrong]) < 0.15
    assert np.mean(rooms["2°, 1 cm"].ok) >= 0.9
    assert 1 < np.median(results["nees"]) < 6
