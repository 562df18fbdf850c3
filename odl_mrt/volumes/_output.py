"""The end of a run: its file, and its report."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from odl_mrt._checks import Array
from odl_mrt._files import check_target
from odl_mrt._warnings import UnfoldingWarning
from odl_mrt.io._options import FilePath
from odl_mrt.io._sources import Source
from odl_mrt.io._writers import ARRAY_SUFFIXES, HDF5_SUFFIXES, check_suffix, write_planes
from odl_mrt.io.scan_file import ScanFile
from odl_mrt.io.stored import Header, write_rows
from odl_mrt.volumes._run import rows_per_slab, split

ALL = slice(None)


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
    found = (scan.threshold, scan.bandwidth, scan.setup.centre, scan.doubt, scan.notes)
    return Report(path, shape, *found, resumed)


def scan_target(path: FilePath, overwrite: bool) -> Path:
    """Return `path` if a scan may be written there."""
    check_suffix(Path(path), (*ARRAY_SUFFIXES, ".csv"))
    return check_target(path, overwrite=overwrite)


def check_fits(target: Path, scan: ScanFile) -> None:
    """Refuse, before the work, a format that cannot hold the scan."""
    if target.suffix.lower() == ".csv" and min(len(scan.views), scan.num_rows) > 1:
        raise ValueError(f"cannot write {target}: a table cannot hold a stack; choose `rows`")


def save_scan(path: Path, scan: ScanFile, values: Source) -> tuple[int, ...]:
    """Write `values`, which are (angle, row, pixel), as `scan`; return the file's shape."""
    count, rows, width = values.shape
    shape = tuple(size for size in values.shape if size > 1)
    suffix = path.suffix.lower()
    if suffix in HDF5_SUFFIXES:
        header = Header(
            scan.setup, scan.folded, scan.threshold, scan.bandwidth, scan.doubt, scan.anchor
        )
        slabs = split(range(rows), rows_per_slab(8 * count * width, None, most=8))
        write_rows(path, header, (values.read((ALL, _slice(s), ALL)) for s in slabs))
        return values.shape
    planes: Iterator[Array] | list[Array]
    if len(shape) < 3:
        planes = [values.whole().reshape(shape)]
    elif suffix == ".png":
        middle = _slice(range(rows)[rows // 2 :][:1])
        planes, shape = [values.read((ALL, middle, ALL))[:, 0]], (count, width)
    else:
        planes = (values.read((slice(view, view + 1), ALL, ALL))[0] for view in range(count))
    write_planes(path, planes, shape, values.dtype, {})
    return shape


def _slice(rows: range) -> slice:
    return slice(rows.start, rows.stop)
