"""An Amaranth design's resources on the ECP5, from its netlist of word-wide cells.

Only the bits that reach an output count, and each kind of cell takes what Yosys makes of it alone. Logic that Yosys
merges across cells is allowed for by the weights, which docs/measured/hardware.md checks.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from math import ceil
from typing import Any

from amaranth.hdl import Fragment, Signal
from amaranth.hdl._ir import build_netlist  # type: ignore[attr-defined]

from pixro_rtl.synthesis.fpga import Resources

# LUTs for each bit of a carry chain, of a LUT memory's 16x4 cells, and of a two-way choice or a gate.
WEIGHTS = {"carry": 1.0, "memory": 6.0, "choice": 0.9, "gate": 0.36}
_BLOCK_SHAPES = ((1, 16384), (2, 8192), (4, 4096), (9, 2048), (18, 1024), (36, 512))  # a block RAM's width and depth
_OPERAND_BITS = 18
_BLOCK_RAM_WORTH = 128  # to Yosys, in LUTs of memory
_BITWISE = ("~", "&", "|", "^")
_FROM_THE_LOW_BITS = ("+", "-", "*")

Net = int  # 0 and 1 are the constants; any other is a cell's number and one of its bits


def estimate(design: Any, ports: Iterable[Signal]) -> Resources:
    counts = census(design, ports)
    luts = round(sum(weight * counts[kind] for kind, weight in WEIGHTS.items()))
    return Resources(luts, *(round(counts[kind]) for kind in ("register", "multiplier", "block_ram")))


def census(design: Any, ports: Iterable[Signal]) -> dict[str, float]:
    cells = build_netlist(Fragment.get(design, None), list(ports)).cells
    counts: defaultdict[str, float] = defaultdict(float)
    seen = set()
    for number, bits in _live_bits(cells).items():
        cell = cells[number]
        # Yosys builds equal cells once.
        if (key := (_kind(cell), _operands(cell), tuple(sorted(bits)))) not in seen or not key[1]:
            seen.add(key)
            for kind, count in _takes(cell, number, bits, cells):
                counts[kind] += count
    return counts


def _kind(cell: Any) -> str:
    return getattr(cell, "operator", type(cell).__name__)


def _operands(cell: Any) -> tuple[tuple[Net, ...], ...]:
    return tuple(map(tuple, getattr(cell, "inputs", ()))) if hasattr(cell, "operator") else ()


def _live_bits(cells: Sequence[Any]) -> dict[int, set[int]]:
    """By cell. A memory's are those of its read ports."""
    writers = defaultdict(list)
    for cell in cells:
        if _kind(cell) == "SyncWritePort":
            writers[cell.memory].append(cell)
    live: defaultdict[int, set[int]] = defaultdict(set)
    pending, known = list(cells[0].input_nets()), {0, 1}
    while pending:
        if (net := pending.pop()) in known:
            continue
        known.add(net)
        number, bit = net.cell, net.bit
        cell, first = cells[number], not live[number]
        live[number].add(bit)
        kind = _kind(cell)
        if kind in _BITWISE:
            pending += [operand[bit] for operand in cell.inputs]
        elif kind in _FROM_THE_LOW_BITS:
            pending += [net for operand in cell.inputs for net in operand[: bit + 1]]
        elif kind == "m":
            pending += [cell.inputs[0][0], cell.inputs[1][bit], cell.inputs[2][bit]]
        elif kind == "FlipFlop":
            pending.append(cell.data[bit])
        elif kind == "AssignmentList":
            pending += [cell.default[bit], *(net for choice in _choices(cell, bit) for net in choice)]
        elif kind.endswith("ReadPort"):
            live[cell.memory].add(bit)
            pending += [
                *cell.input_nets(),
                *(net for w in writers[cell.memory] for net in (w.data[bit], w.en[bit], *w.addr)),
            ]
        elif first and number:
            pending += cell.input_nets()
    live.pop(0, None)
    return live


def _choices(cell: Any, bit: int) -> Iterator[tuple[Net, Net]]:
    for assignment in cell.assignments:
        if 0 <= bit - assignment.start < len(assignment.value):
            yield assignment.cond, assignment.value[bit - assignment.start]


def _varying(operand: Sequence[Net]) -> int:
    """Its different bits, which leaves out a sign's extension and constants."""
    return len(set(operand) - {0, 1})


