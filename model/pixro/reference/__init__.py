"""The float64 reference: the paper's equations with exact SO(3) operations, independent of the kernels."""

from pixro.reference.entries import solve, solve_rig

__all__ = ["solve", "solve_rig"]
