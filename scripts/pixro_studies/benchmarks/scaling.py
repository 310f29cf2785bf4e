"""How the compiled model's time and memory grow with the frame."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from pixro.pe import model
from pixro.problem import Pair
from pixro.settings import Settings
from pixro.support.processes import process_pool
from pixro_studies.benchmarks import WARM_UP
from pixro_studies.reports.records import Row, default_tables


def measure_scaling(pairs: Sequence[Pair], repeats: int) -> Iterator[Row]:
    """Each size has a process of its own, so that the peak memory is its own. They take turns."""
    with ExitStack() as stack:
        workers = [stack.enter_context(process_pool(1)) for _ in pairs]
        idle = [worker.submit(_peak_megabytes).result() for worker in workers]
        rounds = [
            [worker.submit(_solve, pair).result() for worker, pair in zip(workers, pairs, strict=True)]
            for _ in range(WARM_UP + repeats)
        ]
        peaks = [worker.submit(_peak_megabytes).result() for worker in workers]
    best = [min(times) for times in zip(*rounds[WARM_UP:], strict=True)]
    for pair, seconds, before, peak in zip(pairs, best, idle, peaks, strict=True):
        pixels = pair.frame_a.size
        yield {
            "size": pair.camera.width,
            "formats": default_tables(Settings.preset("fast"), [pair]),
            "ms": 1000 * seconds,
            "ns_per_pixel": 1e9 * seconds / pixels,
            "against_linear": seconds / pixels / (best[0] / pairs[0].frame_a.size),
            "peak_mb": peak,
            "bytes_per_pixel": 1e6 * (peak - before) / pixels,
        }


def _solve(pair: Pair) -> float:
    return model.solve(pair, Settings.preset("fast")).seconds


def _peak_megabytes() -> float:
    # Linux's getrusage would include the parent's peak, which survives exec.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
