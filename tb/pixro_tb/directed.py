"""Seeded searches for a kernel's inputs that show faults which random ones miss."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import numpy as np

from pixro.fixed.datapath import Datapath, Operation
from pixro.fixed.format import Format, round_off
from pixro.fixed.plain import evaluate
from pixro.support.arrays import Floats, Mask, Words

Inputs = tuple[int, ...]  # a word for each of `Datapath.inputs`
_ROUNDS, _POPULATION = 24, 4096


def overflows(operation: Operation, exact: Words) -> Mask:
    rounded = round_off(exact, operation.drop, operation.format.rounding)
    return np.asarray((rounded < operation.format.min) | (rounded > operation.format.max))


def _passable_limits(operation: Operation) -> dict[int, int]:
    """By side, which is -1 or 1. The ranges show that the word cannot pass the others."""
    limits = {-1: operation.format.min, 1: operation.format.max}
    return {side: limit for side, limit in limits.items() if side * operation.rounded[side > 0] > side * limit}


def _words_at_every_scale(rng: np.random.Generator, format: Format, count: int) -> Words:
    words = rng.integers(format.min, format.max, count, endpoint=True)
    words = np.where(rng.random(count) < 0.2, rng.choice((format.min, format.max), count), words)
    return words >> rng.integers(0, format.width + 1, count) * rng.integers(0, 2, count)


def _search(
    datapath: Datapath, judge: Callable[[Words], list[int]], rounds: int = _ROUNDS, population: int = _POPULATION
) -> None:
    """`judge` takes words x candidates, and names the most promising. Each round redraws a few words of those."""
    rng = np.random.default_rng(0)
    formats = [datapath.operations[index].format for index in datapath.inputs]
    promising: list[int] = []
    columns = np.zeros((len(formats), population), np.int64)
    for _ in range(rounds):
        fresh = np.array([_words_at_every_scale(rng, format, population) for format in formats])
        fresh *= rng.random(fresh.shape) >= rng.choice((0, 0, 0.7), population)  # few words hide little
        if promising:
            redrawn = rng.random(fresh.shape) < rng.choice((0.05, 0.2, 1.0), population)
            redrawn[:, : len(promising)] = False
            fresh = np.where(redrawn, fresh, columns[:, np.resize(promising, population)])
        columns = fresh
        promising = judge(columns)


def _best(scores: Floats | Words) -> list[int]:
    """Best first. Among equals the newer candidates win, so that a search can cross a plateau."""
    return np.argsort(scores, kind="stable")[:-9:-1].tolist()


def overflowing_inputs(datapath: Datapath, rounds: int = _ROUNDS, population: int = _POPULATION) -> list[Inputs]:
    """Inputs that take each word past either limit, where a search finds any. Random ones miss the deep words."""
    found: dict[tuple[int, int], Inputs] = {}

    def nearest_to_limits(columns: Words) -> list[int]:
        nearest: list[int] = []

        def probe(_: Datapath, node: int, exact: Words, words: Words) -> None:
            operation = datapath.operations[node]
            for side, limit in _passable_limits(operation).items():
                if (node, side) not in found:
                    nearest.append(best := int((side * exact).argmax()))
                    if side * round_off(int(exact[best]), operation.drop, operation.format.rounding) > side * limit:
                        found[node, side] = tuple(columns[:, best].tolist())

        evaluate(datapath, list(columns), probe)
        return nearest

    _search(datapath, nearest_to_limits, rounds, population)
    return list(dict.fromkeys(found.values()))


def lone_overflows(datapath: Datapath, cycles: Mapping[int, int]) -> list[Inputs]:
    """Inputs on which one word alone overflows in its cycle, past each limit that it can pass.

    `cycles` is by node, and a cycle's flags share a wire.
    """
    sharing: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for node, cycle in cycles.items():
        sharing[cycle] += [(node, side) for side in _passable_limits(datapath.operations[node])]
    groups = [goals for goals in sharing.values() if len(dict(goals)) > 1]
    found: dict[tuple[int, int], Inputs] = {}

    def least_hidden(columns: Words) -> list[int]:
        reach: dict[tuple[int, int], Floats] = {}  # over 1 where the word overflows on that side

        def probe(_: Datapath, node: int, exact: Words, words: Words) -> None:
            if node in cycles:
                operation = datapath.operations[node]
                rounded = round_off(exact, operation.drop, operation.format.rounding)
                for side, limit in _passable_limits(operation).items():
                    nearness = 1 - side * (limit - rounded.astype(float)) / 2**operation.format.width
                    reach[node, side] = np.where(side * rounded > side * limit, 2.0, np.clip(nearness, 0, 1))

        evaluate(datapath, list(columns), probe)
        promising = []
        for goals in groups:
            flags = sum(reach[goal] > 1 for goal in goals)
            for goal in (goal for goal in goals if goal not in found):
                others = flags - (reach[goal] > 1)
                clear = _best(np.where(others == 0, reach[goal], -1))
                promising += clear + _best(reach[goal] - others / len(goals))
                if reach[goal][clear[0]] > 1 and others[clear[0]] == 0:
                    found[goal] = tuple(columns[:, clear[0]].tolist())
        return promising

    if groups:
        _search(datapath, least_hidden)
    return list(dict.fromkeys(found.values()))


def _inverted(datapath: Datapath, comparison: int) -> Datapath:
    """A sum s is not negative just where -s - 1 is."""
    operations = list(datapath.operations)
    operation = operations[comparison]
    terms = tuple(replace(term, sign=-term.sign) for term in operation.terms)
    operations[comparison] = replace(operation, terms=terms, values=(-operation.values[0] - 1,))
    return replace(datapath, operations=tuple(operations))


def deciding_inputs(datapath: Datapath) -> list[Inputs]:
    """For each comparison and either result, an input on which the other result would change an output."""
    comparisons = [index for index, operation in enumerate(datapath.operations) if operation.node.op == "negative"]
    found: dict[tuple[int, int], Inputs] = {}

    def furthest_felt(columns: Words) -> list[int]:
        words, promising = evaluate(datapath, list(columns))[0], []
        for node in comparisons:
            if results := [result for result in (0, 1) if (node, result) not in found]:
                changed = np.array(evaluate(_inverted(datapath, node), list(columns))[0]) != words
                decides = changed[list(datapath.outputs)].any(axis=0)
                felt = changed.sum(axis=0) + len(words) * decides
            for result in results:
                promising.append(best := int(np.argmax(np.where(words[node] == result, felt, 0))))
                if decides[best] and words[node][best] == result:
                    found[node, result] = tuple(columns[:, best].tolist())
        return promising

    if comparisons:
        _search(datapath, furthest_felt)
    return list(dict.fromkeys(found.values()))


def row_reading_inputs(datapath: Datapath, indices: Collection[int]) -> list[Inputs]:
    """An input for each word of each of those nodes, where a search finds one. Random ones miss a deep table's rows."""
    found: dict[tuple[int, int], Inputs] = {}

    def rarest(columns: Words) -> list[int]:
        words, promising = evaluate(datapath, list(columns))[0], []
        for node in sorted(indices):
            rows, first, counts = np.unique(words[node], return_index=True, return_counts=True)
            promising += first[_best(-counts)].tolist()
            for row, column in zip(rows.tolist(), first, strict=True):
                found.setdefault((node, row), tuple(columns[:, column].tolist()))
        return promising

    if indices:
        _search(datapath, rarest)
    return list(dict.fromkeys(found.values()))
