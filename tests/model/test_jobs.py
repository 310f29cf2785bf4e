import importlib
import os
import signal
import socket
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

from pixro.errors import InputError
from pixro.methods.formats import shipped_formats
from pixro.settings import Settings
from pixro.support import jobs
from pixro.support.jobs import Jobs, content_key

TRIALS = """
import os, signal
from pixro.errors import InputError
from pixro.support.native import thread_count

def square(x):
    if os.environ.get("DIE_AT") == str(x):
        os.kill(os.getpid(), signal.SIGKILL)
    if x < 0:
        raise InputError("negative")
    return x * x

def cube(x):
    return x ** 3

def whereabouts(settings):
    return settings.iterations, os.getpid(), thread_count()
"""


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    """A module that worker processes can import, as they cannot import a test file."""
    folder = tmp_path_factory.mktemp("trials")
    (folder / "job_trials.py").write_text(TRIALS)
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        yield importlib.import_module("job_trials")


def test_results_come_in_order_and_equal_trials_run_once(trials, capsys):
    with Jobs(workers=1) as runner:
        assert runner.map(trials.square, [(3,), (2,), (3,)], "squares") == [9, 4, 9]
    assert runner.computed == 2
    out, err = capsys.readouterr()
    assert out == "" and "squares" in err and "2/2" in err


def test_a_killed_run_resumes_with_nothing_lost(trials, tmp_path):
    script = (
        "import sys, pathlib, job_trials; from pixro.support.jobs import Jobs\n"
        "Jobs(pathlib.Path(sys.argv[1]), workers=1).map(job_trials.square, [(x,) for x in range(6)])"
    )
    killed = subprocess.run([sys.executable, "-c", script, tmp_path], env=os.environ | {"DIE_AT": "4"})
    assert killed.returncode == -signal.SIGKILL
    runner = Jobs(tmp_path, workers=1)
    assert runner.map(trials.square, [(x,) for x in range(6)]) == [0, 1, 4, 9, 16, 25]
    assert (runner.reused, runner.computed) == (4, 2)


def test_the_store_serves_neither_another_function_nor_a_damaged_file(trials, tmp_path):
    runner = Jobs(tmp_path, workers=1)
    runner.map(trials.square, [(2,)])
    (stored,) = (tmp_path / f"v{jobs.STORE_VERSION}").iterdir()
    assert runner.map(trials.cube, [(2,)]) == [8]
    stored.write_bytes(stored.read_bytes().replace(b"K\x04", b"K\x05"))
    assert runner.map(trials.square, [(2,)]) == [4]
    assert (runner.reused, runner.computed) == (0, 3)


def test_keys_follow_content():
    @dataclass
    class Point:
        x: object

    wide = shipped_formats("wide")
    narrowed = wide.updated({"ray": wide["ray"].with_width(9)})
    zeros = np.zeros(4, np.uint8)
    distinct = [
        1,
        1.0,
        "1",
        True,
        (1,),
        None,
        Point(1),
        Point(2),
        zeros,
        zeros.reshape(2, 2),
        zeros + 1,
        wide,
        narrowed,
    ]
    assert len(set(map(content_key, distinct))) == len(distinct)
    assert content_key({"a": 1, "b": zeros}) == content_key({"b": zeros.copy(), "a": 1})
    with pytest.raises(TypeError, match="object"):
        content_key(object())


def test_a_folder_is_keyed_by_its_files(tmp_path):
    (tmp_path / "scene.png").write_bytes(b"one")
    before = content_key(tmp_path)
    (tmp_path / "scene.png").write_bytes(b"another")
    assert content_key(tmp_path) != before


def test_a_closure_is_refused():
    with pytest.raises(TypeError, match="unkeyed state"):
        Jobs(workers=1).map(lambda x: x, [(1,)])


def test_local_workers_have_one_thread_and_pass_errors_on(trials):
    with Jobs(workers=2) as runner:
        results = runner.map(trials.whereabouts, [(Settings(iterations=n),) for n in (1, 2, 3)])
        assert [(n, pid != os.getpid(), threads) for n, pid, threads in results] == [(n, True, 1) for n in (1, 2, 3)]
        with pytest.raises(InputError, match="negative"):
            runner.map(trials.square, [(-1,)])


def test_a_dask_cluster_runs_the_trials(trials, tmp_path):
    distributed = pytest.importorskip("distributed", reason="the cluster extra is not installed")
    options = {"host": "127.0.0.1", "n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(**options, local_directory=tmp_path) as cluster,
        Jobs(tmp_path / "store", scheduler=cluster.scheduler_address) as runner,
    ):
        work = [(Settings(iterations=n),) for n in (1, 2)]
        assert runner.map(trials.whereabouts, work) == [(n, cluster.workers[0].pid, 1) for n in (1, 2)]
        runner.map(trials.whereabouts, work)
        assert (runner.computed, runner.reused) == (2, 2)
        with pytest.raises(InputError, match="negative"):
            runner.map(trials.square, [(-1,)])


def test_a_scheduler_that_does_not_answer_is_named(monkeypatch):
    pytest.importorskip("distributed", reason="the cluster extra is not installed")
    monkeypatch.setattr(jobs, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match=address):
            Jobs(scheduler=address)
