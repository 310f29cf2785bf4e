"""Find the cameras in each tool's calibration file, and restate them in the keys that `calibration` reads."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import dropwhile
from pathlib import Path

from pixro.errors import InputError
from pixro.io.bags import image_topics, is_bag
from pixro.io.calibration.documents import parse_document
from pixro.io.calibration.fields import Node, first_of, is_true, listed, numbers, plain, plain_keys
from pixro.io.cells import MAX_LINE, is_comment, split_numbers, to_number, without_comment
from pixro.support.text import first_line, read_bytes, read_text

MAX_CALIBRATION_BYTES = 4 << 20

# A stereo file tells its cameras apart by a suffix.
_MATRIX_KEY = re.compile(r"(?:cameramatrix|intrinsicmatrix|intrinsics|mtx|k|m)(\d*|left|right)")
_INHERITED = ("imagewidth", "imageheight", "resolution", "imagesize", "cameraresolution")
_MAX_DEPTH = 4
# COLMAP's models in the order of their numbers: the distortion, and the names of the parameters.
_COLMAP = {
    "SIMPLE_PINHOLE": ("none", "fx cx cy"),
    "PINHOLE": ("none", "fx fy cx cy"),
    "SIMPLE_RADIAL": ("radtan", "fx cx cy k1"),
    "RADIAL": ("radtan", "fx cx cy k1 k2"),
    "OPENCV": ("radtan", "fx fy cx cy k1 k2 p1 p2"),
    "OPENCV_FISHEYE": ("equidistant", "fx fy cx cy k1 k2 k3 k4"),
    "FULL_OPENCV": ("radtan", "fx fy cx cy k1 k2 p1 p2 k3 k4 k5 k6"),
    "FOV": ("FOV", "fx fy cx cy omega"),
    "SIMPLE_RADIAL_FISHEYE": ("equidistant", "fx cx cy k1"),
    "RADIAL_FISHEYE": ("equidistant", "fx cx cy k1 k2"),
    "THIN_PRISM_FISHEYE": ("THIN_PRISM_FISHEYE", "fx fy cx cy k1 k2 p1 p2 k3 k4 sx1 sy1"),
}
_COLMAP_LINE = re.compile(
    r'(?mi)^[ \t"]*+\d+[ \t,;"]+([A-Z_]{,20}(?:PINHOLE|RADIAL|OPENCV|FISH|FOV)[A-Z_]*+)[ \t,;"]+\d'
)
_KITTI_LINE = re.compile(r'(?mi)^[ \t"]*+([PS](?:_rect_)?\d+|[KDS]_\d\d)[ \t]*+:(.*)')
_BARE_ROW = re.compile(r'(?m)^[ \t"]*+(?:[-+\u2212]?\d[-+\u2212.\deE]*+[ \t,;|"]*+){3,}+(?:#.*)?$')
_INI_MATRIX = re.compile(r'(?mi)^[ \t"]*+camera[ \t,;]++matrix[ \t,;"]*+$')
_REALSENSE_BLOCK = re.compile(
    r'(?i)Intrinsic of "([^"\n]+)"[ \t]*+/[ \t]*+(\d++x\d++).{,200}((?:\n+[ \t]*+\w[^:\n"]*:.*)+)'
)


@dataclass(frozen=True)
class Entry:
    """One camera. Without a `matrix_key`, the node has `fx` and so on, one by one."""

    name: str
    node: Node
    matrix_key: str | None = None
    suffix: str = ""
    is_default: bool = False  # among several


def find_cameras(path: Path, follow: bool = True) -> list[Entry]:
    """The content decides the dialect. With `follow`, so may the files that it names."""
    if is_bag(path):
        return [
            Entry(topic.name, plain_keys(topic.calibration), "k") for topic in image_topics(path) if topic.calibration
        ]
    binary = path.suffix.lower() == ".bin"
    content = (read_bytes if binary else read_text)(path, MAX_CALIBRATION_BYTES)
    try:
        if isinstance(content, bytes):
            return list(_colmap_binary(content))
        text = content.replace("\xa0", " ")
        for mark, read in _TEXT_DIALECTS:
            if mark.search(text) and (entries := list(read(text))):
                return entries
        document = parse_document(text)
        if follow and "cam0calib" in plain_keys(document):
            return list(_vins_rig(plain_keys(document), path))
        return list(_search(document, (), {}))
    except ValueError as error:
        raise InputError(f"{path}: {first_line(error)}") from error


def _cells(text: str) -> list[str]:
    cells = split_numbers(without_comment(text[:MAX_LINE]).strip('" \t,;'))
    return [cell.replace(",", ".") for cell in cells if cell]


def _without_baseline(cells: list[str]) -> list[str]:
    """The camera matrix in a rectified camera's projection."""
    return [cell for index, cell in enumerate(cells) if index % 4 < 3] if len(cells) == 12 else cells


