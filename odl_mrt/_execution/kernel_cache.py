"""A cache of compiled kernels that is dropped when any source they depend on changes.

Numba compiles constants and inlined functions from other modules into a kernel, but checks only the
kernel's own file. Here each kernel is stored with a hash of its module, and of every module of the
package that this imports, directly or not. The imports are parsed only after compiling, so loading
a kernel costs no more than hashing the files that are listed with it.
"""

import ast
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Hashable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any

_PACKAGE = __name__.partition(".")[0]
# A module that uses one of these can import anything.
_DYNAMIC_IMPORTS = {"import_module", "__import__"}


def _status(path: str) -> tuple[int, int, int]:
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _find_sources(folder: str, package: str) -> Iterator[tuple[str, tuple[str, object]]]:
    """Yield the name of each module under `folder`, with the path and status of its source."""
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            with suppress(OSError):
                if entry.name.endswith(".py"):
                    name = f"{package}.{entry.name[:-3]}".removesuffix(".__init__")
                    yield name, (entry.path, _status(entry.path))
                elif entry.name != "__pycache__" and entry.is_dir():
                    yield from _find_sources(entry.path, f"{package}.{entry.name}")


# Taken at import, since a file that changes later no longer describes the code that is running.
_SOURCES = dict(_find_sources(str(Path(__file__).parents[1]), _PACKAGE))


@cache
def _hash(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()


def _source_hash(module: str) -> bytes | None:
    """Return the hash of a module's source, or None if there is no such module.

    Raise `OSError` if the source of the running code cannot be read.
    """
    if module not in _SOURCES:
        if module in sys.modules:
            raise FileNotFoundError(f"{module} has no source in the package")
        return None
    path, status = _SOURCES[module]
    found = _hash(path)
    if _status(path) != status:
        raise OSError(f"{path} has changed since the package was imported")
    return found


def _modules_under(package: str) -> list[str]:
    return [package, *(name for name in _SOURCES if name.startswith(f"{package}."))]


def _providers(module: str, name: str) -> list[str]:
    """Return the modules that ``from module import name`` gives access to."""
    if name == "*":
        return _modules_under(module)
    submodule = f"{module}.{name}"
    value = getattr(sys.modules.get(module), "__dict__", {}).get(name)
    if submodule in _SOURCES and isinstance(value, ModuleType) and value.__name__ == submodule:
        return _modules_under(submodule)  # Not the parent, which may import the whole package.
    return [module, submodule]


@cache
def _imports(module: str) -> frozenset[str]:
    """Return the names in the package that a module's imports may refer to, wherever they are."""
    path = Path(_SOURCES[module][0])
    parent = module if path.stem == "__init__" else module.rpartition(".")[0]
    found: set[str] = set()
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            for alias in node.names:
                found.update(_modules_under(name := alias.name))
                while not alias.asname and (name := name.rpartition(".")[0]):
                    found.add(name)  # A plain ``import a.b`` binds `a` too.
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), parent)
            found.update(*(_providers(origin, alias.name) for alias in node.names))
        elif any(getattr(node, field, "") in _DYNAMIC_IMPORTS for field in ("id", "attr", "name")):
            found.update(_SOURCES)
    return frozenset(name for name in found if name.partition(".")[0] == _PACKAGE)


def _dependency_hashes(module: str) -> dict[str, bytes | None]:
    """Return the hashes of a module and of all in the package that it imports, directly or not."""
    hashes: dict[str, bytes | None] = {}
    pending = {module}
    while pending:
        name = pending.pop()
        hashes[name] = _source_hash(name)
        if hashes[name] is not None:
            pending |= _imports(name) - hashes.keys()
    return hashes


class _KernelFile:
    """One file with all compiled forms of a kernel, in place of Numba's `IndexDataCacheFile`.

    Numba writes its index before the code, so an interrupted write would mark old code as fresh.
    It also puts the line number in each file's name, so that files pile up as the source is edited.
    """

    def __init__(self, function: Callable[..., Any], folder: str) -> None:
        import numba
        from numba.core.serialize import dumps

        self._function, self._numba_version, self._dumps = function, numba.__version__, dumps
        # Numba's own key ignores NUMBA_BOUNDSCHECK, and would load unchecked code in spite of it.
        self._checks_bounds = bool(numba.config.BOUNDSCHECK)
        python = f"{sys.implementation.cache_tag}{getattr(sys, 'abiflags', '')}"
        self._path = Path(folder, f"{function.__module__}.{function.__name__}.{python}.kernel")

    def load(self, key: Hashable) -> Any:
        """Return the code for Numba's key of signature and processor, or None."""
        with suppress(Exception):  # Unpickling a damaged file can raise anything.
            return pickle.loads(self._fresh_entries()[self._full_key(key)])
        return None

    def save(self, key: Hashable, code: Any) -> None:
        """Add the code to the file and drop what is stale, if the sources and the disk allow."""
        entries = {}
        with suppress(Exception):
            entries = self._fresh_entries()
        entries[self._full_key(key)] = self._dumps(code)
        scratch = self._path.with_name(f"{uuid.uuid4().hex}.partial")
        try:
            with suppress(OSError, SyntaxError, ImportError):
                header = self._numba_version, _dependency_hashes(self._function.__module__)
                scratch.write_bytes(pickle.dumps(header) + self._dumps(entries))
                scratch.replace(self._path)
                self._remove_numba_files()
        finally:
            with suppress(OSError):
                scratch.unlink()

    def flush(self) -> None:
        """Drop all compiled forms."""
        self._path.unlink(missing_ok=True)

    def _full_key(self, key: Hashable) -> Hashable:
        # The line number tells apart two kernels of one name in a module, which share the file.
        return self._function.__code__.co_firstlineno, self._checks_bounds, key

    def _fresh_entries(self) -> dict[Hashable, bytes]:
        with self._path.open("rb") as file:
            version, hashes = pickle.load(file)
            fresh = version == self._numba_version and all(
                _source_hash(module) == stored for module, stored in hashes.items()
            )
            return pickle.load(file) if fresh else {}

    def _remove_numba_files(self) -> None:
        """Remove what an earlier release left for this kernel, which nothing reads any more."""
        stem = Path(self._function.__code__.co_filename).stem
        for path in self._path.parent.glob(f"{stem}.{self._function.__name__}-*.nb[ci]"):
            path.unlink()


def enable_caching(dispatcher: Any) -> None:
    """Give a Numba dispatcher this cache, or leave it with none if that is not possible.

    Numba still chooses the folder and serialises the code. The two attributes that are replaced
    here are private to it, so each is checked first.
    """
    # Numba raises a RuntimeError if it finds no source file or no writable folder.
    with suppress(ImportError, AttributeError, TypeError, RuntimeError, OSError):
        from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

        store = FunctionCache(dispatcher.py_func)
        if type(dispatcher._cache) is NullCache and type(store._cache_file) is IndexDataCacheFile:
            store._cache_file = _KernelFile(dispatcher.py_func, store.cache_path)
            dispatcher._cache = store
