"""The entries of an HDF5 file, or of a MATLAB file of version 7.3, which is one."""

from pathlib import Path
from typing import Any

import numpy as np

from odl_mrt.io._formats.hdf5_arrays import Dataset, follow, opened
from odl_mrt.io._options import Options
from odl_mrt.io._sources import DamagedFileError, Entries, Loaded

_DEEPEST_GROUP = 8
_LONGEST_TEXT = 4096
_LABELS = ("units", "unit", "axes", "vector", "transformation_type")
_GROUP_ATTRIBUTES = ("version", "NeXus_Coordinate_System")


def _text(value: Any) -> str:
    words = np.ravel(value).tolist()
    return ":".join(w.decode(errors="replace") if isinstance(w, bytes) else str(w) for w in words)


def read_hdf5(path: Path, options: Options, *, matlab: bool = False) -> Entries:
    """Return every dataset by its path, and groups' attributes as ``group/@name``."""
    import h5py

    entries: Entries = {}

    def visit(group: Any, prefix: str, above: tuple[Any, ...]) -> None:
        for key in group.attrs:
            if not prefix or key in _GROUP_ATTRIBUTES:
                value = group.attrs[key]
                is_number = np.asarray(value).dtype.kind in "iuf"
                entries[f"{prefix}@{key}"] = Loaded.of(value) if is_number else _text(value)
        for key in group:
            name = prefix + key
            try:
                item = follow(group, key)
            except (OSError, DamagedFileError) as error:  # It matters only if the scan needs it.
                entries[name] = error
                continue
            if item is None:
                link = group.get(key, getlink=True)
                end = getattr(link, "filename", link.path)
                entries[name] = DamagedFileError(f"{name!r} in {path} is a broken link to {end!r}")
            elif isinstance(item, h5py.Group):
                skipped = key in ("#refs#", "#subsystem#") or "MATLAB_sparse" in item.attrs
                if not skipped and item not in above and len(above) < _DEEPEST_GROUP:
                    visit(item, f"{name}/", (*above, item))
            elif isinstance(item, h5py.Dataset) and item.shape is not None:
                add(name, item)

    def add(name: str, item: Any) -> None:
        if _text(item.attrs.get("MATLAB_class", "")) == "char":
            if item.size <= _LONGEST_TEXT:
                entries[name] = "".join(map(chr, item[()].ravel()))
        elif h5py.check_string_dtype(item.dtype):
            if item.size == 1 and item.dtype.itemsize <= _LONGEST_TEXT:
                entries[name] = _text(item[()])
        elif "MATLAB_empty" not in item.attrs and "MATLAB_object_decode" not in item.attrs:
            labels = {key: _text(item.attrs[key]) for key in _LABELS if key in item.attrs}
            if "unit" in labels:  # As ESRF's older files spell it.
                labels.setdefault("units", labels.pop("unit"))
            shape, dtype = item.shape[:: -1 if matlab else 1], np.dtype(item.dtype.str)
            entries[name] = Dataset(shape, dtype, path, name, matlab, labels=labels)

    with opened(path) as file:
        visit(file, "", (file["/"],))
    return entries
