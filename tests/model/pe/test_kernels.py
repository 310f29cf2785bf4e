"""The kernels' building blocks against the float reference, with errors in LSBs of the result."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pixro.fixed.datapath import Datapath, format_of
from pixro.fixed.graph import SignalSpec
from pixro.fixed.plain import evaluate
from pixro.kernels import gaussian, so3
from pixro.kernels.linear import UPPER_TRIANGLE, Symmetric
from pixro.kernels.reciprocal import reciprocal
from pixro.kernels.registers import Grid, Registers
from pixro.methods.formats import shipped_formats
from pixro.optics.pinhole import Camera
from pixro.pe.machine import Machine
from pixro.pe.model import fastest_engine
from pixro.pe.program import program_for
from pixro.problem import Pair
from pixro.reference import rotations as exact
from pixro.reference.beliefs import Gaussian
from pixro.reference.factors import Frames
from pixro.settings import Settings

COUNT = 2000
ROWS, COLUMNS = np.array(UPPER_TRIANGLE).T
MESSAGE = ["message_vector"] * 3 + ["message_precision"] * 6
BELIEF = ["belief_vector"] * 3 + ["belief_precision"] * 6
RECIPROCAL_ERROR = 1.2e-4


# `fast` is trimmed to the accuracy of a whole solve, which test_solves.py holds it to.
@pytest.fixture(params=["robust", "wide"])
def formats(request):
    return shipped_formats(request.param)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


class Trial:
    """A function traced and run on real inputs. `given` holds them as they were rounded."""

    def __init__(self, function, formats, **inputs):
        layout = {name: tuple(map(SignalSpec, signals)) for name, (signals, _) in inputs.items()}
        kernel = Registers.trace("trial", lambda pe: pe.__setitem__("out", function(pe)), Grid(8, 8), layout)
        datapath = Datapath.bind(kernel, formats)
        lsbs = {name: np.array([format_of(s, formats).lsb for s in layout[name]]) for name in layout}
        raw = {name: np.rint(values / lsbs[name]).astype(np.int64) for name, (_, values) in inputs.items()}
        nodes = [kernel.nodes[index] for index in datapath.inputs]
        words, overflows = evaluate(datapath, [raw[node.register][:, node.index] for node in nodes])
        self.given = {name: raw[name] * lsbs[name] for name in raw}
        self.lsb = lsbs["out"]
        self.out = np.stack([words[index] for index in datapath.outputs], axis=1) * self.lsb
        self.overflows = overflows.sum()

    def error(self, expected, dropped=0.0):
        """The worst error in LSBs, beyond what the method drops even with unlimited words."""
        assert self.overflows == 0
        return ((np.abs(self.out - expected) - dropped) / self.lsb).max()


def rotvecs(rng, degrees):
    axes = rng.normal(size=(COUNT, 3))
    angles = np.radians(degrees) * np.minimum(rng.uniform(0, 1.2, (COUNT, 1)), 1)
    return axes / np.linalg.norm(axes, axis=1, keepdims=True) * angles


def cayley(quaternions):
    return 2 * quaternions[:, :3] / quaternions[:, 3:]


def quaternions(cayley):
    return Rotation.from_quat(np.column_stack([cayley / 2, np.ones(len(cayley))])).as_quat()


def matrices(rng, eigenvalues):
    axes = Rotation.random(len(eigenvalues), rng).as_matrix()
    return (axes * eigenvalues[:, None, :]) @ axes.mT


def packed(vectors, precisions):
    return np.column_stack([vectors, precisions[:, ROWS, COLUMNS]])


def full(triangles):
    result = np.empty((len(triangles), 3, 3))
    result[:, ROWS, COLUMNS] = result[:, COLUMNS, ROWS] = triangles
    return result


def unpacked(words):
    return Gaussian(words[:, :3], full(words[:, 3:]))


def series_error(degrees, seventh):
    """The first dropped term, and the 16-bit constant of the third-order one."""
    angle = 2 * np.tan(np.radians(degrees) / 2)
    return seventh * angle**7 + angle**3 * 2.0**-19


@pytest.mark.parametrize("degrees", [1, 10, 20])
def test_exp(formats, rng, degrees):
    trial = Trial(lambda pe: so3.exp(pe.vector("x")).named("mean"), formats, x=(["rotvec"] * 3, rotvecs(rng, degrees)))
    assert trial.error(cayley(exact.exp(trial.given["x"])), series_error(degrees, 17 / 20160)) <= 1


@pytest.mark.parametrize("degrees", [1, 10, 20])
def test_log(formats, rng, degrees):
    given = (["mean"] * 3, cayley(exact.exp(rotvecs(rng, degrees))))
    trial = Trial(lambda pe: so3.log(pe.vector("x")).named("mean"), formats, x=given)
    assert trial.error(exact.log(quaternions(trial.given["x"])), series_error(degrees, 1 / 448)) <= 1


@pytest.mark.parametrize(("degrees", "step"), [(1, 1), (10, 1), (20, 1), (10, 10), (20, 5)])
def test_compose(formats, rng, degrees, step):
    trial = Trial(
        lambda pe: so3.compose(pe.vector("x"), pe.vector("y")).named("mean"),
        formats,
        x=(["mean"] * 3, cayley(exact.exp(rotvecs(rng, degrees)))),
        y=(["step"] * 3, cayley(exact.exp(rotvecs(rng, step)))),
    )
    x, y = trial.given.values()
    expected = cayley(exact.compose(quaternions(x), quaternions(y)))
    assert trial.error(expected, np.abs(expected) * (np.vecdot(x, y)[:, None] / 4) ** 2) <= 2


@pytest.mark.parametrize("degrees", [0.1, 1, 10])
def test_transport_is_the_right_jacobian_to_first_order(rng, degrees):
    message = packed(rng.uniform(-0.05, 0.05, (COUNT, 3)), matrices(rng, rng.uniform(0, 1, (COUNT, 3))))
    trial = Trial(
        lambda pe: so3.transport(pe.information("x"), pe.vector("y")).named("message"),
        shipped_formats("wide"),
        x=(MESSAGE, message),
        y=(["separation"] * 3, rotvecs(rng, degrees)),
    )
    moved = unpacked(trial.given["x"]).substituted(np.zeros(3), exact.right_jacobian(trial.given["y"]))
    second_order = np.radians(degrees) ** 2 * np.array([0.09 / 6] * 3 + [1 / 3] * 6)
    assert trial.error(packed(moved.information, moved.precision), second_order) <= 0.5


def test_reciprocal_of_every_word_of_a_pivot():
    formats = shipped_formats("fast")
    pivot = formats["edge_pivot"]
    x = pivot.decode(np.arange(pivot.max + 1))[:, None]
    trial = Trial(
        lambda pe: reciprocal(pe["x"], -1, 12).named("sherman_morrison"),
        formats.updated({"sherman_morrison": shipped_formats("wide")["warp_inverse_depth"]}),
        x=(["edge_pivot"], x),
    )
    expected = 1 / np.where(x < 0.5, x + 0.5, x)
    assert trial.error(expected, RECIPROCAL_ERROR * expected) <= 0.5


def test_inverse(formats, rng):
    def invert(pe):
        ldl = gaussian.decompose(Symmetric(pe.vector("x")).plus_identity(), -1, gaussian.TOP, "edge")
        return gaussian.inverse(ldl, "edge_covariance").named("edge_covariance")

    precisions = matrices(rng, 4 * rng.uniform(0, 1, (COUNT, 3)) ** 4)
    trial = Trial(invert, formats, x=(["edge_precision"] * 6, precisions[:, ROWS, COLUMNS]))
    expected = np.linalg.inv(np.eye(3) + full(trial.given["x"]))
    assert trial.error(expected[:, ROWS, COLUMNS], RECIPROCAL_ERROR + 2 * formats["edge_pivot"].lsb) <= 2


def crossed(formats, vectors, precisions):
    return Trial(
        lambda pe: gaussian.factor_to_variable(pe.information("x"))[0], formats, x=(BELIEF, packed(vectors, precisions))
    )


@pytest.mark.parametrize("rank", [0, 1, 2, 3])
@pytest.mark.parametrize("strength", [1e-5, 1e-2, 4])
def test_cross_edge(formats, rng, strength, rank):
    eigenvalues = strength * rng.uniform(0, 1, (COUNT, 3)) * (np.arange(3) < rank)
    trial = crossed(formats, strength * rng.uniform(-0.01, 0.01, (COUNT, 3)), matrices(rng, eigenvalues))
    message = unpacked(trial.given["x"]).widened(1)
    # The leak's error scales with what it multiplies, so weak evidence keeps its relative precision.
    leak_error = 2 * (RECIPROCAL_ERROR + 2 * formats["edge_pivot"].lsb)
    dropped = leak_error * strength * np.array([0.01] * 3 + [1] * 6)
    assert trial.error(packed(message.information, message.precision), dropped) <= 1


def solved(formats, vectors, precisions):
    return Trial(lambda pe: gaussian.solve(pe.information("x")), formats, x=(BELIEF, packed(vectors, precisions)))


@pytest.mark.parametrize("condition", [1, 10, 100])
@pytest.mark.parametrize("strength", [1e-3, 0.1, 2])
def test_solve(formats, rng, strength, condition):
    precisions = matrices(rng, strength / condition ** rng.uniform(0, 1, (COUNT, 3)))
    steps = rotvecs(rng, 5)
    trial = solved(formats, np.matvec(precisions, steps), precisions)
    expected = unpacked(trial.given["x"]).mean()
    # Most of the error is a share of the step, which the next iteration takes out.
    back = formats["solve_back"].lsb
    share = (condition + 2) * (RECIPROCAL_ERROR + formats["solve_forward"].lsb) + 2 * back
    size = np.linalg.norm(expected, axis=1, keepdims=True)
    assert trial.error(expected, share * size + back * 2.0**-gaussian.VECTOR_SHIFT) <= 1


@pytest.mark.parametrize("rank", [1, 2])
def test_a_singular_belief_gives_a_bounded_step_that_meets_its_evidence(formats, rng, rank):
    """The step is not the shortest one: it may go far along a direction that has no evidence."""
    precisions = matrices(rng, rng.uniform(0.5, 1, (COUNT, 3)) * (np.arange(3) < rank))
    shortest = np.radians(0.05)
    vectors = np.matvec(precisions, rotvecs(rng, 0.05))
    trial = solved(formats, vectors, precisions)
    left = np.linalg.norm(np.matvec(precisions, trial.out) - vectors, axis=1)
    assert np.abs(trial.out).max() < 2**-gaussian.LOWEST_PIVOT * shortest
    assert left.max() < shortest and np.median(left) < 0.01 * shortest


def test_an_empty_belief_stays_put(formats):
    trial = solved(formats, np.zeros((1, 3)), np.zeros((1, 3, 3)))
    assert trial.error(np.zeros(3)) == 0


def test_an_indefinite_matrix_gets_positive_pivots_and_is_counted(formats, rng):
    def pivots(pe):
        return gaussian.decompose(Symmetric(pe.vector("x")), gaussian.LOWEST_PIVOT, 1, "solve").inverse_pivots

    precisions = matrices(rng, rng.uniform(0.1, 0.5, (COUNT, 3)) * [1, 1, -0.1])
    trial = Trial(pivots, formats, x=(["solve_precision"] * 6, precisions[:, ROWS, COLUMNS]))
    assert trial.out.min() > 0 and trial.out.max() <= 2**-gaussian.LOWEST_PIVOT
    assert trial.overflows >= COUNT


@pytest.mark.parametrize("degrees", [1, 10, 20])
def test_warp_sample_and_jacobian(formats, rng, degrees):
    camera, settings = Camera(128, 96, 110.0, 115.0, 60.3, 50.1), Settings.preset("fast", window=128)
    a, b = rng.integers(0, 256, (2, 96, 128), np.uint8)
    frames = Frames(a / 256, b / 256, camera, 128)
    machine = Machine(program_for(128, 96, settings), formats, fastest_engine())
    measuring = machine.program.iteration[:3]  # warp, fetch, measure

    def read(register):
        lsbs = [format.lsb for format in machine.program.register_formats(register, formats)]
        return machine.register(register)[: a.size] * lsbs

    for start in rotvecs(rng, degrees)[:6]:
        machine.load(Pair(a, b, camera, start=start), settings)
        machine.run(measuring)
        assert machine.saturations() == {}
        mean = quaternions(read("mean")[:1])
        point = frames.rays + exact.displacement(mean, frames.rays)
        flow = frames.focal * (point[:, :2] / point[:, 2:] - frames.rays[:, :2])
        error = np.abs(read("reach") + read("blend") - flow)
        tolerance = RECIPROCAL_ERROR * np.abs(flow) + 4 * formats["flow"].lsb
        assert (error <= tolerance).all()

        sample, valid = frames.sample(mean), read("valid")[:, 0] == 1
        assert np.mean(valid != sample.valid) < 1e-3
        difference = read("residual")[:, 0] * camera.fx / machine.program.grid.unit
        slip = np.abs(difference - (a.ravel() / 256 - sample.intensity))
        # Noise has slopes of up to white a pixel.
        assert (slip <= error.sum(axis=1) + 4 * formats["difference"].lsb)[valid & sample.valid].all()
    slip = np.abs(read("jacobian") - frames.own_jacobian / camera.fx)
    assert slip.max() <= 2 * formats["gradient"].lsb + 2 * formats["jacobian"].lsb
