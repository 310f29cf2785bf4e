"""An Amaranth design's resources on the ECP5, from its netlist of word-wide cells.

Only the bits that reach an output count, and each kind of cell takes what Yosys makes of it alone. Logic that Yosys
merges across cells is allowed for by the weights, which docs/measured/hardware.md checks.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import ceil

from amaranth import Elaboratable, Signal

from pixro_rtl.cost.word_cells import Net, WordCell, read_design
from pixro_rtl.synthesis.fpga import Resources

# LUTs for each bit of a carry chain, of a LUT memory's 16x4 cells, and of a two-way choice or a gate.
WEIGHTS = {"carry": 1.0, "memory": 6.0, "choice": 0.9, "gate": 0.36}
_BLOCK_SHAPES = ((1, 16384), (2, 8192), (4, 4096), (9, 2048), (18, 1024), (36, 512))  # a block RAM's width and depth
_OPERAND_BITS = 18
_BLOCK_RAM_WORTH = 128  # to Yosys, in LUTs of memory
_BITWISE = ("$not", "$and", "$or", "$xor")
_FROM_THE_LOW_BITS = ("$neg", "$add", "$sub", "$mul")
_SHIFTS = ("$shl", "$shr", "$sshr", "$shift")
_ORDERINGS = ("$lt", "$gt", "$le", "$ge")
_REDUCTIONS = ("$eq", "$ne", "$reduce_bool", "$reduce_or", "$reduce_and", "$reduce_xor")


def estimate(design: Elaboratable, ports: Iterable[Signal]) -> Resources:
    counts: defaultdict[str, float] = defaultdict(float)
    seen = set()
    for cell, bits in _live_bits(read_design(design, ports)).items():
        # Yosys builds equal cells once.
        operands = _operands(cell)
        if (key := (cell.kind, operands, *cell.cases, *sorted(bits))) not in seen or not operands:
            seen.add(key)
            for kind, count in _takes(cell, bits):
                counts[kind] += count
    luts = round(sum(weight * counts[kind] for kind, weight in WEIGHTS.items()))
    return Resources(luts, *(round(counts[kind]) for kind in ("register", "multiplier", "block_ram")))


def _operands(cell: WordCell) -> tuple[tuple[Net, ...], ...]:
    """Those of arithmetic are extended to the result's width."""
    operands = {port: cell.inputs[port] for port in "ABS" if port in cell.inputs}
    if cell.kind in _FROM_THE_LOW_BITS:
        signed, width = int(cell.parameters["A_SIGNED"]), int(cell.parameters["Y_WIDTH"])
        operands = {port: nets + [nets[-1] if signed else 0] * (width - len(nets)) for port, nets in operands.items()}
    return tuple(map(tuple, operands.values()))


def _inputs(cell: WordCell) -> list[Net]:
    return [net for nets in cell.inputs.values() for net in nets]


def _live_bits(outputs: WordCell) -> dict[WordCell, set[int]]:
    """By cell. A memory's are those of its read ports."""
    live: defaultdict[WordCell, set[int]] = defaultdict(set)
    pending = _inputs(outputs)
    while pending:
        net = pending.pop()
        if isinstance(net, int) or not isinstance(cell := net[0], WordCell) or (bit := net[1]) in live[cell]:
            continue
        live[cell].add(bit)
        if cell.kind in (*_BITWISE, "$mux", "$dff"):
            pending += [nets[0 if port in ("S", "CLK") else bit] for port, nets in cell.inputs.items()]
        elif cell.kind in _FROM_THE_LOW_BITS:
            pending += [net for nets in cell.inputs.values() for net in nets[: bit + 1]]
        elif cell.choices:
            pending += cell.choices[bit]
        elif cell.memory:
            live[cell.memory].add(bit)
            writers = (port.inputs for port in cell.memory.ports if port.kind == "$memwr_v2")
            pending += [*_inputs(cell), *(net for w in writers for net in (w["DATA"][bit], w["EN"][bit], *w["ADDR"]))]
        elif len(live[cell]) == 1:
            pending += _inputs(cell)
    return live


def _varying(operand: Sequence[Net]) -> int:
    """Its different bits, which leaves out a sign's extension and constants."""
    return len(set(operand) - {0, 1})


