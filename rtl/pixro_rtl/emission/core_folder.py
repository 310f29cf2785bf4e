"""The core's folder: its Verilog, its header and driver, and a golden testbench."""

import math
from collections.abc import Iterable
from dataclasses import replace
from enum import IntFlag

from pixro.keyframes.policy import NORM_BOUND
from pixro.robust import TILE_LEVEL, looseness
from pixro.scenes.golden import golden_pair
from pixro_rtl.core.core_verilog import Values, core_verilog, top_verilog
from pixro_rtl.core.expected_packets import solved, unsolved
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.regmap import Control, Status, controls, register_map, register_values, reset_mode, statuses
from pixro_rtl.core.top import CoreTop
from pixro_rtl.emission import camera_files as camera
from pixro_rtl.emission import verilog_facts
from pixro_rtl.emission.c_driver import driver_files
from pixro_rtl.emission.fusesoc import fusesoc_files
from pixro_rtl.emission.header import c_header, constants, packet_table, register_table
from pixro_rtl.emission.request import Design, Emitted, latency
from pixro_rtl.emission.templating import filled, hex_file, named

# Icarus runs the core at about a thousand cycles a second, so the testbench of a large one does less.
_SWEEP_CYCLES = 32_768  # the sweeps that fit in these, but enough for every stage and for a downward pass
_MOST_PIXELS_WITH_ESTIMATES = 1024


def _parameters(design: Design) -> CoreParameters:
    camera = design.camera
    return CoreParameters.of(camera.width, camera.height, design.settings, design.formats, design.interval)


def _defaults(design: Design, parameters: CoreParameters) -> Values:
    values = register_values(parameters, design.camera, design.settings)
    return values | reset_mode(parameters, design.keyframes, design.drop)


def verilog(design: Design) -> dict[str, str]:
    parameters = _parameters(design)
    return core_verilog(parameters, _defaults(design, parameters), design.name)


def emit(design: Design) -> Emitted:
    parameters, name, top = _parameters(design), design.name, f"{design.name}_core"
    defaults = _defaults(design, parameters)
    testbench = _testbench(design, parameters, defaults)
    core = CoreTop(parameters, defaults)
    rtl = top_verilog(core, name)
    front_end = camera.emit(design)
    width, height = parameters.width, parameters.height
    description = f"Rotation between consecutive {width}x{height} frames of an AXI4-Stream video"
    files = {
        **rtl,
        **front_end.files,
        f"{top}.h": named(c_header(parameters, defaults), name),
        f"{top}_registers.md": named(register_table(parameters, defaults), name),
        **driver_files(parameters, design.camera, design.settings, name),
        **testbench,
        **fusesoc_files(
            top, description, [*rtl, *(file for file in front_end.files if file.endswith(".v"))], testbench
        ),
    }
    latencies = {
        "load": latency(width * height, "taking a frame, which overlaps the solve of the one before"),
        "frame": latency(
            core.estimated_cycles(defaults["iterations"]),
            f"a whole frame to the end of its packet, with {design.settings.iterations} sweeps, which is also the "
            "least time between frames. This is an estimate; the `cycles` register counts the exact figure",
        ),
    }
    facts = {
        "top": top,
        "digest": f"0x{parameters.digest:08X}",
        "ports": verilog_facts.ports(rtl, top),
        "latencies": latencies,
        **verilog_facts.memories(rtl, top),
    }
    if parameters.tracks:
        meaning = "the same with KEYFRAMES, for a frame that needs one sweep; also an estimate"
        latencies["tracked_frame"] = latency(core.estimated_tracking_cycles(), meaning)
    manual = filled(
        "core_manual.md",
        name,
        columns=width,
        rows=height,
        digest=facts["digest"],
        packet=packet_table(parameters),
        status=_listed(statuses(parameters)),
        control=_listed(controls(parameters)),
        tracking=filled("core_tracking.md", name, norm_bits=-round(math.log2(NORM_BOUND))) if parameters.tracks else "",
        tiles=filled("core_tiles.md", name, looseness=looseness(TILE_LEVEL)) if parameters.local else "",
    )
    return Emitted(files, facts | front_end.facts, f"{manual.rstrip()}\n\n{front_end.manual}")


def _listed(flags: Iterable[IntFlag]) -> str:
    return ", ".join(f"{flag.bit_length() - 1} `{flag.name}`" for flag in flags)


def _testbench(design: Design, parameters: CoreParameters, defaults: Values) -> dict[str, str]:
    """It reads every register's value after reset, and sends frames a and b. A small core then gets a again."""
    pixels, registers = parameters.width * parameters.height, register_map(parameters)
    sweep = design.interval * (pixels + 200 * parameters.top)  # with a generous time to fill and drain the tree
    fewest = {"fast": 2, "robust": 4, "local": 10}[design.settings.method.name]
    sweeps = min(design.settings.iterations, max(fewest, _SWEEP_CYCLES // sweep))
    settings = replace(design.settings, iterations=sweeps)

    def transfers(values: Values) -> list[int]:
        return [
            address << 32 | value >> 32 * half & 0xFFFFFFFF
            for register, words in values.items()
            for index, value in enumerate(words)
            for half, address in enumerate(registers[register].words(index))
        ]

    reads = transfers({register: (value,) for register, value in constants(parameters).items()} | dict(defaults))
    writes = transfers({"iterations": register_values(parameters, design.camera, settings)["iterations"]})
    writes += transfers({"control": (0,)}) if "control" in defaults else []  # the golden packets are those of pairs

    pair = golden_pair(design.camera, settings.seed)
    packets = [unsolved(Status.NO_PREVIOUS), solved(parameters, pair, settings, estimates=False)]
    if pixels <= _MOST_PIXELS_WITH_ESTIMATES:
        packets.append(solved(parameters, replace(pair, frame_a=pair.frame_b, frame_b=pair.frame_a), settings))
    beats = [beat for frame, packet in enumerate(packets, start=1) for beat in packet.beats(frame)]
    source = filled(
        "core_tb.v",
        design.name,
        columns=parameters.width,
        rows=parameters.height,
        reads=len(reads),
        writes=len(writes),
        beats=len(beats),
        first_beats=len(packets[0].beats(1)),
        second_beats=len(packets[1].beats(2)),
        sweeps=sweeps,
        control=f"{registers['control'].address:03x}",
        cycles=f"{registers['cycles'].address:03x}",
        estimates=int(Control.ESTIMATES),
        timeout=4 * len(packets) * (sweeps + 8) * sweep,
        tasks=filled("testbench_tasks.v", design.name),
    )
    stem = f"tb/{design.name}_core"
    return {
        f"{stem}_tb.v": source,
        f"{stem}_frames.hex": hex_file([*pair.frame_a.flat, *pair.frame_b.flat], 8),
        f"{stem}_registers.hex": hex_file([*reads, *writes], 44),
        f"{stem}_results.hex": hex_file(beats, 64),
    }
