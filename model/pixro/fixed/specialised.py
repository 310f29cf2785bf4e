"""C for one table's kernels, which keeps a vector of PEs in registers from the inputs to the outputs.

It is only a fast path. PEs that overflow, and those that do not fill a vector, go back to the interpreter.
"""

from collections.abc import Iterator, Sequence

from pixro.fixed import bytecode
from pixro.fixed.bytecode import Bytecode, LaneInstruction, LaneTerm


def _literal(value: int, bits: int) -> str:
    return f"(word{bits}){value % (1 << bits)}ull"


def _names(value: int | None, wide: bool) -> list[str]:
    """A value's vectors: in 64-bit lanes, those of the even and the odd PEs."""
    return [f"even{value}_@", f"odd{value}_@"] if wide else [f"v{value}_@"]


def _term(term: LaneTerm, wide: bool, half: int) -> str:
    if term.kind in (bytecode.WIDENED_LINEAR, bytecode.WIDENED_PRODUCT):
        a, b = (f"{('even', 'odd')[half]}(v{value}_@)" for value in (term.a, term.b))
        if term.kind == bytecode.WIDENED_LINEAR:
            return f" + widening_product({a}, (vector64){{0}} + {term.sign << term.shift})"
        value = f"widening_product({a}, {b})"
    else:
        a, b = (_names(value, wide)[half] for value in (term.a, term.b))
        value = f"{a} * {b}" if term.kind == bytecode.PRODUCT else a
    return f" {'+' if term.sign > 0 else '-'} ({value} << {term.shift})"


def _rounded(step: LaneInstruction) -> Iterator[str]:
    bits = 64 if step.wide else 32
    exact = [f"{name}_exact" for name in _names(step.out, step.wide)]
    for half, name in enumerate(exact):
        total = "".join(_term(term, step.wide, half) for term in step.terms)
        if step.op == bytecode.SHIFT:
            x, amount = (_names(source, step.wide)[half] for source in step.sources)
            total = f" + shifted{bits}({x}, {amount}, {step.top}, {step.most}, {step.even:d})"
        yield f"vector{bits} {name} = (vector{bits}){{0}}{total} + {_literal(step.constant, bits)};"
        if step.even:
            yield f"{name} += {_literal((1 << step.drop - 1) - 1, bits)} + ({name} >> {step.drop} & 1);"
    results = [f"{name} >> {step.drop}" for name in exact]
    if step.packs:
        bits, results = 32, [f"pack_from({', '.join(exact)}, {step.drop})"]
    low, span = _literal(step.ends[0], bits), _literal(step.ends[1] - step.ends[0], bits)
    for name, result in zip(_names(step.out, bits == 64), results, strict=True):
        if step.limit == bytecode.SIGN:
            result = f"({result}) & 1"
        elif step.limit == bytecode.FIELD:
            result = f"((({result}) - {low}) & {span}) + {low}"
        yield f"const vector{bits} {name} = {result};"
        if step.limit in (bytecode.SATURATE, bytecode.WRAP):
            yield f"outside |= (vector32)(({name} - {low}) & ~{span});"


def _statements(step: LaneInstruction, sizes: Sequence[int]) -> Iterator[str]:
    bits, names = 64 if step.wide else 32, _names(step.out, step.wide)
    row = f"((vector32 *)(row{step.row} + {sizes[step.row]} * (at + @ * LANES32)))"
    sources = _names(step.sources[0], step.wide) if step.sources else []
    match step.op:
        case bytecode.SUM | bytecode.SHIFT:
            yield from _rounded(step)
            return
        case bytecode.STORE:
            if sizes[step.row] == 4:
                yield f"{row}[0] = {sources[0]};"
            else:
                stored = f"merge({', '.join(sources)}" if step.wide else f"extend({sources[0]}"
                yield from (f"{row}[{upper}] = {stored}, {upper});" for upper in range(2))
            return
        case bytecode.FILL | bytecode.SETTING:
            word = _literal(step.constant, bits) if step.op == bytecode.FILL else f"*(word{bits} *)row{step.row}"
            values = [f"(vector{bits}){{0}} + {word}"] * len(names)
        case bytecode.LOAD if step.wide:
            values = [f"deal({row}, {half})" for half in range(2)]
        case bytecode.LOAD:
            values = [f"{row}[0]" if sizes[step.row] == 4 else f"narrow({row})"]
        case bytecode.LEADING_ZEROS:
            values = [f"leading_zeros{bits}({source}, {step.top}, {step.most})" for source in sources]
        case _:
            entries = ", ".join(_literal(entry, bits) for entry in step.table)
            yield f"static const word{bits} table{step.out}_@[] = {{{entries}}};"
            values = [f"lookup{bits}(table{step.out}_@, {step.most}, {source})" for source in sources]
    yield from (f"const vector{bits} {name} = {value};" for name, value in zip(names, values, strict=True))


def function(name: str, code: Bytecode, sizes: Sequence[int]) -> str:
    """A `specialised` of runtime/lanes.c. `sizes` has the bytes in a word of each input and output."""
    once, each = code.instructions
    # A reciprocal is one long chain of results, so two vectors take turns. `@` in a statement is the vector's index.
    ways = 2 if any(step.op == bytecode.LOOKUP for step in each) else 1

    def lines(steps: Sequence[LaneInstruction]) -> list[str]:
        statements = (line for step in steps for line in _statements(step, sizes))
        return [line.replace("@", str(way)) for line in statements for way in range(ways)]

    return "\n".join(
        [
            f"long {name}(const row *rows, long at, long last) {{",
            *(f"char *const row{row} = rows[{place}].words;" for place, row in enumerate(code.rows)),
            *lines(once),
            f"for (; at + {ways} * LANES32 <= last; at += {ways} * LANES32) {{",
            "vector32 outside = {0};",
            *lines([step for step in each if step.op != bytecode.STORE]),
            "if (__builtin_expect(any(outside), 0)) break;",
            *lines([step for step in each if step.op == bytecode.STORE]),
            "}\nreturn at;\n}\n",
        ]
    )
