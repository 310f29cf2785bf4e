"""The program that some settings ask for."""

from pixro.errors import InputError
from pixro.graph.topology import topology_of
from pixro.schedule.program import Program, TrackProgram
from pixro.settings import Settings


def program_for(width: int, height: int, settings: Settings) -> Program:
    if settings.topology == "centralized":
        raise InputError("the centralized topology has no PEs: it needs the float back end")
    topology, subset, damped = topology_of(width, height, settings.topology), settings.subset < 1, settings.damping > 0
    return settings.method.program(topology, settings.iterations, settings.schedule, subset, damped)


def track_program_for(width: int, height: int, settings: Settings) -> TrackProgram:
    return settings.method.track_program(topology_of(width, height, "sharded"), settings.iterations)
