"""The readers of the formats, and the choice among them by a file's extension."""

import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Values, real_array
from odl_mrt._output.files import FilePath
from odl_mrt.io._formats.captures import read_capture
from odl_mrt.io._formats.contents import Contents
from odl_mrt.io._formats.conventions import interpret
from odl_mrt.io._formats.folders import named_as_fields, read_folder
from odl_mrt.io._formats.hdf5_files import read_hdf5
from odl_mrt.io._formats.image_files import open_tiff, read_png
from odl_mrt.io._formats.matlab_files import read_matlab
from odl_mrt.io._formats.numpy_files import open_npy, read_npz
from odl_mrt.io._options import AmbiguousFileError, Options
from odl_mrt.io._sources import DamagedFileError, Entries, Loaded, Source

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_READERS: dict[str, tuple[str, Callable[[Path, Options], Source | Entries]]] = {
    ".npy": ("NumPy", open_npy),
    ".npz": ("NumPy archive", read_npz),
    ".png": ("PNG", read_png),
    ".mat": ("MATLAB", read_matlab),
    **dict.fromkeys((".tif", ".tiff"), ("TIFF", open_tiff)),
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".nx", ".nxs"), ("HDF5", read_hdf5)),
}


def read_contents(name: FilePath | Values, options: Options) -> Contents:
    """Return what a file, folder or array holds, with large arrays still on disk if they can be."""
    # Workers need not share our working folder.
    path = Path(name).absolute() if isinstance(name, str | os.PathLike) else None
    if path is not None and not path.exists():
        raise FileNotFoundError(f"there is no file {name}")
    others = {role: _read_other(role, text, options) for role, text in options.names().items()}
    beside = {role: other for role, other in others.items() if other is not None}
    options = replace(options, **{role: other.data for role, other in beside.items()})  # type: ignore[arg-type]
    if path is None:
        contents, name = Contents("array", _in_memory(name)), "the input"
    else:
        contents = _read_path(path, options)
        contents.files |= {path} if path.is_file() else set()
        contents.spare |= {str(near): partial(_open, near) for near in named_as_fields(path)}
    if contents.data.size < 2 or sum(size > 1 for size in contents.data.shape) > 3:
        raise ValueError(f"{name} holds an array of shape {contents.data.shape}, which is no scan")
    for role, other in beside.items():
        contents.named[role] = other.data
        contents.notes += other.notes
        contents.files |= other.files
    for role, text in options.names().items():
        if role not in contents.named:
            raise FileNotFoundError(f"there is no file {text}")
    for source in (contents.data, *contents.stated.values(), *contents.named.values()):
        if isinstance(source, Source):
            if source.dtype.kind not in "iuf":
                raise ValueError(f"{name} holds values of type {source.dtype}, not real numbers")
            options.check_size(f"the array of {name}", source.nbytes, streamed=True)
            source.check()
            contents.files |= source.files
    if tag := contents.data.labels.get("orientation"):
        contents.notes.append(f"Did not use the TIFF orientation tag, {tag}; rows are as stored.")
    return contents


def _read_path(path: Path, options: Options) -> Contents:
    suffix = path.suffix.lower()
    if path.is_dir():
        return read_folder(path, options)
    if path.stat().st_size == 0:
        raise DamagedFileError(f"{path} is empty")
    if suffix in _TEXT_SUFFIXES:
        return read_capture(path, options)
    if suffix not in _READERS:
        known = ", ".join([*_READERS, *_TEXT_SUFFIXES])
        raise ValueError(f"cannot tell the format of {path} from its extension; known are {known}")
    form, read = _READERS[suffix]
    held = read(path, options)
    return interpret(path, form, {"": held} if isinstance(held, Source) else held, options)


def _open(path: Path) -> Source:
    return _read_path(path, Options(axes="pixel")).data


def _in_memory(values: Values) -> Source:
    if np.ma.is_masked(values):
        values = np.ma.filled(values.astype(np.result_type(values.dtype, np.float32)), np.nan)
    if not isinstance(values, np.ndarray):  # Whole counts stay whole, and a memory map on disk.
        values = real_array("path", values, check_finite=False)
    return Loaded.of(values)


def _read_other(role: str, text: str, options: Options) -> Contents | None:
    """Read the ``FILE`` or ``FILE:ARRAY`` given for a role, if there is such a file."""
    path, _, dataset = (text, "", "") if Path(text).exists() else text.rpartition(":")
    if not path or not Path(path).exists():
        return None
    # With `axes`, a text file is a plain table, not a capture with a column of times.
    limits: dict[str, Any] = {"decimal": options.decimal, "max_gigabytes": options.max_gigabytes}
    other = read_contents(path, Options(dataset=dataset or None, axes="pixel", **limits))
    # If the file is a whole scan, its own flats are meant, not its projections.
    if not dataset and isinstance(own := other.stated.get(role), Source):
        return replace(other, data=own, notes=[f"Took `{role}` from that of the scan {path}."])
    if other.keys is not None and len(set(other.keys)) > 1:
        raise AmbiguousFileError(
            f"{path} holds frames of several kinds in one array; save those for `{role}` alone"
        )
    return replace(other, notes=[])
