"""The three comparisons, each as its findings: of pairs, of a sequence, and of a capture."""

from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from pixro.backends import Solver
from pixro.errors import InputError, MismatchError
from pixro.problem import Pair
from pixro_studies.comparison.differences import Compared, compare_pair
from pixro_studies.comparison.findings import findings_of, heading_of
from pixro_studies.comparison.mismatch import Trial, core_parameters, investigate, record_of
from pixro_studies.comparison.tracks import WorkingClip, compare_sequence
from pixro_studies.reports.records import Record
from pixro_tb.debug.recorded_packets import CaptureCheck


def of_pairs(pairs: Sequence[Pair], solver: Solver, waves: Path | None) -> tuple[Record, list[Compared]]:
    """The hardware stops at a mismatch, and the models go on."""
    compared, trial = [], None
    for pair in tqdm(pairs, unit="pair", disable=None, leave=False):
        if solver.backend != "fixed" and not (trial and trial.symptom):
            try:
                compared.append(compare_pair(pair, solver))
                trial = Trial(pair.name, pair)
                continue
            except MismatchError as error:
                trial = Trial(pair.name, pair, str(error))
        compared.append(compare_pair(pair, solver.on("fixed")))
    return findings_of(compared, solver) | {"mismatch": trial and investigate(solver, trial, waves)}, compared


def of_sequence(clip: WorkingClip, solver: Solver, chain: bool, waves: Path | None) -> Record:
    frames, trial, chained = compare_sequence(clip, solver, chain)
    mismatch = trial and investigate(solver, trial, waves)
    return heading_of(solver, clip.camera) | {"chained": chained, "frames": frames, "mismatch": mismatch}


def of_capture(capture: Path, clip: WorkingClip, solver: Solver) -> Record:
    for frame in clip.frames:
        if isinstance(frame.image, InputError):
            raise frame.image
    frames = [frame for _, frame in clip.readable()]
    check = CaptureCheck(core_parameters(solver, clip.camera), frames, clip.camera, solver.settings)
    packets, mismatch = [], None
    for verdict in check.run(capture):
        name = clip.frames[verdict.index].name if verdict.index < len(frames) else None
        packets.append(
            {
                "frame": verdict.index + 1,
                "name": name,
                "status": " ".join(str(flag.name) for flag in verdict.packet.status) or "0",
                "equal": verdict.message is None,
                "words_compared": verdict.words if verdict.message is None else None,
            }
        )
        if verdict.message and verdict.difference and not mismatch:
            mismatch = record_of(f"frame {verdict.index + 1} ({name})", verdict.message, verdict.difference)
    about = {"file": str(capture), "frames_given": len(frames), "track_bit": check.warm}
    return heading_of(solver, clip.camera) | {"capture": about, "packets": packets, "mismatch": mismatch}
