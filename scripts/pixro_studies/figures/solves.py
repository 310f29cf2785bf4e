"""Solves of the fixed-point model, as the manual shows them."""

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage
from scipy.spatial.transform import Rotation

import pixro
from pixro.backends import Solver
from pixro.problem import angle_between
from pixro.scenes.rendering import render_pairs
from pixro.settings import Settings
from pixro.support.report import new_figure
from pixro.travel.dense import flow_of
from pixro_studies.reports.flow_plot import flow_figure

_DEGREES = 3.0
_ARROW_SPACING = 14


def draw() -> Figure:
    pair = render_pairs(2, degrees=_DEGREES)[1]  # the coffee cup
    assert pair.truth is not None
    result, camera = pixro.estimate(pair.frame_a, pair.frame_b, fov=60), pair.camera
    column, row = np.meshgrid(np.arange(camera.width), np.arange(camera.height))
    flow = flow_of(result.rotation, camera)
    across, down = column + flow[..., 0], row + flow[..., 1]
    a, b = pair.frame_a.astype(float), pair.frame_b.astype(float)
    aligned = ndimage.map_coordinates(b, [down, across], order=1, cval=np.nan)

    figure = new_figure(8.4, 3.3)
    scene, before, after = panels = figure.subplots(1, 3)
    scene.imshow(a, cmap="gray", vmin=0, vmax=255)
    some = (slice(_ARROW_SPACING // 2, None, _ARROW_SPACING),) * 2
    arrows = column[some], row[some], (across - column)[some], (down - row)[some]
    scene.quiver(*arrows, angles="xy", scale_units="xy", scale=1, color="gold", width=0.008)
    for axes, other in ((before, b), (after, aligned)):
        axes.imshow(other - a, cmap="RdBu", vmin=-128, vmax=128)
    titles = ("frame a, and the estimated motion", "frame b less frame a", "the same, once b is turned back")
    for axes, title in zip(panels, titles, strict=True):
        axes.set(xticks=[], yticks=[])
        axes.set_title(title, fontsize=10)
    error = np.degrees(angle_between(result.rotvec, pair.truth))
    figure.suptitle(f"A rendered turn of {_DEGREES:g}° at 128x128, found in fixed point to within {error:.3f}°")
    return figure


def draw_flow() -> Figure:
    pair = render_pairs(2, travel=0.05, heading=(0.3, 0, 1), mover=True)[1]
    return flow_figure(Solver("fixed", Settings.preset("local")).run(pair))


def draw_blocks() -> Figure:
    pair = render_pairs(2, size=96, height=64, fov=100, degrees=9, distortion="fisheye")[1]
    settings, camera = Settings.preset("lean"), pair.camera
    solution, side = Solver("fixed", settings).run(pair).solution, settings.method.block
    assert side
    corners = np.mgrid[: camera.height : side, : camera.width : side][::-1].reshape(2, -1).T - 0.5
    outlines = corners[:, None] + side * np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])
    turn = Rotation.from_rotvec(solution.rotvec).as_matrix()
    figure = new_figure(8.4, 3.4)
    titles = (f"frame a, from a fisheye, in blocks of {side}x{side}", "frame b, where the estimate puts each block")
    shapes = outlines, camera.project(camera.rays(outlines) @ turn.T)
    for axes, frame, title, shape in zip(
        figure.subplots(1, 2), (pair.frame_a, pair.frame_b), titles, shapes, strict=True
    ):
        axes.imshow(frame, cmap="gray", vmin=0, vmax=255)
        axes.plot(*shape.T, color="orange", linewidth=0.6)
        axes.fill(*shape[len(shape) // 3 + 2].T, color="tab:red", alpha=0.6)
        axes.set(xlim=(-10, camera.width + 2), ylim=(camera.height + 2, -8))
        axes.set_axis_off()
        axes.set_title(title, fontsize=10)
    return figure
