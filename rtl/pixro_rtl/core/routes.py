"""What the core's memories and logic can do for a method. It refuses one that needs more, and names the cause.

The pipelines follow the kernels. Everything between them is built in, and rests on what is checked here.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np

from pixro.errors import InputError
from pixro.fixed.datapath import Datapath
from pixro.fixed.graph import Kernel, Node
from pixro.fixed.plain import evaluate
from pixro.graph.topology import GRID_PORTS
from pixro.schedule.passes import FRAMES, Filter, filters_in, kernels_in, on_level, written
from pixro.schedule.program import Stage, TrackProgram
from pixro.schedule.steps import Receive, Run, Step
from pixro.support.arrays import Words
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.pixels import CROSS_REGISTERS
from pixro_rtl.core.smoother import LEVEL_BITS
from pixro_rtl.core.units import TAG

Word = tuple[str, int]
Wiring = dict[Word, Word | Fraction | int]
_FROM_PARENT = {"parent_mean": "mean", "parent_step": "step"}
_SAMPLES = 256


@lru_cache(maxsize=4)
def check_routes(p: CoreParameters) -> None:
    for obstacle in _obstacles(p):
        raise InputError(f"the core cannot run the method {p.method.name}: it has no route for {obstacle}")


def _obstacles(p: CoreParameters) -> Iterator[str]:
    """Each check may take it that the earlier ones found nothing."""
    plan = p.pair_passes
    if p.tracks and p.tiling:
        yield "both keyframes and tiles"
    yield from plan.obstacles(p.known("loosening"))
    yield from _registers(p)
    yield from _stages(p)
    yield from _restart(p)
    for filter in dict.fromkeys(each for stage in plan.filters for each in stage):
        yield from _edges(p, filter)
    if isinstance(p.program, TrackProgram):
        yield from _tracking(p, p.program)
    for axis, ports in enumerate((("west", "east"), ("north", "south"))):
        taps = tuple((f"a_{port}", "a", distance) for port, distance in zip(ports, (-1, 1), strict=True))
        yield from _edges(p, Filter(p.datapaths["follow"].kernel, axis, taps), p.units["follow"].kernels[0].name)


def _registers(p: CoreParameters) -> Iterator[str]:
    plan, units = p.passes, p.units
    settings = p.program.settings.keys() - {"damping"}  # which has no address
    given = {
        "begin": settings,
        "descend": {*TAG, *_FROM_PARENT, *p.node_state},
        "follow": {"place", *_FROM_PARENT, *CROSS_REGISTERS, *p.pixel_state, *p.steady, *settings},
        "warp": {*units["follow"].outputs, *p.steady, *settings},
        "measure": {*units["warp"].outputs, "taps", *p.steady, *settings},
        "ascend": {*TAG, *plan.sums.values(), "offset", *p.known("loosening"), *settings},
        "apex": {*plan.sums.values(), *units["apex"].outputs, *settings},
        "report": {"level", "mean"},
    }
    for name, datapath in p.datapaths.items():
        read = (node.register for node in datapath.kernel.nodes if node.op == "input")
        yield from (f"register {register} into its {name} pipeline" for register in read if register not in given[name])
    below = kernels_in((*plan.pixel.down, *plan.pixel.up, *plan.node.down, *plan.node.up))
    fixed = {*TAG, *plan.scalars} & {register for kernel in below for register in kernel.outputs}
    fixed |= {"jacobian", "valid"} & set(written(units["measure"].steps))
    yield from (f"a new value of register {register} during a pass" for register in sorted(fixed))
    kept = (register for register in (*p.pixel_state, *p.node_state) if register in plan.handed_down)
    yield from (f"the last sweep's register {register}" for register in kept)
    sources = {f"a_{port}": (port, "a") for port in GRID_PORTS}
    sources |= {target: ("parent", source) for target, source in _FROM_PARENT.items()}
    sources |= {register: ("parent", register) for register in ("mean", *plan.scalars)}
    for step in (*plan.down, *(step for _, steps in p.pair_passes.openings for step in steps)):
        if isinstance(step, Receive) and sources.get(step.target) != (step.port, step.source):
            yield step.description


def _wired(p: CoreParameters, stage: Stage) -> Wiring:
    """What the core's own logic puts in registers around that stage's sweeps: a copy of a word, or a constant."""
    frames = [("frames", 0), ("frames", 1)] if p.method.coarse_to_fine else [(name, 0) for name in FRAMES]
    zeroed = (*p.pixel_state, *p.node_state, "parent_step")
    wired: Wiring = {(r, index): 0 for r in zeroed for index in range(len(p.layout[r]))}
    wired |= {("a", 0): frames[0], ("b", 0): frames[1], ("margin", 0): stage.margin, ("loosening", 0): 0}
    if p.tiling and stage.loose:
        wired |= {("exposure", 0): ("exposure", 0), ("exposure", 1): 1 / Fraction(p.tiling.start_scale)}
        wired |= {("measured_mean", index): ("mean", index) for index in range(3)}
        wired["loosening", 0] = p.tiling.loosening_bits
    return wired


def _unwired(steps: Sequence[Step], piped: Iterable[Kernel], wired: Wiring) -> Iterator[str]:
    """Of the kernels among the steps that no pipeline runs at that point."""
    placed = {kernel.nodes for kernel in piped}
    for kernel in (kernel for kernel in kernels_in(steps) if kernel.nodes not in placed):
        for register, nodes in kernel.outputs.items():
            if any(wired.get((register, index), "") != _origin(kernel, node) for index, node in enumerate(nodes)):
                yield f"what kernel {kernel.name} writes to register {register}"


def _origin(kernel: Kernel, index: int) -> Word | Fraction | None:
    """The word that a node copies, in any format, or its constant."""
    match kernel.nodes[index]:
        case Node(op="input", register=register, index=word):
            return register, word
        case Node(op="constant", values=(value,)):
            return value
        case Node(op="sum", terms=(term,), values=(0,)) if (term.sign, term.exponent, len(term.factors)) == (1, 0, 1):
            return _origin(kernel, term.factors[0])
    return None


def _stages(p: CoreParameters) -> Iterator[str]:
    plan, program = p.pair_passes, p.pair_program
    loose = [stage for stage in p.stages if stage.loose]
    if [stage.resumes for stage in p.stages if stage.resumes or stage.loose] != [n > 0 for n in range(len(loose))]:
        yield "a stage that resumes, other than the loose ones after the first"
    if p.layout["a"] + p.layout["b"] != sum((p.layout[name] for name in p.known("frames") or FRAMES), ()):
        yield "registers a and b in other signals than the frames'"
    for stage, first, (_, opening) in zip(p.stages, program.stages or [0], plan.openings, strict=True):
        sweep = [step for step in program.iteration_at(first) if step not in program.iteration]
        yield from (step.description for step in sweep if not isinstance(step, Run))
        piped = kernels_in(step for step in p.units["follow"].steps if stage.resumes or step not in p.passes.pixel.down)
        yield from _unwired([*opening, *sweep], piped, _wired(p, stage))
        if stage.resumes:
            stale = (register for register in p.pixel_state if register not in written(on_level(0, opening)[:-1]))
            yield from (f"register {register} from one stage into the next" for register in stale)
    yield from _unwired([step for step in plan.begin if "loosening" in step.writes], (), _wired(p, p.stages[0]))
    # The smoother is one chain of filters, which each stage leaves after some pair of them.
    chain = max(plan.filters, key=len)
    for stage, filters in zip(p.stages, plan.filters, strict=True):
        levels = range(1, 1 << LEVEL_BITS) if p.method.coarse_to_fine else range(1)
        if filters != chain[: 1 + 2 * stage.smoothing] or stage.smoothing not in levels:
            yield f"the filters of the stage with smoothing {stage.smoothing}"
    for index, each in enumerate(chain):
        sides = {"frames_before": -each.reach, "frames": 0, "frames_after": each.reach}
        taps = {(tap, "frames", distance) for tap, distance in sides.items()}
        fits = set(each.taps) == taps and each.axis == (index + 1) % 2 if index else not each.reach
        read = {node.register for node in each.kernel.nodes if node.op == "input"}
        known = {"place", *sides} if index else set(FRAMES)
        if not fits or read - known or list(each.kernel.outputs) != ["frames"]:
            yield f"kernel {each.kernel.name} in its smoother"


def _tracking(p: CoreParameters, program: TrackProgram) -> Iterator[str]:
    """A single sweep reads the stored frames as they are, and a full solve passes them through the first filters."""
    raw = {("frames", 0): ("frame_a", 0), ("frames", 1): ("frame_b", 0)}
    wired, piped = _wired(p, p.stages[-1]), [kernel for unit in p.units.values() for kernel in unit.kernels]
    yield from _unwired(program.keyframe, piped, wired | raw)
    yield from _unwired(program.ascent, piped, wired | {("b", 0): ("frame_b", 0)})
    for filter in filters_in(program.arrival):
        yield from _edges(p, filter)
    for filter in p.pair_passes.filters[-1][1:3]:
        datapath = Datapath.bind(filter.kernel, p.formats)
        words = _samples(p, datapath)
        words |= {(tap, index): words[origin, index] for tap, origin, _ in filter.taps for index in range(2)}
        if not np.array_equal(_outputs(datapath, words), [words["frames", 0], words["frames", 1]]):
            yield f"kernel {filter.kernel.name}, which changes an even frame"


def _restart(p: CoreParameters) -> Iterator[str]:
    """A stage's first pass is a way down with no state and no step. It must leave a variable where its parent is."""
    plan = p.passes
    for role, state in ((plan.pixel, p.pixel_state), (plan.node, p.node_state)):
        outputs = [name for name in written(role.down) if name in ("step", *state)]
        datapath = p.datapath("restart", kernels_in(role.down), ["mean", *outputs])
        words = _samples(p, datapath)
        words |= {word: 0 * words[word] for word in words if word[0] in ("parent_step", *state)}
        got = _outputs(datapath, words)
        parent = [words[word] for word in sorted(words) if word[0] == "parent_mean"]
        if got[3:].any() or not np.array_equal(got[:3], parent):
            yield f"kernel {kernels_in(role.down)[-1].name}, which moves a variable that has no state and no step"


