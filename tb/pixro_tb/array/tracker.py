"""A track on the simulated array. The simulator runs beside this process, and waits for each frame."""

import tempfile
import threading
import weakref
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from multiprocessing.connection import Client, Connection, Listener
from pathlib import Path

from pixro.errors import CrashError
from pixro.keyframes.rules import Tracked
from pixro.optics.pinhole import Camera
from pixro.support.arrays import Frame
from pixro_rtl.array import TOP
from pixro_tb.array.bench_jobs import Job
from pixro_tb.array.benches import run_bench


class ArrayTracker:
    """The array gets only its settings and the frames, and the results are its own words."""

    def __init__(
        self,
        job: Job,
        first: Frame,
        camera: Camera,
        estimates: bool = False,
        simulator: str = "verilator",
        sources: Mapping[str, str] | None = None,
    ) -> None:
        self._ended = ended = Future[None]()
        with tempfile.TemporaryDirectory(prefix="pixro-") as folder, Listener(str(Path(folder, "frames"))) as listener:
            address = listener.address

            def simulate() -> None:
                try:
                    more = address, first, camera, estimates
                    ended.set_result(run_bench("track_bench", TOP, job, simulator, sources=sources, more=more))
                except Exception as error:
                    ended.set_exception(error)
                    with suppress(OSError):  # in the testbench's place, if that never got so far
                        Client(address).close()

            thread = threading.Thread(target=simulate, daemon=True)
            thread.start()
            self._bench: Connection = listener.accept()
        self.close = weakref.finalize(self, _end, self._bench, thread)
        if ended.done():
            ended.result()

    def track(self, frame: Frame, gap: int = 1, zero: bool = False) -> Tracked:
        """With `zero`, the attitude counts from this frame."""
        try:
            self._bench.send((frame, gap, zero))
            tracked: Tracked = self._bench.recv()
        except (EOFError, OSError):
            self._ended.result()
            raise CrashError("the simulator ended in the middle of a track") from None
        return tracked


def _end(bench: Connection, thread: threading.Thread) -> None:
    bench.close()
    thread.join()
