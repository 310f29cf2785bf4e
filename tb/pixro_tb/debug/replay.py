"""The model, one step at a time."""

from collections.abc import Iterator

import numpy as np

from pixro.fixed.plain import PlainEngine, evaluate
from pixro.fixed.table import FormatTable
from pixro.pe.machine import Machine
from pixro.problem import Pair
from pixro.schedule.program import Program
from pixro.schedule.steps import Run, Step
from pixro.settings import Settings
from pixro.support.arrays import Words


class Replay:
    def __init__(self, program: Program, formats: FormatTable, pair: Pair, settings: Settings) -> None:
        self.program, self.iterations = program, settings.iterations
        self.machine = Machine(program, formats, PlainEngine())
        self.settings = self.machine.configure(pair.camera, settings, pair.start)
        self.machine.write_frame("frame_a", pair.frame_a)
        self.machine.write_frame("frame_b", pair.frame_b)

    def blocks(self) -> Iterator[tuple[int, tuple[Step, ...]]]:
        """The setup as iteration 0, each iteration, and the report as more of the last. The caller runs them."""
        yield 0, self.program.setup
        for done in range(self.iterations):
            yield done + 1, (*self.program.stages.get(done, ()), *self.program.iteration_at(done))
        yield self.iterations, self.program.report

    def variables(self, levels: range) -> range:
        return range(self.program.topology.starts[levels.start], self.program.topology.starts[levels.stop])

    def words(self, register: str, levels: range) -> Words:
        """A copy, as words x variables."""
        span = self.variables(levels)
        return self.machine.peek(register)[span.start : span.stop].T.copy()

    def run(self, step: Step) -> Words:
        """For a kernel, every node's words, inputs included; otherwise the words written. Each by variable."""
        if not isinstance(step, Run):
            self.machine.run([step])
            return np.concatenate([self.words(register, step.levels) for register in step.writes])
        inputs = [
            np.array([self.settings[node.register][node.index]])
            if node.broadcast
            else self.words(node.register, step.levels)[node.index]
            for node in step.kernel.nodes
            if node.op == "input"
        ]
        words, _ = evaluate(self.machine.datapaths[step.kernel.name], inputs, count=len(self.variables(step.levels)))
        self.machine.run([step])
        return np.stack(words)
