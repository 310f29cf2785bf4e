"""A parallel camera's pins, one word for each cycle of its pixel clock."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pixro.optics.binning import Video

HREF_BIT, VSYNC_BIT = 12, 13  # above the data
Waveform = NDArray[np.uint16]


@dataclass(frozen=True)
class CameraModel:
    """The blanking is in pixels and lines. By default it is an OV7670's at 640x480."""

    video: Video
    line_blanking: int = 144
    sync_lines: int = 3
    lines_before: int = 17
    lines_after: int = 10

    def samples(self, luma: ArrayLike, seed: int = 0) -> Waveform:
        """A frame's words on the bus, with random chroma where the encoding has any."""
        video, step = self.video, self.video.samples_per_pixel
        words = np.random.default_rng(seed).integers(0, 1 << video.bits, (video.height, video.width * step), np.uint16)
        words[:, video.luma_sample :: step] = luma
        return words

    def film(self, frames: Iterable[Iterable[Sequence[int]]]) -> Waveform:
        """Frames of any number of lines of any length, each after a sync, and one more sync to end the last."""
        video, noise = self.video, np.random.default_rng(0)
        gap = self.line_blanking * video.samples_per_pixel
        line = video.width * video.samples_per_pixel + gap

        def blank(cycles: int, flags: int = 0) -> Waveform:
            return noise.integers(0, 1 << video.bits, cycles, np.uint16) | flags

        sync = blank(self.sync_lines * line, 1 << VSYNC_BIT)
        parts = [sync]
        for lines in frames:
            parts.append(blank(self.lines_before * line))
            for samples in lines:
                parts += [blank(gap), np.asarray(samples, np.uint16) | np.uint16(1 << HREF_BIT)]
            parts += [blank(self.lines_after * line), sync]
        inverted = (video.href == "low") << HREF_BIT | (video.vsync == "low") << VSYNC_BIT
        return np.concatenate(parts) ^ np.uint16(inverted)