def _kitti(text: str) -> Iterator[Entry]:
    """P is a rectified camera, whose axes are those of the poses. K and D are a raw one."""
    rows = {key.lower(): _cells(values) for key, values in _KITTI_LINE.findall(text) if "[" not in values}
    if all(len(cells) <= 8 for cells in rows.values()):
        return
    for key, cells in rows.items():
        if key[0] in "pk":
            node: Node = {"k": _without_baseline(cells), "resolution": rows.get(f"s{key[1:]}")}
            yield Entry(key.capitalize(), node | {"d": rows.get(f"d{key[1:]}")}, "k")


def _bare_matrices(text: str) -> Iterator[Entry]:
    """Numbers alone: KITTI's projections without their labels, or one matrix in three rows."""
    if re.search(r"(?m)^[^#\n]*[\[{<]", text):  # they are part of a document
        return
    lines = (_cells(line) for line in text.split("\n") if not is_comment(line.strip()))
    numeric = (cells for cells in lines if any(to_number(cell) is not None for cell in cells))
    rows = list(dropwhile(lambda cells: to_number(cells[0]) is None, numeric))  # a title may hold a number
    if [len(row) for row in rows] in ([3] * 3, [4] * 3):
        rows = [[cell for row in rows for cell in row]]
    if len(rows) > 1 and not {len(row) for row in rows} <= {9, 12}:
        raise ValueError(
            "numbers without labels must be camera matrices alone; "
            "for a distortion or a size, write YAML with camera_matrix, distortion_coefficients and resolution"
        )
    for index, row in enumerate(rows):
        yield Entry(f"P{index}", {"k": _without_baseline(row)}, "k", is_default=not index)


def _ros_ini(text: str) -> Iterator[Entry]:
    """The `ost.txt` of ROS's calibrator: each label has its values below it, and [image] precedes each camera."""
    sections: list[tuple[str, dict[str, list[str]]]] = [("", {})]
    values: list[str] = []
    for row in (without_comment(row).strip('"') for row in text.split("\n") if not is_comment(row.strip())):
        if row.startswith("["):
            sections.append((row.strip("[] "), {}))
        elif row[:2].isalpha() and plain(row[:3]) not in ("nan", "inf"):
            label, *beside = re.split(r"[:=]|[\s,;](?=[-+.]?\d)", row, maxsplit=1)  # as a user may add a value
            values = sections[-1][1].setdefault(plain(re.sub("[,;]", "", label)), _cells("".join(beside)))
        else:
            values += _cells(row)
    size: Node = {}
    for name, section in sections:
        size |= {key: section[key] for key in ("width", "height") if key in section}
        if "cameramatrix" in section:
            model = "".join(section.pop("distortionmodel", ()))
            if not any(key.startswith("d") and section[key] for key in section):
                raise ValueError(f"[{name[:40]}] has no distortion, which ROS always writes; is the file cut short?")
            yield Entry(name, {**size, **section, "distortionmodel": model}, "cameramatrix")


def _colmap_text(text: str) -> Iterator[Entry]:
    for line, row in enumerate(text.split("\n"), 1):
        if found := _COLMAP_LINE.match(row):
            name = re.sub(r"\D", "", row[: found.start(1)])
            yield _colmap(name, found[1].upper(), numbers(_cells(row[found.end(1) :]), f"line {line}"))
        elif row.strip()[:1].isdigit():
            raise ValueError(f"line {line} is not COLMAP's 'CAMERA_ID MODEL WIDTH HEIGHT PARAMS'")


