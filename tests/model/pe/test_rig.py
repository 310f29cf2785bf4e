from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pixro import reference
from pixro.errors import InputError
from pixro.methods.formats import shipped_formats
from pixro.pe.model import solve
from pixro.pe.rig import solve_rig
from pixro.problem import angle_between
from pixro.scenes.rendering import render_pairs
from pixro.settings import Settings


@pytest.fixture(scope="module")
def rig():
    """Two views of unlike sizes, and a mounting under which their rotations are the same motion."""
    first = render_pairs(1, size=64, degrees=2)[0]
    second = render_pairs(1, size=70, height=48, degrees=2, seed=1)[0]
    aligned, _ = Rotation.align_vectors(second.truth, first.truth)
    about_the_motion = Rotation.from_rotvec(2 * second.truth / np.linalg.norm(second.truth))
    return first, second, (about_the_motion * aligned).as_rotvec()


@pytest.mark.parametrize(("preset", "table"), [("fast", "fast"), ("fast", "wide"), ("robust", "robust")])
def test_both_cameras_follow_the_float_rig_through_every_iteration(rig, preset, table):
    settings = Settings.preset(preset)
    record = range(settings.iterations + 1)
    fixed = solve_rig(*rig, settings, shipped_formats(table), record)
    for ours, theirs in zip(fixed, reference.solve_rig(*rig, settings, record), strict=True):
        assert ours.saturations == {} and len(ours.history) == len(record)
        gaps = [
            angle_between(a.rotvec, b.rotvec).mean() / np.radians(2)
            for a, b in zip(ours.history, theirs.history, strict=True)
        ]
        # An early step is only as good as the solve behind it.
        assert max(gaps) < 0.001 + shipped_formats(table)["solve_back"].lsb and gaps[-1] < 0.001
        assert ours.covariance == pytest.approx(theirs.covariance, abs=0.02 * theirs.covariance.max())


def test_a_blind_camera_learns_its_rotation_from_the_other(rig):
    first, second, mounting = rig
    blank = np.zeros_like(second.frame_a)
    settings = Settings.preset("fast")
    _, blind = solve_rig(first, replace(second, frame_a=blank, frame_b=blank), mounting, settings)
    expected = Rotation.from_rotvec(mounting).apply(solve(first, settings).rotvec)
    assert angle_between(blind.rotvec, expected) < 0.005 * np.radians(2)


def test_a_rig_refuses_other_schedules_and_bad_mountings(rig):
    with pytest.raises(InputError, match="sweep schedule"):
        solve_rig(*rig, Settings.preset("paper"))
    for mounting in ([0, 0], [0, np.nan, 0]):
        with pytest.raises(InputError, match="three finite numbers"):
            solve_rig(*rig[:2], mounting, Settings.preset("fast"))
