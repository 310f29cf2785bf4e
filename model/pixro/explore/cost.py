"""What a format table costs in the kernels alone. `pixro_rtl.cost` has the cost of a whole design."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from pixro.fixed.datapath import Datapath, Operation, term_range
from pixro.fixed.format import signed_bits
from pixro.fixed.table import FormatTable
from pixro.keyframes.policy import policy_for
from pixro.keyframes.sequence import CONCLUSION
from pixro.schedule.program import Program, TrackProgram
from pixro.schedule.steps import Run, Step

BLOCK_BITS = 18  # of a multiplier block's signed operands
# Yosys's LUTs over the structural count, on the `fast` and `robust` tables. tests/rtl/test_cost.py has the check.
MAPPING_OVERHEAD = 1.2

Place = tuple[str, int]  # a register, and a level of the tree


@dataclass(frozen=True)
class Cost:
    multipliers: float  # 18x18 products an iteration, for one pixel and its share of the tree
    luts: int  # of one pipelined copy of each kernel
    state_bits: float  # that live from one iteration to the next, for one pixel and its share of the tree


def estimate(program: Program, formats: FormatTable) -> Cost:
    datapaths, topology = program.bind(formats), program.topology
    share = [rows * columns / topology.pixels for rows, columns in topology.shapes]
    luts = sum(map(logic_luts, datapaths.values()))
    state_bits = sum(
        format.width * share[level]
        for register, level in sorted(_state(program))
        for format in program.register_formats(register, formats)
    )
    return Cost(products(program, formats, program.iteration), round(luts), state_bits)


def products(program: Program, formats: FormatTable, steps: Iterable[Step]) -> float:
    """The 18x18 products in these steps, for one pixel and its share of the tree."""
    blocks = {name: multiplier_blocks(datapath) for name, datapath in program.bind(formats).items()}
    starts = program.topology.starts
    runs = (step for step in steps if isinstance(step, Run))
    return (
        sum(blocks[run.kernel.name] * (starts[run.levels.stop] - starts[run.levels.start]) for run in runs) / starts[1]
    )


def tracked_products(program: TrackProgram, formats: FormatTable) -> float:
    """The same for a tracked frame that one sweep settles, with all of the keyframe policy."""
    kernels = policy_for(program).kernels
    phases = (*kernels, *CONCLUSION[2:])  # each kernel once, and the further normalisations
    policy = sum(multiplier_blocks(Datapath.bind(kernels[name], formats)) for name in phases)
    steps = (*program.arrival, *program.setup, *program.ascent, *program.apex_report)
    return products(program, formats, steps) + policy / program.topology.pixels


def logic_luts(datapath: Datapath) -> float:
    """Of a pipeline, without its delay lines. A product too wide for one block needs an adder for each further one."""
    joins = multiplier_blocks(datapath) - len(datapath.products)
    return MAPPING_OVERHEAD * sum(_luts(datapath, op) for op in datapath.operations) + BLOCK_BITS * joins


def multiplier_blocks(datapath: Datapath) -> int:
    def pieces(operand: int) -> int:
        # Every piece but the top one is unsigned, and so one bit shorter.
        return max(1, math.ceil((signed_bits(*datapath.operations[operand].range) - 1) / (BLOCK_BITS - 1)))

    return sum(math.prod(map(pieces, operands)) for operands in datapath.products)


def _luts(datapath: Datapath, operation: Operation) -> int:
    """A LUT for each bit of an adder, of a two-way choice, and of a table of 16 entries."""
    node, format = operation.node, operation.format
    exact_bits = signed_bits(*operation.exact)
    if node.op in ("input", "constant"):
        return 0
    if node.op == "lookup":
        return format.width * math.ceil(len(operation.values) / 16)
    if node.op == "leading_zeros":
        return datapath.operations[node.args[0]].format.width
    if node.op == "shift":
        luts = node.limit.bit_length() * min(exact_bits, format.width + node.limit // 2)
    else:
        terms = sorted(operation.terms, key=lambda term: term.exponent)
        luts = sum(exact_bits - term.exponent for term in terms[1:])
        for term in terms:
            if len(term.factors) == 2 and not datapath.is_product(term):
                luts += signed_bits(*term_range(term, datapath.operations)) - term.exponent
    rounds = operation.drop > 0 and format.rounding != "floor"
    if rounds or any(operation.values):
        luts += max(exact_bits - operation.drop, 1)
    if operation.may_overflow and format.overflow == "saturate":
        luts += format.width + math.ceil((signed_bits(*operation.rounded) - format.width + 1) / 3)
    return luts


def _state(program: Program) -> set[Place]:
    """The registers that are read, after an iteration has ended, before they are written again."""
    later_stages = (step for first, stage in program.stages.items() if first for step in stage)
    written: set[Place] = set()
    live: set[Place] = set()
    for step in (*program.iteration, *later_stages, *program.report):
        live |= {(read.register, level + read.rise) for read in step.reads for level in step.levels} - written
        written |= {(register, level) for register in step.writes for level in step.levels}
    # A pixel's place is wiring, or a counter.
    return {(name, level) for name, level in live if name != "place" and level < program.topology.levels}
