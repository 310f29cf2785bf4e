"""The schedules, written once as lists of steps over traced kernels."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any

from pixro.errors import InputError
from pixro.fixed.datapath import Datapath, format_of
from pixro.fixed.format import Format
from pixro.fixed.graph import FLAG, Kernel, SignalSpec
from pixro.fixed.table import FormatTable
from pixro.graph.topology import CHILD_PORTS, GRID_PORTS, OPPOSITE, Topology, topology_of
from pixro.kernels import photometric, so3, sweep, sync
from pixro.kernels.registers import PIXEL, Grid, Layout, Registers, declare
from pixro.methods.local import kernels as local
from pixro.methods.robust import kernels as robust
from pixro.methods.robust.stages import LOOSENED_LEVELS, TAP_SPACINGS, TILE_LEVEL, Stage, by_first_sweep, plan_for
from pixro.schedule.steps import Fetch, Receive, Reduce, Run, Step
from pixro.settings import Settings

PIXELS = range(1)


@dataclass(frozen=True, eq=False)
class Program:
    """A solve: `setup`, then `iteration` as often as the settings say, then `report`.

    Before it, each pixel holds `place` (column, row) and its intensities `frame_a` and `frame_b`; no other register
    is read before it is written. `report` writes each variable's `rotvec` and may run after any iteration.
    `stages` is empty unless the method is coarse to fine: each then runs once, before the iteration that is its key.
    """

    topology: Topology
    grid: Grid
    layout: Layout  # the signals of every register but the settings
    setup: tuple[Step, ...]
    stages: dict[int, tuple[Step, ...]]
    iteration: tuple[Step, ...]
    report: tuple[Step, ...]

    @property
    def blocks(self) -> tuple[tuple[Step, ...], ...]:
        return self.setup, *self.stages.values(), self.iteration, self.report

    def iteration_at(self, done: int) -> tuple[Step, ...]:
        return self.iteration

    def resumes_at(self, done: int) -> bool:
        """Whether a stage that begins there keeps the nodes' state."""
        return False

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """Each distinct step once."""
        return tuple(dict.fromkeys(step for block in self.blocks for step in block))

    @cached_property
    def kernels(self) -> dict[str, Kernel]:
        return {step.kernel.name: step.kernel for step in self.steps if isinstance(step, Run)}

    @cached_property
    def settings(self) -> Layout:
        """The settings that its kernels read."""
        read = {node.register for kernel in self.kernels.values() for node in kernel.nodes}
        return {name: signals for name, signals in self.grid.settings.items() if name in read}

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """The entries of the format table that it uses."""
        nodes = (node for kernel in self.kernels.values() for node in kernel.nodes)
        return tuple(dict.fromkeys(node.signal.name for node in nodes if not node.signal.pinned))

    def register_formats(self, register: str, formats: Mapping[str, Format]) -> tuple[Format, ...]:
        return tuple(format_of(signal, formats) for signal in (self.layout | self.grid.settings)[register])

    def bind(self, formats: FormatTable) -> dict[str, Datapath]:
        """Each kernel's datapath, by the kernel's name."""
        return _bind(self, formats)


@dataclass(frozen=True, eq=False)
class TrackProgram(Program):
    """The `robust` solve of frames that `arrival` has smoothed, from `arriving` into `frame_b`, and a single sweep.

    That sweep is `setup`, a write of every PE's `exposure`, and `ascent`. It needs `keyframe` first if `frame_a` is
    new, or a full solve has run. `descent` brings the other variables up to date with the apex.
    """

    arrival: tuple[Step, ...]
    keyframe: tuple[Step, ...]
    ascent: tuple[Step, ...]
    descent: tuple[Step, ...]
    apex_report: tuple[Step, ...]

    @property
    def blocks(self) -> tuple[tuple[Step, ...], ...]:
        return *super().blocks, self.arrival, self.keyframe, self.ascent, self.descent, self.apex_report


