from fractions import Fraction

import numpy as np

from pixro.fixed.datapath import Datapath
from pixro.fixed.format import Format
from pixro.fixed.graph import Graph, Node, SignalSpec
from pixro_tb.directed import deciding_inputs, lone_overflows, overflowing_inputs, row_reading_inputs

WORD = Format(True, 16, 0)


def datapath_of(trace, names, out=WORD):
    graph = Graph()
    inputs = [graph.add(Node("input", SignalSpec("word"), register=name)) for name in names]
    return Datapath.bind(graph.finish("kernel", {"out": trace(*inputs)}), {"word": WORD, "out": out})


def test_a_word_is_taken_past_both_limits():
    datapath = datapath_of(lambda x, y: [(x + y).named("out")], "xy")
    low, high = sorted(map(sum, overflowing_inputs(datapath)))
    assert low < WORD.min and high > WORD.max


def test_each_word_of_a_cycle_overflows_either_way_without_the_other():
    byte = Format(True, 8, 0)
    datapath = datapath_of(lambda x, y: [(x + y).named("out"), (x - y).named("out")], "xy", byte)
    together, apart = dict.fromkeys(datapath.outputs, 3), dict(zip(datapath.outputs, (3, 4), strict=True))
    outside = {
        tuple((word > byte.max) - (word < byte.min) for word in (x + y, x - y))
        for x, y in lone_overflows(datapath, together)
    }
    assert outside == {(1, 0), (-1, 0), (0, 1), (0, -1)}
    assert lone_overflows(datapath, apart) == []


def test_each_comparison_of_a_conjunction_decides_it_both_ways():
    limit = Fraction(100)
    datapath = datapath_of(lambda *words: [sum((w > limit for w in words[1:]), words[0] > limit) > 5], "abcdef")
    passed = np.array(deciding_inputs(datapath)) > 100
    assert passed.all(axis=1).any()
    assert {int(row.argmin()) for row in passed if row.sum() == 5} == set(range(6))


def test_every_row_of_a_table_is_read():
    squares = [Fraction(row * row) for row in range(64)]
    kernel = datapath_of(lambda x, y: [(x + y).named("out").lookup(squares, "word")], "xy", Format(False, 6, 0))
    index = kernel.operations[kernel.outputs[0]].node.args
    assert {min(max(x + y, 0), 63) for x, y in row_reading_inputs(kernel, index)} == set(range(64))
