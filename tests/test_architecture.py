import ast
from pathlib import Path

import pytest

import lattice_agg as la

PACKAGE = Path(la.__file__).parent
ARCHITECTURE = Path(__file__).parents[1] / "docs" / "architecture.md"
LAYERS = [
    line.split("`")[1].rstrip("/")
    for line in ARCHITECTURE.read_text().splitlines()
    if line.startswith("| `") and "/` |" in line
]


def imported_folders(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (
            [*name.split("."), "public names"][1]
            for name in names
            if name.startswith("lattice_agg")
        )


def test_the_manual_lists_every_folder():
    assert sorted(LAYERS) == sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))


@pytest.mark.parametrize("folder", LAYERS)
def test_a_folder_imports_only_from_those_below_it(folder):
    allowed = {*LAYERS[LAYERS.index(folder) :], "__version__"} | (
        {"public names"} if folder in ("cli", "studies") else set()
    )
    for path in (PACKAGE / folder).rglob("*.py"):
        assert set(imported_folders(path)) <= allowed, path


def test_the_reference_names_everything_that_is_public():
    reference = ARCHITECTURE.with_name("api.md").read_text()
    for name in [*la.__all__, *la.analysis.__all__, *la.models.__all__, *la.plot.__all__]:
        assert name in reference
