"""The core's C driver. Its formulas are traced from the model's own, and its tables come from the register map."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from pixro.methods.robust.stages import share_of
from pixro.optics.pinhole import Camera
from pixro.pe.host import MUST_NOT_VANISH, setting_values
from pixro.robust import LOOSE_SHARE
from pixro.settings import Settings
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import PACKET, STEP_LIMIT_PIXELS
from pixro_rtl.emission.templating import filled

_INTRINSICS = ("fx", "fy", "cx", "cy")
_SIGMAS = ("sigma_prior", "sigma_data", "sigma_reg")


def _operator(symbol: str, reflected: bool = False) -> Callable[["_Double", object], "_Double"]:
    def apply(self: "_Double", other: object) -> "_Double":
        left, right = (_c(operand) for operand in ((other, self) if reflected else (self, other)))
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


def _c(value: Any) -> str:
    return value.text if isinstance(value, _Double) else repr(float(value))


def _formulas(parameters: CoreParameters) -> dict[str, list[str]]:
    """Each register that the driver sets, with its values in terms of the settings `s`."""
    given = {name: _Double(f"s->{name}") for name in (*_INTRINSICS, *_SIGMAS)}
    fixed = {"width": parameters.width, "height": parameters.height, "window_radius": lambda *_: _Double("window")}
    stand_in: Any = SimpleNamespace(**vars(parameters.preset) | given | fixed)
    start: Any = [_Double(f"s->start[{axis}]") for axis in range(3)]
    values = setting_values(parameters.program, stand_in, stand_in, start)

    return {name: list(map(_c, words)) for name, words in values.items()} | {
        "iterations": _sweeps(parameters),
        "step_limit": [_c(STEP_LIMIT_PIXELS / given["fx"])],
    }


def _sweeps(parameters: CoreParameters) -> list[str]:
    """Each coarse stage has its share of the rigid or the loose sweeps, and the finest of each has the rest."""
    given = "(uint64_t)s->iterations"
    loose = f"({given} * {LOOSE_SHARE.numerator} / {LOOSE_SHARE.denominator})"
    formulas = []
    for kind, total in {False: f"({given} - {loose})", True: loose}.items() if parameters.local else [(False, given)]:
        shares = [share_of(stage.smoothing, kind) for stage in [s for s in parameters.stages if s.loose == kind][:-1]]
        coarse = [f"{total} * {share.numerator} / {share.denominator}" for share in shares]
        formulas += [*coarse, " - ".join([total, *coarse])]
    return [f"(double)({formula})" for formula in formulas]


def driver_files(parameters: CoreParameters, camera: Camera, settings: Settings, name: str) -> dict[str, str]:
    limits = dict.fromkeys(MUST_NOT_VANISH, "MUST_NOT_VANISH") | {"step_limit": "CLAMPED"}
    slots, values = [], []
    for register, formulas in _formulas(parameters).items():
        for index, formula in enumerate(formulas):
            macro = f"PIXRO_{register.upper()}"
            slots.append(f'    SLOT("{register}", {macro}, {index}, {limits.get(register, "MUST_FIT")}),')
            values.append(f"        /* {register} */ {formula},")

    fields, decoders = [], []
    for field in (field for field in PACKET if field != "header"):
        macro = f"PIXRO_RESULT_{field.upper()}"
        fields.append(f"    double {field}[{macro}_COUNT];")
        decoders.append(f"    decode(beats + {macro}, {macro}_COUNT, {macro}_FRACTION, result->{field});")

    emitted = {key: _c(getattr(camera, key)) for key in _INTRINSICS}
    emitted |= {key: _c(getattr(settings, key)) for key in _SIGMAS}
    emitted |= {
        "iterations": str(settings.iterations),
        "window": str(settings.window_radius(camera.width, camera.height)),
    }
    return {
        f"{name}_core_driver.h": filled("core_driver.h", name, fields="\n".join(fields)),
        f"{name}_core_driver.c": filled(
            "core_driver.c",
            name,
            emitted="{\n" + "".join(f"    .{key} = {value},\n" for key, value in emitted.items()) + "}",
            fewest_iterations=parameters.preset.method.fewest_iterations,
            slots="\n".join(slots),
            values="\n".join(values),
            decoders="\n".join(decoders),
        ),
    }
