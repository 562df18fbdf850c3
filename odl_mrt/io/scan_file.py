"""A scan that is still on disk, and is read and corrected row by row."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.io._corrections.calibration import Calibration
from odl_mrt.io._layout.frames import Frames
from odl_mrt.io._options import Options, index_range
from odl_mrt.io._sources import DamagedFileError, Loaded
from odl_mrt.io.lazy import LazyScan
from odl_mrt.io.scan import Scan
from odl_mrt.io.storage.changes import Stamp, check_unchanged, record_checksum
from odl_mrt.preprocessing.findings import examine, warn_of
from odl_mrt.preprocessing.scanner import Setup
from odl_mrt.preprocessing.slab import Slab


@dataclass(frozen=True, eq=False, repr=False)
class ScanFile:
    """A scan on disk whose geometry and corrections are known; `open_scan` makes it.

    It holds no open file, so it can be pickled for workers that run the same release and see the
    same files. Such a pickle is a handle, and no way to store a scan: use `write_scan` for that.

    Attributes
    ----------
    format
        The file's format, in words.
    threshold, bandwidth, doubt, notes
        As for `Scan`.
    """

    format: str
    frames: Frames
    #: The first stored frame of each view, and the stored rows that make up the scan.
    views: Array
    rows: range
    calibration: Calibration
    setup: Setup
    options: Options
    threshold: float | None
    bandwidth: float | None
    doubt: str
    notes: tuple[str, ...]
    #: The size and time of each file that it is read from.
    stamp: Stamp
    #: As for `Scan`, but as (view, stored row).
    anchor: Array | None = None

    @property
    def folded(self) -> bool:
        """Whether the values are folded."""
        return self.calibration.kind == "folded"

    @property
    def num_rows(self) -> int:
        """The number of detector rows."""
        return len(self.rows)

    @property
    def row_bytes(self) -> int:
        """The size of one row of every view, as float64."""
        return self.frames.row_bytes

    def read_frames(self, rows: range) -> tuple[Array, Array]:
        """Return some rows as (angle, row, pixel), and their mask of dead readings."""
        slab = read_slab(self, rows)
        return slab.values, slab.dead

    def read(self, rows: object = None) -> Scan:
        """Return the scan, or the detector rows ``(start, stop)`` with their own geometry."""
        chosen = range(self.num_rows) if rows is None else index_range("rows", rows, self.num_rows)
        return examined(lazy_scan(self), chosen)

    def __repr__(self) -> str:
        sizes = f"views={len(self.views)}, rows={self.num_rows}, pixels={self.setup.num_pixels}"
        return f"ScanFile({self.format!r}, {sizes}, folded={self.folded})"


def read_slab(scan: ScanFile, rows: range) -> Slab:
    """Read and correct some rows."""
    stored = scan.rows[rows.start : rows.stop]
    scan.options.check_size(f"{len(stored)} rows of the scan", len(stored) * scan.row_bytes)
    try:
        slab = scan.calibration(scan.frames.read(stored), stored)
    except DamagedFileError:  # A file that is being rewritten looks damaged.
        check_unchanged(scan.stamp)
        raise
    if not isinstance(scan.frames.source, Loaded):
        check_unchanged(scan.stamp)
    record_checksum(stored, slab.arrays().values())
    return replace(
        slab,
        anchor=None if scan.anchor is None else scan.anchor[:, stored.start : stored.stop, None],
        doubted=np.ones((*slab.values.shape[:2], 1), bool) if scan.doubt else None,
    )


def examined(scan: LazyScan, rows: range, *, inconsistent: bool = False) -> Scan:
    """Read some rows into memory, and warn of their faults as `warn_of` does."""
    slab = scan.read(rows)
    findings = examine(slab, None if scan.folded else scan.setup)
    return scan.noting(*warn_of([findings], inconsistent=inconsistent)).scan(slab, rows)


def lazy_scan(file: ScanFile) -> LazyScan:
    """Return the scan in the form that the stages take."""
    # Reading subtracts the air level, except from folded values.
    options = file.options if file.folded else replace(file.options, air=0)
    counts = file.calibration.threshold is not None
    facts = (file.threshold, file.bandwidth, file.doubt, file.notes, options)
    return LazyScan(partial(read_slab, file), file.setup, file.folded, counts, *facts)
