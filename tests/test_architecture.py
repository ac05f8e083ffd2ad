"""The package is laid out as docs/architecture.md says."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "mtc_fast"
MODULES = sorted(set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"})


def layers_under(heading):
    """The row of each folder or file in the first column of the manual's table under a heading."""
    manual = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    section = manual.partition(f"# {heading}\n")[2].partition("\n#")[0]
    rows = re.findall(r"^\| (`[^|]*)\|", section, re.M)
    return {name: depth for depth, row in enumerate(rows) for name in re.findall(r"`(\w+)(?:/|\.py)`", row)}


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imports_of(path):
    """Every name that a module imports, in full. Those in functions and for type checkers count too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{each.name}" for each in node.names)
        elif isinstance(node, ast.Import):
            yield from (each.name for each in node.names)


@pytest.mark.parametrize(("heading", "package"), [("The layers", "mtc_fast"), ("The reader's layers", "mtc_fast.io")])
def test_imports_point_down_the_manuals_table(heading, package):
    layers = layers_under(heading)

    def place_of(name):
        return name.removeprefix(f"{package}.").partition(".")[0] if name.startswith(f"{package}.") else None

    modules = [path for path in MODULES if place_of(name_of(path))]
    assert {place_of(name_of(path)) for path in modules} == set(layers)
    for path in modules:
        own = place_of(name_of(path))
        for other in set(map(place_of, imports_of(path))) - {None, own}:
            assert layers[other] > layers[own], f"{name_of(path)} imports {other}"


def test_only_the_command_reaches_up_to_the_public_names():
    assert all(path.is_relative_to(PACKAGE / "cli") for path in MODULES if "mtc_fast" in imports_of(path))


def test_no_import_runs_in_a_circle():
    names = set(map(name_of, MODULES))
    graph = {
        name_of(path): {each if each in names else each.rpartition(".")[0] for each in imports_of(path)}
        for path in MODULES
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= names


def test_each_folder_of_the_package_has_one_of_tests():
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert folders == {path.parent.name for path in ROOT.glob("tests/*/test_*.py")}


def test_no_test_module_imports_another():
    for path in ROOT.glob("tests/**/test_*.py"):
        assert not any(".test_" in f".{name}" for name in imports_of(path)), path
