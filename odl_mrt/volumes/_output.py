"""The end of a run: its file, and its report."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from odl_mrt._checks import Array
from odl_mrt._files import check_target
from odl_mrt._warnings import UnfoldingWarning
from odl_mrt.io._contents import IMAGE_AXES
from odl_mrt.io._corrections.calibrating import Calibration
from odl_mrt.io._corrections.exposures import Exposures
from odl_mrt.io._frames import Frames
from odl_mrt.io._options import FilePath
from odl_mrt.io._sources import Source
from odl_mrt.io._writers import ARRAY_SUFFIXES, HDF5_SUFFIXES, check_suffix, write_planes
from odl_mrt.io.scan_file import ScanFile, fields_of, has_counts
from odl_mrt.io.stored import Header, write_rows
from odl_mrt.volumes._run import rows_per_slab, split


@dataclass(frozen=True)
class Report:
    """What a run wrote, and what it found on the way.

    Attributes
    ----------
    path, shape
        The file, and the shape of its array.
    threshold, bandwidth
        λ and Ω as used, if the data were folded or band-limited.
    centre
        The pixel index of the axis of rotation, if it is known.
    doubt
        Why the unfolding is unreliable; empty if it is not, or if there was none.
    notes
        What was found and done, in sentences.
    resumed
        The number of slabs taken over from an interrupted run.
    """

    path: Path
    shape: tuple[int, ...]
    threshold: float | None
    bandwidth: float | None
    centre: float | None
    doubt: str
    notes: tuple[str, ...]
    resumed: int

    @property
    def reliable(self) -> bool:
        """Whether every projection that was unfolded passed every check."""
        return not self.doubt


def report_on(scan: ScanFile, path: Path, shape: tuple[int, ...], resumed: int) -> Report:
    """Return the report on a finished run, and warn if its file is not to be trusted."""
    if scan.doubt:
        warnings.warn(f"The unfolding is doubtful. {scan.doubt}", UnfoldingWarning, stacklevel=3)
    notes = tuple(dict.fromkeys(scan.notes))  # Dead counts are met before and after unfolding.
    found = (scan.threshold, scan.bandwidth, scan.setup.centre, scan.doubt, notes)
    return Report(path, shape, *found, resumed)


def scan_target(path: FilePath, overwrite: bool) -> Path:
    """Return `path` if a scan may be written there."""
    check_suffix(Path(path), (*ARRAY_SUFFIXES, ".csv"))
    return check_target(path, overwrite=overwrite)


def check_fits(target: Path, scan: ScanFile) -> None:
    """Refuse, before the work, a format that cannot hold the scan."""
    if target.suffix.lower() == ".csv" and min(len(scan.views), scan.num_rows) > 1:
        raise ValueError(f"cannot write {target}: a table cannot hold a stack; choose `rows`")


def with_fields(counts: Array, flat: Array, dark: Array) -> Array:
    """Return a slab of counts and its fields as one array, which `read_from` takes apart."""
    return np.concatenate([counts, flat, dark], dtype=counts.dtype)


def read_from(stage: Source, scan: ScanFile, *, folded: bool) -> ScanFile:
    """Return `scan` with the arrays of a stage for its values, which need no more correcting."""
    views, frames = np.arange(len(scan.views)), Frames(stage, IMAGE_AXES)
    calibration = Calibration("line-integrals", Exposures.unrelated(len(views)), finds_stuck=False)
    if stage.shape[0] > len(views):
        parts = np.split(np.arange(stage.shape[0]), [len(views), -1])
        frames, flat, dark = (Frames(stage, IMAGE_AXES, part) for part in parts)
        calibration = replace(calibration, kind="counts", flat=flat, dark=dark)
    return replace(
        scan,
        frames=frames,
        views=views,
        rows=range(scan.num_rows),
        calibration=replace(calibration, kind="folded") if folded else calibration,
        stamp=(),
    )


def save_scan(path: Path, scan: ScanFile) -> tuple[int, ...]:
    """Write a scan that is `read_from` a stage, and return the file's shape."""
    values, counts = scan.frames, has_counts(scan)
    count, rows, width = values.shape
    shape = tuple(size for size in values.shape if size > 1)
    suffix = path.suffix.lower()
    if suffix in HDF5_SUFFIXES:
        header = Header(
            scan.setup, scan.folded, scan.threshold, scan.bandwidth, scan.doubt, scan.anchor, counts
        )
        slabs = split(range(rows), rows_per_slab(8 * count * width, None, most=8))
        arrays = ((values.read(s), *(fields_of(scan, s) if counts else ())) for s in slabs)
        write_rows(path, header, arrays)
        return values.shape
    planes: Iterator[Array] | list[Array]
    if len(shape) < 3:
        planes = [values.read(range(rows)).reshape(shape)]
    elif suffix == ".png":
        planes, shape = [values.read(range(rows)[rows // 2 :][:1])[:, 0]], (count, width)
    else:
        planes = (values.decode(range(rows), slice(view, view + 1))[0] for view in range(count))
    write_planes(path, planes, shape, values.source.dtype, {})
    return shape
