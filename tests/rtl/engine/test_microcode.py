"""The engine's compiler, with no simulator: its sums on Python's integers, its schedule, and its memories."""

from dataclasses import replace

import numpy as np
import pytest

from pixro.errors import InputError
from pixro.fixed.datapath import Datapath
from pixro.fixed.format import Format, round_off, signed_bits
from pixro.fixed.plain import evaluate
from pixro.settings import Settings
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.datapath.microcode.instruction import Port, Setting, Word
from pixro_rtl.engine.operations import (
    FACTOR_BITS,
    INDEX,
    LATENCY,
    SETTLING,
    Addressing,
    Opcode,
    Stored,
    in_register,
    words_in,
)
from pixro_rtl.engine.scheduling import scheduled
from pixro_rtl.engine.translation import Translator
from pixro_tb.stimuli import random_formats

LEAN = Settings.preset("lean")
FORMATS = LEAN.method.formats("lean")


def engine_of(width, height, formats=FORMATS):
    return CoreParameters.of(width, height, LEAN, formats).engine


def executed(order, words):
    """As the PE would, but for time and for the width of its sum. Gives how many words overflowed."""
    overflows = 0

    def read(operand):
        if isinstance(operand, Stored):
            return words[operand.name] if isinstance(operand.name, Word) else operand.name[words[INDEX]]
        return operand if isinstance(operand, int) else words[operand]

    for _, total in order:
        exact, exponent = 0, total.terms[0].exponent
        for term in total.terms:
            a, b = read(term.a), read(term.b)
            assert in_register(term.b)
            assert term.opcode != Opcode.MULTIPLY or signed_bits(min(a, b), max(a, b)) <= FACTOR_BITS
            value = {
                Opcode.ADD: a + b,
                Opcode.SUBTRACT: a - b,
                Opcode.GATE: a * (b & 1),
                Opcode.SCALE: a << min(max(b, 0), total.limit),
                Opcode.MULTIPLY: a * b,
                Opcode.LEADING_ZEROS: min(max(total.top - max(b, 0).bit_length(), 0), total.limit),
            }[term.opcode]
            gap, exponent = term.exponent - exponent, term.exponent
            exact = (exact >> gap if gap > 0 else exact << -gap) + (-value if term.negated else value)
        format = total.format or Format(True, 64, 0, "floor")
        word = round_off(exact << exponent, total.drop, format.rounding)
        overflows += total.counted and not format.min <= word <= format.max
        wrapped = (word - format.min) % (1 << format.width) + format.min
        words[total.target] = wrapped if format.overflow == "wrap" else min(max(word, format.min), format.max)
    return overflows


@pytest.mark.parametrize("seed", range(3))
def test_every_kernel_keeps_its_bits_when_it_is_translated_and_reordered(seed):
    engine, generator = engine_of(40, 30), np.random.default_rng(seed)
    formats = random_formats(engine.program, FORMATS, seed) if seed else FORMATS
    for kernel in (*engine.program.kernels.values(), *engine.listing.policy.kernels.values()):
        datapath = Datapath.bind(kernel, formats)
        outputs = [Word(name, index) for name, nodes in kernel.outputs.items() for index in range(len(nodes))]
        run = Translator(lambda word: Stored(Addressing.FIXED, word.word) if isinstance(word, Setting) else word, False)
        run.run(datapath)
        order = scheduled(run.finished(outputs))
        for _ in range(8):
            inputs = [datapath.operations[node] for node in datapath.inputs]
            # Small words too, as large ones saturate nearly everything.
            given = [int(generator.integers(*op.range, endpoint=True)) >> int(generator.integers(8)) for op in inputs]
            words = {Word(op.node.register, op.node.index): word for op, word in zip(inputs, given, strict=True)}
            words |= {Port(name): words.get(Word("place", axis)) for axis, name in enumerate(("column", "row"))}
            expected, overflows = evaluate(datapath, [np.array([word]) for word in given])
            assert executed(order, words) == overflows.sum(), kernel.name
            assert [words[word] for word in outputs] == [expected[node][0] for node in datapath.outputs], kernel.name


def test_no_row_reads_a_word_that_is_still_in_the_pipeline():
    code, now, ready = engine_of(160, 120).microcode, 0, {}
    for row in code.rows:
        now += 1 + row.wait
        if row.total:
            for word in words_in(row.total.terms[row.position]):
                assert ready.get(code.address(word, row), 0) <= now, word
            if (target := row.total.target) and row.position == len(row.total.terms) - 1:
                ready[code.address(target, row)] = now + (SETTLING if target == INDEX else LATENCY)
    assert len(ready) > 200


@pytest.mark.parametrize(("width", "height", "store"), [(128, 128, 5 * 1024), (160, 120, 6 * 1024)])
def test_the_memories_fill_no_more_block_rams_than_the_manual_counts(width, height, store):
    code = engine_of(width, height).microcode
    assert code.store.words <= store
    assert code.registers <= 512 and code.word_bits <= 36
    assert len(code.rom) <= 2048 and code.layout.size <= 54


def test_a_word_too_wide_for_the_store_is_refused_by_its_signal():
    formats = FORMATS.updated({"lens_ray": replace(FORMATS["lens_ray"], width=19, fraction=18)})
    with pytest.raises(InputError, match="signal lens_ray needs 19"):
        assert engine_of(40, 30, formats).microcode


def test_a_kernel_that_runs_behind_the_pixel_unit_is_refused_its_place(tmp_path):
    (tmp_path / "placed.py").write_text(
        "from pixro.methods.lean import Lean, blocks\n"
        "def linearise(pe):\n"
        "    blocks.linearise(pe)\n"
        "    pe['cap'] = (pe.vector('place')[0] > 0).named('robust_weight')\n"
        "class Placed(Lean):\n"
        "    kernels = {'linearise': linearise}\n"
    )
    with pytest.raises(InputError, match="place to kernel linearise"):
        assert CoreParameters.of(40, 30, Settings.preset(tmp_path / "placed.py"), FORMATS).engine.microcode
