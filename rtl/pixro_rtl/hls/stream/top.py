"""The streaming top's interface: its registers, the core's constants, and the function with its pragmas."""

from collections.abc import Mapping, Sequence
from enum import IntFlag
from itertools import accumulate

from pixro.schedule.passes import Plan
from pixro_rtl.core.regmap import PACKET, PAIR_CONTROL, PAIR_STATUS
from pixro_rtl.hls.layout import block, header, in_namespace, source
from pixro_rtl.hls.storage import Storage
from pixro_rtl.hls.stream.loops import first_slots, memories

TOTALS = ("frames", "bad_frames", "saturated_frames")
_SIGNATURE = (
    "void pixro_stream(pixro::VideoStream &video, pixro::ResultStream &results, const pixro::Registers &registers, "
    "pixro::Totals &totals)"
)


def _members(name: str, count: int) -> list[str]:
    """Scalars, as Vitis would turn an array on AXI4-Lite into a RAM."""
    return [name] if count == 1 else [f"{name}_{index}" for index in range(count)]


def _register_types(storage: Storage, plan: Plan) -> dict[str, list[str]]:
    """The type of each word of each register, in the order of `Registers`."""
    signals = {"step_limit": plan.program.layout["step"][:1], **plan.program.settings}
    fixed = {name: [storage.types[signal] for signal in words] for name, words in signals.items()}
    return {"control": ["unsigned"], "iterations": ["unsigned"] * len(plan.filters), **fixed}


def _member_types(storage: Storage, plan: Plan) -> dict[str, str]:
    return {
        member: type
        for name, types in _register_types(storage, plan).items()
        for member, type in zip(_members(name, len(types)), types, strict=True)
    }


def _constants() -> list[dict[str, int]]:
    kinds: tuple[IntFlag, ...] = (PAIR_CONTROL, PAIR_STATUS)
    bits = [{f"{type(kind).__name__.upper()}_{flag.name}": flag.value for flag in kind} for kind in kinds]
    starts = zip((*PACKET, "estimates"), accumulate(PACKET.values(), initial=0), strict=True)
    return [*bits, {f"RESULT_{field.upper()}": beat for field, beat in starts}]


def _enum(values: Mapping[str, int]) -> list[str]:
    return block("enum", [f"{name} = {value}," for name, value in values.items()], "};")


def stream_header(storage: Storage, plan: Plan) -> str:
    members = _member_types(storage, plan)
    sizes = {
        "APEX": plan.top,
        "NODE_COLUMNS": plan.program.topology.shapes[1][1],
        "STAGES": len(plan.filters),
        "USUAL_SWEEPS": storage.usual_sweeps,
    }
    filling = [
        f"registers.{member} = {'next()' if type == 'unsigned' else f'from_raw<{type}>(next())'};"
        for member, type in members.items()
    ]
    lines = [
        *_enum(sizes),
        f"static const int FIRST_SLOT[] = {{{', '.join(map(str, first_slots(plan)))}}};",
        "",
        "// The bits of `control` and of a packet's status, and the first beat of each of a packet's fields.",
        *(line for values in _constants() for line in _enum(values)),
        "",
        "// What the host writes, and what it can read.",
        *block("struct Registers", [f"{type} {member};" for member, type in members.items()], "};"),
        *block("struct Totals", [f"unsigned {', '.join(TOTALS)};"], "};"),
        "",
        "// Set every register, in order, from the raw words that `next` returns.",
        *block("template <class Next> void fill_registers(Registers &registers, Next next)", filling),
        "",
    ]
    return header(
        "pixro_stream.h",
        "The streaming top: each call takes one frame of video and sends one packet.",
        ("../pixro_types.h", "pixro_axis.h"),
        [*in_namespace("pixro", lines), _SIGNATURE + ";", ""],
    )


def stream_source(storage: Storage, plan: Plan) -> str:
    ports = [
        *(f"registers.{member}" for member in _member_types(storage, plan)),
        *(f"totals.{total}" for total in TOTALS),
        "return",
    ]
    sweeps = ", ".join(f"registers.{member}" for member in _members("iterations", len(plan.filters)))
    body = [
        *(f"#pragma HLS INTERFACE mode=axis port={port}" for port in ("video", "results")),
        *(f"#pragma HLS DISAGGREGATE variable={argument}" for argument in ("registers", "totals")),
        *(f"#pragma HLS INTERFACE mode=s_axilite port={port} bundle=control" for port in ports),
        "using namespace pixro;",
        *(pragma for memory in memories(storage, plan) for pragma in memory.pragmas),
        "// A frame keeps the values that its call began with.",
        f"const unsigned sweeps[STAGES] = {{{sweeps}}};",
        "Settings settings;",
        *(f"#pragma HLS ARRAY_PARTITION variable=settings.{name} type=complete" for name in plan.program.settings),
        *(
            f"settings.{name}[{index}] = registers.{member};"
            for name, signals in plan.program.settings.items()
            for index, member in enumerate(_members(name, len(signals)))
        ),
        "process_frame(video, results, registers.control, registers.step_limit, sweeps, settings, totals);",
    ]
    return source("The streaming top's ports.", ['#include "pixro_control.h"', "", *block(_SIGNATURE, body)])


def values_header(values: Mapping[str, Sequence[int]]) -> str:
    """For firmware, as registers on AXI4-Lite are zero after a reset."""
    words = {
        member.upper(): word
        for name, register in values.items()
        for member, word in zip(_members(name, len(register)), register, strict=True)
    }
    lines = [f"#define PIXRO_STREAM_{member} ({word})" for member, word in words.items()]
    summary = "Plain C: the raw word to write to each register, for the camera and the method of this build."
    return header("pixro_stream_values.h", summary, (), [*lines, ""])
