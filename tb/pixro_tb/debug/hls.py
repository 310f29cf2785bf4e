"""The HLS C++'s first difference: every word of every call of a kernel, against the model."""

import re
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import IO

import numpy as np

from pixro.problem import Pair
from pixro.schedule.steps import Run, Step
from pixro.settings import Settings
from pixro.support.files import write_text
from pixro_rtl.hls.kernel_functions import word_names
from pixro_rtl.hls.storage import Storage
from pixro_rtl.hls.testbench import golden_files, run_model
from pixro_tb.debug.replay import Replay
from pixro_tb.difference import Difference, Unobservable, extended, pe_of
from pixro_tb.hls.compiler import build

_KERNELS = "pixro_kernels.h"


def locate(
    storage: Storage, pair: Pair, settings: Settings, sources: Mapping[str, str], ap_types: Path | None = None
) -> Difference | None:
    """The probes write to a pipe, so no trace is stored."""
    executable = build({**sources, _KERNELS: _with_probes(storage, sources.get(_KERNELS, ""))}, ap_types)
    with tempfile.TemporaryDirectory() as folder:
        for file, text in golden_files(storage, pair, settings, run_model(storage, pair, settings)).items():
            write_text(Path(folder, file), text)
        with subprocess.Popen([executable], cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            try:
                assert process.stdout
                return _first(Replay(storage.program, storage.formats, pair, settings), process.stdout)
            finally:
                process.kill()


def _with_probes(storage: Storage, text: str) -> str:
    """Each kernel gives its number and its words, just before it writes its outputs."""
    for number, (name, datapath) in enumerate(storage.datapaths.items()):
        found = re.search(rf"^inline void {name}\(.*?(?=^\s*new_\w+\[\d+\] =)", text, re.M | re.S)
        if not found:
            raise Unobservable(f"{_KERNELS} has no kernel {name}")
        words = ", ".join([str(number), *(f"to_raw({word})" for word in word_names(storage, datapath))])
        probe = f"const long long probed[] = {{{words}}};\nstd::fwrite(probed, sizeof probed, 1, stdout);\n"
        text = extended(found, probe)
    return "#include <cstdio>\n" + text


def _first(replay: Replay, trace: IO[bytes]) -> Difference | None:
    datapaths = replay.machine.datapaths
    writers: dict[tuple[str, int], Step] = {}  # the last of each register, by level
    for iteration, steps in replay.blocks():
        for step in steps:
            wanted = replay.run(step).T
            if isinstance(step, Run):
                name, size = step.kernel.name, 8 * len(wanted) * (1 + wanted.shape[1])
                data = trace.read(size)
                calls = np.frombuffer(data, np.int64).reshape(len(wanted), -1) if len(data) == size else None
                if calls is None or (calls[:, 0] != list(datapaths).index(name)).any():
                    finding = f"Kernel {name} was not called once for each PE at its turn. No word was wrong before."
                    return Difference(finding=finding, stage="the schedule in pixro_frame.cpp", iteration=iteration)
                for turn, node in np.argwhere(calls[:, 1:] != wanted)[:1].tolist():
                    operation = datapaths[name].operations[node]
                    pe = pe_of(replay.program.topology, replay.variables(step.levels)[turn])
                    computed = operation.node.op != "input"
                    return Difference(
                        finding="The kernel had the model's inputs, so the fault is in this word's statement, or in "
                        "a type or function that it uses."
                        if computed
                        else f"The word was wrong when it reached kernel {name}, and no kernel had computed a wrong "
                        "one before. The fault is in that stage, or in an earlier move of the word.",
                        kernel=name if computed else None,
                        stage=None if computed else _origin(writers.get((operation.node.register, pe["level"]))),
                        iteration=iteration,
                        pe=pe,
                        signal=operation.node.signal.name,
                        word=operation.label,
                        hardware=int(calls[turn, 1 + node]),
                        model=int(wanted[turn, node]),
                        net=f"{_KERNELS}: kernel::{name}",
                    )
            writers |= {(register, level): step for register in step.writes for level in step.levels}
    return None


def _origin(writer: Step | None) -> str:
    if writer is None:
        return "the loading of the frames and the settings"
    return f"the storing of kernel {writer.kernel.name}'s outputs" if isinstance(writer, Run) else writer.description
