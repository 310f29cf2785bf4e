import warnings
from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pixro.errors import InputError, Notice
from pixro.io.poses.trajectory import Truth
from pixro.io.poses.truth_fit import TruthFit
from pixro.io.times import Clock

TIMES = 1_700_000_000 + np.arange(8) / 16
POSES = Rotation.from_rotvec([0.4, -0.7, 0.9]) * Rotation.from_rotvec(np.cumsum(np.eye(3)[np.arange(8) % 3], 0) / 50)
STEPS = (POSES[1:].inv() * POSES[:-1]).as_rotvec()
MOUNT = Rotation.from_rotvec([0.3, 1.2, -0.5])


def write(path, header, row, poses=POSES):
    lines = [header]
    for index, (time, pose) in enumerate(zip(TIMES, poses, strict=True)):
        values = dict(zip("xyzw", pose.as_quat().tolist(), strict=True))
        matrix = " ".join(f"{value:e}" for value in np.column_stack([pose.as_matrix(), [1, 2, 3]]).ravel())
        nsec = 62_500_000 * index
        lines.append(row.format(t=time, ns=int(TIMES[0]) * 10**9 + nsec, nsec=nsec, n=index, matrix=matrix, **values))
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


@pytest.mark.filterwarnings("ignore::pixro.errors.Notice")
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", "{t} 1 2 3 {x} {y} {z} {w}"),
        ("# t x y z qw qx qy qz", "{t} 1 2 3 {w} {x} {y} {z}"),
        ("#time [ns], p_x [m], p_y, p_z, q_WB_w [], q_WB_x [], q_WB_y [], q_WB_z []", "{ns},1,2,3,{w},{x},{y},{z}"),
        ("Time;X;Y;Z;Quat W;Quat X;Quat Y;Quat Z", "{t};1;2;3;{w};{x};{y};{z}"),
        ("t x y z w x y z", "{t} 1 2 3 {w} {x} {y} {z}"),
        ("t x y z x y z w", "{t} 1 2 3 {x} {y} {z} {w}"),
        ("t,q0,q1,q2,q3,x,y,z", "{t},{w},{x},{y},{z},1,2,3"),
        ("t,q[0],q[1],q[2],q[3]", "{t},{w},{x},{y},{z}"),
        ("t,q1,q2,q3,q4", "{t},{x},{y},{z},{w}"),
        ("t qr qi qj qk", "{t} {w} {x} {y} {z}"),
        ("id,qz,timestamp,qw,qy,qx", "{n},{z},{t},{w},{y},{x}"),
        ("# The format is: time tx ty tz qw qx qy qz", "{t} 1 2 3 {w} {x} {y} {z}"),
        ("# time, position, quaternion (wxyz)", "{t} 1 2 3 {w} {x} {y} {z}"),
        ("# time, position, quaternion (w, x, y, z)", "{t} 1 2 3 {w} {x} {y} {z}"),
        ("sec,nsec,x,y,z,qx,qy,qz,qw", "1700000000,{nsec},1,2,3,{x},{y},{z},{w}"),
        (
            "%time,field.header.stamp,field.header.frame_id," + ",".join(f"field.orientation.{c}" for c in "xyzw"),
            "5{n},{ns},map,{x},{y},{z},{w}",
        ),
        ("", "{ns},1,2,3,{w},{x},{y},{z},0,0,0,0,0,0,0,0,0"),
        ("", "{t} {matrix}"),
        ("", "{matrix}"),
        ("", "{matrix} 0 0 0 1"),
    ],
)
def test_every_layout_gives_the_same_steps(tmp_path, header, row):
    truth = Truth(write(tmp_path / "truth.txt", header, row), Clock(lambda: TIMES, "s"))
    assert np.array([truth.between(*times) for times in pairwise(TIMES)]) == pytest.approx(STEPS, abs=1e-6)


def test_a_truth_counts_in_the_unit_of_the_frames(tmp_path):
    path = write(tmp_path / "truth.txt", "", "{n} 1 2 3 {x} {y} {z} {w}")
    with pytest.warns(Notice, match="milliseconds"):
        assert Truth(path, Clock(lambda: [0, 0.002, 0.004], "ms")).times[-1] == 0.007


@pytest.mark.parametrize(
    ("row", "clock", "cause"),
    [
        ("{matrix}", Clock(lambda: TIMES[:5]), "its 8 poses are matched with the frames, but there are 5"),
        ("{matrix}", Clock(lambda: TIMES[:2], "s", [3, 8]), "count up to 8"),
        ("{t} 1 2 3 {x} {y} {z} {w} 0 0 0 0", None, "line 2: its values are no pose matrix"),
        ("{t} 1 2 3", None, "4 values.*no header names"),
        ("1.7E+09 1 2 3 {x} {y} {z} {w}", None, "rounded"),
    ],
)
def test_refusals(tmp_path, row, clock, cause):
    with pytest.raises(InputError, match=cause):
        Truth(write(tmp_path / "truth.txt", "", row), clock)


@pytest.mark.parametrize(
    ("row", "poses", "applied", "known", "said"),
    [
        ("{x} {y} {z} {w}", POSES, None, MOUNT, None),
        ("{x} {y} {z} {w}", POSES * MOUNT.inv(), MOUNT, MOUNT, None),
        ("{x} {y} {z} {w}", Rotation.random(8, 1), None, MOUNT, None),
        ("{w} {x} {y} {z}", POSES, None, None, "with w first"),
        ("{x} {y} {z} {w}", POSES.inv(), None, None, "world-to-camera"),
        ("{x} {y} {z} {w}", POSES * MOUNT.inv(), None, MOUNT, "give --truth-frame body"),
        ("{w} {x} {y} {z}", POSES * MOUNT.inv(), None, MOUNT, "give --truth-frame body; and with w first"),
        ("{x} {y} {z} {w}", POSES, MOUNT, MOUNT, "leave out --truth-frame body"),
        ("{x} {y} {z} {w}", POSES * MOUNT.inv(), None, None, "axes turned by 76 degrees"),
    ],
)
def test_a_far_better_reading_is_pointed_out(tmp_path, row, poses, applied, known, said):
    fit = TruthFit(Truth(write(tmp_path / "truth.txt", "", "{t} 0 0 0 " + row, poses), mount=applied), known)
    noise = np.random.default_rng(0).normal(0, 2e-4, (100, 7, 3))
    for steps in STEPS + noise:  # more than it keeps
        for times, step in zip(pairwise(TIMES), steps, strict=True):
            fit.add(*times, step)
    with warnings.catch_warnings(record=True) as remarks:
        warnings.simplefilter("always")
        fit.warn()
    assert [said in str(remark.message) for remark in remarks] == [True] * bool(said)
