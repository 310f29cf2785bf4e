"""Whole solves give the same bits on every engine."""

import platform
from dataclasses import replace

import numpy as np
import pytest

from pixro import reference
from pixro.errors import InputError
from pixro.fixed import compiled
from pixro.fixed.bytecode import fits_int64
from pixro.fixed.compiled import CompiledEngine
from pixro.fixed.oracle import ApyEngine, FxpEngine
from pixro.fixed.plain import PlainEngine
from pixro.methods.formats import shipped_formats
from pixro.pe import model
from pixro.pe.machine import Machine
from pixro.pe.model import solve
from pixro.pe.program import program_for
from pixro.pe.tables import default_formats
from pixro.scenes.rendering import render_pairs
from pixro.settings import Settings
from pixro_tb.stimuli import HOSTILE, hostile_pair, random_formats

METHODS = {
    "fast": Settings.preset("fast", iterations=2),
    "robust": Settings.preset("robust", iterations=4),
    "paper": Settings.preset("paper", iterations=4),
    "flat": Settings.preset("paper", topology="flat", iterations=3, damping=0.25),
}


def state(pair, settings, formats, engine):
    """Every register, and the saturation counts."""
    machine = Machine(program_for(pair.camera.width, pair.camera.height, settings), formats, engine)
    machine.load(pair, settings)
    for _ in range(settings.iterations):
        machine.iterate()
    machine.report()
    return {name: machine.register(name).tolist() for name in machine.program.layout}, machine.saturations()


def agreed(pair, settings, formats, *engines):
    expected = state(pair, settings, formats, PlainEngine())
    for engine in engines:
        assert state(pair, settings, formats, engine) == expected, type(engine).__name__
    return expected


@pytest.fixture(scope="module")
def pair():
    return render_pairs(1, size=11, height=9, degrees=3)[0]


@pytest.mark.parametrize("method", METHODS)
def test_compiled_and_apytypes_equal_plain(pair, method):
    settings = METHODS[method]
    registers, _ = agreed(pair, settings, default_formats(settings, pair.camera), CompiledEngine(), ApyEngine())
    assert np.any(registers["rotvec"])


@pytest.mark.parametrize("method", ["fast", pytest.param("robust", marks=pytest.mark.deep)])
def test_whole_pe_steps_through_fxpmath(pair, method):
    agreed(pair, METHODS[method], shipped_formats(method), FxpEngine())


def test_fxpmath_is_refused_where_it_would_be_inexact(pair):
    with pytest.raises(InputError, match="fxpmath is exact up to 53"):
        solve(pair, METHODS["paper"], engine=FxpEngine())


def check_random_table(method, kind, seed):
    pair, settings = hostile_pair(kind, 7, 6, seed), METHODS[method]
    formats = random_formats(program_for(7, 6, settings), default_formats(settings, pair.camera), seed)
    agreed(pair, settings, formats, CompiledEngine(), ApyEngine())


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(HOSTILE)))
@pytest.mark.parametrize("method", METHODS)
def test_random_tables_on_hostile_frames(method, kind, seed):
    check_random_table(method, kind, seed)


@pytest.mark.deep
@pytest.mark.parametrize("seed", range(5, 25))
@pytest.mark.parametrize("method", METHODS)
def test_many_random_tables_on_hostile_frames(method, seed):
    check_random_table(method, HOSTILE[2 + seed % 3], seed)


def test_stimuli_depend_on_the_seed_alone():
    program, base = program_for(4, 4, METHODS["fast"]), shipped_formats("fast")
    assert random_formats(program, base, 1) == random_formats(program, base, 1) != random_formats(program, base, 2)
    first, again, other = (hostile_pair("noise", 8, 8, seed).frame_b.tolist() for seed in (1, 1, 2))
    assert first == again != other


def test_saturations_are_counted_by_signal(pair):
    narrow = shipped_formats("fast")
    narrow = narrow.updated({"residual": replace(narrow["residual"], width=6)})
    _, saturations = agreed(pair, METHODS["fast"], narrow, CompiledEngine(), ApyEngine())
    assert saturations["residual"] > 0
    assert solve(pair, METHODS["fast"], narrow).saturations == saturations


def test_formats_too_wide_for_int64_are_exact(pair):
    wide = shipped_formats("wide")
    huge = wide.updated({signal: format.with_width(60) for signal, format in wide.items()})
    assert not fits_int64(program_for(11, 9, METHODS["fast"]).bind(huge)["warp"])
    registers, _ = agreed(pair, METHODS["fast"], huge, CompiledEngine(), ApyEngine())
    expected = reference.solve(pair, METHODS["fast"]).rotvec
    assert huge["rotvec"].decode(registers["rotvec"][-1]) == pytest.approx(expected, abs=1e-5)


