"""A scan that is still on disk, and is read and corrected row by row."""

from dataclasses import dataclass

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.io._corrections.calibration import Calibration
from odl_mrt.io._corrections.dead import fill
from odl_mrt.io._frames import Frames
from odl_mrt.io._options import Options, index_range
from odl_mrt.io._setup import Setup
from odl_mrt.io._sources import DamagedFileError, Loaded
from odl_mrt.io.findings import Findings, count_dead, count_saturated, measure_projections, tell
from odl_mrt.io.scan import Scan, first_samples, from_frames
from odl_mrt.io.stamps import Stamp, check_unchanged, issue_receipt
from odl_mrt.tomography.truncation import open_ends


@dataclass(frozen=True, eq=False, repr=False)
class ScanFile:
    """A scan on disk with every question about it settled; `open_scan` makes it.

    It holds no open file, and can be sent to the workers of a cluster that runs the same release.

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
        return self._read(rows)[1:]

    def _read(self, rows: range) -> tuple[Array, Array, Array]:
        stored = self.rows[rows.start : rows.stop]
        self.options.check_size(f"{len(stored)} rows of the scan", len(stored) * self.row_bytes)
        try:
            readings = self.frames.read(stored)
            values, dead = self.calibration(readings, stored)
        except DamagedFileError:  # So looks a file that is being rewritten.
            check_unchanged(self.stamp)
            raise
        if self.stamp:
            if not isinstance(self.frames.source, Loaded):
                check_unchanged(self.stamp)
            fields = fields_of(self, rows) if self.folded and has_counts(self) else ()
            issue_receipt(stored, values, dead, *fields)
        return readings, values, dead

    def read(self, rows: object = None) -> Scan:
        """Return the scan, or the detector rows ``(start, stop)`` with their own geometry."""
        chosen = range(self.num_rows) if rows is None else index_range("rows", rows, self.num_rows)
        values, dead, findings = examined(self, chosen)
        setup, flat, dark = self.setup.of_rows(chosen), None, None
        if self.folded and has_counts(self):
            flat, dark = for_unfolding(*fields_of(self, chosen), setup)
        return Scan(
            from_frames(values, setup),
            setup.geometry(),
            spacing=setup.spacing,
            threshold=self.threshold,
            bandwidth=self.bandwidth,
            folded=self.folded,
            dead=from_frames(dead, setup) if dead.any() else None,
            centre_known=setup.centre is not None,
            margin=setup.margin,
            doubt=self.doubt,
            notes=self.notes + tell([findings]),
            anchor=anchor_of(self, chosen),
            flat=flat,
            dark=dark,
        )

    def __repr__(self) -> str:
        sizes = f"views={len(self.views)}, rows={self.num_rows}, pixels={self.setup.num_pixels}"
        return f"ScanFile({self.format!r}, {sizes}, folded={self.folded})"


def examined(
    scan: ScanFile, rows: range, counted: range | None = None
) -> tuple[Array, Array, Findings]:
    """Return what `read_frames` does, and the findings on these rows or the `counted` of them."""
    readings, values, dead = scan._read(rows)
    counted = rows if counted is None else counted
    own = np.s_[:, max(counted.start - rows.start, 0) : max(counted.stop - rows.start, 0)]
    findings, setup = count_dead(dead[own]), scan.setup
    if not findings["readings"]:
        return values, dead, findings
    if scan.calibration.kind == "counts":
        saturated = count_saturated(readings[own], dead[own].min(axis=0))
        findings |= {"saturated": saturated, "counts": readings[own].size}
    if setup.angles is not None and not (scan.folded or scan.doubt):
        findings |= measure_projections(values[own], open_ends(setup.angles, *setup.edges))
    return values, dead, findings


def has_counts(scan: ScanFile) -> bool:
    """Return whether the stored readings are counts, folded or not."""
    return scan.calibration.flat is not None


def fields_of(scan: ScanFile, rows: range) -> tuple[Array, Array]:
    """Return the flat and the dark field of some rows of counts; see `Calibration.fields`."""
    return scan.calibration.fields(scan.rows[rows.start : rows.stop], scan.setup.num_pixels)


def for_unfolding(flat: Array, dark: Array, setup: Setup) -> tuple[Array, Array]:
    """Return `fields_of` as `unfold` takes them, with the pixels that see no beam filled in."""
    blind, dark = np.isnan(flat), np.where(np.isfinite(dark), dark, 0)
    fill(beam := flat - dark, blind)
    flat = np.where(blind, dark + np.where(beam > 0, beam, 1), flat)
    return from_frames(flat, setup), from_frames(dark, setup)


def anchor_of(scan: ScanFile, rows: range) -> Array | None:
    """Return the anchor of some rows, as `unfold` takes it."""
    if scan.anchor is None:
        return None
    stored = scan.rows[rows.start : rows.stop]
    return first_samples(scan.anchor[:, stored.start : stored.stop, None], scan.setup.of_rows(rows))