@dataclass(frozen=True, eq=False)
class LocalProgram(Program):
    """After `rigid_sweeps`, `loose_iteration` takes the place of `iteration`.

    It leaves each tile's `measured_mean` and `own_information`, and does not touch the apex's belief.
    """

    rigid_sweeps: int
    loose_iteration: tuple[Step, ...]

    @property
    def blocks(self) -> tuple[tuple[Step, ...], ...]:
        return *super().blocks, self.loose_iteration

    def iteration_at(self, done: int) -> tuple[Step, ...]:
        return self.iteration if done < self.rigid_sweeps else self.loose_iteration

    def resumes_at(self, done: int) -> bool:
        return done > self.rigid_sweeps


@lru_cache(maxsize=16)
def _bind(program: Program, formats: FormatTable) -> dict[str, Datapath]:
    return {name: Datapath.bind(kernel, formats) for name, kernel in program.kernels.items()}


def begin(pe: Registers) -> None:
    pe["mean"] = so3.exp(pe.vector("start")).named("mean")


def report(pe: Registers) -> None:
    pe["rotvec"] = so3.log(pe.vector("mean")).named("rotvec")


def expose(pe: Registers) -> None:
    """The frames that the factor compares are those that were loaded."""
    pe["a"], pe["b"] = pe["frame_a"], pe["frame_b"]


