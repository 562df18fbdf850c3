"""Writing the stored format, which docs/files.md defines; `_formats` reads it."""

from pathlib import Path
from typing import Any

import numpy as np

from odl_mrt._basics.checks import finite
from odl_mrt._output.files import FilePath, atomic_path, check_suffix
from odl_mrt.io._formats.contents import IMAGE_AXES
from odl_mrt.io._formats.conventions import COUNTS_VERSION, FIRST_VERSION, FORMAT_NAME
from odl_mrt.io._options import AUTO, as_number, index_range
from odl_mrt.io.lazy import LazyScan
from odl_mrt.io.scan import Scan
from odl_mrt.io.storage.arrays import HDF5_SUFFIXES, new_hdf5

_SAMPLES_PER_CHUNK = 2**17


def write_scan(path: FilePath, scan: Scan, *, overwrite: bool = False) -> None:
    """Store a scan as HDF5 with its geometry, threshold and bandwidth, whole or not at all.

    An `air` level that is still to be subtracted is stored too, but `disable` is not.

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
    lazy = LazyScan.of(scan)
    check_suffix(path, HDF5_SUFFIXES)
    with atomic_path(path, overwrite=overwrite) as scratch:
        write_rows(scratch, lazy, [lazy.rows])


def write_rows(path: Path, scan: LazyScan, slabs: list[range]) -> None:
    """Write a scan, reading these consecutive slabs of its rows in turn."""
    setup = scan.setup
    numbers = {
        "threshold": scan.threshold if scan.folded else None,
        "bandwidth": scan.bandwidth,
        "spacing": setup.spacing,
        "row_spacing": setup.row_spacing if setup.num_rows else None,
        "centre": setup.centre,
        "centre_row": setup.centre_row if setup.num_rows else None,
        "source_to_axis": setup.source_to_axis,
        "source_to_detector": setup.source_to_detector,
    }
    if setup.beam == "cone":  # Only its slices depend on other rows than their own.
        numbers["rows_before"], numbers["rows_after"] = setup.unread_rows
    version, kind = FIRST_VERSION, "folded" if scan.folded else "line-integrals"
    if scan.counts:
        version, kind = COUNTS_VERSION, "counts"
    with new_hdf5(path) as (file, check):
        file.attrs.update(format=FORMAT_NAME, version=version, margin=setup.margin)
        file.attrs.update(kind=kind, doubt=scan.doubt)
        file.attrs.update({name: float(n) for name, n in numbers.items() if n is not None})
        if air := _pending_air(scan):
            file.attrs["air"] = air
        if setup.angles is not None:
            file.create_dataset("angles", data=setup.angles, fletcher32=True)
            file["angles"].attrs["units"] = "radians"
        for rows in slabs:
            slab = scan.read(rows)
            parts = {"values": np.where(slab.dead, np.nan, slab.values)}
            parts |= {k: v for k, v in slab.arrays().items() if k in ("flat", "dark")}
            if scan.folded and slab.anchor is not None:
                parts["anchor"] = slab.anchor[..., 0]
            for name, part in parts.items():
                if rows.start == 0:
                    _create(file, name, (len(part), len(scan.rows), *part.shape[2:]), part.dtype)
                file[name][:, rows.start : rows.stop] = part
            check()


def _pending_air(scan: LazyScan) -> str:
    """Return the `air` that is still to be subtracted, as text; or "" if there is none."""
    if scan.options.air is None or scan.setup.angles is None:
        return ""
    if (air := scan.options.air_in_force) is None:
        return AUTO
    if (level := as_number(air)) is not None:
        return repr(finite("air", level)) if level else ""
    pixels = index_range("air", air, scan.setup.num_pixels)
    return f"{pixels.start}:{pixels.stop}"


def _create(file: Any, name: str, shape: tuple[int, ...], dtype: np.dtype) -> None:
    chunk = (min(shape[0], max(1, _SAMPLES_PER_CHUNK // shape[-1])), 1, *shape[2:])
    dataset = file.create_dataset(name, shape, dtype, chunks=chunk, fletcher32=True)
    dataset.attrs["axes"] = ":".join(IMAGE_AXES[: len(shape)])
