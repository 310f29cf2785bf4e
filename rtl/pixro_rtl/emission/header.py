"""The core's register map and packet, as a C header and as tables. Names here have the default prefix."""

from collections.abc import Iterator
from enum import IntFlag
from itertools import accumulate

from pixro.fixed.format import Format
from pixro.robust import TILE_LEVEL, looseness
from pixro_rtl.core.core_verilog import TOP, Values
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import (
    EXTENSION,
    IDENTITY,
    LEGEND,
    PACKET,
    STRIDE,
    Status,
    controls,
    packet_layout,
    register_map,
    statuses,
)
from pixro_rtl.emission.templating import table

_MEANINGS = {
    "header": "the status bits, and in the high half the frame's number",
    "rotvec": "the rotation vector from the earlier frame to this one, in radians",
    "step": "the last sweep's change to it",
    "precision": "the upper triangle of the inverse covariance, row by row, in units of 1 / sigma_reg^2",
    "estimates": "only with ESTIMATES: each variable's rotation vector, pixels first, row by row, then each level",
    "attitude": "only with ATTITUDE: x, y, z and w of the unit quaternion R in x_this = R x_origin",
    "timestamp": "only with ATTITUDE: the clock cycle, from reset, of the frame's first pixel",
    "matched_with": "only with ATTITUDE: the number of the earlier frame",
    "misfit": "only with ATTITUDE: about how many pixels of misalignment would explain the residuals",
    "tracked_estimates": "only with ATTITUDE and ESTIMATES: where the estimates then are",
    "tiles": "only with TILES, like the next three: how many there are",
    "tile_mean": "each 8x8 tile's mean, row by row, as a Cayley vector: 2 tan(angle / 2) along the axis",
    "tile_vector": "the information vector of each tile's own pixels, about that mean",
    "tile_precision": "the upper triangle of their precision. Both are in units of 1 / (TILE_LOOSENESS sigma_reg^2)",
}
# The register and the word that give a field its format, where that is not the first of the register of its name.
_REGISTERS = {
    "estimates": ("rotvec", 0),
    "tracked_estimates": ("rotvec", 0),
    "tile_mean": ("measured_mean", 0),
    "tile_vector": ("own_information", 0),
    "tile_precision": ("own_information", 3),
}


def constants(parameters: CoreParameters) -> dict[str, int]:
    """The registers that never change."""
    return {"identity": IDENTITY, "size": parameters.height << 16 | parameters.width, "digest": parameters.digest}


def _fields(parameters: CoreParameters) -> Iterator[tuple[str, int, int, Format, str]]:
    """Each field of a packet: its name, first beat, number of beats, format and meaning."""
    estimates = 3 * parameters.program.topology.variables
    endings = [packet_layout(Status.TILES * parameters.local, parameters.tiles) | {"estimates": estimates}]
    endings += [PACKET | EXTENSION | {"tracked_estimates": estimates}] if parameters.tracks else []
    starts = {field: (start, beats) for ending in endings for (field, beats), start in _with_starts(ending)}
    for field, (start, beats) in starts.items():
        register, index = _REGISTERS.get(field, (field, 0))
        format = parameters.format(register, index) if register in parameters.layout else Format(True, 64, 0)
        yield field, start, beats, format, _MEANINGS.get(field, field)


def _with_starts(fields: dict[str, int]) -> Iterator[tuple[tuple[str, int], int]]:
    return zip(fields.items(), accumulate(fields.values(), initial=0), strict=False)


def _described(name: str, count: int, format: Format) -> list[str]:
    facts = {"COUNT": count, "WIDTH": format.width, "FRACTION": format.fraction, "SIGNED": int(format.signed)}
    return [f"#define {name}_{fact} ({value})" for fact, value in facts.items()]


def c_header(parameters: CoreParameters, defaults: Values) -> str:
    lines = [
        f"/* Registers of {TOP}, {parameters.width}x{parameters.height}. A value is raw * 2^-FRACTION.",
        " * Where it is SIGNED, raw is in two's complement, and reads back sign-extended to both words of its slot.",
        f" * {LEGEND.format(unit=parameters.program.grid.unit)} */",
        "#ifndef PIXRO_CORE_H",
        "#define PIXRO_CORE_H",
        "",
        f"#define PIXRO_COLUMNS {parameters.width}",
        f"#define PIXRO_ROWS {parameters.height}",
        f"#define PIXRO_VARIABLES {parameters.program.topology.variables} /* the pixels and the nodes above them */",
        f"#define PIXRO_STRIDE {STRIDE} /* bytes between the values of one register */",
    ]
    if parameters.local:
        lines += [f"#define PIXRO_TILES {parameters.tiles}", f"#define PIXRO_TILE_LOOSENESS {looseness(TILE_LEVEL)}"]
    for register in register_map(parameters).values():
        name = f"PIXRO_{register.name.upper()}"
        lines += ["", f"/* {'Read and write' if register.writable else 'Read only'}: {register.meaning}. */"]
        lines += [f"#define {name} 0x{register.address:03X}", *_described(name, register.count, register.format)]
        if register.name in defaults:
            lines.append(f"#define {name}_RESET {{{', '.join(map(str, defaults[register.name]))}}}")
        if register.name in constants(parameters):
            lines.append(f"#define {name}_VALUE 0x{constants(parameters)[register.name]:08X}u")
    lines.append("")
    flags: list[IntFlag] = [*controls(parameters), *statuses(parameters)]
    lines += [f"#define PIXRO_{type(flag).__name__.upper()}_{flag.name} 0x{flag.value:02X}" for flag in flags]
    lines += ["", "/* The first 64-bit beat of each field of a result. A value fills one beat. */"]
    for field, first, beats, format, meaning in _fields(parameters):
        name = f"PIXRO_RESULT_{field.upper()}"
        lines += ["", f"#define {name} {first} /* {meaning} */"]
        lines += _described(name, beats, format) if field != "header" else []
    return "\n".join([*lines, "", "#endif", ""])


def register_table(parameters: CoreParameters, defaults: Values) -> str:
    rows = []
    for r in register_map(parameters).values():
        reset = ", ".join(map(str, defaults.get(r.name, (0,)))) if r.writable else ""
        if r.name in constants(parameters):
            reset = f"0x{constants(parameters)[r.name]:08X}"
        access = "read, write" if r.writable else "read"
        rows.append((f"0x{r.address:03X}", f"`{r.name}`", r.count, f"`{r.format}`", access, reset, r.meaning))
    lines = [
        f"# Registers of `{TOP}`, {parameters.width}x{parameters.height}",
        "",
        f"Each value has a slot of {STRIDE} bytes. The word at +4 holds its bits from 32 up, or else its extension.",
        f"Below, `{LEGEND.format(unit=parameters.program.grid.unit)}`.",
        "",
        table(("address", "name", "values", "format", "access", "raw, after reset", "meaning"), rows),
    ]
    return "\n".join(lines) + "\n"


def packet_table(parameters: CoreParameters) -> str:
    rows = (
        (first, beats, f"`{field}`", f"`{format}`" if field != "header" else "", meaning)
        for field, first, beats, format, meaning in _fields(parameters)
    )
    return table(("first beat", "beats", "field", "format", "meaning"), rows)
