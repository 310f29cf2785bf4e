"""The comparison over all pairs, as one document, and its tables."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from pixro.backends import Solver
from pixro.optics.pinhole import Camera
from pixro_studies.comparison.differences import Compared, averaged
from pixro_studies.comparison.ranking import rank_signals
from pixro_studies.reports.records import Record, describe_formats, formats_of

VERSION = 1
Table = tuple[list[str], list[list[object]]]

# The tables leave out what adds little; the JSON has every distance in both units.
_COLUMNS = {
    "pair": "pair",
    "frame": "frame",
    "name": "name",
    "iteration": "iteration",
    "level": "level",
    "variables": "variables",
    "status": "status",
    "keyframe": "keyframe",
    "equal": "equal",
    "float_to_truth_degrees": "float deg",
    "fixed_to_truth_degrees": "fixed deg",
    "hardware_to_truth_degrees": "hardware deg",
    "fixed_to_float_degrees": "fixed-float deg",
    "fixed_to_float_lsbs": "fixed-float LSB",
    "hardware_to_fixed_lsbs": "hardware-fixed LSB",
    "saturations": "saturations",
    "signal": "signal",
    "format": "format",
    "gain_degrees": "gain deg",
    "gain_lsbs": "gain LSB",
    "then_to_float_lsbs": "left LSB",
    "moves_lsbs": "moves LSB",
}


def heading_of(solver: Solver, camera: Camera) -> Record:
    rotvec = solver.formats(camera).table["rotvec"]
    return {
        "version": VERSION,
        "backend": solver.backend,
        **formats_of(solver.formats(camera)),
        "size": [camera.width, camera.height],
        "settings": asdict(solver.settings),
        "rotvec_format": str(rotvec),
        "lsb_degrees": math.degrees(rotvec.lsb),
    }


def findings_of(compared: Sequence[Compared], solver: Solver) -> Record:
    camera = compared[0].pair.camera
    topology = solver.settings.variables(camera.width, camera.height)
    return heading_of(solver, camera) | {
        "pairs": [one.summary for one in compared],
        "iterations": [
            {"iteration": iteration} | averaged([one.by_iteration[iteration] for one in compared])
            for iteration in compared[0].by_iteration
        ],
        "levels": [
            {"level": level, "variables": rows * columns} | averaged([one.by_level[level] for one in compared])
            for level, (rows, columns) in enumerate(topology.shapes)
        ],
        "signals": rank_signals(compared, solver),
    }


def table_of(records: Sequence[Record]) -> Table:
    names = [name for name in _COLUMNS if any(name in record for record in records)]
    return [_COLUMNS[name] for name in names], [[_cell(record.get(name)) for name in names] for record in records]


def _cell(value: object) -> object:
    return ("yes" if value else "no") if isinstance(value, bool) else value


def headline(findings: Record) -> str:
    settings, (width, height) = findings["settings"], findings["size"]
    hardware = "no hardware" if findings["backend"] == "fixed" else f"hardware: {findings['backend']}"
    hardware += f" in {findings['design']}" if findings.get("design") else ""
    hardware += f", as captured in {findings['capture']['file']}" if "capture" in findings else ""
    method = "local" if settings["local"] else "robust" if settings["robust"] else settings["schedule"]
    method = Path(settings["source"].partition("@")[0]).stem if settings["source"] else method
    return (
        f"Frames of {width}x{height}; {settings['topology']}, {method}, "
        f"{settings['iterations']} iterations; {hardware}; formats: {describe_formats(findings)}. "
        f"An LSB is that of rotvec ({findings['rotvec_format']}): {findings['lsb_degrees']:.3g} degrees."
    )


def verdict(findings: Record) -> str:
    if findings["backend"] == "fixed":
        return "No hardware was run."
    if "capture" not in findings:
        if findings["mismatch"]:
            return "The hardware differs from the model, and was run no further."
        words = sum(record.get("words_compared") or 0 for record in findings.get("pairs") or findings["frames"])
        return f"The hardware equals the model in all {words:,} words that were compared."
    packets, capture = findings["packets"], findings["capture"]
    wrong = sum(not packet["equal"] for packet in packets)
    text = f"{wrong:,} of {len(packets):,} packets differ from" if wrong else f"All {len(packets):,} packets equal"
    text += f" the model. They reach frame {packets[-1]['frame']:,} of the {capture['frames_given']:,} given."
    return text + " The solves started from the last result, as with TRACK." * bool(capture["track_bit"])


def waveform_text(findings: Record) -> str:
    """What introduces a mismatch's `waveform_command`."""
    if not findings["mismatch"]["waveform_command"]:
        return f"The {findings['backend']} back end has no waveform."
    if "capture" in findings:
        return "This simulates the core on those frames, with a waveform, and names the fault if it shows there too:"
    return "This writes a waveform, compare.vcd:"
