import json
import shutil
import subprocess

import numpy as np
import pytest

from pixro.fixed.oracle import ApyEngine
from pixro.pe.model import solve
from pixro.pe.program import program_for
from pixro.pe.tables import default_formats
from pixro.scenes.rendering import render_pairs
from pixro.settings import Settings
from pixro_rtl.vectors import emit_vectors


@pytest.fixture(scope="module")
def pair():
    return render_pairs(1, size=8, degrees=4)[0]


def columns(files, side):
    """Each field's raw words, read as the manifest says."""
    rows = [int(line, 16) for line in files[side["file"]].splitlines()] if side else []
    result = []
    for field in side["fields"] if side else ():
        sign = field["signed"] << field["width"] - 1
        result.append([((row >> field["lsb"]) % 2 ** field["width"] ^ sign) - sign for row in rows])
    return result


@pytest.mark.parametrize("preset", ["fast", "robust", "paper"])
def test_outputs_follow_from_inputs_in_apytypes(pair, preset):
    settings = Settings.preset(preset, iterations=4)
    files = emit_vectors(pair, settings)
    manifest = json.loads(files["manifest.json"])
    datapaths = program_for(8, 8, settings).bind(default_formats(settings, pair.camera))
    assert manifest["version"] == 2 and list(manifest["kernels"]) == list(datapaths)
    for name, entry in manifest["kernels"].items():
        inputs, expected = np.array(columns(files, entry["in"])), columns(files, entry["out"])
        outputs = np.zeros((len(expected), entry["vectors"]), np.int64)
        overflows = np.zeros(len(datapaths[name].operations), np.int64)
        ApyEngine().kernel(datapaths[name], list(inputs), list(outputs), overflows)()
        assert outputs.tolist() == expected, name
        for words, node in zip(inputs, datapaths[name].inputs, strict=True):
            format = datapaths[name].operations[node].format
            assert (words.min(), words.max()) == (format.min, format.max)


def test_the_first_vectors_come_from_the_solve_and_repeat_exactly(pair):
    settings = Settings.preset("fast")
    files = emit_vectors(pair, settings)
    report = json.loads(files["manifest.json"])["kernels"]["report"]
    rows = list(zip(*columns(files, report["out"]), strict=True))[: report["from_solve"]]
    assert set(rows) == set(map(tuple, solve(pair, settings).final.raw.tolist()))
    assert files == emit_vectors(pair, settings)


@pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus Verilog (iverilog) is not installed")
def test_icarus_reads_every_field_as_the_manifest_says(pair, tmp_path):
    files = emit_vectors(pair, Settings.preset("robust"))
    declarations, statements, expected = [], [], []
    for entry in json.loads(files["manifest.json"])["kernels"].values():
        for side in filter(None, (entry["in"], entry["out"])):
            (tmp_path / side["file"]).write_text(files[side["file"]])
            memory, count = side["file"].removesuffix(".hex"), entry["vectors"]
            declarations.append(f"reg [{side['bits'] - 1}:0] {memory} [0:{count - 1}];")
            statements.append(f'$readmemh("{side["file"]}", {memory});')
            for field in side["fields"]:
                word = f"{memory}[i][{field['lsb']} +: {field['width']}]"
                word = f"$signed({word})" if field["signed"] else word
                statements.append(f'for (i = 0; i < {count}; i = i + 1) $display("%0d", {word});')
            expected += [str(word) for words in columns(files, side) for word in words]
    lines = ["module top;", "integer i;", *declarations, "initial begin", *statements, "end", "endmodule"]
    (tmp_path / "top.v").write_text("\n".join(lines))
    subprocess.run(["iverilog", "-g2005", "-o", "top.vvp", "top.v"], cwd=tmp_path, check=True)
    run = subprocess.run(["vvp", "top.vvp"], cwd=tmp_path, check=True, capture_output=True, text=True)
    assert run.stdout.splitlines() == expected
