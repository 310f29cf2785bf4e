"""What the model gives each of the core's pipelines during the solve of a pair, in the order of the core's passes."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pixro.fixed.graph import Kernel, Node
from pixro.pe.program import program_for
from pixro.problem import Pair
from pixro.schedule.passes import kernels_in
from pixro.schedule.steps import Run
from pixro.settings import Settings
from pixro.support.arrays import Words
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.datapath.fusion import fuse
from pixro_rtl.engine.blueprint import PIPELINES
from pixro_tb.debug.replay import Replay
from pixro_tb.stimuli import reverse_z_order

# The registers as they were before a kernel ran, as words x variables, by the kernel's name and the level.
Seen = dict[tuple[str, int], dict[str, Words]]
_ENDED = ("", 0)  # in place of those: the apex, after the iteration


def node_kernels(parameters: CoreParameters, fused: Kernel) -> list[str]:
    """For each node of a pipeline, the first of its kernels that has it."""
    unit, layout = fused.name, parameters.layout
    if parameters.has_engine and unit in PIPELINES:
        kernels = [parameters.program.kernels[name] for name in PIPELINES[unit][0]]
    elif not parameters.has_engine and unit in parameters.units:
        kernels = list(parameters.units[unit].kernels)
    else:
        return [unit] * len(fused.nodes)
    known: dict[Node, int] = {}

    def identities(kernel: Kernel) -> list[int]:
        found: list[int] = []
        for node in kernel.nodes:
            terms = tuple(replace(term, factors=tuple(found[f] for f in term.factors)) for term in node.terms)
            same = replace(node, args=tuple(found[arg] for arg in node.args), terms=terms)
            found.append(known.setdefault(same, len(known)))
        return found

    owners: dict[int, str] = {}
    for count, kernel in enumerate(kernels, 1):
        for identity in identities(fuse(unit, kernels[:count], kernel.outputs, layout, parameters.steady)):
            owners.setdefault(identity, kernel.name)
    return [owners.get(identity, kernels[0].name) for identity in identities(fused)]


class Passes:
    """Pass n has the way down of iteration n - 1 and the way up of iteration n. The last has only the way down."""

    def __init__(self, parameters: CoreParameters, pair: Pair, settings: Settings) -> None:
        self._parameters, self.iterations = parameters, settings.iterations
        self._program = program = program_for(parameters.width, parameters.height, settings)
        self._replay = Replay(program, parameters.formats, pair, settings)
        self._kernels = {name: unit.kernels for name, unit in parameters.units.items()}
        self._downward = {kernel.name for kernel in kernels_in(parameters.passes.down)}
        self._snapshots, self._seen = self._run(), dict[int, Seen]()
        self._orders = [
            np.array(reverse_z_order(rows, columns)) @ (1, columns) for rows, columns in program.topology.shapes
        ]
        top = parameters.top
        levels = {"pixel": range(1), "node": range(1, top), "apex": range(top, top + 1)}
        self._levels = {name: levels[unit.part] for name, unit in parameters.units.items()}
        self._taken: Counter[tuple[str, int]] = Counter()

    def restarts(self, number: int) -> bool:
        """Whether that pass only hands the apex's mean down."""
        return self._begins_stage(number) and not self._program.resumes_at(number - 1)

    def _begins_stage(self, number: int) -> bool:
        return number == 1 or (number <= self.iterations and number - 1 in self._program.stages)

    def due(self, unit: str) -> int:
        """How many inputs the unit takes in the whole solve."""
        if unit == "report":
            return 1 + self._program.topology.variables
        return self._count(unit) * len(self._replay.variables(self._levels[unit]))

    def take(self, unit: str, levels: Words) -> tuple[Words, Words]:
        """The pass and the variable of the unit's next inputs, whose tags have these levels. -1 if none is due."""
        topology = self._program.topology
        numbers, variables = np.full((2, len(levels)), -1)
        if unit == "report":  # the apex, and then everyone
            turns = self._turns(unit, 0, len(levels))
            numbers[turns <= topology.variables] = self.iterations + 1
            return numbers, (turns - 1) % topology.variables
        for level in self._levels[unit]:
            here = np.flatnonzero(levels == level) if unit in ("descend", "ascend") else np.arange(len(levels))
            done, turns = np.divmod(self._turns(unit, level, len(here)), len(self._orders[level]))
            numbers[here] = np.where(done < self._count(unit), done + 1, -1)
            variables[here] = topology.starts[level] + self._orders[level][turns]
        return numbers, variables

    def forget_before(self, number: int) -> None:
        for iteration in [iteration for iteration in self._seen if iteration < number - 1]:
            del self._seen[iteration]

    def inputs(self, unit: str, numbers: Words, variables: Words, given: list[Words]) -> list[Words]:
        """The model's words for the unit's inputs. Those that only a tracker has stay as `given`."""
        topology, datapath = self._program.topology, self._parameters.datapaths[unit]
        levels = np.searchsorted(topology.starts, variables, side="right") - 1
        wanted = [words.copy() for words in given]
        for number, level in sorted(set(zip(numbers.tolist(), levels.tolist(), strict=True))):
            here = (numbers == number) & (levels == level)
            places = variables[here] - topology.starts[level]
            for words, index in zip(wanted, datapath.inputs, strict=True):
                node = datapath.kernel.nodes[index]
                if node.index < len(register := self._register(unit, node.register, number, level)):
                    words[here] = register[node.index][places] if register.ndim > 1 else register[node.index]
        return wanted

    def _count(self, unit: str) -> int:
        return 1 if unit == "begin" else self.iterations + (unit in ("follow", "descend"))

    def _turns(self, unit: str, level: int, count: int) -> Words:
        self._taken[unit, level] += count
        return np.arange(self._taken[unit, level] - count, self._taken[unit, level])

    def _register(self, unit: str, name: str, number: int, level: int) -> Words:
        """As words x variables, or just words if the level's variables all have the same."""
        if name == "level":
            return np.array([level])
        if name == "place":
            return np.indices(self._program.topology.shapes[level]).reshape(2, -1)[::-1]
        if name in self._replay.settings:
            return np.array(self._replay.settings[name])
        kernels = self._kernels[unit]
        kernel = next((k for k in kernels if any(node.register == name for node in k.nodes)), kernels[0]).name
        zeros = np.zeros(len(self._program.layout[name]), np.int64)
        loose = number <= self.iterations and self._program.iteration_at(number - 1) is not self._program.iteration
        if loose and unit == "apex" and name in ("mean", "children"):
            return self._after(number)[_ENDED]["mean"] if name == "mean" else zeros
        if kernel not in self._downward:
            return self._after(number)[kernel, level][name]
        if self.restarts(number):
            apex = _ENDED if loose else (self._kernels["apex"][0].name, self._parameters.top)
            return self._after(number)[apex]["mean"][:, 0] if name == "parent_mean" else zeros
        if level == 0 and name in self._parameters.pixel_state and self._begins_stage(number):
            return zeros
        return self._after(number - 1)[kernel, level][name]

    def _after(self, block: int) -> Seen:
        """The report is the block after the last iteration."""
        while block not in self._seen:
            reached, seen = next(self._snapshots)
            self._seen[reached] = seen
        return self._seen[block]

    def _run(self) -> Iterator[tuple[int, Seen]]:
        replay, seen, datapaths = self._replay, Seen(), self._parameters.datapaths
        wanted = {
            kernel.name: {node.register for node in datapaths[unit].kernel.nodes} & {*self._program.layout}
            for unit, kernels in self._kernels.items()
            for kernel in kernels
        }
        for block, (_, steps) in enumerate(replay.blocks()):
            for step in steps:
                if isinstance(step, Run) and step.kernel.name in wanted:
                    for level in step.levels:
                        seen[step.kernel.name, level] = {
                            name: replay.words(name, range(level, level + 1)) for name in wanted[step.kernel.name]
                        }
                replay.machine.run([step])
            top = self._parameters.top
            yield block, seen | {_ENDED: {"mean": replay.words("mean", range(top, top + 1))}}
