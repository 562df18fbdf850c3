"""Writing the stored format, which docs/files.md defines; `_formats` reads it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from odl_mrt._checks import Array
from odl_mrt._files import FilePath, atomic_path, check_suffix
from odl_mrt.io._contents import IMAGE_AXES
from odl_mrt.io._formats.conventions import COUNTS_VERSION, FIRST_VERSION, FORMAT_NAME
from odl_mrt.io._setup import Setup
from odl_mrt.io.scan import Scan, as_frames, setup_of
from odl_mrt.io.writers import HDF5_SUFFIXES, new_hdf5

_SAMPLES_PER_CHUNK = 2**17


@dataclass(frozen=True)
class Header:
    """All that a stored file says beside its values."""

    setup: Setup
    folded: bool
    threshold: float | None
    bandwidth: float | None
    doubt: str = ""
    #: As (angle, row).
    anchor: Array | None = None
    #: Whether the values are counts, which come with a flat and a dark field.
    counts: bool = False


def write_scan(path: FilePath, scan: Scan, *, overwrite: bool = False) -> None:
    """Store a scan as HDF5 with its geometry, threshold and bandwidth, whole or not at all.

    Examples
    --------
    >>> import tempfile, odl_mrt as mrt
    >>> from odl_mrt.io import read_scan
    >>> geometry = mrt.parallel_geometry(90, spacing=0.02, right=55)
    >>> folded = mrt.fold(mrt.phantoms.shepp_logan().sinogram(geometry), 0.1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_scan(f"{folder}/head.h5", Scan(folded, geometry, threshold=0.1))
    ...     scan = read_scan(f"{folder}/head.h5")
    >>> scan.threshold, np.array_equal(scan.values, folded)
    (0.1, True)
    """
    if not isinstance(scan, Scan):
        raise TypeError(f"`scan` must be a Scan, got {type(scan).__name__}")
    check_suffix(path, HDF5_SUFFIXES)
    setup = setup_of(scan)
    anchor = None if scan.anchor is None else np.reshape(scan.anchor, (-1, setup.num_rows or 1))
    counts = scan.flat is not None
    header = Header(setup, scan.folded, scan.threshold, scan.bandwidth, scan.doubt, anchor, counts)
    values = scan.values if scan.dead is None else np.where(scan.dead, np.nan, scan.values)
    arrays = [as_frames(values, setup)]
    for field in (scan.flat, scan.dark):
        if field is not None:
            frames = as_frames(np.broadcast_to(field, values.shape), setup)
            arrays.append(frames if field.shape == values.shape else frames[:1])
    with atomic_path(path, overwrite=overwrite) as scratch:
        write_rows(scratch, header, [arrays])


def write_rows(path: Path, header: Header, slabs: Iterable[Sequence[Array]]) -> None:
    """Write a scan from consecutive slabs of its rows.

    Each has the values, and for counts the flat and the dark field, as (angle, row, pixel).
    """
    setup, start = header.setup, 0
    numbers = {
        "threshold": header.threshold if header.folded else None,
        "bandwidth": header.bandwidth,
        "spacing": setup.spacing,
        "row_spacing": setup.row_spacing if setup.num_rows else None,
        "centre": setup.centre,
        "centre_row": setup.centre_row if setup.num_rows else None,
        "source_to_axis": setup.source_to_axis,
        "source_to_detector": setup.source_to_detector,
    }
    version, kind = FIRST_VERSION, "folded" if header.folded else "line-integrals"
    if header.counts:
        version, kind = COUNTS_VERSION, "counts"
    with new_hdf5(path) as (file, check):
        file.attrs.update(format=FORMAT_NAME, version=version, margin=setup.margin)
        file.attrs.update(kind=kind, doubt=header.doubt)
        file.attrs.update({name: float(n) for name, n in numbers.items() if n is not None})
        if setup.angles is not None:
            file.create_dataset("angles", data=setup.angles, fletcher32=True)
            file["angles"].attrs["units"] = "radians"
        if header.folded and header.anchor is not None:
            file.create_dataset("anchor", data=header.anchor, fletcher32=True)
        for slab in slabs:
            for name, part in zip(("values", "flat", "dark"), slab, strict=False):
                count, height, width = part.shape
                if start == 0:
                    shape = (count, setup.num_rows or 1, width)
                    chunk = (min(count, max(1, _SAMPLES_PER_CHUNK // width)), 1, width)
                    file.create_dataset(name, shape, part.dtype, chunks=chunk, fletcher32=True)
                    file[name].attrs["axes"] = ":".join(IMAGE_AXES)
                file[name][:, start : start + height] = part
            start += height
            check()
