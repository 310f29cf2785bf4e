"""The plan's passes, cut into the core's pipelines."""

from dataclasses import dataclass

from pixro.fixed.graph import Kernel
from pixro.schedule.passes import Plan, Steps, kernels_in, needs, written
from pixro.schedule.steps import Fetch, Receive

TAG = ("place", "level")  # names a node in flight
# The parts of the core that flag an overflow, in the order of their bits.
PARTS = ("pixel", "node", "apex")


@dataclass(frozen=True)
class Unit:
    """One pipeline's steps. It gives only the `outputs` that a later block or a memory needs."""

    part: str
    steps: Steps
    outputs: list[str]

    @property
    def kernels(self) -> list[Kernel]:
        return kernels_in(self.steps)


def in_order(plan: Plan, registers: list[str]) -> list[str]:
    """Those that a sweep changes, in the order in which the core's memories and ports hold them."""
    return [name for name in plan.program.layout if name in registers and name in written(plan.program.iteration)]


def apex_state(plan: Plan) -> list[str]:
    """Its belief and what it keeps for itself and the pixels, and the other sums, which the keyframe policy reads."""
    sums = [register for register in plan.sums if register in written(plan.apex)]
    return list(dict.fromkeys(["mean", "step", "precision", *plan.scalars, *needs(plan.apex), *sums]))


def units_of(plan: Plan, steady: list[str], reported: list[str]) -> dict[str, Unit]:
    """The `steady` registers reach each pixel's pipeline by themselves. A node's way up also gives the `reported`."""
    # The program linearises once a stage, and the core in every pass: that takes less than a memory for the results.
    prepared, up = plan.recomputed[-1], plan.pixel.up
    neighbours = max((index for index, step in enumerate(prepared, 1) if isinstance(step, Receive)), default=0)
    fetch = next(index for index, step in enumerate(up, 1) if isinstance(step, Fetch))
    follow, warp, measure = (*prepared[neighbours:], *plan.pixel.down), up[:fetch], up[fetch:]

    state = in_order(plan, plan.pixel_state)
    kept = [register for register in state if register not in written(measure)]
    # Whether a pixel has texture is judged by its Jacobian, as it lands in frame b.
    late = {"place", "jacobian", *needs(measure), *kept, *plan.sums} - {*steady, *warp[-1].writes}
    late -= set(written(measure)) - set(needs(measure))
    carried = [register for register in plan.program.layout if register in late and register not in written(warp)]
    for_warp = {"mean", *needs(warp)} - set(steady)
    followed = [register for register in (*written(follow), *needs(warp)) if register in for_warp]
    warped = [register for register in written(warp) if register in {*late, *needs(warp[-1:])}]
    handed_down = [register for register in plan.handed_down if register not in plan.scalars]
    return {
        "follow": Unit("pixel", follow, [*carried, *followed]),
        "warp": Unit("pixel", warp, [*carried, *warped]),
        "measure": Unit("pixel", measure, ["place", *state, *plan.sums]),
        "descend": Unit("node", plan.node.down, [*TAG, "offset", *handed_down]),
        "ascend": Unit("node", plan.node.up, [*TAG, *in_order(plan, plan.node_state), *plan.sums, *reported]),
        "begin": Unit("apex", plan.begin, [name for name in apex_state(plan) if name in written(plan.begin)]),
        "apex": Unit("apex", plan.apex, apex_state(plan)),
        "report": Unit("apex", plan.program.report, ["level", "rotvec"]),
    }
