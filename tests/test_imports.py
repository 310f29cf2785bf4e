"""Imports run one way. Those inside functions count too, as they only hide a cycle."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
# Each may import those before it.
PACKAGES = ["pixro", "pixro_rtl", "pixro_tb", "pixro_systems", "pixro_studies", "pixro_cli"]
MODULES = {
    ".".join(path.relative_to(ROOT / folder).with_suffix("").parts).removesuffix(".__init__"): path
    for folder in ("model", "rtl", "tb", "scripts")
    for path in (ROOT / folder).rglob("*.py")
}


def imported_by(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


IMPORTS = {module: set(imported_by(path.read_text())) for module, path in MODULES.items()}


def cycle_in(imports, depth=None):
    """Between modules, or between their first `depth` names."""
    graph = TopologicalSorter()
    for module, names in imports.items():
        own, *others = (".".join(name.split(".")[:depth]) for name in (module, *names))
        graph.add(own, *(other for other in others if other != own))
    try:
        graph.prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_each_package_imports_only_those_below_it():
    assert {module.partition(".")[0] for module in MODULES} == set(PACKAGES)
    for module, names in IMPORTS.items():
        above = PACKAGES[PACKAGES.index(module.partition(".")[0]) + 1 :]
        assert [name for name in names if name.partition(".")[0] in above] == [], module


@pytest.mark.parametrize("depth", [None, 2], ids=["modules", "subpackages"])
def test_there_is_no_cycle(depth):
    assert cycle_in(IMPORTS, depth) is None


def test_a_cycle_would_be_seen():
    hidden = set(imported_by("def late():\n    from pixro.io import dump"))
    assert "pixro.io.dump" in cycle_in(IMPORTS | {"pixro.fixed.format": hidden})
    assert "pixro.io" in cycle_in(IMPORTS | {"pixro.fixed.table": hidden}, depth=2)


def test_the_float_reference_shares_no_arithmetic_with_the_kernels():
    names = {name for module, names in IMPORTS.items() if module.startswith("pixro.reference") for name in names}
    assert "pixro.settings" in names
    assert [
        name
        for name in names
        if name.startswith(("pixro.pe", "pixro.fixed", "pixro.kernels")) or name.endswith((".kernels", ".policy"))
    ] == []
