"""A `local` solve's rotation and status: the rigid ones, unless the tiles show that the camera travelled."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from pixro.diagnosis.assessment import Diagnosis
from pixro.problem import Pair, Solution
from pixro.settings import Settings
from pixro.travel.dense import dense_flow
from pixro.travel.egomotion import fit_egomotion
from pixro.travel.tiles import matches_of

MAX_UNCERTAINTY = 0.2  # the fitted rotation's σ, as a share of its angle
STILL_PIXELS = 0.1  # a σ under this is small whatever the angle, as when the camera travels without turning


def interpret(pair: Pair, settings: Settings, solution: Solution, diagnosis: Diagnosis) -> tuple[Solution, Diagnosis]:
    """`diagnosis` is that of the rigid result. The solution gains its flow, and a heading where there is one."""
    tiling = settings.method.tiling
    assert tiling and solution.tiles
    rigid = Rotation.from_rotvec(solution.rotvec)
    matches = matches_of(solution.tiles, pair.camera, rigid, tiling.side)
    egomotion = fit_egomotion(matches, rigid, pair.camera.fx)
    if any(solution.saturations.values()):
        egomotion = replace(egomotion, travel=None)
    if len(solution.final.rotvec) > pair.frame_a.size:  # hardware may have sent the apex alone
        flow = dense_flow(pair, solution.final.rotvec, rigid, matches, egomotion, settings.sigma_reg, tiling)
        solution = replace(solution, flow=flow)
    if (travel := egomotion.travel) is None:
        return solution, diagnosis
    angle, sigma = float(travel.rotation.magnitude()), math.sqrt(np.trace(travel.covariance))
    sure = sigma <= max(MAX_UNCERTAINTY * angle, STILL_PIXELS / pair.camera.fx)
    status = "out_of_range" if angle > settings.method.reach else "ok" if sure else "not_converged"
    fitted = replace(solution, rotvec=travel.rotation.as_rotvec(), heading=travel.heading)
    return fitted, Diagnosis(status, travel.covariance, only_parallax=status == "not_converged")
