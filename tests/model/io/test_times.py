import re
import warnings

import pytest
from PIL import Image

from pixro.errors import InputError, Notice
from pixro.io.frames.sources import open_source

T = 1_700_000_000


@pytest.fixture
def opened(tmp_path):
    """The times and names of a folder, or of a list of its one image; and what was said about them."""

    def read(stems=("a",), listed=None, **options):
        for stem in stems:
            Image.new("L", (2, 2)).save(tmp_path / f"{stem}.png")
        (tmp_path / "list.txt").write_text(listed or "")
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", Notice)
            frames = list(open_source(tmp_path / "list.txt" if listed else tmp_path, **options))
        return [f.timestamp for f in frames], [f.name[:-4] for f in frames], " ".join(str(w.message) for w in said)

    return read


@pytest.mark.parametrize(
    ("stems", "times", "said"),
    [
        ([f"cam0_{T}.85", f"cam0_{T}.9", f"cam0_{T}.95"], [T + 0.85, T + 0.9, T + 0.95], ""),
        ([f"{T}.95", f"{T + 1}", f"{T + 1}.05"], [T + 0.95, T + 1, T + 1.05], ""),
        ([f"{T}000", f"{T}050"], [T, T + 0.05], "milliseconds"),
        ([f"{T}000000", f"{T}062500"], [T, T + 0.0625], "microseconds"),
        ([f"left_{T}000000000", f"left_{T}050000000"], [T, T + 0.05], "nanoseconds"),
        ([f"{T}000000", f"{T + 50}000000"], [T / 1e3, T / 1e3 + 0.05], "nanoseconds"),  # since a boot 20 days ago
        (["7_912000000", "8_945000000"], [0.912, 0.945], "nanoseconds"),
        ([f"{1:019}", f"{2:019}"], [1, 2], ""),
        (["frame10", "frame20", "frame30"], [0, 1, 2], ""),
        (["20260105100059", "20260105100100"], [0, 1], ""),
        ([f"{T}.33000000", f"{T}.66000000", f"{T}.100000000"], [T + 0.033, T + 0.066, T + 0.1], "ambiguous.*pad"),
        ([f"{T}.33000001", f"{T}.66000002", f"{T}.100000003"], [T + 0.033, T + 0.066, T + 0.1], "ambiguous"),
        (["take1.8", "take1.9", "take1.10"], [0, 1, 2], "ambiguous"),
    ],
)
def test_names(opened, stems, times, said):
    found, order, remarks = opened(stems)
    assert order == stems and found == pytest.approx(times, abs=1e-6, rel=0)
    assert re.search(said, remarks) and bool(said) == bool(remarks)


@pytest.mark.parametrize(
    ("header", "step", "options", "seconds", "said"),
    [
        ("", 1, {}, 1, ""),
        ("", 33, {}, 0.033, "milliseconds"),
        ("", 33000, {}, 0.033, "microseconds"),
        ("", 33000000, {}, 0.033, "nanoseconds"),
        ("# time [µs], file", 500, {}, 0.0005, ""),
        ("timestamp_ms file", 2, {}, 0.002, ""),
        ("#timestamp [ns],filename", 33, {"time_unit": "s"}, 33, ""),
        ("#timestamp [ns],filename", 0.05, {}, 0.05, "which its times cannot be"),
        ("", 33, {"fps": 50}, 0.02, ""),
    ],
)
def test_lists(opened, header, step, options, seconds, said):
    times, _, remarks = opened(listed=f"{header}\n0 a.png\n{step} a.png\n{2 * step} a.png", **options)
    assert times == pytest.approx([0, seconds, 2 * seconds]) and said in remarks and bool(said) == bool(remarks)


def test_a_stated_unit_makes_a_counter_a_time(opened):
    assert opened(["frame10", "frame30"], time_unit="ms")[0] == [0.01, 0.03]


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"time_unit": "ms"}, "no increasing times"), ({"fps": 0}, "--fps"), ({"fps": 1, "time_unit": "s"}, "only one")],
)
def test_refusals(opened, options, cause):
    with pytest.raises(InputError, match=cause):
        opened(["a", "b"], **options)
