"""MATLAB's formats. SciPy is shown only the variables that it can read."""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from odl_mrt.io._formats.hdf5_files import read_hdf5
from odl_mrt.io._options import Options
from odl_mrt.io._sources import Entries, Loaded, parsing

_FILE_HEADER = 128
_COMPRESSED = 15
# Struct, char, and the numbers. Left out are cells, sparse matrices and objects such as strings.
_PLAIN_CLASSES = (2, 4, *range(6, 16))

# A variable starts with its tag, the tag of its flags, and its class: five words of four bytes.
_TAG, _HEAD = 8, 20
_PACKED_HEAD = 4096  # So many compressed bytes hold these, and the tables that decode them.


def read_matlab(path: Path, options: Options) -> Entries:
    """Return the variables, with the fields of a struct as ``struct/field``."""
    import h5py
    import scipy.io

    if h5py.is_hdf5(path):
        return read_hdf5(path, options, matlab=True)
    with parsing(path, "a MATLAB file"), path.open("rb") as file:
        is_version_4 = scipy.io.matlab.matfile_version(file)[0] == 0
        end = path.stat().st_size
        stretches = [(0, end, end)] if is_version_4 else list(_plain_variables(file, end))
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
    order = {b"IM": "<", b"MI": ">"}.get(file.read(_FILE_HEADER)[-2:])
    if order is None:
        raise ValueError("it has no header of version 4 to 7.3")
    yield 0, _FILE_HEADER, 0
    while (start := file.tell()) + _TAG <= end:
        tag = file.read(_TAG)
        kind, size = struct.unpack(f"{order}II", tag)
        if (stop := start + _TAG + size) > end:
            raise ValueError("it is cut short")
        head = file.read(min(size, _PACKED_HEAD))
        head = zlib.decompressobj().decompress(head, _HEAD) if kind == _COMPRESSED else tag + head
        _, unpacked, _, _, flags = struct.unpack_from(f"{order}5I", head.ljust(_HEAD, b"\0"))
        if flags & 0xFF in _PLAIN_CLASSES:
            yield start, stop, unpacked
        file.seek(stop)
