"""A leading underscore on a module or folder means that only its own folder imports it."""

import ast
from collections import defaultdict

import pytest

from tests.support import ROOT

FILES = sorted((ROOT / "odl_mrt").rglob("*.py"))
#: Each module or folder by its dotted name.
PLACES = {
    ".".join(place.relative_to(ROOT).parts): place
    for place in (
        file.parent if file.stem == "__init__" else file.with_suffix("") for file in FILES
    )
    if place.name != "__main__"
}
SUBPACKAGES = sorted({file.parent.name for file in ROOT.glob("odl_mrt/[!_]*/__init__.py")})


def imported_by(file):
    for node in ast.walk(ast.parse(file.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{file} has a relative import, which this test cannot follow"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.fixture(scope="module")
def importers():
    """For each place, the files that import it or anything in it."""
    found = defaultdict(set)
    for file in FILES:
        for name in imported_by(file):
            while name:
                found[PLACES.get(name)].add(file)
                name = name.rpartition(".")[0]
    return found


def places_in(subpackage):
    return [place for name, place in PLACES.items() if name.startswith(f"odl_mrt.{subpackage}.")]


@pytest.mark.parametrize("subpackage", SUBPACKAGES)
def test_an_underscore_keeps_a_module_to_its_folder(subpackage, importers):
    intrusions = [
        f"{file.relative_to(ROOT)} imports {place.relative_to(ROOT)}"
        for place in places_in(subpackage)
        for file in importers[place]
        if place.name.startswith("_") and not file.is_relative_to(place.parent)
    ]
    assert intrusions == []


# The modules of `cli` are loaded by the names of their commands. `unfolding` has no underscores,
# as its own contract of layers says who may import what.
@pytest.mark.parametrize("subpackage", sorted(set(SUBPACKAGES) - {"cli", "unfolding"}))
def test_a_module_without_one_is_exported_or_used_elsewhere(subpackage, importers):
    inner = [
        str(place.relative_to(ROOT))
        for place in places_in(subpackage)
        if place.parent.name == subpackage
        and not place.name.startswith("_")
        and all(
            file.is_relative_to(place.parent) and file != place.parent / "__init__.py"
            for file in importers[place]
        )
    ]
    assert inner == []
