import csv
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pixro import reference
from pixro.problem import Snapshot, normalised_error
from pixro.scenes.rendering import render_pairs
from pixro.settings import Settings
from pixro.support.jobs import Jobs
from pixro_cli.commands import reproduce
from pixro_studies.experiments import summaries
from pixro_studies.experiments.catalogue import EXPERIMENTS
from pixro_studies.experiments.declarations import FULL, Case, Length, Panel, RateScan, Rendering, Scale
from pixro_studies.experiments.dispatch import Results, ViewPairs, run_cases
from pixro_studies.experiments.hardware import cycles_per_iteration
from pixro_studies.experiments.worker import measure

VIEW = Rendering(8, degrees=4.0)
TINY = Scale(VIEW, VIEW, 3, 1, 2, Length(10, 5), Length(5, 2), Length(5, 5), RateScan((8,), runs=2, iterations=2))


@pytest.fixture
def quick(pixro, monkeypatch):
    monkeypatch.setattr(reproduce, "QUICK", TINY)
    return lambda *argv: pixro("reproduce", "--quick", "--json", "--workers", 1, "--out", "out", *argv)


def read_rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("names", [["size", "schedule"], pytest.param([], marks=pytest.mark.deep)])
def test_each_experiment_gets_a_section_a_figure_and_a_table(quick, tmp_path, names):
    (record,) = quick(*names).records
    names = names or list(EXPERIMENTS)
    assert record["experiments"] == names and record["cpu_seconds"] > 0
    page = (tmp_path / record["report"]).read_text(encoding="utf-8")
    assert page.count("<h2") == page.count("<img") == len(names)
    assert "quick preview" in page and "embedded photographs" in page
    for name in names:
        assert (tmp_path / "out" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        backends = {row["backend"] for row in read_rows(tmp_path / "out" / f"{name}.csv")}
        assert backends == ({"float"} if name == "gradient" else {"float", "fixed"})
    swept = [row for row in read_rows(tmp_path / "out/schedule.csv") if row["cycles"] and "sweep" in row["case"]]
    each = cycles_per_iteration(Settings.preset("fast"), VIEW)
    assert {int(row["cycles"]) / int(row["iteration"]) for row in swept} == {each}


def test_the_table_holds_the_papers_metric_and_a_second_run_resumes(quick, tmp_path):
    (first,), (again,) = quick("convergence").records, quick("1").records
    assert (first["reused"], again["computed"], again["reused"]) == (0, 0, first["computed"])
    pair = render_pairs(3, size=8, degrees=4.0)[2]
    expected = normalised_error(reference.solve(pair, Settings.preset("paper", iterations=10)).final.rotvec, pair.truth)
    wanted = {"panel": "all runs", "case": "sharded", "backend": "float", "run": "2", "iteration": "10"}
    (row,) = (row for row in read_rows(tmp_path / "out/convergence.csv") if wanted.items() <= row.items())
    assert float(row["value"]) == pytest.approx(expected)


def test_a_shorter_case_reads_the_trials_of_a_longer_one(tmp_path):
    long = Case(Settings.preset("paper"), VIEW, 3, Length(20, 0))
    short = replace(long, runs=2, length=Length(5, 0))
    scenes, jobs = ViewPairs(None, 0), Jobs(tmp_path, workers=1, progress=False)
    shared = run_cases([short], scenes, jobs, related=[long]).curves(short, "float")
    run_cases([long, short], scenes, jobs)
    assert (jobs.computed, jobs.reused) == (3, 2)
    alone = run_cases([short], scenes, jobs).curves(short, "float")
    assert shared.iterations == [1, 2, 5] and np.array_equal(shared.values("error"), alone.values("error"))


def test_the_full_set_keeps_the_papers_frames_and_enough_runs():
    experiments = {name: declare(FULL) for name, declare in EXPERIMENTS.items()}
    headline = experiments.pop("convergence").body[0].cases.values()
    assert {(case.runs, case.view) for case in headline} == {(50, Rendering(128, 60.0, 1.0))}
    assert min(case.runs for experiment in experiments.values() for case in experiment.cases) >= 10


def test_the_metrics_of_a_known_snapshot():
    (pair,) = render_pairs(1, size=2, degrees=4.0)
    sigma = np.linalg.norm(pair.truth) / 10
    rotvec = np.outer([0, 0, 0.5, 0.5, 1], pair.truth)
    metrics = measure(Snapshot(1, rotvec, np.tile(np.eye(3) * sigma**2 / 3, (5, 1, 1))), pair, Settings())
    expected = {"error": 0.6, "level_1": 0.75, "level_2": 0, "result_error": 0, "best_tenth": 0.2}
    expected |= {"disagreement": 0.32, "overconfidence": 6, "uncertainty": sigma**2 / np.sqrt(3)}
    assert metrics == pytest.approx(expected, abs=1e-12)


def test_the_cameras_of_a_rig_turn_as_one_body():
    scenes = ViewPairs(None, 0)
    for first, (second, mounting) in zip(scenes.pairs(VIEW, 2), scenes.partners(VIEW, 2), strict=True):
        assert Rotation.from_rotvec(mounting).apply(first.truth) == pytest.approx(second.truth)
        assert not np.array_equal(first.frame_a, second.frame_a)


def test_saturations_are_listed_by_case():
    case = Case(Settings.preset("paper"), VIEW, 2, Length(0, 1))
    panels = [Panel("plot", {"line": case})]
    results = run_cases([case], ViewPairs(None, 0), Jobs(workers=1, progress=False))
    assert summaries.saturations(panels, results).rows == []
    solve, trace = next(iter(results.traces.items()))
    saturated = Results(results.traces | {solve: replace(trace, saturations={"step": 7})})
    assert summaries.saturations(panels, saturated).rows == [("plot", "line", 1, "step")]


def test_the_quadtree_has_one_level_more_than_the_papers_formula():
    _, flat, sharded = (row[2:] for row in summaries.graph_sizes([128]).rows)
    assert flat == (128**2, 128**2, 128**2, 2 * (128**2 - 128), 128**2)
    assert sharded == (21_845, 128**2, 21_845, 21_844, (4**7 - 1) // 3)


@pytest.mark.parametrize(
    ("argv", "cause"),
    [
        (["convergance"], "convergence"),
        (["12"], "'12'"),
        (["--panoramas", "absent"], "absent"),
        (["size", "--panoramas", "absent"], "absent"),
        (["--out", "file/inside"], "--out"),
        (["--workers", "0"], "--workers"),
    ],
)
def test_bad_input_is_refused_before_any_trial(quick, tmp_path, argv, cause):
    (tmp_path / "file").touch()
    assert quick(*argv).refused(cause)
    assert not (tmp_path / "out").exists()
