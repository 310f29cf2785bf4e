"""The float back end's entry."""

from collections.abc import Collection

from pixro.problem import Pair, Solution
from pixro.reference.run import Run, refusing_singular_beliefs
from pixro.settings import Settings


def solve(pair: Pair, settings: Settings, record: Collection[int] = ()) -> Solution:
    """Run exactly `settings.iterations` iterations, with a snapshot after each count in `record`."""
    with refusing_singular_beliefs():
        run = Run(pair, settings, record)
        for iteration in range(settings.iterations):
            run.iterate(iteration)
        return run.solution()
