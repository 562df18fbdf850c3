import ast
import importlib

import nbformat
import pytest

from notebooks.refresh import NOTEBOOKS, executed
from tests.test_public_api import SUBPACKAGES

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
MODULES = {"odl_mrt", *(f"odl_mrt.{name}" for name in SUBPACKAGES)}


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def kinds_of_output(notebook):
    return [
        [sorted(output.get("data", ["text"])) for output in cell.outputs]
        for cell in code_cells(notebook)
    ]


@each_notebook
def test_it_runs_and_is_stored_with_all_that_it_shows(path):
    shown = kinds_of_output(executed(path))
    assert any("image/png" in kinds for cell in shown for kinds in cell)
    assert kinds_of_output(nbformat.read(path, as_version=4)) == shown, "run `make notebooks`"
    assert path.stat().st_size < 600_000


@each_notebook
def test_it_uses_public_names_only(path):
    source = "\n".join(cell.source for cell in code_cells(nbformat.read(path, as_version=4)))
    names, aliases = [], {}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import | ast.ImportFrom):
            origin = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            aliases |= {alias.asname or alias.name: origin + alias.name for alias in node.names}
        elif isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
            names.append(ast.unparse(node))
    for first, dot, rest in (name.partition(".") for name in (*names, *aliases)):
        name = aliases.get(first, "") + dot + rest
        module, _, member = name.rpartition(".")
        if module in MODULES and name not in MODULES:
            assert member in importlib.import_module(module).__all__
    assert not [name for name in aliases.values() if is_inner(name)]


def is_inner(name):
    return name.startswith("odl_mrt.") and name.rpartition(".")[0] not in MODULES
