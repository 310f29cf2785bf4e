"""The wheel and the README's installs, each in a new environment outside the checkout."""

import json
import os
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path
from urllib.parse import quote

import pytest
from PIL import Image

from pixro.scenes.rendering import render_pairs

ROOT = Path(__file__).parents[1]
LIBRARY = """
import numpy as np, pixro
from PIL import Image
a, b = (np.asarray(Image.open(name)) for name in ("a.png", "b.png"))
core, fixed = (pixro.estimate(a, b, fov=60, preset="fast", backend=name).raw for name in ("core", "fixed"))
print(np.array_equal(core, fixed), len(list(pixro.track([a, b, a], fov=60))))
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    return next(folder.glob("*.whl"))


def test_the_wheel_has_every_source_file(wheel):
    packaged = set(zipfile.ZipFile(wheel).namelist())
    for folder in ("model", "rtl", "tb", "scripts"):
        files = [path for path in (ROOT / folder).rglob("*.*") if "__pycache__" not in path.parts]
        assert {path.relative_to(ROOT / folder).as_posix() for path in files} <= packaged


class Environment:
    def __init__(self, folder):
        self.folder = folder
        subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
        (pair,) = render_pairs(1, size=64)
        Image.fromarray(pair.frame_a).save(folder / "a.png")
        Image.fromarray(pair.frame_b).save(folder / "b.png")
        self.truth = pair.truth

    def run(self, tool, *arguments):
        variables = os.environ | {"XDG_CACHE_HOME": str(self.folder / "cache")}
        for inherited in ("PIXRO_CACHE", "PYTHONPATH"):
            variables.pop(inherited, None)
        command = [self.folder / "venv" / "bin" / tool, *map(str, arguments)]
        return subprocess.run(command, cwd=self.folder, env=variables, capture_output=True, text=True)

    def install(self, requirement):
        run = self.run("pip", "install", "--no-compile", "-c", ROOT / "constraints.txt", requirement)
        assert run.returncode == 0, run.stderr

    def assert_estimates(self):
        run = self.run("pixro", "estimate", "a.png", "b.png", "--fov", 60, "--json")
        assert json.loads(run.stdout)["rotvec"] == pytest.approx(self.truth, abs=1e-3)

    def assert_simulates(self):
        run = self.run("pixro", "sim", "--backend", "array", "--size", 4)
        assert run.returncode == 0, run.stderr


@pytest.mark.deep
def test_the_wheel_works_alone_and_names_the_missing_extra(wheel, tmp_path):
    environment = Environment(tmp_path)
    environment.install(wheel)
    environment.assert_estimates()
    for command, extra in (("sim", "sim"), ("synth", "synth")):
        run = environment.run("pixro", command, "--backend", "array", "--size", 2)
        assert run.returncode == 2 and f"'{extra}' extra" in run.stderr.splitlines()[-1]
    environment.install(f"{wheel}[sim]")
    environment.assert_simulates()
    run = environment.run("python", "-c", LIBRARY)
    assert run.stdout.split() == ["True", "2"], run.stderr


@pytest.mark.deep
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
@pytest.mark.parametrize("line", re.findall(r"^pip install (.*?) *#", (ROOT / "README.md").read_text(), re.M))
def test_each_install_of_the_readme_works(line, tmp_path):
    environment = Environment(tmp_path)
    (requirement,) = shlex.split(line)
    environment.install(requirement.replace("$PWD", quote(str(ROOT))).replace(".[", f"{ROOT}["))
    environment.assert_estimates()
    environment.assert_simulates()
