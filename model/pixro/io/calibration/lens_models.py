"""The model of a lens and its numbers, from the keys of one camera of a calibration file."""

import re

from pixro.io.calibration.dialects import Entry
from pixro.io.calibration.fields import Node, first_of, is_true, numbers, plain, plain_keys, scalar

Intrinsics = tuple[float, float, float, float]  # fx, fy, cx, cy

_NAMES = {
    "none": "none",
    "pinhole": "pinhole simplepinhole rectified perspective standard",
    "radtan": "radtan radialtangential plumbbob rationalpolynomial rational pinholeradtan pinholeradtan8 opencv "
    "opencvstandard fullopencv brownconrady modifiedbrownconrady inversebrownconrady",
    "equidistant": "equidistant equi fisheye kannalabrandt kannalabrandt4 kannalabrandt8 kb4 pinholeequi opencvfisheye",
    "unified": "omni omnidir omnidirectional mei ucm unified",
    "double_sphere": "ds doublesphere",
    "extended_unified": "eucm extendedunified",
}
_MODELS = {name: model for model, names in _NAMES.items() for name in names.split()}
_OTHER_MODELS = ("fov", "ftheta", "scaramuzza", "equirectangular", "thinprismfisheye", "division", "radialdivision")
# The parameters that Kalibr lists before fx, fy, cx, cy.
_SHAPES = {"unified": ("xi",), "double_sphere": ("xi", "alpha"), "extended_unified": ("alpha", "beta")}
_COEFFICIENT_COUNTS = {"radtan": (4, 5, 8, 12, 14), "equidistant": (4,)}
_COEFFICIENT_NAMES = {"radtan": "k1 k2 p1 p2 k3 k4 k5 k6".split(), "equidistant": "k1 k2 k3 k4".split()}
_DISTORTION_KEY = r"(?:d|dist(?:ortion)?(?:coeff?(?:icient)?s?|param(?:eter)?s)?)"
_ONE_BY_ONE = ("fx flx fu mu gamma1", "fy fly fv mv gamma2", "cx ppx cu pu u0", "cy ppy cv pv v0")
_MAX_SKEW = 1e-3  # of fx: under a tenth of a pixel at the default working size
_WAY_OUT = "calibrate with radtan or equidistant distortion, or undistort the frames yourself and give --intrinsics"


def read_lens(entry: Entry) -> tuple[Intrinsics, str, tuple[float, ...]]:
    """The intrinsics, the model and its coefficients, as `Calibration` holds them. Raises `ValueError`."""
    node = entry.node
    projection, distortion = _stated_models(node, entry.suffix)
    leading, intrinsics = _intrinsics(entry, len(_SHAPES.get(projection, ())))
    if projection == "pinhole":
        return intrinsics, *_distortion(node, entry.suffix, distortion)
    if projection == "unified" and "alpha" in node and "xi" not in node and not leading:
        return intrinsics, "extended_unified", _checked("extended_unified", (scalar(node["alpha"], "alpha"), 1.0))
    shape = leading or tuple(scalar(node.get(key + entry.suffix), key) for key in _SHAPES[projection])
    model, coefficients = _distortion(node, entry.suffix, distortion, likely="radtan")
    if model != "none" and ((projection, model) != ("unified", "radtan") or len(coefficients) > 8):
        raise ValueError(f"the {projection} model with {model} distortion is not supported; {_WAY_OUT}")
    return intrinsics, projection, _checked(projection, shape) + coefficients


def lens_keys(intrinsics: Intrinsics, model: str, coefficients: tuple[float, ...]) -> dict[str, object]:
    """In Kalibr's terms, from which `read_lens` gives these back."""
    leading = len(_SHAPES.get(model, ()))
    shape, rest = coefficients[:leading], coefficients[leading:]
    return {
        "camera_model": model if leading else "pinhole",
        "intrinsics": [*shape, *intrinsics],
        "distortion_model": ("radtan" if rest else "none") if leading else model,
        "distortion_coeffs": list(rest),
    }


def _checked(projection: str, shape: tuple[float, ...]) -> tuple[float, ...]:
    limits = {"xi": (-0.99, 1e3), "alpha": (0, 1), "beta": (1e-6, 1e3)}
    for key, value in zip(_SHAPES[projection], shape, strict=True):
        if not limits[key][0] <= value <= limits[key][1]:
            raise ValueError(f"{key} must be from {limits[key][0]:g} to {limits[key][1]:g}, not {value:g}")
    return shape


