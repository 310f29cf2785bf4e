"""A kernel's datapath as instructions: one for each term of a sum, and one for any other operation."""

from dataclasses import replace
from functools import lru_cache

from pixro.fixed.datapath import Datapath, Operation
from pixro.fixed.format import Format, signed_bits
from pixro.fixed.graph import Term
from pixro_rtl.datapath.microcode.instruction import (
    PLACE_PORTS,
    Function,
    Instruction,
    Operand,
    Port,
    Setting,
    Word,
    stored_bits,
)

# With every other bit dropped, a sum is -1 or 0, and this keeps the low bit of that.
_SIGN = Format(False, 1, 0, "floor", "wrap")


@lru_cache(maxsize=128)
def lower(datapath: Datapath) -> tuple[Instruction, ...]:
    """The kernel's instructions, with `who` left for the schedule to fill."""
    return tuple(_Lowering(datapath).instructions)


class _Lowering:
    def __init__(self, datapath: Datapath) -> None:
        self.datapath = datapath
        self.operations = datapath.operations
        self.instructions: list[Instruction] = []
        nodes = datapath.kernel.nodes
        given = {index: Word(nodes[index].register, nodes[index].index) for index in datapath.inputs}
        outputs = {
            Word(register, position): index
            for register, words in datapath.kernel.outputs.items()
            for position, index in enumerate(words)
            if given.get(index) != (register, position)
        }
        last_read = {given[s]: index for index, node in enumerate(nodes) for s in node.sources if s in given}

        self.places: dict[int, Operand] = {}
        for index, word in given.items():
            self.places[index] = word
            if nodes[index].broadcast:
                self.places[index] = Setting(word)
            elif word.register == "place":
                self.places[index] = Port(PLACE_PORTS[word.position])
            elif word in outputs and index in outputs.values():
                # Another register takes this word's old value, which would be gone by then.
                self.places[index] = self._copy(index, self._temporary(index))
        for index, operation in enumerate(self.operations):
            if operation.node.op == "constant":
                self.places[index] = operation.values[0]
            elif index not in given:
                free = (w for w, source in outputs.items() if source == index and last_read.get(w, 0) <= index)
                self._compute(index, next(free, self._temporary(index)))
        for word, index in outputs.items():
            if self.places[index] != word:
                self._copy(index, word)

    def _temporary(self, index: int) -> Word:
        return Word(f"{self.datapath.kernel.name}.temporary", index)

    def _copy(self, index: int, target: Word) -> Word:
        bits = stored_bits(self.operations[index].format)
        self.instructions.append(Instruction(a=self.places[index], target=target, word_bits=bits))
        return target

    def _pair(self, function: Function, first: int, second: int) -> Instruction:
        """Operand b reaches no port, and shares the bus with a."""
        a, b = self.places[first], self.places[second]
        if isinstance(b, Port) or (a != b and isinstance(a, Setting | int) and not isinstance(b, Word)):
            b = self.places[second] = self._copy(second, self._temporary(second))
        return Instruction(function=function, a=a, b=b)

    def _term(self, term: Term) -> Instruction:
        if len(term.factors) == 1:
            instruction = Instruction(a=self.places[term.factors[0]])
        elif self.datapath.is_product(term):
            bits = {factor: signed_bits(*self.operations[factor].range) for factor in term.factors}
            wide, narrow = sorted(term.factors, key=lambda factor: -bits[factor])
            instruction = self._pair(Function.MULTIPLY, wide, narrow)
            instruction = replace(instruction, factor_bits=(bits[wide], bits[narrow]))
        else:
            formats = {factor: self.operations[factor].format for factor in term.factors}
            flag_last = sorted(term.factors, key=lambda f: (formats[f].min, formats[f].max) == (0, 1))
            instruction = self._pair(Function.GATE, *flag_last)
        return replace(instruction, shift=term.exponent, subtract=term.sign < 0)

    def _sum(self, operation: Operation) -> list[Instruction]:
        terms = [self._term(term) for term in operation.terms]
        constant = operation.values[0]
        if constant or not terms:
            zeros = max((constant & -constant).bit_length() - 1, 0)
            odd = constant >> zeros
            terms.append(Instruction(a=odd, shift=zeros, word_bits=signed_bits(odd, odd)))
        return [replace(term, accumulate=position > 0) for position, term in enumerate(terms)]

    def _compute(self, index: int, target: Word) -> None:
        operation = self.operations[index]
        node, format, drop = operation.node, operation.format, operation.drop
        # Partial sums may wrap, as long as the whole sum fits.
        sum_bits = signed_bits(*operation.exact)
        match node.op:
            case "sum":
                terms = self._sum(operation)
            case "negative":
                terms, format, drop = self._sum(operation), _SIGN, sum_bits - 1
            case "leading_zeros":
                a = self.places[node.args[0]]
                terms = [Instruction(function=Function.LEADING_ZEROS, a=a, top=operation.top, limit=node.limit)]
            case "lookup":
                a = self.places[node.args[0]]
                terms = [Instruction(function=Function.LOOKUP, a=a, table=operation.values)]
            case "shift":
                # Dropping fewer bits, rather than shifting left first, keeps the accumulator narrow.
                lead = max(node.limit - drop, 0)
                drop, shift = drop + lead, operation.top + lead
                sum_bits = signed_bits(*self.operations[node.args[0]].range) + shift
                moved = self._pair(Function.PASS, *node.args)
                terms = [replace(moved, shift=shift, scaled=True, limit=node.limit)]
            case _:
                raise NotImplementedError(f"the PE has no {node.op} operation")
        word_bits = max(stored_bits(self.operations[word].format) for word in (index, *node.sources))
        self.instructions += terms[:-1]
        self.instructions.append(
            replace(
                terms[-1],
                target=target,
                drop=drop,
                format=format,
                signal=node.signal.name if operation.counted else None,
                word_bits=max(word_bits, terms[-1].word_bits),
                sum_bits=sum_bits,
            )
        )
        self.places[index] = target
