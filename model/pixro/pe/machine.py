"""The bit-accurate model: every PE's registers as integer arrays, and a program's steps run over them."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from pixro.faults import Faults, Mask
from pixro.fixed.plain import PlainEngine, Task
from pixro.fixed.table import FormatTable
from pixro.pe.host import encode_settings
from pixro.pe.program import Program
from pixro.pe.steps import Fetch, Receive, Reduce, Run, Step
from pixro.problem import Pair, Words
from pixro.settings import Settings
from pixro.topology import CHILD_PORTS, NO_LINK


class Machine:
    """`load` a pair, then `iterate`. A machine can be loaded again, which saves building it."""

    def __init__(self, program: Program, formats: FormatTable, engine: PlainEngine) -> None:
        self.program, self.formats, self.engine = program, formats, engine
        self.topology = topology = program.topology
        self.datapaths = program.bind(formats)
        # One spare column stays zero: it is what NO_LINK, as an index, reads.
        self._words = {
            name: np.zeros((len(signals), topology.variables + 1), np.int64)
            for name, signals in program.layout.items()
        }
        self._words["place"][:, : topology.pixels] = np.indices(topology.shapes[0]).reshape(2, -1)[::-1]
        self._settings = {name: np.zeros((len(s), 1), np.int64) for name, s in program.settings.items()}
        self._overflows = {name: np.zeros(len(d.operations), np.int64) for name, d in self.datapaths.items()}
        self._asleep: Mask | None = None
        self._lost: Mask | None = None
        self._tasks = {step: self._task(step) for step in program.steps}
        self.iterations = 0

    def register(self, name: str) -> Words:
        """A copy of a register, as variables x words. Rows of PEs that never write it are zero."""
        return self._words[name][:, :-1].T.copy()

    def saturations(self) -> dict[str, int]:
        """Overflows since `load`, by signal."""
        counts: Counter[str] = Counter()
        for name, overflows in self._overflows.items():
            for index in np.flatnonzero(overflows):
                counts[self.datapaths[name].kernel.nodes[index].signal.name] += int(overflows[index])
        return dict(counts)

    def load(self, pair: Pair, settings: Settings) -> None:
        """Take the frames and settings, and run the program's setup."""
        for name, words in encode_settings(
            self.program, self.formats, pair.camera, settings, pair.start
        ).items():
            self._settings[name][:, 0] = words
        pixels = self.topology.level(0)
        self._words["frame_a"][0, pixels] = pair.frame_a.ravel()
        self._words["frame_b"][0, pixels] = pair.frame_b.ravel()
        self._faults = Faults(self.topology, settings)
        if "measuring" in self._words:
            self._words["measuring"][0, pixels] = self._faults.measuring
        # A link that never delivers, or a PE that never wakes, must not show the previous pair's words.
        for name in self._words if settings.options() and settings.schedule == "sync" else ():
            if name.startswith("from_") or name in ("precision", "step"):
                self._words[name][:] = 0
        for overflows in self._overflows.values():
            overflows[:] = 0
        self.iterations = 0
        self.run(self.program.setup)

    def iterate(self) -> None:
        settings = self._faults.settings
        faulty = settings.drop or settings.idle or settings.dead or settings.cut
        self._asleep = ~self._faults.awake(self.iterations) if settings.idle or settings.dead else None
        self._lost = ~self._faults.delivered(self.iterations) if faulty else None
        self.run(self.program.stages.get(self.iterations, ()))
        self.run(self.program.iteration)
        self.iterations += 1

    def report(self) -> Words:
        """Every variable's rotation vector, raw."""
        self.run(self.program.report)
        return self.register("rotvec")

    def run(self, steps: Iterable[Step]) -> None:
        for step in steps:
            self._tasks[step]()

    def _span(self, levels: range) -> slice:
        return slice(self.topology.starts[levels.start], self.topology.starts[levels.stop])

    def _task(self, step: Step) -> Task:
        span = self._span(step.levels)
        match step:
            case Run():
                return self._run(step, span)
            case Receive():
                return self._receive(step, span)
            case Reduce():
                children = np.stack([self.topology.links[port][span] for port in CHILD_PORTS])
                return self._gather(step.source, children, self._words[step.target][:, span])
            case Fetch():
                return self._fetch(span)

    def _gather(self, source: str, links: Words, target: Words) -> Task:
        links = np.where(links == NO_LINK, self.topology.variables, links)
        return self.engine.gather(self._words[source], links, target)

    def _run(self, step: Run, span: slice) -> Task:
        kernel = step.kernel
        inputs = [
            self._settings[node.register][node.index]
            if node.broadcast
            else self._words[node.register][node.index, span]
            for node in kernel.nodes
            if node.op == "input"
        ]
        written = [self._words[name][:, span] for name in kernel.outputs]
        outputs = [row for words in written for row in words]
        task = self.engine.kernel(self.datapaths[kernel.name], inputs, outputs, self._overflows[kernel.name])

        def run_awake() -> None:
            task() if self._asleep is None else _sparing(task, written, self._asleep[span])

        return run_awake if step.may_idle else task

    def _receive(self, step: Receive, span: slice) -> Task:
        links = self.topology.links[step.port][span]
        target = self._words[step.target][:, span]
        here = np.arange(span.start, span.stop)
        chosen = np.ones(len(links), bool)
        if step.quadrant is not None:
            siblings = self.topology.links[list(CHILD_PORTS)[step.quadrant]]
            chosen = np.where(links == NO_LINK, step.quadrant == 0, siblings[links] == here)
        if chosen.all() and step.source != step.target:
            task = self._gather(step.source, links[None], target)
        else:
            arrived = np.empty((len(target), chosen.sum()), np.int64)
            collect, places = self._gather(step.source, links[None, chosen], arrived), np.flatnonzero(chosen)

            def task() -> None:
                collect()
                for row, words in zip(target, arrived, strict=True):
                    row[places] = words

        if not step.lossy:
            return task
        ends = self.topology.edge_ends(here, links)
        exposed = chosen & (links != NO_LINK)

        def receive_delivered() -> None:
            task() if self._lost is None else _sparing(task, [target], self._lost.ravel()[ends] & exposed)

        return receive_delivered

    def _fetch(self, span: slice) -> Task:
        width, nowhere = self.topology.width, self.topology.variables
        (across, down), valid = self._words["reach"][:, span], self._words["valid"][0, span]
        here = np.arange(span.stop)
        links = np.zeros((4, span.stop), np.int64)
        taps = self._words["taps"][:, span]
        gathers = [self.engine.gather(self._words["b"], links[k : k + 1], taps[k : k + 1]) for k in range(4)]

        def task() -> None:
            np.add(here + down * width + across, [[0], [1], [width], [width + 1]], out=links)
            links[:, np.flatnonzero(valid == 0)] = nowhere
            for gather in gathers:
                gather()

        return task


def _sparing(task: Task, written: Sequence[Words], spared: Mask) -> None:
    """Run a task, but leave the spared PEs' words as they were."""
    places = np.flatnonzero(spared)
    saved = [words[:, places] for words in written]
    task()
    for words, before in zip(written, saved, strict=True):
        words[:, places] = before
