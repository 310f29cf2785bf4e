"""However a write ends, the folder holds one build."""

import multiprocessing
import os
import resource
import shutil
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

from pixro.errors import InputError
from pixro_rtl.emission.folder import manifest_text, write_folder

pytestmark = pytest.mark.filterwarnings("ignore::pixro.errors.Notice")


def build(tag, size=1):
    files = dict.fromkeys(("top.v", "tb/tb.v", f"{tag}/only.v"), tag * size) | {"same.h": "shared"}
    return files | {"manifest.json": manifest_text({}, files)}


OLD, NEW = build("a"), build("b", 5000)


def contents(folder):
    return {str(path.relative_to(folder)): path.read_text() for path in folder.rglob("*") if path.is_file()}


def write(folder, files):
    write_folder(folder, files, "manifest.json")


def stop_after(monkeypatch, moves, stop):
    real, done = shutil.move, count(1)

    def move(*paths):
        real(*paths)
        if next(done) == moves:
            stop()

    monkeypatch.setattr(shutil, "move", move)


def test_with_no_room_the_earlier_build_stays(tmp_path):
    write(tmp_path, OLD)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        with pytest.raises(InputError, match="cannot write: File too large"):
            write(tmp_path, NEW)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == OLD


@pytest.mark.parametrize("moves", range(1, 9))
def test_an_interrupt_leaves_the_earlier_build_with_its_edits(tmp_path, monkeypatch, moves):
    def interrupt():
        raise KeyboardInterrupt

    write(tmp_path, OLD)
    (tmp_path / "top.v").write_text("edited")
    before = sorted(tmp_path.rglob("*"))
    stop_after(monkeypatch, moves, interrupt)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, NEW)
    assert contents(tmp_path) == OLD | {"top.v": "edited"} and sorted(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("moves", range(1, 9))
def test_a_kill_leaves_no_mix_and_the_next_run_mends_it(tmp_path, monkeypatch, moves):
    def doomed():
        stop_after(monkeypatch, moves, lambda: os._exit(9))
        write(tmp_path, NEW)

    write(tmp_path, OLD)
    (child := multiprocessing.get_context("fork").Process(target=doomed)).start()
    child.join()
    left = {name: text for name, text in contents(tmp_path).items() if not name.startswith(".")}.items()
    assert child.exitcode == 9 and (left <= OLD.items() or left <= NEW.items())
    write(tmp_path, build("c"))
    assert contents(tmp_path) == build("c")


def test_several_at_once_leave_one_of_them(tmp_path):
    builds = [build(tag) for tag in "abcdefgh"]
    with ThreadPoolExecutor(len(builds)) as pool:
        list(pool.map(lambda files: write(tmp_path, files), builds * 3))
    assert contents(tmp_path) in builds
