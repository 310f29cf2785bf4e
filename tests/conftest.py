from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the third-party test data (../shared/data) is absent")
    return folder


@pytest.fixture
def tally(record_property):
    """Add to a figure that the run prints at its end: a count, or a count `of` a total."""

    def add(figure, count, of=0):
        assert count > 0, f"no {figure}"
        record_property(figure, (int(count), int(of)))

    return add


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
