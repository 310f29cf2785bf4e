"""The core's C driver. Its formulas are traced from the model's own, and its tables come from the register map."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass
from fractions import Fraction
from types import SimpleNamespace
from typing import Any

from pixro.keyframes.rules import MOST_FULL_SOLVES
from pixro.methods.robust.stages import share_of
from pixro.optics.pinhole import Camera
from pixro.pe.host import MUST_NOT_VANISH, setting_values
from pixro.settings import Settings
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import PACKET, STEP_LIMIT_PIXELS, register_values
from pixro_rtl.emission.lens_image import HEAD, sigma_tag
from pixro_rtl.emission.templating import filled
from pixro_rtl.engine.cycles import solve_cycles

_INTRINSICS = ("fx", "fy", "cx", "cy")
_SIGMAS = ("sigma_prior", "sigma_data", "sigma_reg")


def _operator(symbol: str, reflected: bool = False) -> Callable[["_Double", "_Double | float"], "_Double"]:
    def apply(self: "_Double", other: "_Double | float") -> "_Double":
        left, right = (_c(other), self.text) if reflected else (self.text, _c(other))
        return _Double(f"({left} {symbol} {right})")

    return apply


@dataclass(frozen=True)
class _Double:
    """A C expression, which does the same operations in the same order as Python does on a float."""

    text: str

    __add__, __sub__, __mul__, __truediv__ = (_operator(symbol) for symbol in "+-*/")
    __radd__, __rsub__, __rmul__, __rtruediv__ = (_operator(symbol, reflected=True) for symbol in "+-*/")

    def __pow__(self, power: int) -> "_Double":
        return _Double(f"square({self.text})") if power == 2 else NotImplemented


def _c(value: "_Double | float") -> str:
    return value.text if isinstance(value, _Double) else repr(float(value))


def _formulas(parameters: CoreParameters, camera: Camera, settings: Settings) -> dict[str, list[str]]:
    """Each register that the driver sets, with its values in terms of the settings `s`."""
    start: Any = [_Double(f"s->start[{axis}]") for axis in range(3)]
    if parameters.has_engine:  # the rest is in its calibration
        return {"start": list(map(_c, start)), "iterations": _sweeps(parameters, camera, settings)}
    given = {name: _Double(f"s->{name}") for name in (*_INTRINSICS, *_SIGMAS)}
    fixed = {"width": parameters.width, "height": parameters.height, "window_radius": lambda *_: _Double("window")}
    fixed |= {"method": settings.method, "check": lambda _: None}
    stand_in: Any = SimpleNamespace(**asdict(Settings.of(settings.method)) | given | fixed)
    values = setting_values(parameters.program, stand_in, stand_in, start)

    return {name: list(map(_c, words)) for name, words in values.items()} | {
        "iterations": _sweeps(parameters, camera, settings),
        "step_limit": [_c(STEP_LIMIT_PIXELS / given["fx"])],
    }


def _sweeps(parameters: CoreParameters, camera: Camera, settings: Settings) -> list[str]:
    """Each coarse stage has its share of the rigid or the loose sweeps, and the finest of each has the rest."""
    method, given = settings.method, "(uint64_t)s->iterations"
    if inspect.getfile(method.stages) == str(method.file):  # a user's own shares have no formula, so one count holds
        words = register_values(parameters, camera, settings)["iterations"]
        return [f"{given} == {settings.iterations} ? {word} : -1" for word in words]
    totals, formulas = {False: given}, []
    if method.tiling:
        loose = f"({given} * {method.tiling.share.numerator} / {method.tiling.share.denominator})"
        totals = {False: f"({given} - {loose})", True: loose}
    for kind, total in totals.items():
        stages = [stage for stage in parameters.stages if stage.loose == kind]
        even = Fraction(1, len(stages))
        shares = [even if parameters.has_engine else share_of(stage.smoothing, kind) for stage in stages[:-1]]
        coarse = [f"{total} * {share.numerator} / {share.denominator}" for share in shares]
        formulas += [*coarse, " - ".join([total, *coarse])]
    return [f"(double)({formula})" for formula in formulas]


def _of_passes(camera: Camera, settings: Settings) -> dict[str, object]:
    reals = {key: _c(getattr(camera if key in _INTRINSICS else settings, key)) for key in (*_INTRINSICS, *_SIGMAS)}
    counts = {"iterations": settings.iterations, "window": settings.window_radius(camera.width, camera.height)}
    return {"emitted": reals | counts, "sigma_reg": "device->settings.sigma_reg"}


def _of_engine(parameters: CoreParameters, settings: Settings) -> dict[str, object]:
    """The cycles bound those of a frame: for all of its solves, and for each of their iterations."""
    one, two = (solve_cycles(parameters.engine, [n] * len(parameters.stages), rolling=True) for n in (1, 2))
    return {
        "emitted": {"iterations": settings.iterations},
        "sigma_reg": _c(settings.sigma_reg),
        "sigma_tag": sigma_tag(settings),
        "solve_cycles": (1 + MOST_FULL_SOLVES) * one,
        "sweep_cycles": (1 + MOST_FULL_SOLVES) * (two - one),
    }


def driver_files(parameters: CoreParameters, camera: Camera, settings: Settings, name: str) -> dict[str, str]:
    formulas = _formulas(parameters, camera, settings)
    fields = [field for field in PACKET if field != "header"]
    shared = {"fields": fields, "engine": parameters.has_engine, "lens_head": HEAD}
    source = filled(
        "core_driver.c",
        name,
        fewest_iterations=settings.method.fewest_iterations,
        slots=[(register, *slot) for register in formulas for slot in enumerate(formulas[register])],
        limits=dict.fromkeys(MUST_NOT_VANISH, "MUST_NOT_VANISH") | {"step_limit": "CLAMPED"},
        **shared,
        **(_of_engine(parameters, settings) if parameters.has_engine else _of_passes(camera, settings)),
    )
    return {f"{name}_core_driver.h": filled("core_driver.h", name, **shared), f"{name}_core_driver.c": source}
