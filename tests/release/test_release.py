"""What each release wrote still opens and gives the same words, and what it offered is still there."""

import dataclasses
import importlib.util
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import pixro
from pixro.errors import InputError
from pixro.fixed.plain import evaluate
from pixro.fixed.renames import RENAMED, current_name
from pixro.fixed.table import FormatTable
from pixro.io.dump import load_dump
from pixro.io.frames.preparation import Lens, load_pair
from pixro.methods.formats import shipped_formats
from pixro.pe import model
from pixro.pe.program import program_for
from pixro.settings import Settings
from pixro_rtl.array import array_design
from pixro_rtl.emission.edited_build import read_build
from pixro_rtl.vectors import load_manifest

FIRST, SECOND = "4012468", "95acdeb"
SURFACES = {
    release: json.loads((Path(__file__).with_name(release) / "surface.json").read_text()) for release in (FIRST, SECOND)
}
RELEASED = SURFACES[FIRST]
_spec = importlib.util.spec_from_file_location("record", Path(__file__).with_name("record.py"))
record = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(record)


@pytest.fixture
def release():
    return FIRST


@pytest.fixture(autouse=True)
def among_the_fixtures(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name(release), tmp_path / "fixtures"))


def each(kind):
    """A test for every entry of that kind, in every release that recorded it."""
    cases = [(release, key) for release, surface in SURFACES.items() for key in surface.get(kind, ())]
    return pytest.mark.parametrize(("release", "key"), cases)


def within(today, released):
    """What today's mapping has under the released keys, at every depth."""
    if not (isinstance(released, dict) and isinstance(today, dict)):
        return today
    return {key: within(today.get(key), value) for key, value in released.items()}


@each("words")
def test_presets_and_stored_tables_give_the_same_words(release, key):
    assert record.solved_words(key) == SURFACES[release]["words"][key]


@each("tracks")
def test_tracks_give_the_same_attitudes_and_columns(release, key):
    today, released = record.tracked(key), SURFACES[release]["tracks"][key]
    assert np.array(today["rows"]) == pytest.approx(np.array(released["rows"]), abs=2e-9)
    assert today["columns"].startswith(released["columns"])


@pytest.mark.parametrize(("release", "size", "table"), [(FIRST, None, "fast"), (SECOND, 12, "local")])
def test_a_stored_dump_opens_and_its_settings_give_its_words(release, size, table):
    dump = load_dump(Path("dump.npz"))
    pair = load_pair(Path("a.png"), Path("b.png"), Lens(fov=60, size=size))
    assert pair.camera == dump.camera and dump.raw_format == shipped_formats(table)["rotvec"]
    assert np.array_equal(model.solve(pair, dump.settings).final.raw, dump.raw)


def test_a_stored_table_is_saved_under_todays_names():
    table = FormatTable.load(Path("wide.toml"))
    table.save(Path("saved.toml"))
    assert FormatTable.load(Path("saved.toml")) == table and table["lever"] == table["weighted_jacobian"]
    assert not set(re.findall(r"^\w+", Path("saved.toml").read_text(), re.M)) & set(RENAMED)


def test_a_signal_under_both_of_its_names_is_refused():
    Path("both.toml").write_text('[signals]\nlever = "S2.16"\nweighted_jacobian = "S2.15"\n')
    with pytest.raises(InputError, match="weighted_jacobian is given twice"):
        FormatTable.load(Path("both.toml"))


def test_no_former_name_is_in_use_again():
    for preset in ("fast", "robust", "paper"):
        program = program_for(32, 32, Settings.preset(preset))
        assert not {*program.layout, *program.signals, *shipped_formats("wide")} & set(RENAMED)