def _takes(cell: WordCell, bits: set[int]) -> Iterator[tuple[str, float]]:
    kind, whole, needed = cell.kind, _operands(cell), max(bits) + 1
    operands = [operand[:needed] for operand in whole]
    if kind in ("$dff", "$adff"):
        yield "register", _varying([cell.inputs["D"][bit] for bit in bits])
    elif kind in ("$add", "$sub", "$neg"):
        if all(any(operand) for operand in operands) or kind != "$add":
            # Below the lowest bit that both have, a sum is only wiring.
            low = max(next((at for at, net in enumerate(word) if net), 0) for word in operands[kind == "$sub" :])
            yield "carry", max(min(max(map(_length, operands)) + 1, needed) - low, 0)
    elif kind == "$mul":
        yield from _product(operands, needed)
    elif kind == "$mux":
        otherwise, chosen, _ = whole
        for pair in {(chosen[bit], otherwise[bit]) for bit in bits}:
            if pair[0] != pair[1] and not _enables(cell, pair[1]):
                yield ("choice" if _varying(pair) == 2 else "gate"), 1
    elif kind == "process":  # the default and the first choice after it cost nothing
        yield "gate", sum(_varying(cell.choices[bit][5::2]) for bit in bits)
    elif kind in ("$and", "$or", "$xor"):
        yield "gate", sum(_varying(pair) == 2 for pair in {(operands[0][bit], operands[1][bit]) for bit in bits})
    elif kind in _SHIFTS:
        word, amount = map(_varying, whole)
        yield "choice", min(len(bits), word + 2**amount / 2) * amount
    elif kind in _ORDERINGS:
        yield "carry", max(map(_varying, whole))
    elif kind in (*_REDUCTIONS, "switch"):
        tests = len(cell.cases) if kind == "switch" else 1
        yield "choice", tests * (_varying([net for operand in whole for net in operand]) - 1) / 3
    elif kind == "memory":
        yield from _memory(cell, len(bits))


def _length(operand: Sequence[Net]) -> int:
    """Without the zeros or the copies of the sign at its top."""
    length = len(operand)
    while length > 1 and operand[length - 1] in (0, operand[length - 2]):
        length -= 1
    return length


def _enables(choice: WordCell, kept: Net) -> bool:
    """Whether the choice is between a register's own bit and its next, which is its clock enable."""
    if isinstance(kept, int) or not isinstance(register := kept[0], WordCell) or register.kind != "$dff":
        return False
    return isinstance(data := register.inputs["D"][kept[1]], tuple) and data[0] is choice


def _product(operands: Sequence[Sequence[Net]], bits: int) -> Iterator[tuple[str, float]]:
    if any(not _varying(operand) and operand.count(1) <= 1 for operand in operands):
        return  # by zero or a power of two
    signed = any(operand[-1] for operand in operands)
    widths = [_length(operand) + (signed and not operand[-1]) for operand in operands]
    # Of a signed operand, every piece but the top one is unsigned, and so one bit shorter.
    step = _OPERAND_BITS - signed
    pieces = [range(0, max(width - signed, 1), step) for width in widths]
    shifts = Counter(a + b for a in pieces[0] for b in pieces[1] if a + b < bits)
    yield "multiplier", shifts.total()
    yield "carry", sum(count * min(bits - shift, 2 * _OPERAND_BITS) for shift, count in shifts.items() if shift)


def _memory(memory: WordCell, width: int) -> Iterator[tuple[str, float]]:
    depth = int(memory.parameters["SIZE"])
    clocked = [int(port.parameters["CLK_ENABLE"]) for port in memory.ports if port.kind == "$memrd_v2"]
    rows, reads = ceil(depth / 16), len(clocked)
    blocks = min(ceil(width / wide) * ceil(depth / deep) for wide, deep in _BLOCK_SHAPES)
    if reads == len(memory.ports):
        yield "choice", width * rows
    elif not all(clocked) or rows * ceil(width / 4) * 4 < blocks * _BLOCK_RAM_WORTH:
        yield "memory", reads * rows * ceil(width / 4)
        yield "choice", reads * (rows - 1) * width * 2 / 3
        yield "register", width * sum(clocked)
    else:
        yield "block_ram", reads * blocks
