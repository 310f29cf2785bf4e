import json
from dataclasses import dataclass

import pytest
from PIL import Image

from pixro.scenes.rendering import render_pairs
from pixro_cli.main import main


def _refuse_constant(name):
    raise AssertionError(f"{name} is not strict JSON")


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line, parse_constant=_refuse_constant) for line in self.out.splitlines()]

    def refused(self, *causes):
        """Bad input: exit 2, no result, and one line that names each cause."""
        assert (self.code, self.out, self.err.count("\n")) == (2, "", 1), self.err
        return all(cause in self.err for cause in causes)


@pytest.fixture
def pixro(capsys, monkeypatch, tmp_path):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*argv):
        code = main([str(word) for word in argv])
        return Ran(code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def rendered_pairs():
    return render_pairs(3, size=32, degrees=3.0)


@pytest.fixture
def pair_files(rendered_pairs, tmp_path):
    """a0.png, b0.png and so on, and pairs.csv, in the command's folder."""
    lines = ["frame_a,frame_b,rx,ry,rz"]
    for index, pair in enumerate(rendered_pairs):
        Image.fromarray(pair.frame_a).save(tmp_path / f"a{index}.png")
        Image.fromarray(pair.frame_b).save(tmp_path / f"b{index}.png")
        lines.append(",".join([f"a{index}.png", f"b{index}.png", *map(str, pair.truth)]))
    (tmp_path / "pairs.csv").write_text("\n".join(lines) + "\n")
    return rendered_pairs
