"""Whether to trust a result, and how far, judged on the host in the same way for every back end.

A solver's own steps and covariance cannot say: `paper` takes tiny steps far from the answer, and a wrong
minimum is as sharp as the right one. So the frames are aligned once more, starting from the result.
"""

import math
from dataclasses import dataclass

import numpy as np

from pixro.diagnosis.alignment import SLOPE_NOISE, Alignment, Match
from pixro.diagnosis.covariance import UNKNOWN, error_covariance, open_along_stripes, scatter_of
from pixro.diagnosis.lens_alignment import LensAlignment
from pixro.diagnosis.parallax import weigh_parallax
from pixro.optics.quaternion import Quaternion
from pixro.problem import Pair, Solution
from pixro.settings import Settings
from pixro.support.arrays import Floats

STATUSES = ("ok", "no_texture", "one_direction", "unrelated", "out_of_range", "saturated", "not_converged")

LEAST_SLOPE = 0.1 / 255  # root mean square, per reduced pixel
LEAST_ISOTROPY = 0.015  # the weakest direction's squared slope over the strongest's
LEAST_AGREEMENT, LEAST_SHARE_OF_ATTAINABLE = 0.35, 0.7
STILL_PIXELS = 0.2  # a motion under this is a static camera, where shares of the motion mean nothing
# As shares of the motion:
MAX_REMAINING, MAX_MISFIT, MAX_PARALLAX, MAX_UNCERTAINTY = 0.2, 0.1, 0.3, 0.5


@dataclass(frozen=True, eq=False)
class Diagnosis:
    status: str  # one of STATUSES; docs/guide/status.md gives their meanings
    covariance: Floats  # 3x3, in rad², of τ in R Exp(τ)
    only_parallax: bool = False  # it would be ok but for the camera's travel, which no other start or frame mends


def diagnose(pair: Pair, settings: Settings, solution: Solution) -> str:
    """One of STATUSES; docs/guide/status.md gives their meanings."""
    return assess(pair, settings, solution).status


def assess(pair: Pair, settings: Settings, solution: Solution) -> Diagnosis:
    """The status of a solution, and the covariance of its error."""
    finite = bool(np.isfinite(solution.rotvec).all())
    alignment = (LensAlignment if settings.method.takes_lens else Alignment)(pair)
    match = alignment.refine(solution.rotvec if finite else pair.start, steps=4)
    status = _lacking_texture(alignment, match) or _failure(alignment, match, solution, settings.method.reach)
    if status == "no_texture" or match.residuals is None or not (_agrees(match) and finite):
        return Diagnosis(status or "not_converged", UNKNOWN * np.eye(3))
    motion = float(np.linalg.norm(solution.rotvec))
    undone = Quaternion.from_rotvec(solution.rotvec).inv()
    parallax = weigh_parallax(alignment, match.residuals, motion)
    scatter = scatter_of(alignment, match.residuals)
    covariance = error_covariance(alignment, scatter, (undone * match.residuals.rotation).as_rotvec(), parallax)
    if status == "one_direction":
        covariance = open_along_stripes(covariance, alignment)
    if status:
        return Diagnosis(status, covariance)
    distance = float((undone * match.rotation).magnitude())
    if settings.topology == "flat":  # the result is a mean, which says little while its terms disagree
        distance += float(np.median(np.linalg.norm(solution.final.rotvec - solution.rotvec, axis=1)))
    if max(motion, match.rotation.magnitude()) * pair.camera.fx < STILL_PIXELS:
        return Diagnosis("ok", covariance)
    allowed = min(MAX_REMAINING * motion, alignment.most_remaining / pair.camera.fx)
    if distance > allowed or match.misfit > MAX_MISFIT * motion:
        return Diagnosis("not_converged", covariance)
    uncertain = math.sqrt(np.trace(scatter)) > MAX_UNCERTAINTY * motion
    if parallax.expected_error(solution.rotvec) > MAX_PARALLAX:
        return Diagnosis("not_converged", covariance, only_parallax=not uncertain)
    return Diagnosis("no_texture" if uncertain else "ok", covariance)


def _failure(alignment: Alignment, match: Match, solution: Solution, reach: float) -> str | None:
    """What rules a result out however well it fits."""
    elsewhere = () if _agrees(match) else (alignment.refine(start, steps=6) for start in alignment.search(3))
    if not (_agrees(match) or any(map(_agrees, elsewhere))):
        return "unrelated"
    if np.linalg.norm(solution.rotvec) > reach:
        return "out_of_range"
    if any(solution.saturations.values()):
        return "saturated"
    return None if _agrees(match) else "out_of_range"  # the frames match, but too far away for the solver to find


def _agrees(match: Match) -> bool:
    return match.agreement >= max(LEAST_AGREEMENT, LEAST_SHARE_OF_ATTAINABLE * match.attainable)


def _lacking_texture(alignment: Alignment, match: Match) -> str | None:
    directions = []
    for view in (alignment.a, alignment.b):
        energies = alignment.texture(view)
        # Fine texture looks like noise in one frame, but the two frames agree on it.
        noise = min(SLOPE_NOISE * view.noise, (1 - match.agreement) * energies.sum())
        directions.append(energies - 1.25 * noise)
    if any(strongest < LEAST_SLOPE**2 for _, strongest in directions):
        return "no_texture"
    if all(weakest < LEAST_ISOTROPY * strongest for weakest, strongest in directions):
        return "one_direction"
    return None
