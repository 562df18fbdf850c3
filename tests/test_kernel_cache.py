"""When a kernel is loaded from the cache, tried on a tiny package with the real compiling code."""

import compileall
import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

KERNEL = """
from odl_mrt._execution.compiling import compiled
{statement}

@compiled
def kernel():
    return {value}
"""
#: Each way for a kernel to reach the constant in `odl_mrt/inner/constants.py`.
FORMS = {
    "absolute": ("from odl_mrt.inner.constants import PAD", "PAD"),
    "relative": ("from .inner.constants import PAD", "PAD"),
    "submodule": ("from odl_mrt.inner import constants", "constants.PAD"),
    "dotted": ("import odl_mrt.inner.constants", "odl_mrt.inner.constants.PAD"),
    "renamed": ("import odl_mrt.inner.constants as c", "c.PAD"),
    "star": ("from odl_mrt.inner import *", "PAD"),
    "exported": ("from odl_mrt.inner import PAD", "PAD"),
    "shadowing": ("from odl_mrt.inner import shadowed", "shadowed"),
    "nested": ("def pad():\n    from .inner import PAD\n    return PAD\nP = pad()", "P"),
    "called": ("from odl_mrt.absolute import kernel as other", "other()"),
    "dynamic": ("import importlib\nc = importlib.import_module('odl_mrt.inner')", "c.PAD"),
}
PROGRAM = """
import importlib, json, pathlib, sys
from odl_mrt._execution.compiling import on_compiling

kernels = {{name: importlib.import_module(f"odl_mrt.{{name}}").kernel for name in sys.argv[1:]}}
{before_calling}
values, compiled = set(), set()
for name, kernel in kernels.items():
    with on_compiling(lambda: compiled.add(name)):
        values.add(kernel())
print(json.dumps([sorted(values), sorted(compiled)]))
"""


@pytest.fixture
def package(tmp_path):
    folder = tmp_path / "odl_mrt"
    (folder / "inner").mkdir(parents=True)
    for name in ("_basics", "_execution"):
        shutil.copytree(ROOT / "odl_mrt" / name, folder / name, ignore=lambda *_: ["__pycache__"])
    sources = {
        "__init__": "",
        "unrelated": "",
        "inner/__init__": "from .constants import PAD, PAD as shadowed",
        "inner/shadowed": "",
        "inner/constants": "PAD = 2",
    }
    for name, (statement, value) in FORMS.items():
        sources[name] = KERNEL.format(statement=statement, value=value)
    for name, text in sources.items():
        (folder / f"{name}.py").write_text(text)
    return folder


def run(package, names=("absolute",), before_calling="", **settings):
    """Call kernels in a new process; return their distinct values, and those that were compiled."""
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", PROGRAM.format(before_calling=before_calling), *names]
    options = {"cwd": package.parent, "env": environment | settings, "stdout": subprocess.PIPE}
    return tuple(json.loads(subprocess.run(command, check=True, **options).stdout))


def cached_files(package):
    return sorted(package.glob("__pycache__/*"))


def test_a_kernel_is_compiled_again_only_if_something_that_it_imports_changes(package):
    assert run(package, FORMS) == ([2], sorted(FORMS))
    files = cached_files(package)

    (package / "inner/constants.py").write_text("PAD = 2")  # As a reinstall does.
    (package / "unrelated.py").write_text("EDITED = True")
    assert run(package, FORMS) == ([2], ["dynamic"])

    (package / "inner/constants.py").write_text("PAD = 3")
    assert run(package, FORMS) == ([3], sorted(FORMS))

    (package / "absolute.py").write_text("\n" + (package / "absolute.py").read_text())
    assert run(package, FORMS) == ([3], ["absolute", "called", "dynamic"])
    assert cached_files(package) == files


OUT_OF_BOUNDS = """
import numpy as np
from odl_mrt._execution.compiling import compiled_in_place
from odl_mrt.vectors import inlined, load, padded_rows, summed

@inlined
def past_the_end(row):
    return summed(load(row, len(row)))

@compiled_in_place
def first_row(rows):
    return past_the_end(rows[0])

def kernel():
    try:
        first_row(padded_rows((2, 5), np.dtype("float32")))
    except IndexError:
        return "caught"
    return "missed"
"""


def test_bounds_checks_catch_a_vector_load_even_if_the_unchecked_kernel_is_cached(package):
    shutil.copy(ROOT / "odl_mrt/tomography/_kernels/vectors.py", package)
    (package / "planted.py").write_text(OUT_OF_BOUNDS)
    assert run(package, ["planted"], NUMBA_BOUNDSCHECK="0") == (["missed"], ["planted"])
    assert run(package, ["planted"], NUMBA_BOUNDSCHECK="1") == (["caught"], ["planted"])
    assert run(package, ["planted"], NUMBA_BOUNDSCHECK="0") == (["missed"], [])


def test_running_code_is_not_cached_under_sources_that_changed_after_its_import(package):
    upgrade = "pathlib.Path('odl_mrt/inner/constants.py').write_text('PAD = 30')"
    assert run(package, before_calling=upgrade) == ([2], ["absolute"])
    assert run(package) == ([30], ["absolute"])


def test_files_of_numbas_own_cache_and_damaged_ones_are_replaced(package):
    released = "import numba; numba.njit(cache=True)(kernels.pop('absolute').__wrapped__)()"
    run(package, before_calling=released)
    assert {file.suffix for file in cached_files(package)} == {".nbi", ".nbc"}

    (package / "inner/constants.py").write_text("PAD = 3")
    assert run(package) == ([3], ["absolute"])
    (file,) = cached_files(package)
    file.write_bytes(file.read_bytes()[:-100])
    assert run(package) == ([3], ["absolute"])


@pytest.mark.parametrize("module", ["absolute", "inner/constants"])
def test_a_kernel_with_a_missing_source_runs_uncached(package, module):
    compileall.compile_file(package / f"{module}.py", legacy=True, quiet=1)
    (package / f"{module}.py").unlink()
    assert run(package) == ([2], ["absolute"])
    assert cached_files(package) == []


def test_a_kernel_with_no_writable_folder_runs_uncached(package):
    (blocked := package / "__pycache__").touch()  # Unlike permissions, a file also stops root.
    assert run(package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked)) == ([2], ["absolute"])


def test_a_numba_that_stores_its_cache_differently_runs_uncached(package):
    changed = (
        "from numba.core.caching import Cache\n"
        "Cache.enable = lambda self: delattr(self, '_cache_file')"
    )
    assert run(package, before_calling=changed) == ([2], ["absolute"])
    assert cached_files(package) == []
