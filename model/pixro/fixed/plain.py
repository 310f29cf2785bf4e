"""The plain evaluator: NumPy integers, or Python's where 64 bits could overflow. It defines the bits."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from pixro.fixed.datapath import Datapath, Operation
from pixro.fixed.format import Format, round_off
from pixro.support.arrays import Words

Task = Callable[[], None]
# Tasks, each with the index of its first PE, of which none reads from another PE what any of them writes.
Pass = Sequence[tuple[Task, int]]
# Called for each computed node, with its exact integers, which may be Python's, and then its final words.
Probe = Callable[[Datapath, int, Words, Words], None]


def evaluate(
    datapath: Datapath, inputs: Sequence[Words], probe: Probe | None = None, count: int = 1
) -> tuple[list[Words], Words]:
    """Every node's words, and its count of overflows. `inputs` follow `datapath.inputs` and broadcast.

    `count` is the number of PEs, for when no input shows it because all are settings.
    """
    given = dict(zip(datapath.inputs, inputs, strict=True))
    shape = np.broadcast_shapes((count,), *(np.shape(words) for words in inputs))
    words: list[Words] = []
    overflows = np.zeros(len(datapath.operations), np.int64)
    for index, operation in enumerate(datapath.operations):
        if index in given:
            words.append(np.broadcast_to(np.array(given[index], np.int64), shape))
            continue
        exact = np.broadcast_to(_exact(operation, words), shape)
        result = round_off(exact, operation.drop, operation.format.rounding)
        if operation.may_overflow:
            low, high = operation.format.min, operation.format.max
            if operation.counted:
                overflows[index] = np.count_nonzero((result < low) | (result > high))
            if operation.format.overflow == "wrap":
                result = result & (high - low)
                result = np.where(result > high, result | low, result)
            else:
                result = np.minimum(np.maximum(result, low), high)
        words.append(result.astype(np.int64, copy=False))
        if probe:
            probe(datapath, index, exact, words[-1])
    return words, overflows


def _exact(operation: Operation, words: list[Words]) -> Words:
    node = operation.node
    shifts = [operation.top + node.limit, *(term.exponent for term in operation.terms)]
    narrow = max(operation.bits, operation.format.width, *shifts) <= 63
    kind = np.int64 if narrow else object
    match node.op:
        case "constant":
            return np.array(operation.values, kind)
        case "lookup":
            return np.array(operation.values, kind)[words[node.args[0]]]
        case "leading_zeros":
            length = np.searchsorted(1 << np.arange(63), words[node.args[0]], side="right")
            return np.clip(operation.top - length, 0, node.limit)
        case "shift":
            amount = np.minimum(words[node.args[1]], node.limit) + operation.top
            return words[node.args[0]].astype(kind, copy=False) << amount.astype(kind, copy=False)
    total = np.array(operation.values, kind)
    for term in operation.terms:
        product = words[term.factors[0]].astype(kind, copy=False)
        for factor in term.factors[1:]:
            product = product * words[factor].astype(kind, copy=False)
        product = product << term.exponent
        total = total + product if term.sign > 0 else total - product
    return (total < 0).astype(np.int64) if node.op == "negative" else total


class PlainEngine:
    """Turns the model's steps into tasks over arrays that stay in place."""

    def __init__(self, probe: Probe | None = None) -> None:
        self.probe = probe

    def storage(self, formats: Iterable[Format]) -> type[np.signedinteger]:
        """The type of an array that holds words of these formats."""
        return np.int64

    def kernel(self, datapath: Datapath, inputs: Sequence[Words], outputs: Sequence[Words], overflows: Words) -> Task:
        """Evaluate into `outputs`, and add to each node's count in `overflows`."""

        def task() -> None:
            words, counts = evaluate(datapath, inputs, self.probe, len(outputs[0]))
            overflows[:] += counts
            for target, node in zip(outputs, datapath.outputs, strict=True):
                target[:] = words[node]

        return task

    def gather(self, source: Words, links: Words, target: Words, places: Words | None = None) -> Task:
        """Set `target[word, v]`, or `target[word, places[v]]`, to the sum over k of `source[word, links[k, v]]`.

        An absent link is -1, so the source's last column must be zero if there is one.
        """

        def task() -> None:
            target[:, slice(None) if places is None else places] = source[:, links].sum(axis=1)

        return task

    def fetch(self, frame: Words, width: int, reach: Words, valid: Words, taps: Words, stride: int = 1) -> Task:
        """Give each valid pixel the 2x2 block that is `reach` away. The others read the zeros that end `frame`.

        With a `stride` of 0, all reach from the frame's first word.
        """
        here, block = np.arange(len(valid)) * stride, np.array([[0], [1], [width], [width + 1]])

        def task() -> None:
            across, down = reach
            taps[:] = frame[np.where(valid, here + down * width + across, -width - 2) + block]

        return task

    def chain(self, passes: Iterable[Pass]) -> list[Task]:
        """Tasks that do what these do in turn."""
        return [task for members in passes for task, _ in members]
