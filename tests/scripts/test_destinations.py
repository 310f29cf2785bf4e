"""No command's output replaces one of its inputs."""

from pathlib import Path

import pytest

from pixro.support.files import inputs_protected, write_text
from pixro.support.text import read_text


@pytest.mark.parametrize(
    ("taken", "copy_of", "argv"),
    [
        ("own.png", "a0.png", "estimate own.png b0.png --plot ./own.png"),
        ("own.png", "a0.png", "estimate --pairs own.csv --plot own.png"),
        ("own.py", "method.py", "estimate a0.png b0.png --preset own.py --dump own.py"),
        ("own.py", "method.py", "track list.txt --preset own.py --out own.py"),
        ("out/compare.json", "camera.json", "compare --pairs pairs.csv --calib out/compare.json --out out"),
    ],
)
def test_an_output_that_is_an_input_is_refused(pixro, pair_files, taken, copy_of, argv):
    Path("own.csv").write_text("frame_a,frame_b\nown.png,b0.png\n")
    Path("list.txt").write_text("a0.png\nb0.png\n")
    Path("camera.json").write_text('{"K": [28, 28, 15.5, 15.5]}')
    Path("method.py").write_text("from pixro.methods import Robust\n\nclass Own(Robust):\n    pass\n")
    Path("out").mkdir()
    Path(taken).write_bytes(content := Path(copy_of).read_bytes())
    assert pixro(*argv.split()).refused("would overwrite") and Path(taken).read_bytes() == content


def test_any_file_that_was_read_is_protected_but_not_the_runs_own(tmp_path):
    given, own, link = (tmp_path / name for name in ("given.txt", "own.txt", "link.txt"))
    given.write_text("input")
    link.symlink_to(given)
    with inputs_protected():
        write_text(given, read_text(link))
        with pytest.raises(ValueError, match="would overwrite"):
            write_text(given, "output")
        write_text(own, "first")
        write_text(own, read_text(own) + " and second")
    assert given.read_text() == "input" and len(list(tmp_path.iterdir())) == 3
    write_text(given, read_text(given) + ", outside a command")
