"""The compiled evaluator: one C library that runs any kernel's bytecode, bit-identical to the plain evaluator.

So another kernel, format table or frame size costs no compile. A kernel too wide for int64 runs on the plain one.
An engine that has worked for long enough compiles its kernels for their table too, which saves a third of their time.
"""

import ctypes
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pixro.fixed import specialised
from pixro.fixed.bytecode import Bytecode, assemble, fits
from pixro.fixed.datapath import Datapath
from pixro.fixed.format import Format
from pixro.fixed.plain import Pass, PlainEngine, Task
from pixro.support.arrays import Words
from pixro.support.native import load_library, thread_count

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

FLAGS = ("-fwrapv", "-fno-strict-aliasing")
NODES_PER_THREAD = 4_000_000  # with less work than this, moving it to another core's cache costs more than it saves
# Compiling a node takes about as long as specialising it saves on this many PEs.
BREAK_EVEN = 100_000_000
FEWEST_SPECIALISED = 256  # PEs that run a kernel
LINK_PADDING = 16  # links are read a whole vector at a time


@cache
def _runtime(name: str) -> str:
    return (Path(__file__).with_name("runtime") / f"{name}.c").read_text()


@cache
def _interpreter() -> str:
    typed = (f"#define BITS {bits}\n{_runtime('typed')}#undef BITS\n" for bits in (32, 64))
    return "".join([_runtime("lanes"), *typed, _runtime("calls")])


@cache
def _pool(process: int) -> "ThreadPoolExecutor":
    """One for each process: a forked child has none of its parent's threads."""
    from concurrent.futures import ThreadPoolExecutor  # only large frames need it, and it is slow to import

    return ThreadPoolExecutor()


def _address(array: np.ndarray) -> int:
    return int(array.ctypes.data)


def _entry(library: ctypes.CDLL, name: str) -> int:
    return ctypes.cast(getattr(library, name), ctypes.c_void_p).value or 0


@dataclass(frozen=True)
class _Call:
    """`call` in runtime/calls.c."""

    function: int
    arguments: Words
    arrays: object  # what the arguments point to, which must outlive them
    count: int
    cost: int  # for each PE, in nodes
    start: int = 0


def _work(calls: Sequence[_Call]) -> int:
    return sum(call.count * call.cost for call in calls)


