"""A user's method is built right, or refused by name."""

import subprocess
import textwrap

import numpy as np
import pytest

from pixro.errors import InputError
from pixro.optics.pinhole import Camera
from pixro.pe import model
from pixro.scenes.rendering import render_pairs
from pixro.settings import Settings
from pixro.support.files import write_text
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.routes import check_routes
from pixro_rtl.hls import emit_hls, papers, project
from pixro_tb.core import backend as core
from pixro_tb.core.bus_words import sources
from pixro_tb.debug import core_search
from pixro_tb.hls import compiler

PRELUDE = """
from pixro.fixed.graph import SignalSpec
from pixro.kernels import photometric, sweep
from pixro.methods import Fast, Local, Robust
from pixro.methods.local import kernels as local
from pixro.methods.robust import kernels as robust
from pixro.schedule.program import PIXELS
"""
# A register of its own crosses all three of a pixel's pipelines, and one more is kept until the next pass.
ROUTED = """
def linearise(pe):
    photometric.linearise(pe)
    pe["bias"] = (pe["a"] / 64).named("difference")

def measure(pe):
    difference = (pe["a"] - photometric.sample(pe) + pe["bias"]).named("difference")
    pe["residual"], pe["kept"] = photometric.residual(pe, difference), difference

def pixel_down(pe):
    sweep.pixel_down(pe)
    pe["mean"] = (pe.vector("parent_mean") + pe.vector("offset") * pe["kept"]).named("mean")

class Own(Fast):
    kernels = {"linearise": linearise, "measure": measure, "pixel_down": pixel_down}
"""


def replacing(base, kernel, body, arguments=""):
    body = textwrap.indent(body, "    ")
    return f"def own(pe{arguments}):\n{body}\nclass Own({base}):\n    kernels = {{{kernel!r}: own}}"


TRANSFER = """
class Own(Robust):
    def fetch(self, b):
        yield from super().fetch(b)
        yield b.receive(PIXELS, "east", "mean", "east_mean")
"""


# The method, what the core names, and whether the streaming HLS has no route either.
UNROUTED = {
    "a frame's own pixel": (
        replacing("Fast", "measure", 'pe["residual"] = (pe["a"] - pe["b"]).named("residual")'),
        "register b into its follow pipeline",
        False,
    ),
    "a node's place": (
        replacing("Fast", "node_down", 'sweep.node_down(pe)\npe["step"] = [pe.vector("place")[0].named("step")] * 3'),
        "register place",
        True,
    ),
    "a neighbour beyond the edge": (
        replacing(
            "Fast",
            "linearise",
            'photometric.linearise(pe)\npe["jacobian"] = [(pe["a_east"] - pe["a"]).named("jacobian")] * 3',
        ),
        "kernel linearise, which uses a neighbour beyond",
        False,
    ),
    "a filter with no edge": (
        replacing(
            "Robust",
            "smooth",
            'sides = [pe.vector("frames" + side) for side in ("_before", "", "_after")]\n'
            'pe["frames"] = ((sides[0] + sides[1] * 2 + sides[2]) / 4).named("smooth")',
            ", axis, spacing",
        ),
        "kernel smooth_x1, which uses a neighbour beyond",
        False,
    ),
    "a start off centre": (
        replacing("Fast", "centre", 'pe["offset"] = [pe.graph.constant(2**-20, SignalSpec("offset"))] * 3'),
        "what kernel centre writes to register offset",
        False,
    ),
    "a drift": (
        replacing(
            "Fast", "pixel_down", 'sweep.pixel_down(pe)\npe["mean"] = (pe.vector("parent_mean") / 2).named("mean")'
        ),
        "kernel pixel_down, which moves a variable",
        False,
    ),
    "another margin": (
        replacing("Robust", "expose", "robust.expose(pe, margin + 1)", ", margin"),
        "writes to register margin",
        False,
    ),
    "a residual that outlives its stage": (
        replacing("Local", "forget", "sweep.centre(pe)"),
        "register residual from one stage into the next",
        None,
    ),
    "links that start loose": (
        replacing("Local", "set_loosening", "local.set_loosening(pe, bits, True)", ", bits, on"),
        "what kernel tighten writes to register loosening",
        None,
    ),
    "a transfer in a sweep": (
        TRANSFER,
        "the transfer of mean from port east",
        True,
    ),
    "a Jacobian from the mean": (
        replacing(
            "Fast", "linearise", 'photometric.linearise(pe)\npe["jacobian"] = pe.vector("mean").named("jacobian")'
        ),
        "register mean",
        True,
    ),
}


