"""The `robust` method: coarse to fine, with a robust weight and an exposure gain.

Both frames are smoothed to the stage's level. In each sweep, a pixel with smoothed intensity a, and b where it
warps to, has

    r = gain b - a
    w = weight(r / scale)     or 0 if it is not valid, in the margin, or a or b is CLIPPED or more

and its photometric factor is w (r + J τ)² / 2σ_D², with J from the smoothed frame a. Four sums over the pixels give
the next sweep's scalars, which carry over between stages. Each stays put if its divisor is 0.

    scale = scale_factor Σw|r| / Σw + scale_floor
    gain  = gain (1 - Σwr / Σwa), clamped to gain_range
"""

from collections.abc import Iterator

from pixro.fixed.graph import Value
from pixro.kernels import sweep
from pixro.kernels.reciprocal import reciprocal
from pixro.kernels.registers import PIXEL, declare
from pixro.methods.fast import Fast
from pixro.methods.robust import kernels as robust
from pixro.methods.robust.stages import START_GAIN, START_SCALE, TAP_SPACINGS, coarse_to_fine
from pixro.schedule.builder import Builder
from pixro.schedule.program import PIXELS, Program, Stage, TrackProgram, by_first_sweep
from pixro.schedule.steps import Step
from pixro.support.arrays import Floats


def arrival(b: Builder) -> Iterator[Step]:
    """A tracker smooths each frame as it arrives."""
    declare(b.layout, "arriving", (PIXEL,))
    yield from b.neighbours("arriving", 0, 1)
    yield b.run(PIXELS, robust.arrive_x)
    yield from b.neighbours("half_smoothed", 1, 1)
    yield b.run(PIXELS, robust.arrive_y)


class Robust(Fast):
    """The `robust` preset. A subclass may change `weight` and `float_weight`, and the three constants."""

    name = "robust"
    iterations = 12
    sigma_prior = 4.0
    table = "robust"
    features: tuple[str, ...] = ("robust",)
    schedules = ("sweep",)
    coarse_to_fine = True
    tracks = True
    released_maths = "f58b3149ac073d83"

    scale_factor: float = 6  # at 4 the weights stall a 5° motion; at 8 a moving object can capture the estimate
    scale_floor: float = 1 / 256
    gain_range = (0.5, 2.0)

    def weight(self, normalised: Value) -> Value:
        """From 0 to 1, of a residual over the scale. This is Geman and McClure's."""
        root = reciprocal((1 + normalised * normalised).named("robust_pivot"), 0, 19).named("robust_weight")
        return root * root

    def float_weight(self, normalised: Floats) -> Floats:
        """The same, for the float reference."""
        return 1 / (1 + normalised**2) ** 2

    def float_gaps(self) -> list[str]:
        kernel, reference = (getattr(type(self), name) is getattr(Robust, name) for name in ("weight", "float_weight"))
        return super().float_gaps() + ["weight"] * (kernel != reference)

    def stages(self, iterations: int, width: int, height: int) -> tuple[Stage, ...]:
        return coarse_to_fine(iterations, width, height)

    def build(self, b: Builder, stages: tuple[Stage, ...], schedule: str, damped: bool) -> Program:
        setup = tuple(self.setup(b))
        staged = {0: tuple(self.stage(b, stages[0]))}
        # Before the later stages, which may read what it writes.
        iteration = (*self.ascent(b), *self.downward(b), *b.broadcast("exposure"))
        staged |= {first: tuple(self.stage(b, stage)) for first, stage in by_first_sweep(stages).items() if first}
        return Program(b.topology, b.grid, b.layout, setup, staged, iteration, (b.run(b.everyone, sweep.report),))

    def build_tracker(self, b: Builder, stages: tuple[Stage, ...]) -> TrackProgram:
        solve = self.build(b, stages, "sweep", damped=False)
        opening = (b.run(PIXELS, robust.expose_b), b.run(b.everyone[:-1], sweep.centre))
        return TrackProgram(
            **vars(solve),
            arrival=tuple(arrival(b)),
            keyframe=tuple(self.prepare(b, stages[-1])),
            ascent=(*opening, *self.ascent(b)),
            descent=tuple(self.downward(b)),
            apex_report=(b.run(b.everyone[-1:], sweep.report),),
            start_gain=START_GAIN,
            start_scale=START_SCALE,
            misfit=robust.misfit,
        )

    def setup(self, b: Builder) -> Iterator[Step]:
        yield b.run(b.everyone, sweep.begin)
        yield b.run(b.everyone, robust.meter)

    def stage(self, b: Builder, stage: Stage) -> Iterator[Step]:
        """Every variable restarts from the apex."""
        yield from self.prepare(b, stage)
        yield from b.broadcast("mean")
        yield b.run(b.everyone[:-1], sweep.centre)

    def prepare(self, b: Builder, stage: Stage) -> Iterator[Step]:
        """Smooth both frames by neighbour exchange. A tracker's have been smoothed once already."""
        yield b.run(PIXELS, robust.widen)
        for spacing in TAP_SPACINGS[b.tracking : stage.smoothing]:
            for axis in range(2):
                yield from b.neighbours("frames", axis, spacing)
                yield b.run(PIXELS, robust.smooth, f"smooth_{'xy'[axis]}{spacing}", axis=axis, spacing=spacing)
        yield b.run(PIXELS, robust.expose, f"expose_margin{stage.margin}", margin=stage.margin)
        yield from self.linearise(b)

    def ascent(self, b: Builder, loose: bool = False) -> Iterator[Step]:
        yield from self.fetch(b)
        yield b.run(PIXELS, robust.measure, "measure_robustly", weight_of=self.weight, with_texture=b.tracking)
        yield from self.upward(b, loose)
        for level in b.everyone[1:]:
            yield b.reduce(level, "weighted_sums", "children_sums")
            yield b.run(b.level(level), robust.average)
        constants = {"scale_factor": self.scale_factor, "scale_floor": self.scale_floor, "gain_range": self.gain_range}
        yield b.run(b.everyone[-1:], robust.adapt, "adapt", **constants)
