"""Which kernels each of the core's pipelines runs. Their order is the program's, and is read from its steps."""

from collections.abc import Iterable
from itertools import pairwise

from pixro.fixed.graph import Kernel
from pixro.schedule.program import Program
from pixro.schedule.steps import Fetch, Receive, Run, Step


def split_sweep(program: Program) -> tuple[tuple[Step, ...], ...]:
    """A sweep's steps up to the read of frame b, from there up to the apex, and on the way down again."""
    sweep = program.iteration
    fetch = next(index for index, step in enumerate(sweep) if isinstance(step, Fetch))
    turn = next(index for index, step in enumerate(sweep) if isinstance(step, Receive) and step.port == "parent")
    return sweep[:fetch], sweep[fetch:turn], sweep[turn:]


def unit_kernels(program: Program) -> dict[str, list[Kernel]]:
    """Every node between the pixels and the apex runs the same kernels, so level 1 stands for them all."""
    pixel, node, apex = 0, 1, program.topology.levels - 1
    before_fetch, upward, downward = split_sweep(program)
    return {
        "follow": [*_linearisation(program), *_run_on(pixel, downward)],
        "warp": _run_on(pixel, before_fetch),
        "measure": _run_on(pixel, upward),
        "descend": _run_on(node, downward),
        "ascend": _run_on(node, upward),
        "begin": _run_on(apex, program.setup),
        "apex": _run_on(apex, upward),
        "report": _run_on(apex, program.report),
    }


def _run_on(level: int, steps: Iterable[Step]) -> list[Kernel]:
    return [step.kernel for step in steps if isinstance(step, Run) and level in step.levels]


def _linearisation(program: Program) -> list[Kernel]:
    """What a pixel makes of its neighbours in frame a. The program does it once a stage; the core in every pass,
    as that takes less than a memory for the results would."""
    preparation = (*program.setup, *program.stages.get(0, ()))
    return _run_on(
        0, (step for last, step in pairwise(preparation) if isinstance(last, Receive) and last.source == "a")
    )
