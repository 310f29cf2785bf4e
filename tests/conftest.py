import os
from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from scipy.spatial.transform import Rotation

from pixro.io.frames.preparation import Lens, load_pair
from pixro.io.pair_tables import read_pairs
from pixro.optics.pinhole import Camera
from pixro.scenes.rendering import render_pairs

# `tally` is meant to add up over a test's examples.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


DATA = Path(os.environ.get("PIXRO_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
# How each set of DATA's pairs differs from a plain turn of 1°.
PAIR_SETS = {
    "1deg": {},
    "5deg": {"degrees": 5},
    "noisy": {"noise": 0.1},
    "exposure": {"exposure": 1.15},
    "mover": {"mover": True},
}
# The method's two stated limits: a pattern that repeats, and an object that holds most of the texture.
BEYOND_THE_METHOD = {"5deg": "brick", "mover": "rocket"}


def pytest_report_header():
    if DATA.is_dir():
        return f"third-party data: {DATA}"
    return "no third-party data: scenes come from the embedded photographs, so figures differ from the manual's"


@pytest.fixture(scope="session")
def shared_data():
    if not DATA.is_dir():
        pytest.skip("it needs third-party data; docs/measured/data.md says where that comes from")
    return DATA


@pytest.fixture(scope="session")
def panoramas():
    """For the renderer, to which None means the embedded photographs."""
    return DATA / "panoramas" if DATA.is_dir() else None


@pytest.fixture(scope="session")
def pair_set():
    """The pairs of one of PAIR_SETS: the stored ones, or else the like from the embedded photographs."""

    @cache
    def pairs(name):
        if DATA.is_dir():
            rows = read_pairs(DATA / "pairs" / name / "pairs.csv")
            return [load_pair(row.path_a, row.path_b, Lens(fov=60), row.truth) for row in rows]
        rendered = render_pairs(50, **PAIR_SETS[name])
        return [pair for pair in rendered if pair.name.rpartition("-")[0] != BEYOND_THE_METHOD.get(name)]

    return pairs


class Waves:
    """A scene at infinity that has a value for every ray, so that any lens can film it exactly."""

    STEP = np.radians([0.6, 0.8, 0.3])

    def __init__(self):
        rng = np.random.default_rng(0)
        self.frequencies, self.phases = rng.normal(0, 14, (3, 24)), rng.uniform(0, 2 * np.pi, 24)

    def seen(self, rays, rotation):
        """Intensities from 0 to 1 for a camera with `x_camera = rotation x_world`."""
        directions = rays / np.linalg.norm(rays, axis=-1, keepdims=True) @ rotation.as_matrix()
        return np.clip(0.5 + 0.04 * np.sin(directions @ self.frequencies + self.phases).sum(axis=-1), 0, 1)

    def film(self, count=2, camera=None, rays=None, step=STEP):
        """Frames that turn by `step`, through a pinhole camera (by default 64x48 at 60°) or along `rays`."""
        rays = self.rays(camera or Camera.from_fov(64, 48)) if rays is None else rays
        return [self.seen(rays, Rotation.from_rotvec(index * step)) for index in range(count)]

    def film8(self, *arguments, **options):
        return [np.rint(255 * frame).astype(np.uint8) for frame in self.film(*arguments, **options)]

    @staticmethod
    def rays(camera):
        v, u = np.mgrid[: camera.height, : camera.width]
        return np.dstack([(u - camera.cx) / camera.fx, (v - camera.cy) / camera.fy, np.ones(u.shape)])

    def miss(self, rotvec):
        """The distance to `STEP`, as a share of it."""
        return np.linalg.norm(np.subtract(rotvec, self.STEP)) / np.linalg.norm(self.STEP)


@pytest.fixture(scope="session")
def waves():
    return Waves()


@pytest.fixture
def tally(record_property):
    """Add to a figure that the run prints at its end: a count, or a count `of` a total."""

    def add(figure, count, of=0):
        assert count > 0, f"no {figure}"
        record_property(figure, (int(count), int(of)))

    return add


def pytest_collection_modifyitems(items):
    """A long test that starts last would leave the other cores idle."""
    items.sort(key=lambda item: not item.get_closest_marker("longest"))


def pytest_terminal_summary(terminalreporter):
    figures = defaultdict(list)
    for report in terminalreporter.stats.get("passed", ()):
        for figure, counts in report.user_properties:
            figures[figure].append(counts)
    if figures:
        terminalreporter.section("figures")
    for figure, counts in sorted(figures.items()):
        count, total = map(sum, zip(*counts, strict=True))
        share = f" of {total:,} ({1000 * count // total / 10}%)" if total else ""  # rounded down, so 100% means all
        terminalreporter.line(f"{figure}: {count:,}{share}")


@pytest.fixture(scope="session")
def huber(tmp_path_factory):
    """The file of the guide's own method."""
    guide = (Path(__file__).parents[1] / "docs" / "guide" / "methods.md").read_text()
    file = tmp_path_factory.mktemp("method") / "huber.py"
    file.write_text(guide.partition("```python\n# huber.py\n")[2].partition("```")[0])
    return file
