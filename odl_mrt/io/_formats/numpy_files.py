"""The .npy and .npz formats. Headers are read first, and nothing is unpickled."""

import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from odl_mrt.io._options import Options
from odl_mrt.io._sources import Contiguous, Entries, Loaded, Source, parsing


def _header(file: IO[bytes]) -> tuple[Source, bool]:
    formats = np.lib.format
    first_version = formats.read_magic(file) == (1, 0)
    read = formats.read_array_header_1_0 if first_version else formats.read_array_header_2_0
    shape, fortran_order, dtype = read(file)
    if min(shape, default=0) < 0:
        raise ValueError(f"it declares the shape {shape}")
    return Source(shape, dtype), fortran_order


def open_npy(path: Path, options: Options) -> Source:
    """Return the file's array, which stays on disk."""
    with parsing(path, "a .npy file"), path.open("rb") as file:
        declared, fortran_order = _header(file)
        offset = file.tell()
    if declared.dtype.hasobject:
        raise ValueError(f"{path} holds pickled objects, which are never loaded; save numbers")
    return Contiguous(declared.shape, declared.dtype, path, offset, fortran_order)


def read_npz(path: Path, options: Options) -> Entries:
    """Return the archive's arrays of numbers."""
    declared = {}
    with parsing(path, "a .npz file"), zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if member.filename.endswith(".npy"):
                with archive.open(member) as file:
                    array = _header(file)[0]
                if not array.dtype.hasobject:
                    if array.nbytes > member.file_size:
                        raise ValueError(f"{member.filename!r} is cut short")
                    declared[member.filename.removesuffix(".npy")] = array
    if not declared:
        raise ValueError(f"{path} holds no array of numbers; pickled objects are never loaded")
    options.check_size(f"the arrays of {path}", sum(array.nbytes for array in declared.values()))
    with parsing(path, "a .npz file"), np.load(path, allow_pickle=False) as arrays:
        return {name: Loaded.of(arrays[name]) for name in declared}
