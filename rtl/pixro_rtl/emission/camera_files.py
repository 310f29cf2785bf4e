"""The camera front end, beside the core in its folder."""

from dataclasses import asdict

from pixro_rtl.emission import verilog_facts
from pixro_rtl.emission.request import Design, Emitted
from pixro_rtl.emission.templating import filled
from pixro_rtl.system.camera.parallel import DEFAULT_TIMEOUT, FrontEnd
from pixro_rtl.verilog import clocked_verilog


def emit(design: Design) -> Emitted:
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
