"""The entries of an HDF5 file, or of a MATLAB file of version 7.3, which is one."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.io._formats.hdf5_arrays import Dataset, follow, opened
from odl_mrt.io._options import Options
from odl_mrt.io._sources import DamagedFileError, Entries, Index, Loaded, Source

_DEEPEST_GROUP = 8
_LONGEST_TEXT = 4096
_LABELS = ("units", "unit", "axes", "vector", "transformation_type")
_GROUP_ATTRIBUTES = ("version", "NeXus_Coordinate_System")


# What h5py raises for a sound member whose type or link it cannot handle.
_UNSUPPORTED = (TypeError, ValueError, KeyError, RuntimeError, OSError)


@dataclass(frozen=True, eq=False)
class _Unsupported(Source):
    """A dataset that h5py cannot read. That matters only if the scan needs it."""

    reason: str

    def check(self) -> None:
        raise ValueError(self.reason)

    def read(self, index: Index) -> Array:
        raise ValueError(self.reason)


def _decoded(word: object) -> str:
    """Return text as it is, and bytes as UTF-8 or, failing that, as Latin-1."""
    if not isinstance(word, bytes):
        return str(word)
    try:
        return word.decode()
    except UnicodeDecodeError:
        return word.decode("latin-1")


def _text(value: Any) -> str:
    return ":".join(map(_decoded, np.ravel(value).tolist()))


def _attributes(item: Any, keys: Iterable[str | bytes]) -> dict[str, Any]:
    """Return those of some attributes that exist and can be read."""
    found = {}
    for key in keys:
        with suppress(*_UNSUPPORTED):
            found[_decoded(key)] = item.attrs[key]
    return found


def read_hdf5(path: Path, options: Options, *, matlab: bool = False) -> Entries:
    """Return every dataset by its path, and groups' attributes as ``group/@name``."""
    import h5py

    entries: Entries = {}

    def visit(group: Any, prefix: str, stored: bytes, above: tuple[Any, ...]) -> None:
        for key, value in _attributes(group, _GROUP_ATTRIBUTES if prefix else group.attrs).items():
            is_number = np.asarray(value).dtype.kind in "iuf"
            entries[f"{prefix}@{key}"] = Loaded.of(value) if is_number else _text(value)
        for key in group:
            name = prefix + _decoded(key)
            address = stored + (key if isinstance(key, bytes) else key.encode())
            try:
                item = follow(group, key)
            except RuntimeError:  # Links that run in a circle lead to no data.
                continue
            except (OSError, DamagedFileError) as error:  # It matters only if the scan needs it.
                entries[name] = error
                continue
            if item is None:
                link = group.get(key, getlink=True)
                end = getattr(link, "filename", getattr(link, "path", None))
                entries[name] = DamagedFileError(f"{name!r} in {path} is a broken link to {end!r}")
            elif isinstance(item, h5py.Group):
                skipped = key in ("#refs#", "#subsystem#") or "MATLAB_sparse" in item.attrs
                if not skipped and item not in above and len(above) < _DEEPEST_GROUP:
                    visit(item, f"{name}/", address + b"/", (*above, item))
            elif isinstance(item, h5py.Dataset) and item.shape is not None:
                try:
                    add(name, name if name.encode() == address else address, item)
                except _UNSUPPORTED as error:
                    reason = (
                        f"{name!r} in {path} is stored in a form that h5py cannot read: {error}"
                    )
                    entries[name] = _Unsupported(item.shape, np.dtype(float), reason)

    def add(name: str, address: str | bytes, item: Any) -> None:
        if _text(item.attrs.get("MATLAB_class", "")) == "char":
            if item.size <= _LONGEST_TEXT:
                entries[name] = "".join(map(chr, item[()].ravel()))
        elif h5py.check_string_dtype(item.dtype):
            if item.size == 1 and item.dtype.itemsize <= _LONGEST_TEXT:
                entries[name] = _text(item[()])
        elif "MATLAB_empty" not in item.attrs and "MATLAB_object_decode" not in item.attrs:
            labels = {key: _text(value) for key, value in _attributes(item, _LABELS).items()}
            if "unit" in labels:  # As ESRF's older files spell it.
                labels.setdefault("units", labels.pop("unit"))
            shape, dtype = item.shape[:: -1 if matlab else 1], np.dtype(item.dtype.str)
            entries[name] = Dataset(shape, dtype, path, address, matlab, labels=labels)

    with opened(path) as file:
        visit(file, "", b"", (file["/"],))
    return entries
