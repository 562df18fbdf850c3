import ast
import importlib

import nbformat
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient

from notebooks import refresh
from notebooks.refresh import NOTEBOOKS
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


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One kernel for all notebooks, as loading the libraries takes about as long as running one."""
    manager = KernelManager(client_class="jupyter_client.asynchronous.AsyncKernelClient")
    manager.start_kernel(
        cwd=tmp_path_factory.mktemp("notebooks"),
        extra_arguments=["--HistoryManager.hist_file=:memory:"],
    )
    yield manager
    manager.shutdown_kernel(now=True)


@pytest.fixture
def executed(kernel, monkeypatch):
    """`refresh.executed` on the shared kernel, with no names left from an earlier notebook."""

    class Client(NotebookClient):
        def execute(self):
            self.km, self.owns_km = kernel, False
            self.nb.cells.insert(0, nbformat.v4.new_code_cell("%reset -f"))
            try:
                super().execute()
            finally:
                self.kc.stop_channels()
            del self.nb.cells[0]

    monkeypatch.setattr(refresh, "NotebookClient", Client)
    return refresh.executed


def test_a_notebook_cannot_use_the_names_of_an_earlier_one(executed, tmp_path):
    path = tmp_path / "short.ipynb"
    cell = nbformat.v4.new_code_cell("print('left' in globals()); left = 1")
    nbformat.write(nbformat.v4.new_notebook(cells=[cell]), path)
    assert [executed(path).cells[0].outputs[0].text for _ in range(2)] == ["False\n"] * 2


@each_notebook
def test_it_runs_and_is_stored_with_all_that_it_shows(path, executed):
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
