from dataclasses import replace

import pytest

from pixro.methods.formats import shipped_formats
from pixro.settings import Settings
from pixro_rtl.array import array_design
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.datapath.words import choose, first_true
from pixro_tb.signoff import properties
from pixro_tb.signoff.formal import holds

pytestmark = pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")


def sequencer():
    settings = Settings.preset("fast")
    return properties.sequencer_progress(array_design(2, settings, shipped_formats("fast")), settings)


def engine():
    settings = Settings.preset("lean")
    return CoreParameters.of(128, 128, settings, settings.method.formats("lean")).engine


def engine_rounding():
    return properties.engine_rounding(engine(), 24, 12)


QUICK = {
    "core_rounding": lambda: properties.core_rounding(40, 18, (0, 1, 2, 17, 39, 45)),
    "result_stream": properties.result_stream,
    "video_reset": properties.video_reset,
}
DEEP = {
    "array_rounding": lambda: properties.array_rounding(24, 12),
    "engine_rounding": engine_rounding,
    "engine_zeros": lambda: properties.engine_zeros(engine()),
    "engine_flags": lambda: properties.engine_flags(engine()),
    "bin_division": lambda: properties.bin_division(5),
    "register_bus": properties.register_bus,
    "video_stream": lambda: properties.video_stream(3, 3),
    "sequencer": sequencer,
    "array_reset": lambda: properties.array_reset(array_design(2, Settings(), shipped_formats("fast"))),
}


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(name, marks=pytest.mark.deep) for name in DEEP)])
def test_property_holds(name, tmp_path, tally):
    claim = (QUICK | DEEP)[name]()
    assert holds(claim, tmp_path)
    tally("proofs, bounded" if claim.bounded else "proofs, complete", 1)


@pytest.mark.deep
@pytest.mark.parametrize("name", QUICK | DEEP)
def test_assumptions_leave_the_interesting_cases_reachable(name, tmp_path):
    assert holds((QUICK | DEEP)[name](), tmp_path, cover=True)


@pytest.mark.deep
@pytest.mark.parametrize(
    ("block", "name"), [("video_input", "video_reset"), ("packet", "result_stream"), ("lite", "register_bus")]
)
def test_a_bus_that_is_live_in_reset_is_refuted(block, name, tmp_path, monkeypatch):
    monkeypatch.setattr(f"pixro_rtl.core.{block}.outside_reset", lambda flag: flag)
    assert not holds(replace((QUICK | DEEP)[name](), bounded=True), tmp_path)


@pytest.mark.deep
def test_an_engine_that_rounds_ties_up_in_place_of_to_even_is_refuted(tmp_path, monkeypatch):
    correct = properties.Ending
    monkeypatch.setattr(properties, "Ending", lambda *given, **named: correct(*given, **named)._replace(to_even=False))
    assert not holds(replace(engine_rounding(), bounded=True), tmp_path)


@pytest.mark.deep
@pytest.mark.parametrize("wrong", [slice(0, 1), slice(1, -27)], ids=["negative", "of 28 bits or more"])
def test_an_engine_that_miscounts_some_words_zeros_is_refuted(wrong, tmp_path, monkeypatch):
    def faulty(lengths, otherwise):
        lengths[wrong] = [(condition, length + 1) for condition, length in lengths[wrong]]
        return first_true(lengths, otherwise)

    monkeypatch.setattr("pixro_rtl.engine.pipelined_pe.first_true", faulty)
    assert not holds(replace(DEEP["engine_zeros"](), bounded=True), tmp_path)


@pytest.mark.deep
@pytest.mark.parametrize("field", ["counted", "bits"])
def test_an_engine_that_limits_by_another_format_is_refuted(field, tmp_path, monkeypatch):
    design = engine()
    values = [int(getattr(each, field)) for each in (design.microcode.endings[0], *design.microcode.endings)]

    def faulty(index, options):
        """One select is inverted, in the choice of that field alone."""
        is_field = [getattr(option, "value", None) for option in options] == values
        return choose(index ^ 8 * is_field, options)

    monkeypatch.setattr("pixro_rtl.engine.pipelined_pe.choose", faulty)
    assert not holds(replace(properties.engine_flags(design), bounded=True), tmp_path)


def test_a_wrong_rounding_is_refuted(tmp_path, monkeypatch):
    correct = properties.round_off
    monkeypatch.setattr(properties, "round_off", lambda value, drop, _: correct(value, drop, "nearest"))
    assert not holds(replace(properties.core_rounding(12, 6, (3,)), bounded=True), tmp_path)
