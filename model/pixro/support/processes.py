"""Other programs, whose failures become one line, and workers that end quietly with their parent's Ctrl-C."""

import multiprocessing
import re
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from pathlib import Path

from pixro.errors import CrashError, InputError, print_notices

WORKER_KILLED = "a worker process was killed, perhaps for lack of memory"
# How make, gcc, clang, Verilator's wrapper and a shell say that a signal ended a program of theirs.
_KILLED_CHILD = re.compile(
    r"^.*(signal terminated program|due to signal|threw signal|Verilator (aborted|internal fault)).*"
    r"|^(make.*\] |sh: .*)?(Killed|Terminated|Segmentation fault|Aborted)\b.*",
    re.M,
)


def check_not_killed(tool: str, status: int, output: str = "") -> None:
    """Raise `CrashError` if a signal ended the tool or, going by its `output`, a program that it ran."""
    if status < 0:
        hint = ", perhaps for lack of memory" if status == -signal.SIGKILL else ""
        raise CrashError(f"{tool} was ended by signal {-status} ({signal.strsignal(-status)}){hint}")
    if status and (report := _KILLED_CHILD.search(output)):
        raise CrashError(f"a signal ended a program that {tool} ran: {report[0].strip()}")


def run_tool(
    command: Sequence[str | Path],
    folder: Path | None = None,
    log: Path | None = None,
    *,
    environment: Mapping[str, str] | None = None,
    feed: str = "",
    name: str = "",
    cause: str = "(?i)error|undefined reference",
) -> None:
    """Its output is added to `log`. A failure is bad input, told by the first line that matches `cause`."""
    with log.open("ab+") if log else tempfile.TemporaryFile() as output:
        begin = output.tell()
        run = subprocess.run(command, cwd=folder, env=environment, input=feed.encode(), stdout=output, stderr=output)
        if run.returncode:
            output.seek(begin)
            name, printed = name or Path(command[0]).name, output.read().decode(errors="replace")
            check_not_killed(name, run.returncode, printed)
            line = next(filter(re.compile(cause).search, printed.splitlines()), "no message")
            raise InputError(f"{name} failed: {line.strip()}" + (f" (see {log})" if log else ""))


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    print_notices()


@contextmanager
def process_pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    """Fresh interpreters, as a fork would inherit the compiled model's threads in an unknown state."""
    before = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context, _start_worker) as pool:
        try:
            yield pool
        except BrokenProcessPool as error:
            raise CrashError(WORKER_KILLED) from error
        except BaseException:
            for worker in set(multiprocessing.active_children()) - before:
                worker.terminate()
            raise
