"""The output file of a run, and the report on it."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from odl_mrt._basics.checks import Array
from odl_mrt._output.files import FilePath, check_suffix, check_target
from odl_mrt.io.imaging import warn_of_doubt
from odl_mrt.io.lazy import LazyScan
from odl_mrt.io.scan_file import ScanFile
from odl_mrt.io.storage.arrays import ARRAY_SUFFIXES, HDF5_SUFFIXES, write_planes
from odl_mrt.io.storage.scans import write_rows
from odl_mrt.preprocessing.slab import split
from odl_mrt.volumes._run import SavedSlabs, middle_of, rows_per_slab

_ROWS_WRITTEN = 8  # At once, at most.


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


def report_on(scan: LazyScan, path: Path, shape: tuple[int, ...], resumed: int) -> Report:
    """Return the report on a finished run, and warn if its file is not to be trusted."""
    warn_of_doubt(scan)
    notes = tuple(dict.fromkeys(scan.notes))  # Dead counts are met before and after unfolding.
    centre = scan.setup.centre
    return Report(path, shape, scan.threshold, scan.bandwidth, centre, scan.doubt, notes, resumed)


def scan_target(path: FilePath, overwrite: bool) -> Path:
    """Return `path` if a scan may be written there."""
    check_suffix(path, (*ARRAY_SUFFIXES, ".csv"))
    return check_target(path, overwrite=overwrite)


def check_fits(target: Path, scan: ScanFile) -> None:
    """Refuse, before the work, a format that cannot hold the scan."""
    if target.suffix.lower() == ".csv" and min(len(scan.views), scan.num_rows) > 1:
        raise ValueError(f"cannot write {target}: a table cannot hold a stack; choose `rows`")


def save_scan(path: Path, scan: LazyScan, saved: SavedSlabs) -> tuple[int, ...]:
    """Write a scan whose values are the `saved` ones, and return the file's shape."""
    middle, rows = saved.array("values", middle_of(scan.rows))[:, 0], scan.rows
    (count, width), suffix = middle.shape, path.suffix.lower()
    if suffix in HDF5_SUFFIXES:
        write_rows(path, scan, split(rows, rows_per_slab(8 * middle.size, None, _ROWS_WRITTEN)))
        return count, len(rows), width
    shape = tuple(size for size in (count, len(rows), width) if size > 1)
    planes: Iterator[Array] | list[Array]
    if len(shape) < 3:
        planes = [saved.array("values", rows).reshape(shape)]
    elif suffix == ".png":
        planes, shape = [middle], middle.shape
    else:
        planes = (saved.array("values", rows, slice(view, view + 1))[0] for view in range(count))
    write_planes(path, planes, shape, middle.dtype, {})
    return shape
