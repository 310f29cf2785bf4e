"""A pipeline for kernels with many flags and limits, which take far fewer LUTs as logic than as adders."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from amaranth import Cat, Const, Mux, Value

from pixro.fixed.datapath import Datapath, Operation
from pixro.fixed.graph import Kernel
from pixro.fixed.plain import evaluate
from pixro.support.arrays import Words
from pixro_rtl.datapath.pipeline import Pipeline
from pixro_rtl.datapath.timeline import Wire
from pixro_rtl.datapath.words import shape_of

MOST_BITS = 12  # of one word, that another is made from by its truth table
MOST_FLAGS = 8


class NarrowPipeline(Pipeline):
    """A word that depends on one narrow word alone, or on a few flags, is built from its truth table."""

    def __init__(
        self, datapath: Datapath, interval: int, late: Mapping[str, int] | None = None, steady: bool = False
    ) -> None:
        self._roots: dict[int, set[int]] = {}  # of each word that is built so
        super().__init__(datapath, interval, late, steady)

    @property
    def indices(self) -> set[int]:
        return super().indices | {root for roots in self._roots.values() if len(roots) == 1 for root in roots}

    def _build(self, operation: Operation, late: Mapping[str, int]) -> Wire:
        index, operations = len(self.wires), self.datapath.operations
        sources = {source for source in operation.node.sources if operations[source].node.op != "constant"}
        # A lone term is wiring or a gate, and a product is better left to a multiplier.
        is_sum, has_product = operation.node.op == "sum", any(map(self.datapath.is_product, operation.terms))
        worthwhile = not (has_product or (is_sum and len(operation.terms) == 1))
        for roots in ({root for source in sources for root in self._roots.get(source, {source})}, sources):
            bits = [shape_of(operations[root].range).width for root in roots]
            narrow = sum(bits) <= MOST_BITS if len(bits) == 1 else set(bits) == {1} and len(bits) <= MOST_FLAGS
            if narrow and worthwhile and (table := self._truth_table(index, sorted(roots))) is not None:
                self._roots[index] = roots
                places = range(shape_of(operation.range).width)

                def logic(*words: Value, table: Words = table, places: range = places) -> Value:
                    return Cat(_decision(list(Cat(words)), (table >> place & 1).tolist()) for place in places)

                name = operation.label.replace("[", "_").rstrip("]")
                return self._stage(logic, operation.range, name, *(self.wires[root] for root in sorted(roots)))
        return super()._build(operation, late)

    def _truth_table(self, index: int, roots: Sequence[int]) -> Words | None:
        """The word for each pattern of the roots' bits. None if it can overflow, as that must be flagged."""
        operations = self.datapath.operations[: index + 1]
        shapes = [shape_of(operations[root].range) for root in roots]
        patterns, given = np.arange(1 << sum(shape.width for shape in shapes)), {}
        for root, shape in zip(roots, shapes, strict=True):
            sign = shape.signed << shape.width - 1
            given[root] = np.clip((patterns % (1 << shape.width) ^ sign) - sign, *operations[root].range)
            patterns = patterns >> shape.width
        nodes = [op.node if at not in given else replace(op.node, op="input") for at, op in enumerate(operations)]
        part = Datapath(Kernel("part", tuple(nodes), {}), operations)
        words, overflows = evaluate(part, [given.get(at, np.zeros(1, np.int64)) for at in part.inputs])
        return None if overflows[index] else words[index]


def _decision(bits: Sequence[Value], outcomes: Sequence[int]) -> Value:
    """A tree of choices from the top bit down, without those that make no difference."""
    if len(set(outcomes)) == 1:
        return Const(outcomes[0], 1)
    *lower, top = bits
    low, high = outcomes[: len(outcomes) // 2], outcomes[len(outcomes) // 2 :]
    return _decision(lower, low) if low == high else Mux(top, _decision(lower, high), _decision(lower, low))
