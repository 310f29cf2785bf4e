# amaranth: UnusedElaboratable=no
import re
from dataclasses import replace

import pytest
from amaranth import Module
from amaranth.back import rtlil
from amaranth.lib import wiring
from amaranth.sim import Simulator

import pixro_rtl
from pixro.errors import InputError
from pixro.pe.model import solve
from pixro.scenes.rendering import render_pairs

pytestmark = pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")

RELEASED_PORTS = {
    *("ready", "setting_write", "setting_address", "setting_data", "pixel_valid", "pixel", "start", "iterations"),
    *("pause", "paused", "resume", "done", "iteration", "cycles", "read_level", "read_row", "read_column"),
    *("read_address", "read_data", "saturated", "saturation_select", "saturation_count"),
}


@pytest.mark.parametrize(("size", "pes"), [(2, 5), pytest.param(4, 21, marks=pytest.mark.deep)])
def test_it_converts_inside_a_design_with_no_missing_module(size, pes):
    m = Module()
    m.submodules.sensor = array = pixro_rtl.Array(size)
    assert isinstance(array, wiring.Component) and set(array.signature.members) == RELEASED_PORTS
    text = rtlil.convert(m, ports=[array.start, array.read_data], emit_src=False)
    defined, used = (re.findall(rf"^ *{word} \\(\S+)", text, re.M) for word in ("module", "cell"))
    assert set(used) <= set(defined)
    assert sum(name.endswith(".round") for name in defined) == pes


@pytest.mark.parametrize("fold", [1, pytest.param(2, marks=pytest.mark.deep)])
def test_amaranth_simulates_it_to_the_models_words(fold):
    m = Module()
    m.submodules.sensor = array = pixro_rtl.Array(2, fold=fold)
    (pair,), design, words = render_pairs(1, size=2, degrees=8), array.design, []
    settings = replace(array.settings, iterations=1, window=1)

    async def send(context, valid, **ports):
        for name, value in {valid: 1, **ports}.items():
            context.set(getattr(array, name), value)
        await context.tick().until(array.ready)
        context.set(getattr(array, valid), 0)

    async def host(context):
        for address, word in enumerate(design.setting_words(pair.camera, settings)):
            await send(context, "setting_write", setting_address=address, setting_data=word)
        for pixel in [*pair.frame_a.flat, *pair.frame_b.flat]:
            await send(context, "pixel_valid", pixel=int(pixel))
        await send(context, "start", iterations=1)
        await context.tick().repeat(design.cycles(settings))
        assert context.get(array.done)
        context.set(array.read_level, 1)
        for axis in range(3):
            context.set(array.read_address, design.readable(1)["rotvec", axis])
            await context.tick().repeat(3 if fold == 1 else design.read_latency)
            words.append(context.get(array.read_data))

    simulator = Simulator(m)
    simulator.add_clock(1e-6)
    simulator.add_testbench(host)
    simulator.run()
    assert words == solve(pair, settings, design.formats).final.raw[-1].tolist() and any(words)


@pytest.mark.parametrize(
    ("size", "options", "cause"),
    [(12, {}, "power of two"), ("4", {}, "power of two"), (4, {"fold": 8}, "--fold")],
)
def test_bad_options_are_refused(size, options, cause):
    with pytest.raises(InputError, match=cause):
        pixro_rtl.Array(size, **options)