@pytest.mark.parametrize("release", SURFACES)
def test_stored_vectors_fit_todays_kernels_by_name(release):
    manifest = load_manifest("manifest.json")
    datapaths = program_for(4, 4, Settings.preset("robust")).bind(shipped_formats("robust"))

    def words(side):
        rows = [int(line, 16) for line in Path(side["file"]).read_text().split()]
        for field in side["fields"]:
            sign = field["signed"] << field["width"] - 1
            column = [((row >> field["lsb"]) % 2 ** field["width"] ^ sign) - sign for row in rows]
            yield (field["register"], field["index"], field["signal"]), column

    assert manifest["version"] == 2 and len(manifest["kernels"]) == 2
    for name, entry in manifest["kernels"].items():
        datapath, given = datapaths[name], dict(words(entry["in"]))
        nodes = datapath.kernel.nodes
        inputs = [given[nodes[at].register, nodes[at].index, nodes[at].signal.name] for at in datapath.inputs]
        values, _ = evaluate(datapath, np.array(inputs))
        for (register, index, _), column in words(entry["out"]):
            assert values[datapath.kernel.outputs[register][index]].tolist() == column


@pytest.mark.parametrize(("text", "cause"), [('{"version": 3}', "version 3"), ("[]", "damaged"), ("{", "damaged")])
def test_other_manifests_are_refused(text, cause):
    Path("other.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        load_manifest("other.json")


@each("flags")
def test_every_flag_and_choice_remains(release, key):
    today = record.flags(key)
    for flag, choices in SURFACES[release]["flags"][key].items():
        if (key, flag) != ("explore", "--formats"):  # it was declared only to be refused
            assert set(choices) <= set(today[flag]), flag


@each("names")
def test_every_documented_name_takes_the_same_arguments(release, key):
    today, released = record.parameters(key), SURFACES[release]["names"][key]
    positional = [name for name, by_position, _ in released if by_position]
    assert [name for name, by_position, _ in today if by_position][: len(positional)] == positional
    assert {name for name, *_ in released} <= {name for name, *_ in today}
    assert {name for name, _, needed in today if needed} <= {name for name, _, needed in released if needed}


def test_a_result_keeps_its_fields():
    assert set(SURFACES[SECOND]["fields"]) <= {field.name for field in dataclasses.fields(pixro.Result)}


@each("builds")
def test_a_build_keeps_its_files_macros_ports_registers_and_cycles(release, key):
    today, released = record.built(key, Path("build")), SURFACES[release]["builds"][key]
    assert set(released["files"]) <= set(today["files"])
    for kind in ("macros", "facts"):
        assert within(today[kind], released[kind]) == released[kind]


@pytest.mark.parametrize("release", [SECOND])
def test_a_stored_build_manifest_opens(release):
    for name in json.loads(Path("pixro_core_manifest.json").read_text())["files"]:
        if "/" not in name:
            Path(name).touch()
    build = read_build(Path("pixro_core_manifest.json"))
    assert (build.backend, build.camera.width, build.keyframes) == ("core", 8, True)
    assert build.settings == Settings.preset("robust")


def test_the_cores_ports_and_macros_remain():
    record.run("emit --backend core --size 8 --interval 2 --out core")
    assert record.ports(Path("core/pixro_core.v").read_text(), "pixro_core") == RELEASED["ports"]["pixro_core"]
    today = dict(record.macros(Path("core/pixro_core.h").read_text()))
    released = dict(RELEASED["macros"])
    assert {name: today.get(name) for name in released} == released


def test_the_arrays_ports_addresses_and_cycles_remain():
    record.run("emit --backend array --size 2 --out array")
    assert record.ports(Path("array/pixro_array.v").read_text(), "pixro_array") == RELEASED["ports"]["pixro_array"]
    fast, released = Settings.preset("fast"), RELEASED["array"]
    design = array_design(2, fast, shipped_formats("fast"))
    assert list(map(list, design.settings)) == released["settings"] and design.cycles(fast) == released["cycles"]
    assert list(design.counted_signals) == list(map(current_name, released["counters"]))
    for level, words in enumerate(released["addresses"]):
        assert design.readable(level) == {(current_name(name), index): address for name, index, address in words}


@pytest.mark.deep
def test_chained_pairs_end_where_the_releases_track_did(shared_data):
    """On footage whose statuses vary, as they steer the chain."""
    footage = shared_data / "tum_fr1_rpy" / "rgb.txt"
    record.run(f"track {footage} --intrinsics 258.65,258.25,159.05,127.40 --chain --out track.txt")
    assert np.loadtxt("track.txt")[-1, 4:] == pytest.approx(
        [0.333774573, -0.314637092, 0.160370704, 0.874001872], abs=2e-9
    )
