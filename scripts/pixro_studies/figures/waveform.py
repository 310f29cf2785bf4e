"""A frame and its packet on the buses of a simulated 4x4 core."""

from itertools import groupby
from typing import Any

import numpy as np
from amaranth.sim import Simulator
from matplotlib.figure import Figure

from pixro.scenes.rendering import render_pairs
from pixro.support.report import new_figure
from pixro_rtl import Core
from pixro_rtl.core.regmap import PACKET
from pixro_studies.figures.sketch import INK, LOGIC

_SIDE, _MARGIN = 4, 2
_VIDEO = ("tvalid", "tready", "tuser", "tlast", "tdata")
_RESULTS = ("tvalid", "tready", "tlast", "tdata")
Trace = dict[str, list[int]]


def _simulate() -> Trace:
    """Every cycle, from the end of frame a's packet to the end of frame b's."""
    (pair,) = render_pairs(1, size=_SIDE, degrees=8.0)
    core = Core(_SIDE, iterations=1)
    video, results = core.s_axis, core.m_axis
    watched = {f"s_axis_{name}": getattr(video, name) for name in _VIDEO}
    watched |= {f"m_axis_{name}": getattr(results, name) for name in _RESULTS}
    trace: Trace = {}

    async def cycle(context: Any) -> None:
        for name, signal in watched.items():
            trace.setdefault(name, []).append(context.get(signal))
        await context.tick()

    async def play(context: Any) -> None:
        context.set(results.tready, 1)
        for frame in (pair.frame_a, pair.frame_b):
            trace.clear()
            for _ in range(_MARGIN):
                await cycle(context)
            for (row, column), pixel in np.ndenumerate(frame):
                for name, value in zip(
                    ("tvalid", "tuser", "tlast"), (1, row == column == 0, column == _SIDE - 1), strict=True
                ):
                    context.set(getattr(video, name), int(value))
                context.set(video.tdata, int(pixel))
                await cycle(context)
                while not trace["s_axis_tready"][-1]:
                    await cycle(context)
            context.set(video.tvalid, 0)
            context.set(video.tlast, 0)
            while not (trace["m_axis_tvalid"][-1] and trace["m_axis_tlast"][-1]):
                await cycle(context)
            for _ in range(_MARGIN):
                await cycle(context)

    simulator = Simulator(core)
    simulator.add_clock(1e-8)
    simulator.add_testbench(play)
    simulator.run()
    return trace


def draw() -> Figure:
    trace = _simulate()
    pixels, beats = (np.flatnonzero(trace[f"{bus}_axis_tvalid"]) for bus in "sm")
    fields = [field for field, count in PACKET.items() for _ in range(count)]
    labels = {
        "s_axis_tdata": [(cycle, 1, f"{trace['s_axis_tdata'][cycle]:02x}") for cycle in pixels],
        "m_axis_tdata": [(beats[fields.index(name)], len(list(run)), name) for name, run in groupby(fields)],
    }
    figure = new_figure(10.5, 3.9)
    panels = figure.subplots(1, 2, sharey=True, width_ratios=(1, 1.15))
    for axes, cycles, title in zip(
        panels, (pixels, beats), ("a 4x4 frame goes in", "its packet comes out"), strict=True
    ):
        first, last = cycles[0] - _MARGIN, cycles[-1] + _MARGIN
        for row, (name, values) in enumerate(trace.items()):
            if name not in labels:
                axes.step(
                    range(len(values) + 1), np.array([*values, values[-1]]) * 0.6 - row - 0.3, INK, where="post", lw=1
                )
            for start, length, text in labels.get(name, ()):
                if first <= start <= last:
                    axes.bar(start, 0.6, length, -row - 0.3, align="edge", fc=LOGIC, ec=INK, lw=0.8)
                    axes.text(start + length / 2, -row, text[: 3 * length + 1], ha="center", va="center", fontsize=7.5)
        axes.set(xlim=(first, last + 1), xlabel="clock cycle", xticks=range(first, last + 2, 2))
        axes.set_title(title, fontsize=10)
        axes.set_ylim(0.4 - len(trace), 0.6)
        axes.set_yticks(-np.arange(len(trace)), list(trace), family="monospace")
        axes.grid(axis="x", alpha=0.25)
    return figure