class _Builder:
    """Traces kernels in program order, so that each register's signals are known before it is read."""

    def __init__(self, topology: Topology, subset: bool, tracking: bool = False) -> None:
        self.topology = topology
        self.subset, self.tracking = subset, tracking
        self.grid = Grid(topology.width, topology.height)
        self.layout: Layout = {"place": (self.grid.place,) * 2, "frame_a": (PIXEL,), "frame_b": (PIXEL,)}
        self.everyone = range(topology.levels)
        self._kernels: dict[str, Kernel] = {}

    def run(self, levels: range, function: Callable[..., None], name: str = "", **arguments: Any) -> Run:
        name = name or function.__name__
        if name not in self._kernels:
            self._kernels[name] = Registers.trace(name, partial(function, **arguments), self.grid, self.layout)
        return Run(levels, self._kernels[name])

    def receive(self, levels: range, port: str, source: str, target: str, **options: Any) -> Receive:
        declare(self.layout, target, self.layout[source])
        return Receive(levels, port, source, target, **options)

    def reduce(self, level: int, source: str, target: str) -> Reduce:
        summed: tuple[SignalSpec, ...] = tuple(replace(signal, guard_bits=2) for signal in self.layout[source])
        declare(self.layout, target, summed)
        return Reduce(range(level, level + 1), source, target)

    def linearise(self) -> Iterator[Step]:
        for port in GRID_PORTS:
            yield self.receive(PIXELS, port, "a", f"a_{port}")
        yield self.run(PIXELS, photometric.linearise)

    def fetch(self) -> Iterator[Step]:
        yield self.run(PIXELS, photometric.warp)
        if self.subset:
            declare(self.layout, "measuring", (FLAG,))
            yield self.run(PIXELS, photometric.subsample)
        declare(self.layout, "taps", self.layout["b"] * 4)
        yield Fetch()

    def upward(self, loose: bool = False) -> Iterator[Step]:
        yield self.run(PIXELS, sweep.pixel_up)
        node_up = local.node_up if "loosening" in self.layout else sweep.node_up
        for level in self.everyone[1 : -1 if loose else None]:
            yield self.reduce(level, "message", "children")
            yield self.run(range(level, level + 1), node_up if level < self.everyone[-1] else sweep.apex)

    def downward(self, loose: bool = False) -> Iterator[Step]:
        for level in reversed(self.everyone[:-1]):
            here = range(level, level + 1)
            yield self.receive(here, "parent", "mean", "parent_mean")
            held = loose and level + 1 == self.everyone[-1]
            yield self.run(here, local.hold_parent) if held else self.receive(here, "parent", "step", "parent_step")
            yield self.run(here, sweep.node_down if level else sweep.pixel_down)

    def sweep(self) -> Iterator[Step]:
        yield from self.fetch()
        yield self.run(PIXELS, photometric.measure)
        yield self.run(PIXELS, sweep.weigh)
        yield from self.upward()
        yield from self.downward()

    def neighbours(self, register: str, axis: int, spacing: int) -> Iterator[Step]:
        """Bring a register from `spacing` pixels before and after along an axis, a hop at a time."""
        for port, side in zip((("west", "east"), ("north", "south"))[axis], ("before", "after"), strict=True):
            target = f"{register}_{side}"
            for source in [register] + [target] * (spacing - 1):
                yield self.receive(PIXELS, port, source, target)

    def stage(self, stage: Stage) -> Iterator[Step]:
        """Smooth both frames by neighbour exchange, and restart every variable from the apex, or only the pixels."""
        yield from self.prepare(stage)
        if stage.resumes:
            yield self.run(PIXELS, local.forget)
            yield self.run(PIXELS, sweep.pixel_down, "rejoin")
            return
        yield from self.broadcast("mean")
        yield self.run(self.everyone[:-1], sweep.centre)
        if stage.loose:
            yield self.run(LOOSENED_LEVELS, local.set_loosening, "loosen", on=True)
            yield self.run(self.everyone, local.reopen)

    def prepare(self, stage: Stage) -> Iterator[Step]:
        yield self.run(PIXELS, robust.widen)
        for spacing in TAP_SPACINGS[self.tracking : stage.smoothing]:
            for axis in range(2):
                yield from self.neighbours("frames", axis, spacing)
                yield self.run(PIXELS, robust.smooth, f"smooth_{'xy'[axis]}{spacing}", axis=axis, spacing=spacing)
        yield self.run(PIXELS, robust.expose, f"expose_margin{stage.margin}", margin=stage.margin)
        yield from self.linearise()

    def arrival(self) -> Iterator[Step]:
        declare(self.layout, "arriving", (PIXEL,))
        yield from self.neighbours("arriving", 0, 1)
        yield self.run(PIXELS, robust.arrive_x)
        yield from self.neighbours("half_smoothed", 1, 1)
        yield self.run(PIXELS, robust.arrive_y)

    def broadcast(self, register: str) -> Iterator[Step]:
        for level in reversed(self.everyone[:-1]):
            yield self.receive(range(level, level + 1), "parent", register, register)

    def robust_ascent(self, loose: bool = False) -> Iterator[Step]:
        yield from self.fetch()
        yield self.run(PIXELS, robust.measure, "measure_robustly", with_texture=self.tracking)
        yield from self.upward(loose)
        for level in self.everyone[1:]:
            yield self.reduce(level, "weighted_sums", "children_sums")
            yield self.run(range(level, level + 1), robust.average)
        yield self.run(self.everyone[-1:], robust.adapt)

    def robust_sweep(self, loose: bool = False) -> Iterator[Step]:
        yield from self.robust_ascent(loose)
        if loose:
            yield self.run(range(TILE_LEVEL, TILE_LEVEL + 1), local.keep_mean)
        yield from self.downward(loose)
        yield from self.broadcast("exposure")

    def ports(self) -> dict[str, range]:
        """Each port of the graph, and the levels that have it."""
        if not self.topology.sharded:
            return dict.fromkeys(GRID_PORTS, PIXELS)
        return {"parent": self.everyone} | dict.fromkeys(CHILD_PORTS, self.everyone[1:])

    def silence(self, damped: bool) -> Iterator[Step]:
        for port, levels in self.ports().items():
            registers = [f"port_{port}", f"kept_{port}"][: 1 + damped]
            yield self.run(levels, sync.silence, f"silence_{port}", registers=registers)

    def exchange(self) -> Iterator[Step]:
        for port, levels in self.ports().items():
            if port == "parent":
                for quadrant, child in enumerate(CHILD_PORTS):
                    yield self.receive(levels, port, f"port_{child}", "from_parent", quadrant=quadrant, lossy=True)
            else:
                yield self.receive(levels, port, f"port_{OPPOSITE.get(port, 'parent')}", f"from_{port}", lossy=True)

    def sync(self, damped: bool) -> Iterator[Step]:
        yield from self.fetch()
        yield self.run(PIXELS, photometric.measure)
        yield from self.exchange()
        ports = self.ports()
        runs = [self.run(at, sync.absorb, f"absorb_{port}", port=port, damped=damped) for port, at in ports.items()]
        pixel_ports = [port for port, levels in ports.items() if 0 in levels]
        runs.append(self.run(PIXELS, sync.believe, "believe_pixel", ports=pixel_ports, pixel=True))
        if self.topology.sharded:
            runs.append(self.run(self.everyone[1:], sync.believe, "believe_node", ports=list(ports), pixel=False))
        runs += [self.run(levels, sync.reply, f"reply_{port}", port=port) for port, levels in ports.items()]
        yield from (replace(run, may_idle=True) for run in runs)


