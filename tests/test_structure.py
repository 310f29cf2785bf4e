"""Rules of the source's shape, which keep a new method or back end to one place."""

import ast
from collections import Counter
from pathlib import Path

import pytest

from pixro.settings import PRESETS

ROOT = Path(__file__).parents[1]
FILES = [path for folder in ("model", "rtl", "tb", "scripts") for path in (ROOT / folder).rglob("*.py")]
NODES = {str(path.relative_to(ROOT)): list(ast.walk(ast.parse(path.read_text()))) for path in FILES}
OWNERS = ("model/pixro/methods/", "model/pixro/settings.py", "model/pixro/robust.py")
# The modules of each name play one part behind one protocol.
SHARED_NAMES = {"__init__", "__main__", "backend", "component", "top", "tracker", "kernels", "stages"}
# Users import these by their released names, so they cannot give way.
RELEASED = {ROOT / "model/pixro/pe/program.py", ROOT / "tb/pixro_tb/core/host.py"}


def asks_for_a_preset(node):
    if isinstance(node, ast.Attribute):
        return node.attr in ("robust", "local")
    if isinstance(node, ast.Compare):
        return any(isinstance(part, ast.Constant) and part.value in PRESETS for part in ast.walk(node))
    return isinstance(node, ast.ImportFrom) and node.module == "pixro.robust"


def imports_what_is_private(node):
    if not isinstance(node, ast.Import | ast.ImportFrom):
        return False
    parts = (part for alias in node.names for part in f"{getattr(node, 'module', '')}.{alias.name}".split("."))
    return any(part.startswith("_") and not part.endswith("__") for part in parts)


def places(offends, exempt=()):
    files = (file for file in NODES if not file.startswith(exempt))
    return [f"{file}:{node.lineno}" for file in files for node in NODES[file] if offends(node)]


def test_only_the_methods_and_the_settings_ask_which_preset_is_served():
    assert places(asks_for_a_preset, OWNERS) == []


def test_nothing_private_is_imported():
    assert places(imports_what_is_private) == []


@pytest.mark.parametrize(
    ("offends", "source"),
    [
        (asks_for_a_preset, "settings.robust"),
        (asks_for_a_preset, "method.name in ('fast', 'local')"),
        (asks_for_a_preset, "from pixro.robust import TILE_SIDE"),
        (imports_what_is_private, "from amaranth.hdl._ir import build_netlist"),
        (imports_what_is_private, "from pixro.pe.model import _machine"),
    ],
)
def test_an_offence_would_be_seen(offends, source):
    assert any(map(offends, ast.walk(ast.parse(source))))


def test_no_two_modules_or_classes_share_a_name():
    free = (path for path in FILES if path not in RELEASED and "commands" not in path.relative_to(ROOT).parts)
    modules = Counter(path.stem for path in free if path.stem not in SHARED_NAMES)
    classes = Counter(node.name for nodes in NODES.values() for node in nodes[0].body if isinstance(node, ast.ClassDef))
    assert not {name for name, count in (modules + classes).items() if count > 1}
