"""The `local` method: after the solve of `robust`, sweeps in which the tiles may disagree."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import ClassVar

from pixro.errors import InputError
from pixro.kernels import sweep
from pixro.methods.local import kernels as local
from pixro.methods.robust import Robust
from pixro.methods.robust.stages import coarse_to_fine
from pixro.schedule.builder import Builder
from pixro.schedule.program import PIXELS, LocalProgram, Stage, Tiling
from pixro.schedule.steps import Run, Step


class Local(Robust):
    """The `local` preset."""

    name = "local"
    iterations = 20
    fewest_iterations = 3  # with fewer, none would be a loose sweep
    table = "local"
    features = ("local", "robust")
    tracks = False
    released_maths = "997193fe1784426b"
    tiling: ClassVar[Tiling] = Tiling(
        level=3,
        registers=("measured_mean", "own_information"),
        # In two steps, as a node's children send at most 4 times their link's precision. That bounds every word.
        loosened_levels=range(2, 4),
        loosening_bits=9,
        share=Fraction(2, 5),
        start_scale=1 / 4,  # the rigid solve has shut out what moves on its own, and the tiles must see it again
    )

    def stages(self, iterations: int, width: int, height: int) -> tuple[Stage, ...]:
        side, loose = self.tiling.side, int(iterations * self.tiling.share)
        if max(width, height) <= side:
            raise InputError(f"the {self.name} preset needs more than one tile of {side}x{side}, not {width}x{height}")
        return coarse_to_fine(iterations - loose, width, height) + coarse_to_fine(loose, width, height, loose=True)

    def build(self, b: Builder, stages: tuple[Stage, ...], schedule: str, damped: bool) -> LocalProgram:
        rigid = replace(super().build(b, stages, schedule, damped), tiling=self.tiling)
        loose = (
            *self.ascent(b, loose=True),
            b.run(b.level(self.tiling.level), local.keep_mean),
            *self.downward(b, from_apex=b.run(b.everyone[-2:-1], local.hold_parent)),
            *b.broadcast("exposure"),
        )
        rigid_sweeps = sum(stage.sweeps for stage in stages if not stage.loose)
        return LocalProgram(**vars(rigid), rigid_sweeps=rigid_sweeps, loose_iteration=loose)

    def setup(self, b: Builder) -> Iterator[Step]:
        yield from super().setup(b)
        yield b.run(b.everyone[1:], local.set_loosening, "tighten", bits=self.tiling.loosening_bits, on=False)

    def stage(self, b: Builder, stage: Stage) -> Iterator[Step]:
        tiling = self.tiling
        if stage.resumes:
            yield from self.prepare(b, stage)
            yield b.run(PIXELS, local.forget)
            yield b.run(PIXELS, sweep.pixel_down, "rejoin")
            return
        yield from super().stage(b, stage)
        if stage.loose:
            yield b.run(tiling.loosened_levels, local.set_loosening, "loosen", bits=tiling.loosening_bits, on=True)
            yield b.run(b.everyone, local.reopen, start_scale=tiling.start_scale)

    def node_up(self, b: Builder, level: int) -> Run:
        return b.run(b.level(level), local.node_up, bits=self.tiling.loosening_bits)
