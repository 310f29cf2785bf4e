"""What `emit` does to a folder that is not empty."""

import json
import shlex
from pathlib import Path

import pytest

from pixro.methods.formats import shipped_formats
from pixro.settings import Settings
from pixro_rtl.array import array_design
from pixro_rtl.emission.edited_build import read_build

ARRAY = ("emit", "--out", "out", "--size", 2)


def contents(folder="out"):
    return {str(path.relative_to(folder)): path.read_text() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture
def fresh(pixro):
    assert pixro("emit", "--out", "fresh", "--size", 2).code == 0
    return contents("fresh")


def test_a_smaller_array_clears_a_larger_one_and_leaves_the_users_files(pixro, fresh):
    pixro("emit", "--out", "out", "--size", 4)
    own = {"notes.txt": "mine", "tb/my_tb.v": "module mine; endmodule", "pixro_tile64.v": "also mine"}
    for name, text in own.items():
        Path("out", name).write_text(text)
    assert pixro(*ARRAY).err.count("\n") == 1
    assert contents() == fresh | own


@pytest.mark.parametrize("name", ["pixro_pixel.v", "pixro_tile4.v", "tb/pixro_array_tb.v", "pixro_array_manifest.json"])
def test_an_edited_file_is_kept(pixro, fresh, name):
    kept = {}
    for suffix in (".orig", ".orig2"):
        pixro("emit", "--out", "out", "--size", 4)
        kept[name + suffix] = Path("out", name).read_text().replace("pixro", f"mine{suffix[-1]}", 1)
        Path("out", name).write_text(kept[name + suffix])
        assert name + suffix in pixro(*ARRAY).err
    assert contents() == fresh | kept


def test_a_folder_from_before_manifests_is_replaced_and_kept(pixro, fresh):
    Path("out").mkdir()
    earlier = {f"pixro_{module}.v": f"// {module}" for module in ("array", "pixel", "node", "tile2", "tile4")}
    for name, text in earlier.items():
        Path("out", name).write_text(text)
    assert "no manifest" in pixro(*ARRAY).err
    assert contents() == fresh | {f"{name}.orig": text for name, text in earlier.items()}


def test_vectors_from_before_manifests_are_known_by_their_own_list(pixro):
    pixro("emit", "--vectors", "--out", "out", "--size", 2, "--preset", "robust")
    for paper in Path("out").glob("pixro_vectors_*"):
        paper.unlink()
    Path("out/my_in.hex").write_text("00")
    assert pixro("emit", "--vectors", "--out", "out", "--size", 2).code == 0
    listed = json.loads(Path("out/pixro_vectors_manifest.json").read_text())["files"]
    assert {path.name for path in Path("out").glob("*.hex")} - set(listed) == {"my_in.hex"}


@pytest.mark.parametrize("name", ["pixro_node.v", "tb", "pixro_array_manifest.json", "pixro_array.core/inside"])
def test_a_foreign_file_in_the_way_is_refused(pixro, name):
    Path("out", name).parent.mkdir(parents=True)
    Path("out", name).write_text("mine")
    assert pixro(*ARRAY).refused(name.split("/")[0], "--out")
    assert contents() == {name: "mine"}


def test_a_manifest_reaches_nothing_outside_its_folder(pixro):
    pixro(*ARRAY)
    manifest = json.loads(Path("out/pixro_array_manifest.json").read_text())
    Path("beside.v").write_text(Path("out/pixro_node.v").read_text())
    manifest["files"] |= dict.fromkeys(
        ["../beside.v", str(Path("beside.v").absolute())], manifest["files"]["pixro_node.v"]
    )
    Path("out/pixro_array_manifest.json").write_text(json.dumps(manifest))
    assert pixro(*ARRAY).code == 0 and Path("beside.v").exists()


def test_builds_of_other_names_and_targets_stay(pixro, fresh):
    pixro(*ARRAY, "--name", "left", "--topology", "flat")
    pixro("emit", "--vectors", "--out", "out", "--size", 2)
    others = contents()
    pixro(*ARRAY)
    assert contents() == others | fresh and not others.keys() & fresh.keys()
    left = {name: text for name, text in others.items() if Path(name).name.startswith("left_")}
    assert len(left) == len(fresh) - 1  # a flat array has no node
    assert [name for name, text in left.items() if "pixro_" in text.lower()] == []


def test_the_manifests_command_remakes_the_build_elsewhere(pixro, monkeypatch):
    Path("my words.toml").write_text('[signals]\nflow = "fxp-s22/12"\n')
    pixro(*ARRAY, "--formats", "my words.toml", "--intrinsics", "2,2.1,0.4,0.5", "--seed", 3, "--name", "cam")
    first = contents()
    manifest = json.loads(first["cam_array_manifest.json"])
    assert manifest["formats"]["signals"]["flow"]["format"] == "fxp-s22/12" and manifest["options"]["fy"] == 2.1
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    Path(manifest["formats"]["file"]).write_text(first[manifest["formats"]["file"]])
    assert pixro(*shlex.split(manifest["command"])[1:]).code == 0
    assert contents(".") == first


def test_a_users_method_travels_with_its_build(pixro, monkeypatch, huber):
    Path("my {{ maths }}.py").write_text(huber.read_text())
    assert pixro("emit", "--out", "out", "--size", 4, "--preset", "my {{ maths }}.py").code == 0
    first, maths = contents(), Settings.preset("my {{ maths }}.py").method.label
    assert first["pixro_array_method/my {{ maths }}.py"] == huber.read_text()
    assert "--preset 'pixro_array_method/my {{ maths }}.py'" in first["pixro_array_datasheet.md"]
    assert [name for name, text in first.items() if str(Path.cwd()) in text] == []

    Path("my {{ maths }}.py").unlink()
    moved = Path("out").rename("elsewhere").absolute()
    assert read_build(moved).settings.method.label == maths
    Path("elsewhere/pixro_pixel.v").unlink()
    monkeypatch.chdir(moved)
    assert pixro(*shlex.split(json.loads(first["pixro_array_manifest.json"])["command"])[1:]).code == 0
    assert contents(".") == first

    Path("pixro_array_method/my {{ maths }}.py").write_text(huber.read_text() + "# edited\n")
    assert pixro("compare", "--design", ".").refused("maths", "has changed")


def test_the_arrays_memory_is_that_of_its_register_files_and_counters(pixro):
    (record,) = pixro("emit", "--size", 4, "--json").records
    design = array_design(4, Settings(), shipped_formats("fast"))
    pixel, node = (shape.registers * shape.word_bits for shape in design.shapes.values())
    counters = 32 * 2 ** (len(design.counted_signals) - 1).bit_length()
    assert record["memory_bits"] == 16 * pixel + 5 * node + 2 * counters