def test_the_same_bits_at_any_thread_count(monkeypatch):
    monkeypatch.setattr(compiled, "NODES_PER_THREAD", 1000)
    pair, settings = hostile_pair("noise", 37, 29), METHODS["robust"]
    formats = random_formats(program_for(37, 29, settings), shipped_formats("robust"), 0)
    _, saturations = agreed(pair, settings, formats, *map(CompiledEngine, (1, 2, 3, 8)))
    assert saturations


@pytest.fixture
def sources(monkeypatch):
    """The C of each library that the engine asks for."""
    asked, load_library = set(), compiled.load_library
    monkeypatch.setattr(compiled, "load_library", lambda text, flags: asked.add(text) or load_library(text, flags))
    return asked


def test_another_method_table_or_frame_size_compiles_nothing_new(sources):
    for settings in METHODS.values():
        for seed, size in enumerate([(5, 3), (16, 16), (33, 20)]):
            formats = random_formats(program_for(*size, settings), shipped_formats("wide"), seed)
            solve(hostile_pair("noise", *size), settings, formats)
    assert len(sources) == 1


def test_only_a_long_run_on_a_shipped_table_is_specialised(sources):
    pair, settings = render_pairs(1)[0], Settings.preset("fast")
    explored = shipped_formats("fast").updated({"gap": shipped_formats("fast")["gap"].with_width(10)})
    model._machine.cache_clear()
    for _ in range(20):
        solve(pair, settings, explored)
    first = solve(pair, settings)
    assert len(sources) == 1
    later = [solve(pair, settings) for _ in range(20)]
    assert len(sources) == 2
    assert np.array_equal(later[-1].final.rotvec, first.final.rotvec)


def check_specialised(method, seed, flags=()):
    """The table is the shipped one if there is no seed. Some vectors of PEs overflow, and some do not."""
    pair, settings = render_pairs(1, size=72, height=37, degrees=2)[0], METHODS[method]
    formats = default_formats(settings, pair.camera)
    if seed is None:
        formats = formats.updated({"residual": replace(formats["residual"], width=13)})
    else:
        # Random modes would overflow nearly every vector if the table lost integer bits too.
        varied = random_formats(program_for(72, 37, settings), formats, seed)
        spare = {name: f.width - f.fraction - varied[name].width + varied[name].fraction for name, f in formats.items()}
        formats = varied.updated({name: replace(f, width=f.width + max(spare[name], 0)) for name, f in varied.items()})
    engines = CompiledEngine(flags=flags), CompiledEngine(patience=0, flags=flags)
    return agreed(pair, settings, formats, *engines)[1]


def test_specialised_kernels_hand_overflows_back(sources):
    assert 0 < check_specialised("robust", None)["residual"] < 72 * 37
    assert len(sources) == 2


@pytest.mark.parametrize(
    ("method", "seed"),
    [
        ("fast", 0),
        *(pytest.param(*case, marks=pytest.mark.deep) for case in [("robust", 1), ("robust", 2), ("flat", 3)]),
    ],
)
def test_specialised_kernels_on_random_tables(method, seed):
    check_specialised(method, seed)


@pytest.mark.deep
@pytest.mark.skipif(platform.machine() != "x86_64", reason="the flags are for x86")
@pytest.mark.parametrize("flag", ["-mno-avx512vbmi", "-mno-avx512f", "-mno-avx"])
def test_the_same_bits_on_narrower_vectors(flag):
    check_specialised("robust", 4, (flag,))
    pair, settings = hostile_pair("noise", 37, 29), METHODS["paper"]
    formats = random_formats(program_for(37, 29, settings), shipped_formats("wide"), 0)
    agreed(pair, settings, formats, CompiledEngine(flags=(flag,)))


@pytest.mark.parametrize("method", ["fast", "robust"])
def test_no_shipped_multiplier_operand_is_over_18_bits(method):
    datapaths = program_for(128, 128, Settings.preset(method)).bind(shipped_formats(method))
    operands = [path.operations[node] for path in datapaths.values() for nodes in path.products for node in nodes]
    # A DSP block multiplies signed words, so an unsigned operand takes one more bit.
    assert operands and not {op.label for op in operands if op.format.width + (not op.format.signed) > 18}
