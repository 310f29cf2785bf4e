"""The plot of `pixro sim`: for each run, the scene, the convergence, and how the pixels agree or the frames align."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from scipy.ndimage import map_coordinates
from scipy.spatial.transform import Rotation

from pixro.problem import angle_between, normalised_error
from pixro.support.report import new_figure, save_figure
from pixro_studies.simulation.side_by_side import SimulatedPair

STYLES: dict[str, dict[str, Any]] = {
    "float": {"color": "0.7", "linewidth": 4},
    "fixed": {"color": "C0", "linewidth": 1.2},
    "hardware": {"color": "C3", "linestyle": "none", "marker": "o", "fillstyle": "none"},
}
MAPS = 4


def save_plot(path: Path, outcomes: Sequence[SimulatedPair]) -> None:
    figure = new_figure(16, 3.1 * len(outcomes))
    for strip, outcome in zip(figure.subfigures(len(outcomes), 1, squeeze=False).flat, outcomes, strict=True):
        scene, curves, *maps = strip.subplots(1, 2 + MAPS, width_ratios=(1, 1.5, *[1] * MAPS))
        scene.imshow(outcome.simulation.pair.frame_a, cmap="gray", vmin=0, vmax=255, interpolation="nearest")
        scene.set(title="frame a", xticks=[], yticks=[])
        _draw_convergence(curves, outcome)
        (_draw_alignment if outcome.simulation.hardware.settings.block else _draw_agreement)(maps, outcome)
    save_figure(figure, path)


def _draw_convergence(axes: Axes, outcome: SimulatedPair) -> None:
    pair = outcome.simulation.pair
    assert pair.truth is not None
    for name, solved in outcome.runs.items():
        solution = solved.solution
        errors = {} if name == "hardware" else {0: normalised_error(pair.start, pair.truth)}
        for snapshot in (*solution.history, solution.final):
            errors[snapshot.iteration] = normalised_error(snapshot.rotvec, pair.truth)
        axes.plot(list(errors), list(errors.values()), label=name, **STYLES[name])
    axes.set(title=outcome.simulation.title, xlabel="iteration", ylabel="mean normalised error")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    low, high = axes.dataLim.intervaly
    if high > 10 * low > 0:
        axes.set_yscale("log")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)


def _draw_alignment(maps: Sequence[Axes], outcome: SimulatedPair) -> None:
    """Where pixels have no estimates of their own: the frames' difference, without and with the hardware's rotation."""
    pair, found = outcome.simulation.pair, outcome.runs["hardware"].solution.rotvec
    camera, pixels = pair.camera, np.indices(pair.frame_a.shape)[::-1].reshape(2, -1).T
    landed = camera.project(Rotation.from_rotvec(found).apply(camera.rays(pixels.astype(float))))
    turned = map_coordinates(pair.frame_b.astype(float), landed.T[::-1], order=1, cval=np.nan)
    views = {"frame b - a": pair.frame_b.astype(float), "turned back": turned.reshape(pair.frame_a.shape)}
    reach = float(np.percentile(np.abs(views["frame b - a"] - pair.frame_a), 99)) or 1.0
    for axes, (title, view) in zip(maps, views.items(), strict=False):
        difference = view - pair.frame_a
        image = axes.imshow(difference, cmap="RdBu_r", vmin=-reach, vmax=reach, interpolation="nearest")
        axes.set(title=title, xlabel=f"RMS {np.sqrt(np.nanmean(difference**2)):.2g}", xticks=[], yticks=[])
    for axes in maps[len(views) :]:
        axes.set_axis_off()
    maps[0].figure.colorbar(image, ax=maps[len(views) - 1], label="gray levels")


def _draw_agreement(maps: Sequence[Axes], outcome: SimulatedPair) -> None:
    """How far each pixel's estimate is from the pixels' median, in the hardware's own words, on one scale."""
    frame, solution = outcome.simulation.pair.frame_a, outcome.runs["hardware"].solution
    known = list({snapshot.iteration: snapshot for snapshot in (*solution.history, solution.final)}.values())
    shown = [known[at] for at in np.unique(np.linspace(0, len(known) - 1, len(maps)).round().astype(int))]
    pixels = [snapshot.rotvec[: frame.size] for snapshot in shown]
    apart = [np.degrees(angle_between(rotvecs, np.median(rotvecs, axis=0))) for rotvecs in pixels]
    scale = PowerNorm(0.7, 0, float(np.max(apart)) or 1e-3)
    for axes, snapshot, degrees in zip(maps, shown, apart, strict=False):
        image = axes.imshow(degrees.reshape(frame.shape), cmap="magma", norm=scale, interpolation="nearest")
        spread = np.sqrt(np.mean(degrees**2))
        axes.set(title=f"iteration {snapshot.iteration}", xlabel=f"RMS {spread:.2g}°", xticks=[], yticks=[])
    for axes in maps[len(shown) :]:
        axes.set_axis_off()
    label, plain = "degrees from the pixels' median", ScalarFormatter(useOffset=False)
    maps[0].figure.colorbar(image, ax=maps[len(shown) - 1], label=label, format=plain)