def _colmap_binary(data: bytes) -> Iterator[Entry]:
    try:
        offset = 8
        for _ in range(struct.unpack_from("<Q", data)[0]):
            name, code, width, height = struct.unpack_from("<IIQQ", data, offset)
            model = list(_COLMAP)[code]
            count = len(_COLMAP[model][1].split())
            yield _colmap(str(name), model, [width, height, *struct.unpack_from(f"<{count}d", data, offset + 24)])
            offset += 24 + 8 * count
    except (struct.error, IndexError) as error:
        raise ValueError("not COLMAP's cameras.bin, or one with a camera model that is not supported") from error


def _colmap(name: str, model: str, values: list[float]) -> Entry:
    if model not in _COLMAP:
        return Entry(name, {"cameramodel": model})
    distortion, keys = _COLMAP[model]
    if len(values) != 2 + len(keys.split()):
        raise ValueError(f"camera {name}: {model} takes a width, a height and {keys}, not {len(values)} numbers")
    node = dict(zip(("width", "height", *keys.split()), values, strict=True))
    # COLMAP puts the centre of the first pixel at 0.5.
    node |= {"fy": node.get("fy", node["fx"]), "cx": node["cx"] - 0.5, "cy": node["cy"] - 0.5}
    return Entry(name, {**node, "distortionmodel": distortion})


def _realsense_listing(text: str) -> Iterator[Entry]:
    """What `rs-enumerate-devices -c` prints."""
    for stream, size, block in _REALSENSE_BLOCK.findall(text):
        node = {plain(key): value.strip() for key, _, value in (row.partition(":") for row in block.split("\n"))}
        if "fx" in node:
            lens = {"coeffs": node.get("coeffs", "").split(), "distortionmodel": node.pop("distortion", None)}
            yield Entry(f"{stream.replace(' ', '')}/{size}", {**node, **lens})


def _gyroflow(node: Node) -> Iterator[Entry]:
    standard = plain_keys(node.get("calibparams"))
    uses_standard = is_true(node.get("useopencvstandard")) and bool(standard.get("cameramatrix"))
    lens = standard if uses_standard else plain_keys(node["fisheyeparams"])
    model = node.get("distortionmodel") or ("radtan" if uses_standard else "opencv_fisheye")
    coefficients = numbers(lens.get("distortioncoeffs") or [], "the distortion")
    camera = {
        "k": lens.get("cameramatrix"),
        "cameramodel": node.get("digitallens"),  # a warp on top of the lens, such as SuperView; it is refused
        "distortionmodel": model if any(coefficients) else "none",  # as Gyroflow takes zeros
        "d": coefficients,
        "resolution": node.get("calibdimension"),
        "centredbygyroflow": not is_true(node.get("asymmetrical")),
        "scalablestretch": [node.get(f"input{axis}stretch") or 1 for axis in ("horizontal", "vertical")],
    }
    yield Entry("lens", camera, "k")


def _basalt(node: Node) -> Iterator[Entry]:
    rig = {"camtimeoffsetns": node.get("camtimeoffsetns")}
    for index, camera in enumerate(map(plain_keys, listed(node["intrinsics"]))):
        own = {key: value for key in ("resolution", "timucam") for value in listed(node.get(key))[index : index + 1]}
        if model := camera.get("cameratype"):
            yield Entry(f"cam{index}", plain_keys(camera.get("intrinsics")) | own | rig | {"cameramodel": model})


def _vins(node: Node) -> Iterator[Entry]:
    """The camodocal file of VINS-Mono and VINS-Fusion."""
    for key in ("projectionparameters", "distortionparameters", "mirrorparameters"):
        node = {name: value for name, value in node.items() if name != key} | plain_keys(node.get(key))
    if "mu" in node:  # Kannala and Brandt count from k2
        node = node | {f"k{index}": node.get(f"k{index + 1}", 0) for index in range(1, 6)}
    yield Entry(str(node.get("cameraname") or "camera"), node)


