"""The core's folder: its Verilog, its header and driver, a camera's front end, and a golden testbench."""

from dataclasses import asdict, replace
from itertools import chain, count

from pixro.methods import Method
from pixro.scenes.golden import golden_pair
from pixro_rtl.core.core_verilog import Values, core_verilog, top_verilog
from pixro_rtl.core.expected_packets import solved, unsolved
from pixro_rtl.core.parameters import SIDES
from pixro_rtl.core.regmap import Control, Status, constant_values, register_map, register_values, reset_mode
from pixro_rtl.core.top import CoreTop
from pixro_rtl.emission import verilog_facts
from pixro_rtl.emission.c_driver import driver_files
from pixro_rtl.emission.fusesoc import fusesoc_files
from pixro_rtl.emission.header import described
from pixro_rtl.emission.request import Design, Emitted, Facts, latency
from pixro_rtl.emission.templating import filled, hex_file
from pixro_rtl.system.camera.parallel import DEFAULT_TIMEOUT, FrontEnd
from pixro_rtl.system.host.packets import writes
from pixro_rtl.verilog import clocked_verilog

# Icarus runs the core at about a thousand cycles a second, so the testbench of a large one does less.
_SWEEP_CYCLES = 32_768  # the sweeps that fit in these
_MOST_PIXELS_WITH_ESTIMATES = 1024


def _defaults(design: Design) -> Values:
    values = register_values(design.core, design.camera, design.settings)
    return values | reset_mode(design.core, design.keyframes, design.drop_frames)


def verilog(design: Design) -> dict[str, str]:
    return core_verilog(design.core, _defaults(design), design.name)


def emit(design: Design) -> Emitted:
    parameters, defaults, name, top = design.core, _defaults(design), design.name, f"{design.name}_core"
    testbench = _testbench(design, defaults)
    core = CoreTop(parameters, defaults)
    rtl = top_verilog(core, name)
    front_end = _front_end(design)
    width, height = parameters.width, parameters.height
    description = f"Rotation between consecutive {width}x{height} frames of an AXI4-Stream video"
    files = {
        **rtl,
        **front_end.files,
        f"{top}.h": described("core.h", parameters, defaults, name),
        f"{top}_registers.md": described("core_registers.md", parameters, defaults, name),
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
    facts: Facts = {
        "top": top,
        "digest": f"0x{parameters.digest:08X}",
        "ports": verilog_facts.ports(rtl, top),
        "latencies": latencies,
        **verilog_facts.memories(rtl, top),
    }
    if parameters.tracks:
        meaning = "the same with KEYFRAMES, for a frame that needs one sweep; also an estimate"
        latencies["tracked_frame"] = latency(core.estimated_tracking_cycles(), meaning)
    manual = described("core_manual.md", parameters, defaults, name)
    return Emitted(files, facts | front_end.facts, f"{manual.rstrip()}\n\n{front_end.manual}")


def _front_end(design: Design) -> Emitted:
    """Nothing, for a design with no sensor."""
    if design.sensor is None:
        return Emitted({})
    binning, top = design.sensor.binning(design.camera.width, design.camera.height), f"{design.name}_camera"
    rtl = clocked_verilog(top, FrontEnd(binning))
    crop = {"factor": binning.factor, "left": binning.left, "top": binning.top}
    manual = filled("camera_manual.md", design.name, timeout=DEFAULT_TIMEOUT, video=binning.video, **crop)
    facts: dict[str, object] = {
        "module": top,
        "video": asdict(binning.video),
        "crop": crop,
        "ports": verilog_facts.ports(rtl, top),
    }
    # In a folder of its own, so that `*.v tb/*.v` still has one top module.
    files = {f"camera/{file}": text for file, text in rtl.items()} | {design.sensor_file: design.sensor.text}
    return Emitted(files, {"front_end": facts}, manual)


def _fewest_sweeps(method: Method) -> int:
    """With which the largest frame has every stage, and a downward pass."""

    def stages(sweeps: int) -> int:
        return len(method.stages(sweeps, SIDES[-1], SIDES[-1]))

    return next(n for n in count(max(2, method.fewest_iterations)) if stages(n) >= stages(method.iterations))


def _testbench(design: Design, defaults: Values) -> dict[str, str]:
    """It reads every register's value after reset, and sends frames a and b. A small core then gets a again."""
    parameters, pixels = design.core, design.camera.width * design.camera.height
    sweep = parameters.interval * (pixels + 200 * parameters.top)  # with a generous time to fill and drain the tree
    sweeps = min(design.settings.iterations, max(_fewest_sweeps(design.settings.method), _SWEEP_CYCLES // sweep))
    settings = replace(design.settings, iterations=sweeps)
    read = writes(
        parameters, {register: (value,) for register, value in constant_values(parameters).items()} | dict(defaults)
    )
    written = writes(parameters, {"iterations": register_values(parameters, design.camera, settings)["iterations"]})
    written += writes(parameters, {"control": (0,)}) if "control" in defaults else []  # the golden packets are of pairs

    pair = golden_pair(design.camera, settings.seed)
    packets = [unsolved(Status.NO_PREVIOUS), solved(parameters, pair, settings, estimates=False)]
    if pixels <= _MOST_PIXELS_WITH_ESTIMATES:
        packets.append(solved(parameters, replace(pair, frame_a=pair.frame_b, frame_b=pair.frame_a), settings))
    beats = [packet.beats(frame) for frame, packet in enumerate(packets, start=1)]
    source = filled(
        "core_tb.v",
        design.name,
        core=parameters,
        registers=register_map(parameters),
        reads=len(read),
        writes=len(written),
        beats=list(map(len, beats)),
        sweeps=sweeps,
        estimates=int(Control.ESTIMATES),
        timeout=4 * len(packets) * (sweeps + 8) * sweep,
    )
    stem = f"tb/{design.name}_core"
    return {
        f"{stem}_tb.v": source,
        f"{stem}_frames.hex": hex_file([*pair.frame_a.flat, *pair.frame_b.flat], 8),
        f"{stem}_registers.hex": hex_file((address << 32 | word for address, word in (*read, *written)), 44),
        f"{stem}_results.hex": hex_file(chain(*beats), 64),
    }
