"""What a folded PE does not keep for each variable, as it is the same for all or cheap to make again."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import lru_cache

from pixro.fixed.graph import Kernel, Node
from pixro.graph.topology import GRID_PORTS
from pixro.kernels import sweep
from pixro.kernels.registers import Registers
from pixro.schedule.program import PIXELS
from pixro.schedule.steps import Receive, Run
from pixro_rtl.array.routines import RoutineList
from pixro_rtl.datapath.fusion import fuse


@dataclass(frozen=True)
class Recipes:
    steps: dict[str, tuple[Receive | Run, ...]]  # what makes a register again, between routines
    aliases: dict[str, str]  # a register that only ever copies a frame, and that frame
    constants: frozenset[str]  # the registers that only constants are written to


def follow(pe: Registers) -> None:
    """After a sweep, and after a restart with no offsets, this is every mean below the apex."""
    pe["mean"] = sweep.mean_at(pe.vector("parent_mean"), pe.vector("offset"))


def _formulas(kernel: Kernel, register: str) -> list[int]:
    """A hash of how it computes each word of a register, whatever the order of the nodes and the terms."""
    hashes: list[int] = []
    for node in kernel.nodes:
        terms = sorted((term.sign, term.exponent, *sorted(hashes[at] for at in term.factors)) for term in node.terms)
        hashes.append(hash(repr((replace(node, terms=(), args=()), terms, [hashes[at] for at in node.args]))))
    return [hashes[at] for at in kernel.outputs[register]]


@lru_cache(maxsize=16)
def recipes_for(listing: RoutineList) -> Recipes:
    program = listing.program

    def from_parent(source: str, target: str) -> tuple[Receive]:
        return (Receive(PIXELS, "parent", source, target),)

    neighbours = (Receive(PIXELS, port, "a", f"a_{port}") for port in GRID_PORTS)
    linearise: tuple[Receive | Run, ...] = (*neighbours, Run(PIXELS, program.kernels["linearise"]))
    following = Run(PIXELS, Registers.trace("follow", follow, program.grid, dict(program.layout)))
    for step in program.steps:
        below_apex = step.levels.start < program.topology.levels - 1
        if isinstance(step, Run) and "mean" in step.writes and below_apex and step not in program.setup:
            again = fuse("again", [step.kernel, following.kernel], ["mean"], program.layout)
            if _formulas(again, "mean") != _formulas(step.kernel, "mean"):
                raise step.refused_by("a folded array, which makes each mean again by `sweep.mean_at`,")
    steps: dict[str, tuple[Receive | Run, ...]] = {
        "ray": linearise,
        "jacobian": linearise,
        "mean": (*from_parent("mean", "parent_mean"), following),
        "parent_mean": from_parent("mean", "parent_mean"),
        "parent_step": from_parent("step", "parent_step"),
        "exposure": from_parent("exposure", "exposure"),
    }

    sources: defaultdict[str, list[Node | None]] = defaultdict(list)
    for step in program.steps:
        if isinstance(step, Run):
            for register, words in step.kernel.outputs.items():
                sources[register] += (step.kernel.nodes[index] for index in words)
        else:
            for register in step.writes:
                sources[register].append(None)
    aliases = {
        register: node.register
        for register, (node, *others) in sources.items()
        if node and not others and node.op == "input" and node.register in listing.loaded
    }
    constants = (name for name, nodes in sources.items() if all(node and node.op == "constant" for node in nodes))
    return Recipes(steps, aliases, frozenset(constants))
