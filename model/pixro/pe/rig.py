"""Two cameras in fixed point, joined by a regularisation factor between their apexes."""

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from pixro.errors import InputError
from pixro.fixed.format import Format
from pixro.fixed.graph import SignalSpec
from pixro.fixed.table import FormatTable
from pixro.kernels import so3
from pixro.kernels.gaussian import factor_to_variable
from pixro.kernels.linear import UPPER_TRIANGLE, Information, Symmetric, Vector
from pixro.kernels.registers import Registers
from pixro.pe.host import decode_solution
from pixro.pe.machine import Machine
from pixro.pe.model import CAPABILITIES, fastest_engine, snapshot
from pixro.pe.program import program_for
from pixro.pe.tables import default_formats
from pixro.problem import Pair, Snapshot, Solution
from pixro.schedule.program import Program
from pixro.schedule.steps import Run, Step
from pixro.settings import Settings
from pixro.support.arrays import Floats, Words

MOUNTING_FORMAT = Format(True, 26, 24)
MOUNTING = SignalSpec("mounting", MOUNTING_FORMAT)


def send_to_peer(pe: Registers) -> None:
    """What this apex knows, across the rig's factor, about the other apex's mean and in its axes.

    `mounting` holds the rows of the matrix into those axes. The factor is isotropic, so the message can
    cross it first and turn afterwards.
    """
    matrix = pe.vector("mounting").values
    rows = [Vector(matrix[3 * row : 3 * row + 3]) for row in range(3)]
    peer = Vector(Vector(matrix[column::3]).dot(pe.vector("peer_mean")) for column in range(3)).named("mean")
    offset = so3.log(so3.compose(-peer, pe.vector("mean")).named("separation")).named("separation")
    children = pe.information("children")
    message, _ = factor_to_variable(Information(children.vector, children.precision.plus_identity(pe["prior"])), offset)
    halfway = [(message.precision @ row).named("message_precision") for row in rows]
    pe["to_peer"] = Information(
        Vector(row.dot(message.vector) for row in rows),
        Symmetric(rows[i].dot(halfway[j]) for i, j in UPPER_TRIANGLE),
    ).named("message")


def join_peer(pe: Registers) -> None:
    """The other camera counts as one more child."""
    pe["children"] = [
        (child + peer).named(child.signal)
        for child, peer in zip(pe.vector("children"), pe.vector("from_peer"), strict=True)
    ]


@dataclass(frozen=True, eq=False)
class _RigProgram(Program):
    """A sweep cut at the apex: `iteration` ends with the message to the peer, and `descent` takes the reply."""

    descent: tuple[Step, ...]

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        return tuple(dict.fromkeys((*super().steps, *self.descent)))


@lru_cache(maxsize=8)
def _with_peer(program: Program) -> _RigProgram:
    layout = program.layout | {
        "mounting": (MOUNTING,) * 9,
        "peer_mean": program.layout["mean"],
        "from_peer": program.layout["message"],
    }
    apex = program.kernels["apex"]
    cut = next(at for at, step in enumerate(program.iteration) if isinstance(step, Run) and step.kernel is apex)

    def at_apex(function: Callable[[Registers], None]) -> Run:
        kernel = Registers.trace(function.__name__, function, program.grid, layout)
        return Run(program.iteration[cut].levels, kernel)

    climb = (*program.iteration[:cut], at_apex(send_to_peer))
    descent = (at_apex(join_peer), *program.iteration[cut:])
    kept = {field.name: getattr(program, field.name) for field in fields(program)}
    return replace(_RigProgram(**kept, descent=descent), layout=layout, iteration=climb)


class _RigMachine(Machine):
    program: _RigProgram

    def read_apex(self, register: str) -> Words:
        return self._words[register][:, self.topology.variables - 1].copy()

    def write_apex(self, register: str, words: Words) -> None:
        self._words[register][:, self.topology.variables - 1] = words


def solve_rig(
    first: Pair,
    second: Pair,
    mounting: Floats,
    settings: Settings,
    formats: FormatTable | None = None,
    record: Collection[int] = (),
) -> tuple[Solution, Solution]:
    """Two cameras with `x_second = Q x_first`, where Q is the rotation vector `mounting`.

    Each answers in its own axes. Both use one table of formats, as their apexes exchange words.
    """
    CAPABILITIES.check(settings)
    if settings.schedule != "sweep":
        raise InputError("a rig needs the sharded topology and the sweep schedule")
    if settings.method.tiling:
        raise InputError("a rig lacks the option 'local'")
    mounting = np.array(mounting, float)
    if mounting.shape != (3,) or not np.isfinite(mounting).all():
        raise InputError("mounting must be a rotation vector of three finite numbers")
    if formats is None:
        tables = {default_formats(settings, pair.camera) for pair in (first, second)}
        formats = tables.pop() if len(tables) == 1 else settings.method.formats("wide")
    machines = [
        _RigMachine(_with_peer(program_for(pair.camera.width, pair.camera.height, settings)), formats, fastest_engine())
        for pair in (first, second)
    ]
    peers = list(zip(machines, reversed(machines), strict=True))
    forward = Rotation.from_rotvec(mounting).as_matrix()

    began = time.perf_counter()
    for machine, pair, matrix in zip(machines, (first, second), (forward, forward.T), strict=True):
        machine.load(pair, settings)
        machine.write_apex("mounting", np.array([MOUNTING_FORMAT.encode(entry) for entry in matrix.flat]))
    histories: list[list[Snapshot]] = [[], []]
    for done in range(settings.iterations + 1):
        if done in record:
            for history, machine in zip(histories, machines, strict=True):
                history.append(snapshot(machine, settings))
        if done < settings.iterations:
            _sweep(peers)
    finals = [snapshot(machine, settings) for machine in machines]
    seconds = time.perf_counter() - began
    one, other = (
        replace(
            decode_solution(formats, settings, final, machine.register("precision"), machine.register("step"), seconds),
            history=tuple(history),
            saturations=machine.saturations(),
        )
        for machine, final, history in zip(machines, finals, histories, strict=True)
    )
    return one, other


def _sweep(peers: list[tuple[_RigMachine, _RigMachine]]) -> None:
    for machine, peer in peers:
        machine.write_apex("peer_mean", peer.read_apex("mean"))
        machine.iterate()
    for machine, peer in peers:
        machine.write_apex("from_peer", peer.read_apex("to_peer"))
        machine.run(machine.program.descent)