def _vins_rig(node: Node, path: Path) -> Iterator[Entry]:
    """VINS-Fusion's main file names a file for each camera."""
    for key, file in node.items():
        if re.fullmatch(r"cam\dcalib", key):
            for entry in find_cameras(path.parent / str(file), follow=False)[:1]:
                mount = {"timucam": node.get(f"bodyt{key[:4]}"), "td": node.get("td")}
                yield Entry(key[:4], entry.node | mount, entry.matrix_key, entry.suffix)


def _without_dots(document: Node) -> Node:
    """ORB-SLAM's `Camera1.fx` and RealSense's `rectified.0.fx`, as mappings."""
    groups: dict[str, Node] = {}
    for key, value in document.items():
        group, dot, name = str(key).rpartition(".")
        if dot and group not in document and not (isinstance(value, dict) and "data" not in plain_keys(value)):
            groups.setdefault(group, {})[name] = value
    by_name = {plain(name): plain_keys(group) for name, group in groups.items()}
    shared = {
        key: value
        for key, value in by_name.get("camera", {}).items()
        if key in ("type", "width", "height", "cols", "rows")
    }
    mount = first_of(plain_keys(document), "tbc", "imu.tbc1")
    for name in groups:
        if plain(name) in ("camera", "camera1", "camera2"):
            groups[name] = shared | plain_keys(groups[name]) | {"timucam": None if name[-1] == "2" else mount}
    # RealSense lists modes that a device lacks with a width or a height of 0.
    absent = {
        name for name in groups for key in ("width", "height") if not is_true(plain_keys(groups[name]).get(key, 1))
    }
    return document | {name: group for name, group in groups.items() if name not in absent}


def _search(document: object, trail: tuple[str, ...], inherited: Node) -> Iterator[Entry]:
    if len(trail) > _MAX_DEPTH:
        return
    for index, item in enumerate(listed(document)):
        if isinstance(item, dict):
            yield from _search(item, (*trail, str(index)), inherited)
    if not isinstance(document, dict):
        return
    for key, read in _KEYED_DIALECTS.items():
        if key in (node := plain_keys(document)) and (entries := list(read(node))):
            yield from entries
            return
    document = _without_dots(document)
    node = plain_keys(document)
    own_size = {key: node[key] for key in _INHERITED if key in node}
    node = node if own_size or "width" in node else inherited | node
    matrices, within = [], []
    for key, value in document.items():
        match = _MATRIX_KEY.fullmatch(plain(key))
        if match and _is_matrix(value):
            name = ".".join((*trail, str(key)) if match[1] else trail) or str(node.get("cameraname") or key)
            matrices.append(Entry(name, node, match[0], match[1]))
        elif match and "fx" in plain_keys(value):  # intrinsics: {fx: ...}, with the distortion beside it
            beside = {name: item for name, item in node.items() if name != match[0]}
            within.append(Entry(".".join(trail) or str(key), beside | plain_keys(value)))
        else:
            within += _search(value, (*trail, str(key)), own_size or inherited)
    if not matrices and not within and first_of(node, "fx", "flx", "fu") is not None:
        yield Entry(".".join(trail) or "camera", node)
    yield from matrices
    # Values that restate a matrix one by one are no second camera.
    yield from (entry for entry in within if entry.matrix_key or not matrices)


def _is_matrix(value: object) -> bool:
    if isinstance(value, list):
        return not any(isinstance(item, dict) and "data" not in plain_keys(item) for item in value)
    return "data" in plain_keys(value)


# A dialect is what marks it, and its reader. A reader that finds no camera leaves the file to the others.
_TEXT_DIALECTS = (
    (_COLMAP_LINE, _colmap_text),
    (_KITTI_LINE, _kitti),
    (_REALSENSE_BLOCK, _realsense_listing),
    (_INI_MATRIX, _ros_ini),
    (_BARE_ROW, _bare_matrices),
)
_KEYED_DIALECTS = {"fisheyeparams": _gyroflow, "projectionparameters": _vins, "intrinsics": _basalt}
