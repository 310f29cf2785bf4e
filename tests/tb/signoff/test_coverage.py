import re

import pytest

from pixro_tb.signoff.coverage import points, totals
from pixro_tb.signoff.subjects import PIPELINES, TARGETS

LEAST = {"line": 0.95, "branch": 0.9, "toggle": 0.7}


@pytest.mark.deep
@pytest.mark.parametrize("name", ["array", "folded array", "fast pipelines", "robust pipelines", "core", "engine"])
def test_the_testbenches_reach_the_design(name, tmp_path, tally):
    target = TARGETS[name]()
    for number, bench in enumerate(target.benches):
        bench(target.sources, tmp_path / f"{number}.dat")
    # No frame saturates the core's wide words, so its pipelines are counted in "robust pipelines".
    elsewhere = PIPELINES if name == "core" else "$^"
    counted = points(tmp_path.glob("*.dat")).items()
    reached = totals({point: hit for point, hit in counted if not re.search(elsewhere, point.module)})
    for kind, least in LEAST.items():
        hit, everything = reached[kind]
        tally(f"coverage, {name}, {kind}", hit, of=everything)
        assert hit >= least * everything, reached


def test_runs_and_instances_count_together(tmp_path):
    def point(kind, line, instance, count):
        fields = {"f": "top.v", "l": line, "n": 2, "page": f"v_{kind}/top", "o": "if", "h": instance}
        return "C '" + "".join(f"\x01{key}\x02{value}" for key, value in fields.items()) + f"' {count}\n"

    (tmp_path / "a.dat").write_text(point("branch", 1, "x", 0) + point("branch", 2, "x", 0) + point("line", 1, "x", 4))
    (tmp_path / "b.dat").write_text(point("branch", 1, "y", 7) + point("branch", 1, "z", 0))
    assert totals(points(tmp_path.glob("*.dat"))) == {"branch": (1, 2), "line": (1, 1)}