class _Passes:
    """Passes over the PEs, one after another. A large one is shared out among threads."""

    def __init__(self, passes: Sequence[Sequence[_Call]], engine: "CompiledEngine") -> None:
        self.passes, self._engine, self._run = passes, engine, engine.library.run_passes

    def _parts(self, calls: Sequence[_Call]) -> int:
        return max(min(self._engine.threads, _work(calls) // NODES_PER_THREAD), 1)

    @cached_property
    def _work(self) -> int:
        return sum(map(_work, self.passes))

    @cached_property
    def _batches(self) -> Sequence[tuple[Words, Sequence[tuple[object, ...]]]]:
        """Each is a table of calls, and every thread's arguments. Passes for one thread share a table."""
        batches = []
        for parts, group in groupby(self.passes, self._parts):
            for passes in [list(group)] if parts == 1 else [[calls] for calls in group]:
                rows = [
                    (call.function, _address(call.arguments), call.start, call.start + call.count, index == 0)
                    for calls in passes
                    for index, call in enumerate(calls)
                ]
                table = np.array(rows, np.int64)
                shared = ctypes.c_void_p(_address(table)), ctypes.c_long(len(table))
                batches.append((table, [(*shared, ctypes.c_long(k), ctypes.c_long(parts)) for k in range(parts)]))
        return batches

    def __call__(self) -> None:
        self._engine.account(self._work)
        for _, (own, *parts) in self._batches:
            others = [(part, _pool(os.getpid()).submit(self._run, *part)) for part in parts]
            self._run(*own)
            for part, other in others:
                # On a busy machine, doing the part here is quicker than waiting for a thread to wake.
                self._run(*part) if other.cancel() else other.result()


class CompiledEngine(PlainEngine):
    """It specialises once it has run its average node for `patience` PEs. `flags` go to the compiler last."""

    def __init__(self, threads: int | None = None, patience: int = BREAK_EVEN, flags: tuple[str, ...] = ()) -> None:
        super().__init__()
        self.threads, self._patience, self._flags = threads or thread_count(), patience, FLAGS + flags
        self._interpreted: dict[tuple[Bytecode, tuple[int, ...]], list[_Call]] = {}  # by code and its rows' sizes
        self._nodes = self._work = 0

    @cached_property
    def library(self) -> ctypes.CDLL:
        return load_library(_interpreter(), self._flags)

    def _call(self, name: str, arguments: Sequence[int], arrays: object, count: int, cost: int) -> _Call:
        return _Call(_entry(self.library, name), np.array(arguments, np.int64), arrays, count, cost)

    def account(self, work: int) -> None:
        self._work += work
        if self._interpreted and self._work > self._patience * self._nodes:
            self.specialise()

    def specialise(self) -> None:
        """Compile the kernels that it has been given for their formats. The library is cached on disk."""
        waiting, self._interpreted, self._nodes, self._work = self._interpreted, {}, 0, 0
        if not waiting:
            return
        functions = [specialised.function(f"kernel{index}", *key) for index, key in enumerate(waiting)]
        library = load_library("".join([_runtime("lanes"), _runtime("single"), *functions]), ("-O2", *self._flags))
        for index, calls in enumerate(waiting.values()):
            for call in calls:
                call.arguments[0] = _entry(library, f"kernel{index}")

    def storage(self, formats: Iterable[Format]) -> type[np.signedinteger]:
        return np.int32 if all(fits((format.min, format.max), 32) for format in formats) else np.int64

    def kernel(self, datapath: Datapath, inputs: Sequence[Words], outputs: Sequence[Words], overflows: Words) -> Task:
        rows = *inputs, *outputs
        addresses = [_address(row) for row in rows]
        overwritten = set(addresses[: len(inputs)]) & set(addresses[len(inputs) :])
        in_place = [row.itemsize == 4 for row in inputs]
        in_place += [row.itemsize == 4 and _address(row) not in overwritten for row in outputs]
        code = assemble(datapath, tuple(in_place))
        if code is None:
            return super().kernel(datapath, inputs, outputs, overflows)
        once = _address(code.words)
        arguments = [0, once, once + 8 * code.each, once + code.words.nbytes, code.tiles, code.read, code.mapped]
        arguments += [_address(overflows), *(word for at in code.rows for word in (addresses[at], rows[at].itemsize))]
        call = self._call("run_kernel", arguments, (code, rows, overflows), len(outputs[0]), len(overflows))
        if call.count >= FEWEST_SPECIALISED:
            key = code, tuple(row.itemsize for row in rows)
            self._nodes += call.cost * (key not in self._interpreted)
            self._interpreted.setdefault(key, []).append(call)
        return _Passes([[call]], self)

    def gather(self, source: Words, links: Words, target: Words, places: Words | None = None) -> Task:
        if source.dtype != target.dtype:
            return super().gather(source, links, target, places)
        first = (_address(target) - _address(source)) // source.itemsize
        if np.may_share_memory(source, target) and ((first <= links) & (links < first + target.shape[1])).any():
            # All PEs read before any writes.
            held, in_order = np.zeros((len(target), links.shape[1]), target.dtype), np.arange(links.shape[1])[None]
            calls = self._gather(source, links, held, None), self._gather(held, in_order, target, places)
            return _Passes([[call] for call in calls], self)
        return _Passes([[self._gather(source, links, target, places)]], self)

    def _gather(self, source: Words, links: Words, target: Words, places: Words | None) -> _Call:
        padded = np.zeros(links.size + LINK_PADDING, np.int32)
        padded[: links.size] = links.ravel()
        chosen = None if places is None else places.astype(np.int32)
        size = source.itemsize
        arguments = [_address(source), _address(padded), 0 if chosen is None else _address(chosen), _address(target)]
        arguments += [source.strides[0] // size, source.shape[1], target.strides[0] // size, len(target), *links.shape]
        arrays = source, padded, chosen, target
        return self._call(f"gather{8 * size}", arguments, arrays, links.shape[1], len(target) * len(links))

    def fetch(self, frame: Words, width: int, reach: Words, valid: Words, taps: Words, stride: int = 1) -> Task:
        rows = frame, *reach, valid, *taps
        arguments = [*map(_address, rows), width, len(frame) - width - 2, stride]
        return _Passes([[self._call(f"fetch{8 * frame.itemsize}", arguments, rows, len(valid), 2 * len(taps))]], self)

    def chain(self, passes: Iterable[Pass]) -> list[Task]:
        """Compiled tasks in a row become one, which goes through each pass block by block."""
        tasks: list[Task] = []
        for task in (task for members in passes for task in self._fused(members)):
            if tasks and isinstance(task, _Passes) and isinstance(last := tasks[-1], _Passes):
                tasks[-1] = _Passes([*last.passes, *task.passes], self)
            else:
                tasks.append(task)
        return tasks

    def _fused(self, members: Pass) -> Iterator[Task]:
        compiled = [(task, start) for task, start in members if isinstance(task, _Passes) and len(task.passes) == 1]
        if len(compiled) == len(members):
            yield _Passes([[replace(call, start=start) for task, start in compiled for call in task.passes[0]]], self)
        else:
            yield from (task for task, _ in members)
