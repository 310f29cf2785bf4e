"""What the pixels measure in each iteration: the paper's plain residual, or the robust one."""

from collections.abc import Callable

import numpy as np

from pixro.methods import Robust
from pixro.methods.robust import stages
from pixro.problem import Pair
from pixro.reference.factors import Frames, Measurement
from pixro.schedule.program import Stage, by_first_sweep
from pixro.settings import Settings
from pixro.support.arrays import Floats, Mask
from pixro.support.blame import blamed


def smooth(frame: Floats, level: int, smoothed: int = 0) -> Floats:
    """To `level`, from a frame that is at level `smoothed`."""
    for spacing in stages.TAP_SPACINGS[smoothed:level]:
        for _ in range(2):
            before, after = frame.copy(), frame.copy()
            before[spacing:], after[:-spacing] = frame[:-spacing], frame[spacing:]
            frame = ((before + 2 * frame + after) / 4).T
    return np.ascontiguousarray(frame)


class Photometry:
    """Every valid pixel among the `factors` counts alike. The frames are already at smoothing level `smoothed`."""

    def __init__(
        self, pair: Pair, settings: Settings, factors: Mask, frames_type: Callable[..., Frames], smoothed: int
    ) -> None:
        self.smoothed = smoothed
        self.pair, self.factors, self.settings, self.frames_type = pair, factors, settings, frames_type
        self._look(smoothing=0, margin=0)

    def begins_stage(self, iteration: int) -> Stage | None:
        """Prepare for an iteration, and give the stage that starts with it."""
        return None

    def measure(self, means: Floats) -> Measurement:
        sample = self.frames.sample(means)
        weight = (sample.valid & self.measuring) / self.settings.sigma_data**2
        return Measurement(sample.intensity - self.frames.frame_a.ravel(), sample.jacobian, weight)

    def _look(self, smoothing: int, margin: int) -> None:
        camera = self.pair.camera
        frames = (smooth(frame / 255, smoothing, self.smoothed) for frame in (self.pair.frame_a, self.pair.frame_b))
        radius = self.settings.window_radius(camera.width, camera.height)
        self.frames = self.frames_type(*frames, camera, radius, self.settings.gradient)
        inner = np.zeros((camera.height, camera.width), bool)
        inner[margin : camera.height - margin, margin : camera.width - margin] = True
        self.measuring = inner.ravel() & self.factors


class RobustPhotometry(Photometry):
    """Smoothing, weights and gain, as `pixro.methods.robust` defines them."""

    def __init__(
        self, pair: Pair, settings: Settings, factors: Mask, frames_type: Callable[..., Frames], smoothed: int
    ) -> None:
        super().__init__(pair, settings, factors, frames_type, smoothed)
        assert isinstance(self.settings.method, Robust)
        self.method = self.settings.method
        self.stage_at = by_first_sweep(self.settings.stages(pair.camera.width, pair.camera.height))
        self.gain, self.scale = stages.START_GAIN, stages.START_SCALE

    def begins_stage(self, iteration: int) -> Stage | None:
        stage = self.stage_at.get(iteration)
        if stage:
            self._look(stage.smoothing, stage.margin)
            if self.method.tiling and stage.loose and not stage.resumes:
                self.scale = self.method.tiling.start_scale
        return stage

    def measure(self, means: Floats) -> Measurement:
        sample, own = self.frames.sample(means), self.frames.frame_a.ravel()
        counts = sample.valid & self.measuring & (np.maximum(own, sample.intensity) < stages.CLIPPED)
        residual = self.gain * sample.intensity - own
        with blamed("float_weight"):
            weight = counts * self.method.float_weight(residual / self.scale)
        jacobian = sample.jacobian if self.settings.gradient == "own" else self.gain * sample.jacobian
        if weight.any():
            self.scale = self.method.scale_factor * (weight @ np.abs(residual)) / weight.sum() + self.method.scale_floor
        if (brightness := weight @ own) > 0:
            self.gain = float(np.clip(self.gain * (1 - weight @ residual / brightness), *self.method.gain_range))
        self._last = Measurement(residual, jacobian, weight)
        return Measurement(residual, jacobian, weight / self.settings.sigma_data**2)

    def fit(self) -> tuple[float, float]:
        """The last sweep's mean robust weight, and its misfit as `pixro.keyframes.rules` defines it."""
        last = self._last
        texture = np.abs(last.jacobian[last.weight > 1 / 2, :2]).sum() / self.pair.camera.fx
        return float(last.weight.mean()), float(last.weight @ np.abs(last.residual) / texture) if texture else np.inf
