"""One `fast` solve of the compiled model, against OpenCV's ECC and the same kernels on other arithmetic."""

import importlib.util
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from pixro import reference
from pixro.errors import MismatchError, Notice
from pixro.fixed.oracle import ApyEngine, FxpEngine
from pixro.fixed.plain import PlainEngine
from pixro.pe import model
from pixro.pe.tables import default_formats
from pixro.problem import Pair
from pixro.settings import Settings
from pixro.support.native import thread_count
from pixro_studies.benchmarks import WARM_UP
from pixro_studies.benchmarks.peers import ecc_homography
from pixro_studies.reports.records import Row, default_tables

Timed = Callable[[Pair], float]  # seconds


def measure_speed(pairs: Sequence[Pair], repeats: int) -> Iterator[Row]:
    fast = Settings.preset("fast")
    cv2.setNumThreads(thread_count())
    yield _race("OpenCV ECC", _time_ecc, fast, pairs, repeats)
    # `fast` never reads this signal, so the work is the same, but the table is no longer a shipped one.
    table = default_formats(fast, pairs[0].camera)
    other = table.updated({"smooth": table["smooth"].with_width(table["smooth"].width + 1)})
    yield _race("interpreted", lambda pair: model.solve(pair, fast, other).seconds, fast, pairs, repeats)
    yield _race("float reference", lambda pair: reference.solve(pair, fast).seconds, fast, pairs, repeats)
    # The engines' times do not depend on the pixels, so one pair tells all.
    yield _race("NumPy", partial(_time_engine, PlainEngine, fast), fast, pairs[:1], min(repeats, 3))
    if importlib.util.find_spec("apytypes"):
        yield _race("APyTypes", partial(_time_engine, ApyEngine, fast), fast, pairs[:1], min(repeats, 3))
    else:
        warnings.warn("APyTypes is left out: install pixro's 'dev' extra", Notice, stacklevel=2)
    one_sweep = replace(fast, iterations=1)  # fxpmath would take minutes over them all
    yield _race("fxpmath", partial(_time_engine, FxpEngine, one_sweep), one_sweep, pairs[:1], 1)


def _race(name: str, rival: Timed, settings: Settings, pairs: Sequence[Pair], repeats: int) -> Row:
    """The two take turns, so that a busy machine slows both. Each pair's best time counts, then the median."""
    for _ in range(WARM_UP):
        model.solve(pairs[0], settings)
    best = np.array([np.min([_turn(rival, settings, pair) for _ in range(repeats)], axis=0) for pair in pairs])
    theirs, ours = 1000 * np.median(best, axis=0)
    return {
        "rival": name,
        "formats": default_tables(settings, pairs),
        "sweeps": settings.iterations,
        "rival_ms": float(theirs),
        "fixed_ms": float(ours),
        "speedup": float(theirs / ours),
    }


def _turn(rival: Timed, settings: Settings, pair: Pair) -> tuple[float, float]:
    return rival(pair), model.solve(pair, settings).seconds


def _time_ecc(pair: Pair) -> float:
    began = time.perf_counter()
    ecc_homography(pair)
    return time.perf_counter() - began


def _time_engine(engine: Callable[[], PlainEngine], settings: Settings, pair: Pair) -> float:
    solution = model.solve(pair, settings, engine=engine())
    if not np.array_equal(solution.final.rotvec, model.solve(pair, settings).final.rotvec):
        raise MismatchError(f"{engine.__name__} and the compiled model differ on {pair.name}")
    return solution.seconds