@lru_cache(maxsize=32)
def _build(topology: Topology, schedule: str, plan: tuple[Stage, ...], subset: bool, damped: bool) -> Program:
    return _solve(_Builder(topology, subset), schedule, plan, damped)


@lru_cache(maxsize=32)
def _build_tracker(topology: Topology, plan: tuple[Stage, ...]) -> TrackProgram:
    builder = _Builder(topology, subset=False, tracking=True)
    solve = _solve(builder, "sweep", plan, damped=False)
    opening = (builder.run(PIXELS, robust.expose_b), builder.run(builder.everyone[:-1], sweep.centre))
    return TrackProgram(
        **vars(solve),
        arrival=tuple(builder.arrival()),
        keyframe=tuple(builder.prepare(plan[-1])),
        ascent=(*opening, *builder.robust_ascent()),
        descent=tuple(builder.downward()),
        apex_report=(builder.run(builder.everyone[-1:], report),),
    )


def _solve(builder: _Builder, schedule: str, plan: tuple[Stage, ...], damped: bool) -> Program:
    setup: list[Step] = [builder.run(builder.everyone, begin)]
    staged = {}
    if plan:
        setup.append(builder.run(builder.everyone, robust.meter))
        if plan[-1].loose:
            setup.append(builder.run(builder.everyone[1:], local.set_loosening, "tighten", on=False))
        staged[0] = tuple(builder.stage(plan[0]))
        iteration = tuple(builder.robust_sweep())  # before the later stages, which may read what it writes
        staged |= {first: tuple(builder.stage(stage)) for first, stage in by_first_sweep(plan).items() if first}
    elif schedule == "sweep":
        setup += [
            builder.run(PIXELS, expose),
            *builder.linearise(),
            builder.run(builder.everyone[:-1], sweep.centre),
        ]
        iteration = tuple(builder.sweep())
    else:
        setup += [builder.run(PIXELS, expose), *builder.linearise(), *builder.silence(damped)]
        iteration = tuple(builder.sync(damped))
    ending = (builder.run(builder.everyone, report),)
    parts = builder.topology, builder.grid, builder.layout, tuple(setup), staged, iteration, ending
    if plan and plan[-1].loose:
        rigid_sweeps = sum(stage.sweeps for stage in plan if not stage.loose)
        return LocalProgram(*parts, rigid_sweeps, tuple(builder.robust_sweep(loose=True)))
    return Program(*parts)


def program_for(width: int, height: int, settings: Settings) -> Program:
    if settings.topology == "centralized":
        raise InputError("the centralized topology has no PEs: it needs the float back end")
    topology = topology_of(width, height, settings.topology)
    plan = plan_for(settings, width, height)
    return _build(topology, settings.schedule, plan, settings.subset < 1, settings.damping > 0)


def track_program_for(width: int, height: int, settings: Settings) -> TrackProgram:
    return _build_tracker(topology_of(width, height, "sharded"), plan_for(settings, width, height))
