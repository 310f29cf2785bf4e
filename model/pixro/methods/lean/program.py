"""The steps of the `lean` method.

It needs no second graph. Level n of the pyramid lies on level n of the pixels' quadtree, and a block is the node above
its pixels, so every sum and every transfer follows the tree's links. The same kernels serve every level.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

from pixro.errors import InputError
from pixro.fixed.graph import FLAG, SignalSpec
from pixro.graph.topology import GRID_PORTS
from pixro.kernels import sweep
from pixro.kernels.registers import PIXEL, declare
from pixro.methods.lean import apex, blocks, pixels, stages
from pixro.methods.lean.stages import Level
from pixro.methods.lean.words import BLOCK_BITS, CELL_BITS
from pixro.methods.robust.kernels import average
from pixro.schedule.builder import Builder
from pixro.schedule.program import Program, Stage, TrackProgram, by_first_sweep
from pixro.schedule.steps import Announce, Fetch, Lookup, Reduce, Step

_LOADED = {
    "rays": (SignalSpec("lens_ray"),) * 3 * len(blocks.POINTS),
    "has_rays": (FLAG,),
    "block_jacobian": (SignalSpec("block_jacobian"),) * 6,
    "row_time": (SignalSpec("row_time"),),
    "lens_x": (SignalSpec("lens_knot"),),
    "lens_y": (SignalSpec("lens_knot"),),
}


class Writer:
    def __init__(self, b: Builder, block: int) -> None:
        if block < 2:
            raise InputError("blocks of one pixel need the float back end")
        self.b, self.apex = b, b.everyone[-1:]
        self.levels = stages.pyramid(b.topology.width, b.topology.height, block)
        b.layout |= _LOADED

    def solve(self, plan: tuple[Stage, ...]) -> Program:
        b, finest = self.b, self.levels[0]
        setup = (b.run(self.variables(finest), sweep.begin),)
        search = (*self.pyramid(), *self.search())
        staged: dict[int, tuple[Step, ...]] = {}
        sweeps: list[tuple[Step, ...]] = []
        for first, stage in by_first_sweep(plan).items():
            level = self.levels[stage.smoothing]
            staged[first] = (*self.prepare(level), *self.restart(level))
            # Between sweeps, the variables under a coarse block show its mean.
            under = self.hand_down(range(finest.tier, level.tier))
            sweeps += [(*self.ascent(level), *self.descent(level), *under)] * stage.sweeps
        report = (b.run(self.variables(finest), sweep.report),)
        coarse = tuple(sweeps[: -plan[-1].sweeps])
        parts = b.topology, b.grid, b.layout, setup, staged, sweeps[-1], report
        return Program(*parts, search=search, first_iterations=coarse, leaf_level=finest.tier)

    def track(self, plan: tuple[Stage, ...]) -> TrackProgram:
        b, finest = self.b, self.levels[0]
        declare(b.layout, "arriving", (PIXEL,))
        return TrackProgram(
            **vars(self.solve(plan)),
            arrival=(*self.enter(finest), *self.smooth(finest, "arriving", "frame_b")),
            keyframe=tuple(self.prepare(finest)),
            ascent=(b.run(self.variables(finest)[:-1], sweep.centre), *self.ascent(finest)),
            descent=tuple(self.descent(finest)),
            apex_report=(b.run(self.apex, sweep.report),),
            start_gain=stages.START_GAIN,
            start_scale=stages.START_SCALE,
            misfit=apex.misfit,
            tightens=False,  # a block's misfit has little spread, so half its scale would shut out the scene itself
        )

    def variables(self, level: Level) -> range:
        return self.b.everyone[level.tier :]

    def announce(self, *registers: str) -> Iterator[Step]:
        return (Announce(self.apex, register, f"all_{register}") for register in registers)

    def enter(self, level: Level) -> Iterator[Step]:
        yield self.b.run(self.apex, apex.enter, f"enter_level{level.index}", level=level)
        yield from self.announce("extent", "level", "sparsity")

    def smooth(self, level: Level, source: str, target: str, summed: int = 1) -> Iterator[Step]:
        b, here = self.b, self.b.level(level.index)
        yield from b.neighbours(source, 0, 1, here)
        yield b.run(here, pixels.smooth_across, f"smooth_{source}", source=source, summed=summed)
        yield from b.neighbours("half_smoothed", 1, 1, here)
        yield b.run(here, pixels.smooth_down, f"smooth_into_{target}", target=target)

    def pyramid(self) -> Iterator[Step]:
        """A tracker keeps level 0 alone, which it smoothed as the frame arrived."""
        for level in self.levels[self.b.tracking :]:
            yield from self.enter(level)
            for frame in ("frame_a", "frame_b"):
                if level.index:
                    yield self.b.reduce(level.index, frame, "quad")
                yield from self.smooth(level, "quad", frame, 4) if level.index else self.smooth(level, frame, frame)

    def pool(self, level: Level, terms: str, sums: str) -> Iterator[Step]:
        """Sum over each block, exactly."""
        declare(self.b.layout, sums, tuple(replace(signal, guard_bits=BLOCK_BITS) for signal in self.b.layout[terms]))
        for below in range(level.index, level.tier):
            yield Reduce(self.b.level(below + 1), terms if below == level.index else sums, sums)

    def prepare(self, level: Level) -> Iterator[Step]:
        """All that depends on frame a alone."""
        b, here = self.b, self.b.level(level.index)
        yield from self.enter(level)
        yield from (b.receive(here, port, "frame_a", f"a_{port}") for port in GRID_PORTS)
        yield b.run(here, pixels.examine)
        yield from self.pool(level, "key_terms", "key_sums")
        yield b.run(b.level(level.tier), blocks.linearise)

    def hand_down(self, tiers: range) -> Iterator[Step]:
        return (self.b.receive(self.b.level(at), "parent", "mean", "mean") for at in reversed(tiers))

    def restart(self, level: Level) -> Iterator[Step]:
        below = self.variables(level)[:-1]
        yield from self.hand_down(below)
        yield self.b.run(below, sweep.centre)

    def warp(self, level: Level) -> Iterator[Step]:
        b, leaves = self.b, self.b.level(level.tier)
        yield b.run(leaves, blocks.project)
        for point in range(len(blocks.POINTS)):
            for axis in "xy":
                table, knots = f"lens_{axis}", f"knots_{axis}{point}"
                declare(b.layout, knots, b.layout[table] * 4)
                yield Lookup(leaves, table, (1 << CELL_BITS) + 1, f"cell{point}", "projected", knots)
        yield b.run(leaves, blocks.fit)
        for at in reversed(range(level.index, level.tier)):
            yield b.receive(b.level(at), "parent", "patch", "parent_patch")
            yield b.run(b.level(at), pixels.split if at > level.index else pixels.land)

    def ascent(self, level: Level) -> Iterator[Step]:
        """The sums go up before the messages, as the gain's error must be out of a factor before it crosses a link."""
        b, here, leaves = self.b, self.b.level(level.index), self.b.level(level.tier)
        yield b.run(self.apex, apex.spin)
        yield from self.announce("exposure", "spins")
        yield from self.warp(level)
        declare(b.layout, "taps", (PIXEL,) * 4)
        yield Fetch(here, "frame_b")
        yield b.run(here, pixels.compare)
        yield from self.pool(level, "pixel_terms", "pixel_sums")
        yield b.run(leaves, blocks.weigh, "weigh_block")
        for at in self.variables(level)[1:]:
            yield b.reduce(at, "weighted_sums", "children_sums")
            yield b.run(b.level(at), average)
        yield b.run(self.apex, apex.meter)
        yield from self.announce("excess")
        yield b.run(leaves, blocks.lift, side=self.levels[0].side)
        for at in self.variables(level)[1:]:
            yield b.run(b.level(at - 1), sweep.node_up)
            yield b.reduce(at, "message", "children")
        yield b.run(self.apex, apex.advance)

    def descent(self, level: Level) -> Iterator[Step]:
        for here in map(self.b.level, reversed(self.variables(level)[:-1])):
            yield from (self.b.receive(here, "parent", name, f"parent_{name}") for name in ("mean", "step"))
            yield self.b.run(here, sweep.node_down)

    def search(self) -> Iterator[Step]:
        def at_apex(function: Callable[..., None], suffix: object, **arguments: object) -> Step:
            return self.b.run(self.apex, function, f"{function.__name__}_{suffix}", **arguments)

        def attempt(level: Level) -> list[Step]:
            return [*self.restart(level), *[*self.ascent(level), *self.descent(level)] * stages.SEARCH_SWEEPS]

        top, second = self.levels[-1], self.levels[-2:][0]
        finalists = [f"finalist{place}" for place in range(stages.FINALISTS)]
        yield from self.prepare(top)
        for index, direction in enumerate(stages.STARTS):
            yield at_apex(apex.launch, index, direction=direction)
            if not index:
                yield at_apex(apex.vacate, "all", places=["favourite", *finalists, "winner"])
                trial = attempt(top)
            yield from trial
            places = finalists if index else ["favourite"]
            yield at_apex(apex.rank, places[0], places=places, favour=1)
        yield from self.prepare(second)
        trial = attempt(second)
        for place in ("favourite", *finalists):
            yield at_apex(apex.resume, place, place=place)
            yield from trial
            favoured = place == "favourite"
            yield at_apex(
                apex.rank, "favoured" if favoured else "last", places=["winner"], favour=stages.FAVOUR**favoured
            )
        yield at_apex(apex.resume, "winner", place="winner")