def _stated_models(node: Node, suffix: str) -> tuple[str, str | None]:
    """The projection, and the distortion if it is stated."""
    stated = set()
    for key in ("cameramodel", "distortionmodel", "distortiontype", "modeltype", "cameratype", "model", "type"):
        value = node.get(key)
        name = re.sub(r"^(rs2)?distortion\.?", "", plain(value)) if value else None
        if name in _MODELS:
            stated.add(_MODELS[name])
        # The last keys may hold the name of a product.
        elif name and (key.endswith(("nmodel", "amodel", "ntype", "ltype")) or name in _OTHER_MODELS):
            kind = "distortion" if key.startswith("dist") else "camera"
            raise ValueError(f"the {kind} model {str(value)[:40]!r} is not supported; {_WAY_OUT}")
    flag = first_of(node, "fisheyemodel", "fisheye", "isfisheye", "usefisheye")  # as in OpenCV's calibration sample
    projections, distortions = stated & set(_SHAPES), stated & {"none", "radtan", "equidistant"}
    if flag is not None and not distortions:
        distortions = {"equidistant" if is_true(flag) else "radtan"}
    if not projections and f"xi{suffix}" in node:  # OpenCV's omnidir module says no more than that
        if "alpha" in node:
            raise ValueError("xi and alpha suggest the double sphere model; add camera_model: ds, or omni")
        projections = {"unified"} if scalar(node[f"xi{suffix}"], "xi") else set()
    if len(projections) > 1 or len(distortions - {"none"}) > 1:
        raise ValueError(f"it names several models ({', '.join(sorted(stated))}); keep the right one")
    return min(projections, default="pinhole"), min(distortions - {"none"} or distortions, default=None)


def _intrinsics(entry: Entry, extra: int) -> tuple[tuple[float, ...], Intrinsics]:
    """The `extra` numbers that come before fx, if they do, and the intrinsics."""
    node = entry.node
    leading: list[float] = []
    if entry.matrix_key is None:
        values = [scalar(first_of(node, *keys.split()), keys.split()[0]) for keys in _ONE_BY_ONE]
        skew = scalar(node.get("skew", 0), "the skew")
    else:
        values, skew = numbers(node[entry.matrix_key], "the camera matrix"), 0.0
    if len(values) == 9:
        if entry.matrix_key == "intrinsicmatrix" and "width" in node and not values[2]:  # Open3D writes columns
            values = [*values[0::3], *values[1::3], *values[2::3]]
        fx, skew, cx, below, fy, cy, *last_row = values
        if below or last_row != [0, 0, 1]:
            raise ValueError("the camera matrix must read fx 0 cx, 0 fy cy, 0 0 1; is it transposed?")
    elif len(values) in (4, 4 + extra):
        *leading, fx, fy, cx, cy = values
    else:
        raise ValueError(
            f"the camera matrix needs 9 numbers, or {4 + extra} that end in fx, fy, cx, cy, not {len(values)}"
        )
    if abs(skew) > _MAX_SKEW * abs(fx):
        raise ValueError(f"the camera matrix has a skew of {skew:g}; calibrate with the skew fixed at 0")
    if min(fx, fy) <= 0:
        raise ValueError(f"the focal lengths must be positive, not {fx:g} and {fy:g}; is it calibrated?")
    if min(fx, fy) < 1e-3 or max(fx, fy, abs(cx), abs(cy)) > 1e9:
        raise ValueError(f"the intrinsics {fx:g}, {fy:g}, {cx:g}, {cy:g} cannot be in pixels")
    return tuple(leading), (fx, fy, cx, cy)


def _distortion(node: Node, suffix: str, model: str | None, likely: str | None = None) -> tuple[str, tuple[float, ...]]:
    keys = [key for key in node if re.fullmatch(_DISTORTION_KEY + suffix, key)] or ["coeffs"] * ("coeffs" in node)
    listed = (node[keys[0]] or []) if keys else None
    named = plain_keys(listed) if isinstance(listed, dict) else node
    if "k1" in named and not suffix and (listed is None or named is not node):
        model, coefficients = _by_name(named, model)
    elif listed is not None:
        coefficients = tuple(numbers(listed, "the distortion"))
    else:
        # Coefficients under a name not known here must not pass for a perfect lens.
        strays = [key for key in node.keys() - {"distortionmodel"} if "dist" in key or key in ("d", "p1")]
        if strays or ("k2" in node and not suffix) or model not in (None, "none"):
            raise ValueError("its distortion coefficients are not found; list them as distortion_coefficients")
        return "none", ()
    # An equidistant lens is no pinhole even when its coefficients are zero.
    if model == "none" or (model != "equidistant" and not any(coefficients)):
        return "none", ()
    if model is None and likely is None and len(coefficients) == 4:
        raise ValueError(
            "4 distortion coefficients fit two models; add distortion_model: radtan or equidistant (fisheye)"
        )
    model = model or "radtan"
    if model == "equidistant" and not any(coefficients[4:]):  # RealSense and Gyroflow pad them
        coefficients = coefficients[:4]
    if len(coefficients) not in _COEFFICIENT_COUNTS[model]:
        counts = " or ".join(map(str, _COEFFICIENT_COUNTS[model]))
        raise ValueError(f"{model} distortion takes {counts} coefficients, not {len(coefficients)}")
    return model, coefficients


def _by_name(node: Node, model: str | None) -> tuple[str, tuple[float, ...]]:
    if model is None and "k4" in node and "p1" not in node:
        raise ValueError("k1 to k4 fit two models; add distortion_model: radtan or equidistant (fisheye)")
    names = _COEFFICIENT_NAMES["equidistant" if model == "equidistant" else "radtan"]
    values = tuple(scalar(node.get(name, 0), name) for name in names)
    if model == "equidistant" and any(scalar(node.get(name, 0), name) for name in ("p1", "p2")):
        raise ValueError("equidistant distortion has no p1 and p2")
    return model or "radtan", values if any(values[5:]) else values[: 5 if any(values[4:]) else 4]