def _takes(cell: Any, number: int, bits: set[int], cells: Sequence[Any]) -> Iterator[tuple[str, float]]:
    kind, operands = _kind(cell), [operand[: max(bits) + 1] for operand in _operands(cell)]
    if kind == "FlipFlop":
        yield "register", _varying([cell.data[bit] for bit in bits])
    elif kind in ("+", "-"):
        if all(any(operand) for operand in operands) or kind == "-":
            # Below the lowest bit that both have, a sum is only wiring.
            low = max(next((at for at, net in enumerate(operand) if net), 0) for operand in operands[kind == "-" :])
            yield "carry", max(min(max(map(_length, operands)) + 1, max(bits) + 1) - low, 0)
    elif kind == "*":
        yield from _product(operands, max(bits) + 1)
    elif kind == "m":
        (_,), chosen, otherwise = _operands(cell)
        for pair in {(chosen[bit], otherwise[bit]) for bit in bits}:
            if pair[0] != pair[1] and not _enables(cell, number, pair[1], cells):
                yield ("choice" if _varying(pair) == 2 else "gate"), 1
    elif kind == "AssignmentList":
        yield "gate", sum(_varying([value for _, value in _choices(cell, bit)][1:]) for bit in bits)
    elif kind in ("&", "|", "^"):
        yield "gate", sum(_varying(pair) == 2 for pair in {(operands[0][bit], operands[1][bit]) for bit in bits})
    elif kind in ("<<", "u>>", "s>>", "Part"):
        word, amount = _operands(cell) or (cell.value, cell.offset)
        yield "choice", min(len(bits), _varying(word) + 2 ** _varying(amount) / 2) * _varying(amount)
    elif kind[1:] in ("<", ">", "<=", ">="):
        yield "carry", max(map(_varying, _operands(cell)))
    elif kind in ("==", "!=", "b", "r|", "r&", "r^", "Matches"):
        yield "choice", (_varying([net for operand in _operands(cell) or [cell.value] for net in operand]) - 1) / 3
    elif kind == "Memory":
        yield from _memory(cell, number, len(bits), cells)


def _length(operand: Sequence[Net]) -> int:
    """Without the zeros or the copies of the sign at its top."""
    length = len(operand)
    while length > 1 and operand[length - 1] in (0, operand[length - 2]):
        length -= 1
    return length


def _enables(cell: Any, number: int, kept: Net, cells: Sequence[Any]) -> bool:
    """Whether the choice is between a register's own bit and its next, which is its clock enable."""
    if kept in (0, 1) or _kind(register := cells[kept >> 16]) != "FlipFlop":
        return False
    return bool(register.data[kept & 0xFFFF] >> 16 == number)


def _product(operands: Sequence[Sequence[Net]], bits: int) -> Iterator[tuple[str, float]]:
    if any(not _varying(operand) and sum(operand) <= 1 for operand in operands):
        return  # by zero or a power of two
    signed = any(operand[-1] for operand in operands)
    widths = [_length(operand) + (signed and not operand[-1]) for operand in operands]
    # Of a signed operand, every piece but the top one is unsigned, and so one bit shorter.
    step = _OPERAND_BITS - signed
    pieces = [range(0, max(width - signed, 1), step) for width in widths]
    shifts = Counter(a + b for a in pieces[0] for b in pieces[1] if a + b < bits)
    yield "multiplier", shifts.total()
    yield "carry", sum(count * min(bits - shift, 2 * _OPERAND_BITS) for shift, count in shifts.items() if shift)


def _memory(cell: Any, number: int, width: int, cells: Sequence[Any]) -> Iterator[tuple[str, float]]:
    ports = Counter(_kind(other) for other in cells if getattr(other, "memory", None) == number)
    rows, reads = ceil(cell.depth / 16), ports["SyncReadPort"] + ports["AsyncReadPort"]
    blocks = min(ceil(width / wide) * ceil(cell.depth / deep) for wide, deep in _BLOCK_SHAPES)
    if not ports["SyncWritePort"]:
        yield "choice", width * rows
    elif ports["AsyncReadPort"] or rows * ceil(width / 4) * 4 < blocks * _BLOCK_RAM_WORTH:
        yield "memory", reads * rows * ceil(width / 4)
        yield "choice", reads * (rows - 1) * width * 2 / 3
        yield "register", width * ports["SyncReadPort"]
    else:
        yield "block_ram", reads * blocks
