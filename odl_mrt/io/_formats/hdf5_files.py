"""HDF5, and MATLAB's formats, of which v7.3 is HDF5 too."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from odl_mrt.io._formats.hdf5_arrays import Dataset, follow, opened
from odl_mrt.io._options import Options
from odl_mrt.io._sources import DamagedFileError, Entries, Loaded, parsing

_DEEPEST_GROUP = 8
_LONGEST_TEXT = 4096
_LABELS = ("units", "unit", "axes", "vector", "transformation_type")
_GROUP_ATTRIBUTES = ("version", "NeXus_Coordinate_System")

_MATLAB_HEADER = 128
_MATLAB_COMPRESSED = 15
# Struct, char, and the numbers. Left out are cells, sparse matrices and objects such as strings.
_MATLAB_CLASSES = (2, 4, *range(6, 16))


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


def read_matlab(path: Path, options: Options) -> Entries:
    """Return the variables, with the fields of a struct as ``struct/field``."""
    import h5py
    import scipy.io

    if h5py.is_hdf5(path):
        return read_hdf5(path, options, matlab=True)
    with parsing(path, "a MATLAB file"), path.open("rb") as file:
        is_version_4 = scipy.io.matlab.matfile_version(file)[0] == 0
        whole = [(0, path.stat().st_size, path.stat().st_size)]
        stretches = whole if is_version_4 else list(_plain_variables(file, path.stat().st_size))
    options.check_size(f"the variables of {path}", sum(size for _, _, size in stretches))
    with parsing(path, "a MATLAB file"), path.open("rb") as file:
        plain = io.BytesIO()
        for start, stop, _ in stretches:
            file.seek(start)
            plain.write(file.read(stop - start))
        listed = scipy.io.whosmat(plain)
    shapes = {name: shape for name, shape, _ in listed if name != "__function_workspace__"}
    options.check_size(f"the variables of {path}", 8 * sum(map(math.prod, shapes.values())))
    entries: Entries = {}

    def add(name: str, value: Any) -> None:
        if isinstance(value, dict):
            for key, field in value.items():
                add(f"{name}/{key}", field)
        elif isinstance(value, str):
            entries[name] = value
        elif isinstance(value, np.ndarray | int | float):
            entries[name] = Loaded.of(value)

    with parsing(path, "a MATLAB file"):
        variables = scipy.io.loadmat(plain, variable_names=list(shapes), simplify_cells=True)
        for name in shapes:
            add(name, variables[name])
    return entries


def _plain_variables(file: Any, end: int) -> Iterator[tuple[int, int, int]]:
    """Yield where a v5 file's header and plain variables start and stop, and their full sizes."""
    file.seek(0)
    order = {b"IM": "<", b"MI": ">"}.get(file.read(_MATLAB_HEADER)[-2:])
    if order is None:
        raise ValueError("it has no header of version 4 to 7.3")
    yield 0, _MATLAB_HEADER, 0
    while (start := file.tell()) + 8 <= end:
        tag = file.read(8)
        kind, size = struct.unpack(f"{order}II", tag)
        if (stop := start + 8 + size) > end:
            raise ValueError("it is cut short")
        head = file.read(min(size, 4096))
        head = (
            zlib.decompressobj().decompress(head, 20) if kind == _MATLAB_COMPRESSED else tag + head
        )
        _, unpacked, _, _, flags = struct.unpack_from(f"{order}5I", head.ljust(20, b"\0"))
        if flags & 0xFF in _MATLAB_CLASSES:
            yield start, stop, unpacked
        file.seek(stop)