def settings_of(tmp_path, text, **overrides):
    (tmp_path / "own.py").write_text(PRELUDE + text)
    return Settings.preset(tmp_path / "own.py", **overrides)


def parameters_of(settings, side=16):
    return CoreParameters.of(side, side, settings, settings.method.formats(settings.method.table))


@pytest.mark.parametrize("side", [9, 33])
@pytest.mark.parametrize("preset", ["fast", "robust", "local", "huber"])
def test_the_shipped_methods_and_the_guides_have_a_route(preset, side, huber):
    settings = Settings.preset(huber if preset == "huber" else preset)
    check_routes(parameters_of(settings, side))
    assert settings.method.tiling or project.streams(project.storage_for(Camera.from_fov(side, side), settings, None))


@pytest.mark.parametrize(("text", "cause", "nor_streams"), UNROUTED.values(), ids=UNROUTED)
def test_what_has_no_route_is_refused_by_name(tmp_path, text, cause, nor_streams):
    settings = settings_of(tmp_path, text)
    with pytest.raises(InputError, match=f"the core cannot run the method own: it has no route for .*{cause}"):
        check_routes(parameters_of(settings))
    if nor_streams is not None:
        storage = project.storage_for(Camera.from_fov(16, 16), settings, None)
        assert project.streams(storage) != nor_streams
        assert [cause in remark for remark in papers.remarks(storage)] == [True] * nor_streams


@pytest.mark.filterwarnings("ignore::amaranth.hdl.UnusedElaboratable")
def test_no_such_core_is_built(tmp_path):
    with pytest.raises(InputError, match="no route for the transfer of mean"):
        sources(parameters_of(settings_of(tmp_path, TRANSFER)))


def test_stages_that_the_core_was_not_built_with_are_refused(tmp_path):
    settings = settings_of(tmp_path, "class Own(Robust):\n    iterations = 2", iterations=12)
    with pytest.raises(InputError, match="in its usual 2 iterations, and 12 need others"):
        parameters_of(settings, 32).plan(settings)


def test_new_registers_get_a_route_and_a_digest_of_their_own(tmp_path):
    own = parameters_of(settings_of(tmp_path, ROUTED))
    check_routes(own)
    assert "bias" in own.units["warp"].outputs and "kept" in own.pixel_state
    assert own.digest != parameters_of(Settings.preset("fast")).digest


@pytest.mark.deep
def test_a_core_with_new_registers_equals_the_model_and_its_probes_agree(tmp_path):
    settings, (pair,) = settings_of(tmp_path, ROUTED), render_pairs(1, size=8, degrees=3)
    np.testing.assert_array_equal(core.solve(pair, settings).final.raw, model.solve(pair, settings).final.raw)
    assert search_with_probes(pair, settings) is None


@pytest.mark.deep
def test_the_probes_follow_the_guides_method(huber):
    (pair,) = render_pairs(1, size=4, degrees=3)
    assert search_with_probes(pair, Settings.preset(huber)) is None


def search_with_probes(pair, settings):
    parameters = parameters_of(settings, pair.camera.width)
    return core_search.locate_in_pair(parameters, sources(parameters), pair, settings)


@pytest.mark.deep
@pytest.mark.parametrize("own", ["registers", "huber"])
def test_both_hls_tops_of_a_users_method_pass_their_testbenches(tmp_path, huber, own):
    files = emit_hls(6, 5, Settings.preset(huber) if own == "huber" else settings_of(tmp_path, ROUTED))
    for name, text in files.items():
        write_text(tmp_path / name, text)
    for folder in (".", project.STREAM):
        executable = compiler.build(files, folder=folder, optimise="-O0")
        ran = subprocess.run([executable], cwd=tmp_path / folder, capture_output=True, text=True)
        assert ran.returncode == 0 and ran.stdout.startswith("PASS: 0 of"), ran.stdout
