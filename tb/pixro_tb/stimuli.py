"""Seeded inputs that a photograph and a shipped table never give: hostile frames and random formats."""

from dataclasses import replace

import numpy as np

from pixro.errors import unknown
from pixro.fixed.format import OVERFLOWS, ROUNDINGS
from pixro.fixed.table import FormatTable
from pixro.optics.pinhole import Camera
from pixro.problem import Pair
from pixro.schedule.program import Program
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.datapath.microcode.instruction import stored_bits
from pixro_rtl.engine.block_store import WORD_BITS

HOSTILE = ("black", "white", "checkerboard", "edge", "noise")
# In a small tree every variable has the same estimate, which hides a word that went astray, unless its links are this
# loose. Of the shipped tables, only `wide` holds it.
LOOSE_SIGMA = 1e-2


def hostile_pair(kind: str, width: int, height: int, seed: int = 0) -> Pair:
    """Frames with only the values 0 and 255. Patterns move by one pixel; the two noises are unrelated."""
    if kind not in HOSTILE:
        raise unknown("hostile frame", kind, HOSTILE)
    rng = np.random.default_rng(seed)
    row, column = np.indices((height, width))

    def frame(shift: int) -> np.ndarray:
        lit = {
            "black": row < 0,
            "white": row >= 0,
            # Squares of two pixels: a central difference cannot see squares of one.
            "checkerboard": (row // 2 + (column + shift) // 2) % 2 == 0,
            "edge": column + shift >= width // 2,
            "noise": rng.random(row.shape) < 0.5,
        }[kind]
        return lit.astype(np.uint8) * np.uint8(255)

    return Pair(frame(0), frame(1), Camera.from_fov(width, height), name=kind)


def askew(pair: Pair) -> Pair:
    """The pair with a camera and a start in which no two numbers are alike, so that a mix-up of settings shows."""
    camera = pair.camera
    camera = replace(camera, fy=1.07 * camera.fx, cx=camera.cx + 0.3, cy=camera.cy - 0.2)
    return replace(pair, camera=camera, start=np.array([0.011, -0.007, 0.019]))


def random_formats(program: Program, base: FormatTable, seed: int, spread: int = 4) -> FormatTable:
    """`base` with new modes for the program's signals, and up to `spread` bits more or fewer at either end.

    Signals that hold a setting or a constant only grow, so whatever `base` can load, this table can too.
    """
    rng = np.random.default_rng(seed)
    nodes = [node for kernel in program.kernels.values() for node in kernel.nodes]
    growing = {
        node.signal.name for node in nodes if node.broadcast or (node.op in ("constant", "lookup") and any(node.values))
    }
    changes = {}
    for signal in sorted(program.signals):
        format = base[signal]
        low, high = rng.integers(0 if signal in growing else -spread, spread + 1, 2).tolist()
        changes[signal] = replace(
            format,
            width=min(max(format.width + low + high, 2), 60),
            fraction=format.fraction + low,
            rounding=str(rng.choice(list(ROUNDINGS))),
            overflow=str(rng.choice(OVERFLOWS, p=(0.75, 0.25))),
        )
    return base.updated(changes)


def random_core(parameters: CoreParameters, seed: int, spread: int = 4) -> CoreParameters:
    """The same core on a random table. An engine's calibration keeps its sizes, as do words that outgrow its store."""
    base = parameters.formats
    formats = random_formats(parameters.program, base, seed, spread)
    if parameters.has_engine:
        store, layout = parameters.engine.microcode.store, parameters.engine.listing.layout
        loaded, stored = (
            {layout[word[0]][word[1]].name for word in words if word[0] in layout}
            for words in (store.calibrated, store.kept)
        )
        nodes = (node for kernel in parameters.program.kernels.values() for node in kernel.nodes)
        stored |= {node.signal.name for node in nodes if node.op == "lookup"}
        sized = (name for name in base if name in loaded or (name in stored and stored_bits(formats[name]) > WORD_BITS))
        formats = formats.updated(
            {name: replace(formats[name], width=base[name].width, fraction=base[name].fraction) for name in sized}
        )
    return replace(parameters, formats=formats)


def reverse_z_order(rows: int, columns: int) -> list[tuple[int, int]]:
    """A level's places (x, y) in the order in which the core visits them."""
    y, x = np.indices((rows, columns)).reshape(2, -1)
    bits = range(max(rows, columns).bit_length())
    order = np.argsort(-sum(((y >> bit & 1) * 2 + (x >> bit & 1)) << 2 * bit for bit in bits))
    return list(zip(x[order].tolist(), y[order].tolist(), strict=True))


def narrowed(formats: FormatTable) -> FormatTable:
    """That table of `lean`, cut so that some frames overflow at the pixels, and some at the blocks."""
    cuts = {"pixel_pull": 2, "block_trace": 3}
    return formats.updated({each: replace(formats[each], width=formats[each].width - cuts[each]) for each in cuts})
