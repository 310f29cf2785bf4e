"""Independent trials, run on local cores or a Dask cluster, and kept on disk so that a run resumes."""

import dataclasses
import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError
from fractions import Fraction
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Self, TypeVar

import joblib
import numpy as np
from tqdm import tqdm

from pixro.errors import CrashError, InputError, require
from pixro.support.files import atomic_path
from pixro.support.native import thread_count
from pixro.support.processes import WORKER_KILLED

STORE_VERSION = 1
CONNECT_SECONDS = 10
_DIGEST_BYTES = hashlib.sha256().digest_size

Result = TypeVar("Result")
Pending = dict[str, tuple[object, ...]]


def content_key(value: object) -> str:
    """A digest that is equal for equal contents in any process. A path stands for the files under it."""
    return hashlib.sha256(_describe(value).encode(errors="backslashreplace")).hexdigest()


def _describe(value: object) -> str:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, int | float | str | bytes | range | Fraction):
        return repr(value)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return f"array({value.dtype}, {value.shape}, {hashlib.sha256(value.tobytes()).hexdigest()})"
    if isinstance(value, Path):
        files = [file for file in [value, *sorted(value.rglob("*"))] if file.is_file()]
        return f"path({value.name!r}, {[(str(f.relative_to(value)), _file_digest(f)) for f in files]})"
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = (_describe(getattr(value, field.name)) for field in dataclasses.fields(value))
        return f"{type(value).__qualname__}({', '.join(fields)})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(sorted(f"{_describe(k)}: {_describe(v)}" for k, v in value.items())) + "}"
    if isinstance(value, set | frozenset):
        return f"set({', '.join(sorted(map(_describe, value)))})"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_describe, value))}]"
    raise TypeError(f"a trial cannot be keyed by a {type(value).__name__}")


def _file_digest(path: Path) -> str:
    try:
        status = path.stat()
        return _read_digest(path.absolute(), status.st_size, status.st_ctime_ns)
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error


@lru_cache(maxsize=4096)
def _read_digest(path: Path, size: int, changed: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@cache
def _code_key(function: Callable[..., object]) -> str:
    """The function's name and file, and the model's source: a result does not outlive a change of maths."""
    if "<" in function.__qualname__:
        raise TypeError(f"{function.__qualname__} is not a module's function, so it may hold unkeyed state")
    model = sorted(path for path in Path(__file__).parents[1].rglob("*") if path.suffix in (".py", ".c"))
    return content_key([function.__qualname__, Path(inspect.getfile(function)), model])


class ResultStore:
    """One file a result, written atomically. The files are pickles: use only a folder that you trust."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder / f"v{STORE_VERSION}"

    def load(self, key: str) -> Any:
        """Raises KeyError if the result is absent or damaged."""
        try:
            content = (self.folder / key).read_bytes()
        except OSError:
            raise KeyError(key) from None
        digest, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if hashlib.sha256(key.encode() + payload).digest() != digest:
            raise KeyError(key)
        return pickle.loads(payload)

    def save(self, key: str, result: object) -> None:
        payload = pickle.dumps(result)
        with atomic_path(self.folder / key) as temporary:
            temporary.write_bytes(hashlib.sha256(key.encode() + payload).digest() + payload)


def _trial(function: Callable[..., Result], key: str, arguments: tuple[object, ...]) -> tuple[str, Result]:
    os.environ["PIXRO_THREADS"] = "1"  # the cores are already shared out between trials
    return key, function(*arguments)


class Jobs:
    """A runner of trials; use it in a `with` block.

    `store` is the folder for results, if they are to be kept. Trials run in `workers` processes (by default
    one a core), or on the Dask cluster whose `scheduler` address is given.
    """

    def __init__(
        self,
        store: Path | None = None,
        *,
        workers: int | None = None,
        scheduler: str | None = None,
        progress: bool = True,
    ) -> None:
        if workers is not None and workers < 1:
            raise InputError(f"workers must be at least 1, not {workers}")
        self.store = ResultStore(store) if store else None
        self.workers = workers or thread_count()
        self.progress = progress
        self.computed = self.reused = 0
        self._client = _connect(scheduler) if scheduler else None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._client is not None:
            self._client.close()

    def map(
        self, function: Callable[..., Result], trials: Iterable[tuple[object, ...]], label: str = ""
    ) -> list[Result]:
        """`function(*trial)` for each trial, in order. With a `label`, progress shows on standard error.

        The function must be a module's own, and depend on its arguments alone: numbers, text, arrays, paths,
        and dataclasses or containers of them. Pass a format table itself, not a shipped table's name.
        """
        keyed = [(content_key([_code_key(function), trial]), trial) for trial in trials]
        results: dict[str, Result] = {}
        pending: Pending = {}
        for key, trial in dict(keyed).items():
            try:
                results[key] = self.store.load(key) if self.store else results[key]
            except KeyError:
                pending[key] = trial
        self.reused += len(results)
        with self.bar(label, len(results) + len(pending), len(results)) as bar:
            for key, result in self._run(function, pending) if pending else ():
                if self.store:
                    self.store.save(key, result)
                results[key] = result
                self.computed += 1
                bar.update()
        return [results[key] for key, _ in keyed]

    def bar(self, label: str, total: int, done: int = 0) -> tqdm:
        """A progress bar that redraws rarely when standard error is a log."""
        interval = 0.2 if sys.stderr.isatty() else 15
        hidden = not (label and self.progress)
        return tqdm(desc=label, total=total, initial=done, disable=hidden, mininterval=interval, unit="")

    def _run(self, function: Callable[..., Result], pending: Pending) -> Iterator[tuple[str, Result]]:
        """Results as they finish, so that a kill loses only the trials in flight."""
        if self._client is not None:
            yield from self._run_on_cluster(function, pending)
        elif self.workers == 1:
            yield from ((key, function(*trial)) for key, trial in pending.items())
        else:
            with joblib.parallel_config("loky", inner_max_num_threads=1, idle_worker_timeout=30):
                parallel = joblib.Parallel(self.workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
            try:
                yield from parallel(joblib.delayed(_trial)(function, *item) for item in pending.items())
            except BrokenExecutor as error:
                raise CrashError(WORKER_KILLED) from error

    def _run_on_cluster(self, function: Callable[..., Result], pending: Pending) -> Iterator[tuple[str, Result]]:
        client: Any = self._client
        # As bytes, since Dask would otherwise rebuild the dataclasses and containers in the arguments.
        futures = [
            client.submit(_unpickled_trial, pickle.dumps((function, *item)), pure=False) for item in pending.items()
        ]
        distributed = require("distributed", "cluster")
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except (distributed.KilledWorker, CancelledError) as error:
            raise CrashError(f"the Dask cluster lost a trial: {type(error).__name__}") from error


def _unpickled_trial(call: bytes) -> tuple[str, object]:
    return _trial(*pickle.loads(call))


def _connect(scheduler: str) -> Any:
    distributed = require("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler!r}: {error}") from error
    try:
        client.wait_for_workers(1, timeout=CONNECT_SECONDS)
    except TimeoutError as error:
        client.close()
        raise InputError(f"the Dask scheduler at {scheduler!r} has no workers") from error
    return client
