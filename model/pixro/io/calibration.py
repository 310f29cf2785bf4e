"""Calibration files of OpenCV, ROS, Kalibr and EuRoC."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pixro.camera import Camera
from pixro.errors import InputError
from pixro.io.documents import read_document

# Keys are matched in lower case without separators. A stereo file tells its cameras apart by a suffix.
_MATRIX_KEY = re.compile(r"(?:cameramatrix|intrinsicmatrix|intrinsics|mtx|k|m)(\d*|left|right)")
_DISTORTION_KEY = r"(?:d|dist(?:ortion)?(?:coeff?(?:icient)?s?|param(?:eter)?s)?)"
_MODELS = {
    **dict.fromkeys(("radtan", "radialtangential", "plumbbob", "rationalpolynomial", "rational"), "radtan"),
    **dict.fromkeys(("equidistant", "equi", "fisheye", "kannalabrandt"), "equidistant"),
    "none": "none",
}
_COEFFICIENT_COUNTS = {"radtan": (4, 5, 8, 12, 14), "equidistant": (4,)}
_MAX_SKEW = 1e-3  # of fx: under a tenth of a pixel at the default working size
_MAX_DEPTH = 3

Node = dict[str, Any]


@dataclass(frozen=True)
class Calibration:
    """One camera of a calibration file. The coefficients are in OpenCV's order."""

    path: Path
    intrinsics: tuple[float, float, float, float]  # fx, fy, cx, cy
    model: str = "none"  # or radtan, which includes the rational model, or equidistant
    coefficients: tuple[float, ...] = ()
    resolution: tuple[int, int] | None = None  # width, height

    def camera(self, width: int, height: int, name: str = "the frame") -> Camera:
        """The pinhole part, once frames of this size are known to be the calibrated ones."""
        _, _, cx, cy = self.intrinsics
        if self.resolution is None:
            if max(abs(cx / width - 0.5), abs(cy / height - 0.5)) > 1 / 6:
                raise InputError(
                    f"{self.path}: states no resolution, and its principal point ({cx:.0f}, {cy:.0f}) is far "
                    f"from the centre of {name} ({width}x{height}); use frames of the calibrated size, "
                    "or add image_width and image_height to the file"
                )
        elif self.resolution != (width, height):
            way_out = "calibrate again"
            if math.isclose(width / height, self.resolution[0] / self.resolution[1], rel_tol=0.005):
                scaled = Camera(*self.resolution, *self.intrinsics).resized(width, height)
                way_out = (
                    f"for resized frames give --intrinsics {scaled.fx:.2f},{scaled.fy:.2f},"
                    f"{scaled.cx:.2f},{scaled.cy:.2f} instead (which leaves any distortion in)"
                )
            raise InputError(
                f"{self.path}: calibrated at {self.resolution[0]}x{self.resolution[1]}, but {name} is "
                f"{width}x{height}; use frames of the calibrated size, or {way_out}"
            )
        return Camera(width, height, *self.intrinsics)


def read_calibration(path: Path, camera: str | None = None) -> Calibration:
    """The file's only camera, or the one named `camera`."""
    found = {name: (node, key, suffix) for name, node, key, suffix in _cameras(read_document(path))}
    if not found:
        raise InputError(
            f"{path}: no camera_matrix, K or intrinsics in it; "
            "expected an OpenCV, ROS camera_info, Kalibr or EuRoC calibration"
        )
    names = ", ".join(found)
    if camera is None and len(found) > 1:
        raise InputError(f"{path}: holds {len(found)} cameras ({names}); choose one with --calib FILE --camera NAME")
    if camera is not None and camera not in found:
        raise InputError(f"{path}: has no camera {camera!r}; --camera takes {names}")
    node, key, suffix = found[camera or next(iter(found))]
    try:
        return Calibration(path, _intrinsics(node, key), *_distortion(node, suffix), _resolution(node))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error


def _plain(word: object) -> str:
    return re.sub(r"[\s_-]", "", str(word)).lower()


def _cameras(document: Any, trail: tuple[str, ...] = ()) -> Iterator[tuple[str, Node, str, str]]:
    """Each camera's name, the mapping that holds it, its matrix's key and that key's suffix."""
    if not isinstance(document, dict) or len(trail) > _MAX_DEPTH:
        return
    node = {_plain(key): value for key, value in document.items()}
    for key, value in document.items():
        match = _MATRIX_KEY.fullmatch(_plain(key))
        if match and (isinstance(value, list) or (isinstance(value, dict) and "data" in map(_plain, value))):
            own_name = str(node.get("cameraname") or key)
            name = ".".join((*trail, key) if match[1] else trail) or own_name
            yield name, node, match[0], match[1]
        else:
            yield from _cameras(value, (*trail, str(key)))


