import pytest

from pixro.explore.conditions import Condition, Scenes
from pixro.explore.placement import place
from pixro.explore.ranges import by_signal
from pixro.explore.stress import Stress
from pixro.explore.study import Study, Tolerance
from pixro.settings import Settings
from pixro.support.jobs import Jobs


@pytest.fixture(scope="package")
def jobs():
    return Jobs(workers=1, progress=False)


@pytest.fixture(scope="package")
def study():
    condition = Condition(size=32, degrees=2.0, scenes=2)
    return Study(Settings.preset("fast"), Scenes.of(None), (condition,), tolerance=Tolerance(0.005, 0.025))


@pytest.fixture(scope="package")
def stress(study, jobs):
    return Stress.of(study, jobs)


@pytest.fixture(scope="package")
def placement(study, stress, jobs):
    return place(study, by_signal(stress.ranges(study.wide, jobs)))