def _edges(p: CoreParameters, filter: Filter, name: str = "") -> Iterator[str]:
    """A tap beyond the frame's edge is zero in the program, and arbitrary in the core."""
    datapath = Datapath.bind(filter.kernel, p.formats)
    words, zeroed = _samples(p, datapath), dict[Word, Words]()
    for tap, _, distance in filter.taps:
        place = words["place", filter.axis] + distance
        inside = (place >= 0) & (place < (p.width, p.height)[filter.axis])
        zeroed |= {word: words[word] * inside for word in words if word[0] == tap}
    if not np.array_equal(_outputs(datapath, words), _outputs(datapath, words | zeroed)):
        yield f"kernel {name or filter.kernel.name}, which uses a neighbour beyond the frame's edge"


def _samples(p: CoreParameters, datapath: Datapath) -> dict[Word, Words]:
    """Seeded words of every size for its inputs, at places that are often on an edge."""
    rng, words = np.random.default_rng(0), {}
    for index in datapath.inputs:
        node, format = datapath.kernel.nodes[index], datapath.operations[index].format
        drawn = rng.integers(format.min, format.max, _SAMPLES, endpoint=True)
        words[node.register, node.index] = drawn >> rng.integers(0, format.width, _SAMPLES)
    sides = enumerate((p.width, p.height))
    return words | {("place", axis): rng.integers(-side, 2 * side, _SAMPLES).clip(0, side - 1) for axis, side in sides}


def _outputs(datapath: Datapath, words: Mapping[Word, Words]) -> Words:
    nodes = (datapath.kernel.nodes[index] for index in datapath.inputs)
    results, _ = evaluate(datapath, [words[node.register, node.index] for node in nodes], count=_SAMPLES)
    return np.array([results[index] for index in datapath.outputs])
