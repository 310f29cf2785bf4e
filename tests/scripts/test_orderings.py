"""The orderings that docs/measured/paper.md reports, on small graphs and in both back ends."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from pixro.support.jobs import Jobs
from pixro_studies.experiments.catalogue import EXPERIMENTS
from pixro_studies.experiments.declarations import BACKENDS, QUICK, Length
from pixro_studies.experiments.dispatch import ViewPairs, run_cases

SCALE = replace(QUICK, headline_runs=2, runs=2, headline=Length(1000, 1000), scan=Length(200, 200))
SCENES = ViewPairs(None, seed=0)
LOW, MID, HIGH = "low, σ_R = 1e-2", "mid, σ_R = 1e-3", "high, σ_R = 1e-4"


@cache
def results_of(case):
    return run_cases([case], SCENES, Jobs(workers=1, progress=False))


def curves_of(experiment, title, label, backend):
    panel = next(panel for panel in EXPERIMENTS[experiment](SCALE).body if panel.title == title)
    return results_of(panel.cases[label]).curves(panel.cases[label], backend), panel.metric


@pytest.fixture(params=BACKENDS)
def measured(request):
    """A panel's metric, averaged over the runs, at the last iteration unless one is given."""

    def value(experiment, title, label, at=None):
        curves, metric = curves_of(experiment, title, label, request.param)
        return curves.values(metric)[:, curves.iterations.index(at) if at else -1].mean()

    return value


def test_centralized_leads_sharded_which_leads_flat(measured):
    central, metric = curves_of("convergence", "all runs", "centralized", "float")
    sharded, flat = (measured("convergence", "all runs", topology) for topology in ("sharded", "flat"))
    assert central.values(metric)[:, -1].mean() < sharded < 0.7 * flat


@pytest.mark.parametrize("topology", ["flat", "sharded"])
def test_fixed_point_follows_float_in_every_run(topology):
    floats, fixeds = (curves_of("convergence", "all runs", topology, b)[0].values("error") for b in BACKENDS)
    assert 0 < np.abs(floats - fixeds).max() < 0.002


def test_strong_regularisation_halts_flat_in_consensus(measured):
    assert measured("regularisation", "flat", HIGH) > 0.95 * measured("regularisation", "flat", HIGH, at=20) > 0.7
    assert measured("regularisation", "flat, consensus", HIGH) < measured("regularisation", "flat, consensus", LOW) / 2


def test_the_apex_lags_the_pixels_early_and_joins_them_under_strong_regularisation(measured):
    pixels, apex = "sharded, level 1", "sharded, level 6"
    assert measured("regularisation", apex, LOW, at=5) > measured("regularisation", pixels, LOW, at=5)
    assert measured("regularisation", apex, HIGH) == pytest.approx(measured("regularisation", pixels, HIGH), abs=0.005)


@pytest.mark.parametrize("strength", [LOW, MID, HIGH])
def test_flat_claims_less_uncertainty_than_sharded(measured, strength):
    flat, sharded = (measured("uncertainty", f"{name}, uncertainty", strength) for name in ("flat", "sharded"))
    assert flat < 0.7 * sharded


def test_flat_is_overconfident_under_strong_regularisation(measured):
    flat, sharded = (measured("uncertainty", f"{name}, overconfidence", HIGH) for name in ("flat", "sharded"))
    assert flat > max(100, 5 * sharded)


def test_a_stronger_prior_slows_flat(measured):
    errors = [measured("prior", "flat", f"σ_P = 1e-{power}") for power in (1, 2, 3, 4)]
    assert errors == sorted(errors) and errors[-1] > 0.98


@pytest.mark.parametrize("strength", ["weak", "strong"])
def test_the_noisiest_tree_leads_the_clean_grid(measured, strength):
    assert measured("noise", f"sharded, {strength}", "noise 0.1") < measured("noise", f"flat, {strength}", "noise 0")


@pytest.mark.parametrize("option", ["50% idle", "50% dropped", "damping 0.5"])
def test_lost_updates_slow_the_tree_but_do_not_stop_it(measured, option):
    panel = "faults", "sharded, all variables"
    assert measured(*panel, option, at=20) > measured(*panel, "none", at=20)
    assert measured(*panel, option) < 0.05


@pytest.mark.parametrize("option", ["10% dead", "10% cut"])
def test_faults_strand_variables_but_spare_the_apex(measured, option):
    assert measured("faults", "sharded, result", option) < measured("faults", "sharded, all variables", option) / 2


def test_fewer_pixels_cost_accuracy(measured):
    assert measured("subset", "noise 0.02", "all pixels") < measured("subset", "noise 0.02", "1 in 64") / 2


def test_a_rig_gives_a_blind_camera_its_rotation(measured):
    assert measured("rig", "the first sees a blank wall", "alone") == pytest.approx(1)
    assert measured("rig", "the first sees a blank wall", "in a rig") < 0.05


def test_five_sweeps_beat_hundreds_of_the_papers_iterations(measured):
    panel = "schedule", "by iterations"
    assert measured(*panel, "sweep, fast", at=5) < measured(*panel, "sync, paper", at=500) / 3
