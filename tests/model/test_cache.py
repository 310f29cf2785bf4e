"""Cached builds, and the compilers that make them."""

import subprocess
import sys
import warnings

import pytest

import pixro
from pixro.errors import InputError, Notice
from pixro.scenes.rendering import render_pairs
from pixro.support.cache import cached
from pixro.support.native import find_compiler, load_library

needs_compiler = pytest.mark.skipif(not find_compiler(), reason="no C compiler")
DAMAGES = {
    "cut": lambda path: path.write_bytes(path.read_bytes()[: path.stat().st_size // 4]),
    "emptied": lambda path: path.write_bytes(b""),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "deleted": lambda path: path.unlink(),
}


@pytest.mark.parametrize("victim", ["entry", "entry.sha256"])
@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_entry_is_made_again_and_a_whole_one_is_not(tmp_path, damage, victim):
    made = []

    def fetch(key=None):
        return cached(tmp_path / "entry", lambda path: made.append(path.write_text("contents")), key).read_text()

    assert (fetch(), fetch(), len(made)) == ("contents", "contents", 1)
    DAMAGES[damage](tmp_path / victim)
    assert (fetch(), fetch(), len(made)) == ("contents", "contents", 2)
    assert (fetch("other"), len(made)) == ("contents", 3)


@needs_compiler
def test_a_cut_library_is_compiled_again(tmp_path, monkeypatch):
    """In processes of their own, as loading it would be a bus error."""
    monkeypatch.setenv("PIXRO_CACHE", str(tmp_path))
    program = "from pixro.support.native import *; print(load_library('int answer(void) { return 42; }').answer())"
    assert subprocess.check_output([sys.executable, "-c", program]) == b"42\n"
    (library,) = tmp_path.glob("native/*.so")
    DAMAGES["cut"](library)
    assert subprocess.check_output([sys.executable, "-c", program]) == b"42\n"


@needs_compiler
def test_cc_may_carry_flags_and_each_set_has_its_own_library(tmp_path, monkeypatch):
    spaced = tmp_path / "my cc"
    spaced.symlink_to(find_compiler()[0])
    monkeypatch.setenv("PIXRO_CACHE", str(tmp_path))
    source = "#ifndef N\n#define N 0\n#endif\nint answer(void) { return N; }"
    for command, answer in ((str(spaced), 0), (f"'{spaced}' -DN=1", 1), (f"'{spaced}' -g '-DN=(1 + 1)'", 2)):
        monkeypatch.setenv("CC", command)
        assert load_library.__wrapped__(source).answer() == answer
    monkeypatch.setenv("CC", "cc '-g")
    with pytest.raises(InputError, match="CC=cc '-g is not a command"):
        find_compiler()


@pytest.mark.parametrize("backend", ["fixed", "float"])
def test_the_fall_back_to_numpy_gives_one_notice(backend, monkeypatch):
    (pair,) = render_pairs(1, size=11, height=7)  # no other test has left a compiled machine of this size
    monkeypatch.setenv("CC", f"no-cc-for-{backend} -O2")
    with warnings.catch_warnings(record=True, action="always", category=Notice) as notices:
        for _ in range(2):
            pixro.estimate(pair.frame_a, pair.frame_b, fov=60, backend=backend, preset="fast")
    (notice,) = (str(each.message) for each in notices if "NumPy" in str(each.message))
    assert f"no-cc-for-{backend} -O2 is not on PATH" in notice
