"""Message passing against a dense solve of the linearised graph, built with SciPy and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from pixro.graph.topology import Topology
from pixro.reference import rotations
from pixro.reference.entries import across_rig
from pixro.reference.factors import Measurement
from pixro.reference.propagation import FactorGraph
from pixro.reference.run import edge_layers
from pixro.settings import Settings

SIGMAS = {"sigma_prior": 0.7, "sigma_reg": 0.3}
turn = Rotation.from_rotvec


def derivative(function, size):
    return np.stack([(function(d) - function(-d)) / 2e-6 for d in 1e-6 * np.eye(size)], axis=-1)


def random_problem(topology, spread, seed=0):
    rng, pixels = np.random.default_rng(seed), topology.pixels
    means = np.array([0.2, -0.1, 0.3]) + rng.normal(scale=spread, size=(topology.variables, 3))
    residual = rng.normal(scale=0.2, size=pixels)
    return means, Measurement(residual, rng.normal(size=(pixels, 3)), rng.uniform(1, 5, pixels))


def dense_solve(means, edges, measurements, joint=None):
    """Each variable's mean and covariance. `measurements` maps a first variable to its pixels' factors."""
    count = len(means)

    def residuals(flat):
        steps = flat.reshape(count, 3)
        at = turn(means) * turn(steps)
        terms = [steps / 0.7, (at[edges[:, 0]].inv() * at[edges[:, 1]]).as_rotvec() / 0.3]
        for first, m in measurements.items():
            own = steps[first : first + len(m.residual)]
            terms.append(np.sqrt(m.weight) * (m.residual + (m.jacobian * own).sum(axis=1)))
        if joint:
            terms.append(joint(at) / 0.3)
        return np.concatenate([term.ravel() for term in terms])

    jacobian = derivative(residuals, 3 * count)
    covariance = np.linalg.inv(jacobian.T @ jacobian)
    steps = (-covariance @ jacobian.T @ residuals(np.zeros(3 * count))).reshape(count, 3)
    blocks = covariance.reshape(count, 3, count, 3)[range(count), :, range(count)]
    carry = derivative(lambda d: (turn(steps).inv() * turn(steps + d)).as_rotvec(), 3)
    return (turn(means) * turn(steps)).as_rotvec(), carry @ blocks @ carry.mT


def beliefs(graph):
    return rotations.log(graph.means), np.linalg.inv(graph.precisions())


@pytest.mark.parametrize("size", [(2, 2), (4, 4), (5, 3), (2, 7)])
def test_a_sweep_gives_the_dense_means_and_covariances(size):
    topology = Topology(*size, sharded=True)
    means, measurement = random_problem(topology, spread=0.3)
    graph = FactorGraph(rotations.exp(means), edge_layers(topology), Settings(**SIGMAS))
    graph.climb(measurement)
    graph.descend()
    for found, expected in zip(beliefs(graph), dense_solve(means, topology.edges, {0: measurement}), strict=True):
        assert_allclose(found, expected, atol=1e-8)


def test_a_rig_sweep_gives_the_dense_means_and_covariances():
    topology, mounting = Topology(3, 2, sharded=True), np.array([0.4, 1.2, -0.3])
    count = topology.variables
    problems = [random_problem(topology, spread=0.2, seed=seed) for seed in (1, 2)]
    one, other = (FactorGraph(rotations.exp(means), edge_layers(topology), Settings(**SIGMAS)) for means, _ in problems)
    to_other = across_rig(one.climb(problems[0][1]), one, other, rotations.exp(mounting))
    to_one = across_rig(other.climb(problems[1][1]), other, one, rotations.exp(-mounting))
    one.descend(to_one)
    other.descend(to_other)
    dense = dense_solve(
        np.concatenate([means for means, _ in problems]),
        np.concatenate([topology.edges, topology.edges + count]),
        {0: problems[0][1], count: problems[1][1]},
        lambda at: (at[-1].inv() * turn(mounting) * at[count - 1] * turn(-mounting)).as_rotvec(),
    )
    for first, second, expected in zip(beliefs(one), beliefs(other), dense, strict=True):
        assert_allclose(np.concatenate([first, second]), expected, atol=1e-8)


@pytest.mark.parametrize("sharded", [True, False])
def test_sync_settles_on_the_dense_optimum(sharded):
    topology = Topology(4, 3, sharded)
    start, factors = random_problem(topology, spread=0.05)
    settings = Settings(topology="sharded" if sharded else "flat", schedule="sync", **SIGMAS)
    graph = FactorGraph(rotations.exp(start), edge_layers(topology), settings)

    def measure():
        offset = rotations.log(graph.means)[: topology.pixels] - start[0]
        residual = factors.residual + (factors.jacobian * offset).sum(axis=1)
        return Measurement(residual, factors.jacobian, factors.weight)

    for _ in range(250):
        graph.sync(measure(), None, None)
    means, covariances = beliefs(graph)
    dense_means, dense_covariances = dense_solve(means, topology.edges, {0: measure()})
    assert np.abs(means - start).max() > 0.05
    assert_allclose(means, dense_means, atol=1e-8)
    if sharded:
        assert_allclose(covariances, dense_covariances, atol=1e-8)
    else:  # loops make it overconfident
        assert (np.linalg.trace(covariances) < np.linalg.trace(dense_covariances)).all()
