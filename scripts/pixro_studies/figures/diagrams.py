"""The factor graph, one PE of the array, and the core's data flow."""

from matplotlib.figure import Figure

from pixro.graph.topology import topology_of
from pixro_studies.figures.sketch import INK, LOGIC, MEMORY, PORT, Point, Sketch

_PHOTOMETRIC = "#e5534b"


def factor_graph() -> Figure:
    """Of a 4x4 frame, drawn from the model's own topology."""
    sketch, topology = Sketch(8.4, 4.3), topology_of(4, 4, "sharded")

    def place(variable: int) -> Point:
        level, row, column = topology.locate(variable)
        x, y = ((index + 0.5) * 2**level for index in (column, 3 // 2**level - row))
        return 0.05 + 1.15 * x + 0.42 * y, 0.35 + 0.34 * y + 1.45 * level

    for child, parent in topology.edges:
        (x0, y0), (x1, y1) = ends = place(child), place(parent)
        sketch.line(ends, "0.55")
        sketch.dot(((x0 + x1) / 2, (y0 + y1) / 2), "s", INK, 4)
    for variable in range(topology.variables):
        x, y = place(variable)
        if variable < topology.pixels:
            sketch.line([(x, y), (x, y - 0.24)], "0.55")
            sketch.dot((x, y - 0.24), "s", _PHOTOMETRIC, 6)
        sketch.dot((x, y), "o", LOGIC, 13)
    for height, label in ((3.93, "level 2: the apex"), (2.48, "level 1: nodes"), (1.03, "level 0: pixels")):
        sketch.text((6.5, height), label, "left", 10)
    key = (("o", LOGIC, 13, "variable: a rotation"), ("s", INK, 4, "regularisation factor"))
    for line, (marker, fill, size, label) in enumerate((*key, ("s", _PHOTOMETRIC, 6, "photometric factor"))):
        sketch.dot((0.3, 4.0 - 0.28 * line), marker, fill, size)
        sketch.text((0.5, 4.0 - 0.28 * line), label, "left", 9)
    return sketch.figure


def processing_element() -> Figure:
    sketch = Sketch(9.2, 3.7)
    for y, label, fill in (
        (2.75, "register file", MEMORY),
        (1.9, "bus: a setting\nor a constant", PORT),
        (1.05, "ports: the links\nof its neighbours", PORT),
    ):
        sketch.box((0.9, y), (1.4, 0.6), label, fill)
        sketch.arrow((1.6, y), (2.0, y))
    sketch.box((2.45, 1.9), (0.9, 2.3), "choose\noperands\na and b")
    stages = ("multiply,\nleading zeros\nor look-up", "shift, and add\nto the\naccumulator", "round and\nsaturate")
    for index, label in enumerate(stages):
        x = 4.0 + 1.7 * index
        sketch.box((x, 2.2), (1.3, 0.9), label)
        sketch.arrow((x - 1.05 - 0.05 * (index == 0), 2.2), (x - 0.65, 2.2))
    sketch.arrow((7.4, 2.65), (7.4, 3.4), (0.9, 3.4), (0.9, 3.05))
    sketch.text((4.2, 3.52), "the result, in its signal's format")
    sketch.arrow((8.05, 2.2), (8.4, 2.2))
    sketch.text((8.45, 2.2), "overflow\nflag", "left")
    sketch.box((4.0, 1.05), (1.3, 0.5), "link register", MEMORY)
    sketch.arrow((2.9, 1.05), (3.35, 1.05))
    sketch.arrow((4.65, 1.05), (5.05, 1.05))
    sketch.text((5.1, 1.05), "to its four neighbours, its parent and its children", "left")
    sketch.text((4.6, 0.3), "The sequencer broadcasts one instruction a cycle, which sets every choice here.", size=9)
    return sketch.figure


def core() -> Figure:
    sketch = Sketch(9.6, 4.0)
    sketch.text((0.45, 3.45), "video in", size=9)
    sketch.arrow((0.85, 3.45), (1.3, 3.45))
    sketch.box((2.1, 3.45), (1.6, 0.6), "frame buffers", MEMORY)
    sketch.arrow((2.9, 3.45), (3.3, 3.45))
    sketch.box((3.9, 3.45), (1.2, 0.6), "smoother\n(robust only)")
    sketch.arrow((4.5, 3.45), (4.9, 3.45))
    sketch.box((5.7, 3.45), (1.6, 0.6), "working frames\n(robust only)", MEMORY)
    sketch.arrow((5.3, 3.15), (5.3, 2.85), (2.9, 2.85), (2.9, 2.45))
    sketch.text((3.9, 2.72), "five pixels of frame a")
    sketch.arrow((5.9, 3.15), (5.9, 2.45))
    sketch.text((6.0, 2.8), "four pixels of frame b", "left")

    stages = ("descent:\neach node\nfollows its parent", "the pixel\nfollows its\nparent", "warp into\nframe b")
    for index, label in enumerate((*stages, "measure, and\nform the\nmessage", "ascent:\nsum and pass\nmessages up")):
        x = 1.4 + 1.5 * index
        sketch.box((x, 2.05), (1.25, 0.8), label)
        sketch.arrow((x + 0.625, 2.05), (x + 0.875, 2.05))
    sketch.box((8.775, 2.05), (1.0, 0.8), "apex:\nsolve for\nthe step")
    sketch.arrow((8.775, 2.45), (8.775, 3.25))
    sketch.text((8.775, 3.45), "result packet", size=9)

    for y, label, writer, reader in ((1.2, "pixel state", 5.9, 2.9), (0.68, "node state", 7.4, 1.4)):
        sketch.box((4.4, y), (1.3, 0.38), label, MEMORY)
        sketch.arrow((writer, 1.65), (writer, y), (5.05, y))
        sketch.arrow((3.75, y), (reader, y), (reader, 1.65))
    sketch.arrow((8.775, 1.65), (8.775, 0.28), (0.35, 0.28), (0.35, 2.05), (0.775, 2.05))
    sketch.text((4.4, 0.14), "the apex's new mean and step begin the next pass")
    return sketch.figure


def engine() -> Figure:
    sketch = Sketch(9.4, 3.9)
    sketch.text((0.45, 3.2), "video in", size=9)
    sketch.arrow((0.85, 3.2), (1.25, 3.2))
    sketch.box((1.85, 3.2), (1.2, 0.7), "bin and\nsmooth")
    sketch.arrow((2.45, 3.2), (2.9, 3.2))
    sketch.box((3.7, 3.2), (1.6, 0.7), "four frames, and\ntwo pyramids", MEMORY)
    sketch.arrow((4.5, 3.2), (5.4, 3.2), both=True)
    sketch.text((4.95, 3.45), "2x2\nwindows")
    sketch.box((6.5, 3.2), (2.2, 0.7), "pixel unit: land, sample,\nand add up each block")
    sketch.arrow((6.0, 1.95), (6.0, 2.85))
    sketch.text((5.9, 2.4), "a block's warp", "right")
    sketch.arrow((7.0, 2.85), (7.0, 1.95))
    sketch.text((7.1, 2.4), "its sums", "left")
    sketch.box((6.5, 1.55), (2.2, 0.8), "PE: one multiplier, for the\nblocks, the apex and the policy")
    sketch.box((3.7, 1.55), (1.6, 0.8), "sequencer\nand microcode")
    sketch.arrow((4.5, 1.55), (5.4, 1.55))
    sketch.arrow((7.6, 1.55), (8.2, 1.55))
    sketch.text((8.75, 1.55), "result packet", size=9)
    for x, width, label in ((5.3, 2.2, "store: the calibration, and\nwhat each block keeps"), (7.3, 1.2, "registers")):
        sketch.box((x, 0.45), (width, 0.6), label, MEMORY)
        sketch.arrow((max(x, 5.9), 0.75), (max(x, 5.9), 1.15), both=True)
    return sketch.figure
