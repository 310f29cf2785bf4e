"""The paper's method: every valid pixel counts alike, on the frames as they are."""

from collections.abc import Iterator
from dataclasses import replace

from pixro.fixed.graph import FLAG
from pixro.graph.topology import CHILD_PORTS, GRID_PORTS, OPPOSITE
from pixro.kernels import photometric, sweep, sync
from pixro.kernels.registers import declare
from pixro.methods.method import Method
from pixro.schedule.builder import Builder
from pixro.schedule.program import PIXELS, Program, Stage
from pixro.schedule.steps import Fetch, Run, Step


class Fast(Method):
    """The `fast` preset runs it in sweeps, and the `paper` preset on the synchronous schedule."""

    name = "fast"
    iterations = 4
    table = "fast"
    schedules: tuple[str, ...] = ("sweep", "sync", "newton", "descent")
    released_maths = "1126076a266abf52"

    def build(self, b: Builder, stages: tuple[Stage, ...], schedule: str, damped: bool) -> Program:
        setup = [b.run(b.everyone, sweep.begin), b.run(PIXELS, photometric.expose), *self.linearise(b)]
        setup += [b.run(b.everyone[:-1], sweep.centre)] if schedule == "sweep" else _silence(b, damped)
        iteration = [*self.fetch(b), b.run(PIXELS, photometric.measure)]
        if schedule == "sweep":
            iteration += [b.run(PIXELS, sweep.weigh), *self.upward(b), *self.downward(b)]
        else:
            iteration += _synchronise(b, damped)
        report = b.run(b.everyone, sweep.report)
        return Program(b.topology, b.grid, b.layout, tuple(setup), {}, tuple(iteration), (report,))

    def linearise(self, b: Builder) -> Iterator[Step]:
        for port in GRID_PORTS:
            yield b.receive(PIXELS, port, "a", f"a_{port}")
        yield b.run(PIXELS, photometric.linearise)

    def fetch(self, b: Builder) -> Iterator[Step]:
        yield b.run(PIXELS, photometric.warp)
        if b.subset:
            declare(b.layout, "measuring", (FLAG,))
            yield b.run(PIXELS, photometric.subsample)
        declare(b.layout, "taps", b.layout["b"] * 4)
        yield Fetch()

    def upward(self, b: Builder, loose: bool = False) -> Iterator[Step]:
        """A loose pass stops below the apex."""
        yield b.run(PIXELS, sweep.pixel_up)
        for level in b.everyone[1 : -1 if loose else None]:
            yield b.reduce(level, "message", "children")
            yield self.node_up(b, level) if level < b.everyone[-1] else b.run(b.level(level), sweep.apex)

    def node_up(self, b: Builder, level: int) -> Run:
        return b.run(b.level(level), sweep.node_up)

    def downward(self, b: Builder, from_apex: Run | None = None) -> Iterator[Step]:
        """`from_apex` gives the apex's children another step than the apex's own."""
        for level in reversed(b.everyone[:-1]):
            here = b.level(level)
            yield b.receive(here, "parent", "mean", "parent_mean")
            held = from_apex if level + 1 == b.everyone[-1] else None
            yield held or b.receive(here, "parent", "step", "parent_step")
            yield b.run(here, sweep.node_down if level else sweep.pixel_down)


def _ports(b: Builder) -> dict[str, range]:
    """Each port of the graph, and the levels that have it."""
    if not b.topology.sharded:
        return dict.fromkeys(GRID_PORTS, PIXELS)
    return {"parent": b.everyone} | dict.fromkeys(CHILD_PORTS, b.everyone[1:])


def _silence(b: Builder, damped: bool) -> Iterator[Step]:
    for port, levels in _ports(b).items():
        registers = [f"port_{port}", f"kept_{port}"][: 1 + damped]
        yield b.run(levels, sync.silence, f"silence_{port}", registers=registers)


def _synchronise(b: Builder, damped: bool) -> Iterator[Step]:
    """All messages, then all beliefs."""
    ports = _ports(b)
    for port, levels in ports.items():
        if port == "parent":
            for quadrant, child in enumerate(CHILD_PORTS):
                yield b.receive(levels, port, f"port_{child}", "from_parent", quadrant, lossy=True)
        else:
            yield b.receive(levels, port, f"port_{OPPOSITE.get(port, 'parent')}", f"from_{port}", lossy=True)
    runs = [b.run(at, sync.absorb, f"absorb_{port}", port=port, damped=damped) for port, at in ports.items()]
    pixel_ports = [port for port, levels in ports.items() if 0 in levels]
    runs.append(b.run(PIXELS, sync.believe, "believe_pixel", ports=pixel_ports, pixel=True))
    if b.topology.sharded:
        runs.append(b.run(b.everyone[1:], sync.believe, "believe_node", ports=list(ports), pixel=False))
    runs += [b.run(levels, sync.reply, f"reply_{port}", port=port) for port, levels in ports.items()]
    yield from (replace(run, may_idle=True) for run in runs)
