"""`track --backend core` against `--backend fixed`. The back end also holds every packet against the model."""

import numpy as np
import pytest
from amaranth.hdl import Fragment
from PIL import Image

from pixro.backends import Solver
from pixro.capabilities import Options
from pixro.errors import MismatchError
from pixro.io.frames.preparation import Lens
from pixro.io.frames.sources import open_source
from pixro.methods.formats import shipped_formats
from pixro.methods.lookup import method_from
from pixro.scenes.rendering import render_sequence
from pixro.settings import Settings
from pixro.tracking import Tracker
from pixro_rtl.core.parameters import CoreParameters
from pixro_rtl.core.top import CoreTop
from pixro_tb.core import backend
from pixro_tb.core.verilated import NativeCore

ROBUST = Settings.preset("robust")
SMALL = {"size": 21, "height": 13}  # with an interval of 3, the build that the bus testbenches use


def tracks(frames, gaps, camera, estimates=False, **options):
    for name, own in (("core", options), ("fixed", {})):
        tracker = Solver(name, ROBUST, Options(**own)).tracker(frames[0], camera, estimates)
        yield [tracker.track(frame, gap) for frame, gap in zip(frames[1:], gaps, strict=True)]


@pytest.mark.deep
@pytest.mark.parametrize("estimates", [False, True])
def test_the_core_gives_the_models_track_through_keyframes_and_recoveries(estimates, tally):
    exposure = np.repeat([1, 50, 1, 3, 1, 0.55], [8, 1, 8, 3, 8, 12])
    film = render_sequence(40, **SMALL, degrees=1, noise=0.004, exposure=exposure)
    frames = [*film.frames[:12], *film.frames[14:], *render_sequence(20, **SMALL, seed=2).frames]
    gaps = [3 if index == 12 else 1 for index in range(1, len(frames))]
    core, fixed = tracks(frames, gaps, film.camera, estimates, interval=3)
    for ours, theirs in zip(core, fixed, strict=True):
        assert (ours.attitude == theirs.attitude).all() and (ours.solution.final.raw == theirs.solution.final.raw).all()
        tally("words, core", ours.solution.words_compared)
    for flag in ("full", "on_previous", "lost", "keyframe", "guessed"):
        raised = [getattr(result, flag) for result in core]
        assert raised == [getattr(result, flag) for result in fixed] and 0 < sum(raised) < len(raised), flag


@pytest.mark.deep
def test_a_wrong_attitude_is_a_mismatch(monkeypatch):
    film, send = render_sequence(2, **SMALL), NativeCore.send
    tracker = backend.tracker(film.frames[0], film.camera, ROBUST, interval=3)

    def spoilt(*arguments):
        packet = send(*arguments)
        packet.words["attitude"][2] ^= 1
        return packet

    monkeypatch.setattr(NativeCore, "send", spoilt)
    with pytest.raises(MismatchError, match=r"attitude\[2\]"):
        tracker.track(film.frames[1])


@pytest.mark.deep
def test_a_full_size_frame_takes_little_more_than_one_pass(panoramas, tmp_path):
    if not panoramas:
        for index, frame in enumerate(render_sequence(100, degrees=0.15, noise=0.01).frames):
            Image.fromarray(frame).save(tmp_path / f"{index}.png")
    source = open_source(panoramas.parent / "sequences/lebombo/frames.txt" if panoramas else tmp_path)
    steps = Tracker(Lens(fov=60), Solver("core", ROBUST), estimates=False).follow(source)
    motions = [step.motion for _, step in zip(range(100), steps, strict=False)][1:]
    cycles = [motion.solved.solution.cycles for motion in motions]
    assert any(motion.keyframe for motion in motions) and np.mean(cycles) <= 22_000
    top = CoreTop(CoreParameters(128, 128, method_from("robust"), shipped_formats("robust")), {})
    Fragment.get(top, None)  # or Amaranth warns that it was never used
    assert top.estimated_tracking_cycles() == pytest.approx(np.median(cycles), rel=0.02)