def _numbers(value: Any, what: str) -> list[float]:
    """A matrix of any of the dialects, row by row."""
    if isinstance(value, dict):
        value = {_plain(key): item for key, item in value.items()}.get("data", "no data")
    rows = value if isinstance(value, list) else [value]
    numbers = []
    for item in (item for row in rows for item in (row if isinstance(row, list) else [row])):
        try:
            number = float(item)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            shown = "a nested value" if isinstance(item, dict | list) else repr(item)[:40]
            raise ValueError(f"{what} holds {shown}, which is not a finite number")
        numbers.append(number)
    return numbers


def _intrinsics(node: Node, key: str) -> tuple[float, float, float, float]:
    projection = node.get("cameramodel") or "pinhole"
    if not isinstance(projection, str) or _plain(projection) != "pinhole":
        raise ValueError(
            f"the camera model {projection!r} is not supported; calibrate as pinhole with radtan or "
            "equidistant distortion, or undistort the frames yourself and give --intrinsics"
        )
    numbers = _numbers(node[key], "the camera matrix")
    if len(numbers) == 9:
        fx, skew, cx, below, fy, cy, *last_row = numbers
        if below or last_row != [0, 0, 1]:
            raise ValueError("the camera matrix must read fx 0 cx, 0 fy cy, 0 0 1; is it transposed?")
        if abs(skew) > _MAX_SKEW * abs(fx):
            raise ValueError(f"the camera matrix has a skew of {skew:g}; calibrate with the skew fixed at 0")
    elif len(numbers) == 4:
        fx, fy, cx, cy = numbers
    else:
        raise ValueError(f"the camera matrix needs 9 numbers, or fx, fy, cx, cy, not {len(numbers)}")
    if min(fx, fy) <= 0:
        raise ValueError(f"the focal lengths must be positive, not {fx:g} and {fy:g}; is it calibrated?")
    return fx, fy, cx, cy


def _distortion(node: Node, suffix: str) -> tuple[str, tuple[float, ...]]:
    model = _stated_model(node)
    keys = [key for key in node if re.fullmatch(_DISTORTION_KEY + suffix, key)]
    if not keys:
        # Coefficients under a name not known here must not pass for a perfect lens.
        strays = [key for key in node.keys() - {"distortionmodel"} if "dist" in key or key in ("d", "p1")]
        if strays or model not in (None, "none") or (not suffix and "k1" in node):
            raise ValueError("its distortion coefficients are not found; list them as distortion_coefficients")
        return "none", ()
    coefficients = tuple(_numbers(node[keys[0]] or [], "the distortion"))
    # An equidistant lens is no pinhole even when its coefficients are zero.
    if model == "none" or (model != "equidistant" and not any(coefficients)):
        return "none", ()
    if model is None and len(coefficients) == 4:
        raise ValueError(
            "4 distortion coefficients fit two models; add distortion_model: radtan or equidistant (fisheye)"
        )
    model = model or "radtan"
    if len(coefficients) not in _COEFFICIENT_COUNTS[model]:
        counts = " or ".join(map(str, _COEFFICIENT_COUNTS[model]))
        raise ValueError(f"{model} distortion takes {counts} coefficients, not {len(coefficients)}")
    return model, coefficients


def _stated_model(node: Node) -> str | None:
    if stated := node.get("distortionmodel"):
        if not isinstance(stated, str) or _plain(stated) not in _MODELS:
            raise ValueError(
                f"the distortion model {stated!r} is not supported; calibrate with radtan (plumb_bob), "
                "rational_polynomial or equidistant, or undistort the frames yourself and give --intrinsics"
            )
        return _MODELS[_plain(stated)]
    if "fisheyemodel" in node:  # written by OpenCV's calibration sample
        return "radtan" if _plain(node["fisheyemodel"]) in ("0", "0.0", "false", "no") else "equidistant"
    return None


def _resolution(node: Node) -> tuple[int, int] | None:
    for keys in (("imagewidth", "imageheight"), ("resolution",), ("imagesize",), ("width", "height")):
        if any(key in node for key in keys):
            sides = [side for key in keys if key in node for side in _numbers(node[key], "the resolution")]
            if len(sides) != 2 or not all(side >= 2 and side.is_integer() for side in sides):
                raise ValueError(f"the resolution must be a width and a height in whole pixels, not {sides}")
            return int(sides[0]), int(sides[1])
    return None
