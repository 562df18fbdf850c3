"""Reading a scan from its file's metadata, the user's options and estimates from the data."""

from dataclasses import fields, replace
from functools import lru_cache
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Array, Values
from odl_mrt._basics.warnings import GeometryWarning, SamplingWarning, warn_caller
from odl_mrt._output.files import FilePath
from odl_mrt.geometry import resolved_bandwidth
from odl_mrt.io._corrections.calibrating import Calibrator
from odl_mrt.io._corrections.estimates import estimate_centre
from odl_mrt.io._corrections.fields import Field, field_of
from odl_mrt.io._formats import read_contents
from odl_mrt.io._formats.contents import Contents
from odl_mrt.io._layout.angles import Angles
from odl_mrt.io._layout.axes import find_axes
from odl_mrt.io._layout.detector import chosen_rows, detector_setup
from odl_mrt.io._layout.frames import Frames
from odl_mrt.io._layout.views import Exposures
from odl_mrt.io._options import AmbiguousFileError, Options
from odl_mrt.io.scan import Scan
from odl_mrt.io.scan_file import ScanFile, examined, lazy_scan
from odl_mrt.io.stages import check
from odl_mrt.io.storage.changes import check_unchanged, stamp_of
from odl_mrt.preprocessing.rows import central_rows, object_rows
from odl_mrt.preprocessing.scanner import Setup
from odl_mrt.preprocessing.slab import Slab
from odl_mrt.tomography.views import hole_in

#: The options of `read_scan`, each with the help that the commands give for it.
OPTIONS = fields(Options)

# Steps between views show above the noise if two of them change the readings this much more.
_VISIBLE_STEPS = 1.3
# A last view that differs from the first by this part of a step's change is no repeat of it.
_WHOLE_STEP = 0.8
_FEWEST_STEPS = 8


def read_scan(path: FilePath | Values, **options: Any) -> Scan:
    """Read a scan or a signal, correct it, and return it with its ODL geometry.

    An option overrides the file. What neither states is estimated from the data and reported in
    `Scan.notes`. If the data are ambiguous, an `AmbiguousFileError` names the option to give.

    Parameters
    ----------
    path
        A .npy, .npz, .tif, .png, .mat, HDF5 or text file, or a folder of TIFF files. Or an array
        or ODL element, which is read as a .npy file would be; masked entries are dead.
    dataset : str
        The array or scan to read, if there are several; in a folder, a pattern of file names.
    order_by : int or list of int
        Which of the numbers in a folder's names order it, from 1, if that is ambiguous.
    axes : str
        The stored order, such as ``"pixel,angle"`` or ``"angle,row,pixel"``.
    rows : (int, int)
        The detector rows to read. One row of a parallel-beam stack is a 2-D scan.
    angles : array, str or path
        One angle for each view, a file of them, the name of their array in the scan's file,
        or ``"FIRST:LAST[:COUNT]"``, both included.
    angle_unit : {"degrees", "radians"}
        Needed if the angles' span is not that of a scan in just one of them.
    spacing, row_spacing : float
        The width and height of a detector pixel.
    source_to_axis, source_to_detector : float
        These make the beam a fan or a cone.
    centre : float or "middle"
        The pixel index, from 0, of the axis of rotation. By default it is found.
    centre_row : float
        The row level with the source; by default the middle one.
    kind : {"counts", "line-integrals", "folded"}
        What the values are. Counts are divided by the open beam, and their logarithm is taken;
        with a `threshold` they are folded counts, and left so. "folded" is for line integrals.
    flat, dark : array, path or float
        Open-beam and dark frames, in the order of the data; or their name in the scan's file.
    air : float, (int, int) or "auto"
        The line integral of air, or the range of pixels that see it in every view. The default,
        "auto", reads it off the detector's ends; 0 leaves the values alone.
    dead : list of int
        Pixels to mask, besides those that are found.
    disable : str or list of str
        The corrections to turn off: "dead-pixels", "lost-frames", "field-outliers", "beam-drift",
        "repeats", "air", "padding", the "check" of the geometry, or "all".
    threshold, bandwidth, offset : float
        For folded data: λ, Ω and the middle of their range.
    beam : float
        For folded counts whose flats are folded too: the count in the open beam, to within λ.
    column, time_column, separator, decimal, skip_rows
        For text files. Columns are names, or numbers from 1.
    max_gigabytes : float
        The size limit; by default 16 GB.

    Warns
    -----
    SamplingWarning
        Of whatever would spoil the image, such as rings or truncation. Each fault has a subclass.

    Examples
    --------
    >>> import odl_mrt as mrt
    >>> geometry = mrt.parallel_geometry(30, spacing=0.02, right=55, left=70)
    >>> counts = 1000 * np.exp(-mrt.phantoms.shepp_logan().sinogram(geometry).data)
    >>> scan = read_scan(counts, angles="0:174", spacing=0.02)
    >>> scan.values.shape, round(scan.centre)
    ((30, 126), 70)
    """
    scan = lazy_scan(open_scan(path, **options))
    scan = replace(scan, read=scan.read(scan.rows).rows)
    return examined(scan, scan.rows, inconsistent=check(scan))


def open_scan(path: FilePath | Values, **options: Any) -> ScanFile:
    """Like `read_scan`, but leave the values on disk, to be read some rows at a time.

    The size limit is 1000 GB for the file and 16 GB for the rows read at once.
    """
    return open_contents(*contents_of(path, options))


def contents_of(path: FilePath | Values, options: dict[str, Any]) -> tuple[Contents, Options]:
    """Return what a file holds, and the user's options."""
    return read_contents(path, given := Options.of(options)), given


def open_contents(contents: Contents, given: Options) -> ScanFile:
    """Merge the options with the file's metadata, and estimate the axes, corrections and centre."""
    stamp, options = stamp_of(contents.files), contents.options(given)
    notes = [*contents.notes]
    frames, exposures = _views(contents, options, notes)
    detector = detector_setup(frames.shape, exposures.angles, options)
    detector = replace(detector, margin=contents.margin, unread_rows=contents.unread_rows)
    setup, rows = chosen_rows(detector, options)
    if options.bandwidth is not None:
        resolved_bandwidth(options.bandwidth, setup.spacing)

    flat, dark = (field_of(role, contents, options, frames) for role in ("flat", "dark"))
    sample = _sample(frames, flat, detector, rows, options)
    ends_as_it_starts = len(exposures.starts) == frames.shape[0] - 1
    if isinstance(options.angles, str) and ends_as_it_starts and not options.folded:
        _check_last_view(sample[0])
    calibrator = Calibrator(contents, options, frames, *sample, notes)
    calibration = calibrator.calibrate(exposures, flat, dark)
    views, angles = calibration.exposures.first, calibration.exposures.angles
    setup = replace(setup, angles=angles)
    if angles is not None:
        if hole := hole_in(angles, divergent=setup.beam != "parallel"):
            warn_caller(f"{hole}, so FBP will be distorted", SamplingWarning)
        if calibration.kind != "folded" and setup.centre is None:
            is_flipped = "pixel" in frames.flipped
            centre = estimate_centre(calibration(*sample), setup, notes, contents.axis, is_flipped)
            setup = replace(setup, centre=centre)
    anchor = None
    if contents.anchor is not None and calibration.kind == "folded":
        if contents.anchor.shape != frames.shape[:2]:
            raise ValueError("the stored `anchor` does not fit the values; leave out `axes`")
        anchor = contents.anchor.whole()[views] - calibration.level
    check_unchanged(stamp)
    facts = (options.threshold, options.bandwidth, contents.doubt, tuple(notes), stamp, anchor)
    given = replace(given, air=options.air)  # A stored scan may have a level of its own.
    return ScanFile(contents.form, frames, views, rows, calibration, setup, given, *facts)


def _sample(
    frames: Frames, flat: Field | None, detector: Setup, asked: range, options: Options
) -> tuple[Array, range]:
    """Return a few rows of readings to estimate the corrections from, and which rows they are.

    They are the central ones whichever rows are `asked` for, unless those see no object.
    """
    rows, read = central_rows(detector), lru_cache(1)(frames.uncached().read)
    options.check_size("a few rows of the scan", len(rows) * frames.row_bytes)
    flats = flat.uncached() if isinstance(flat, Frames) else None

    def shadow(rows: range) -> Slab:
        return Slab.of(read(rows) - (0.0 if flats is None else np.median(flats.read(rows), axis=0)))

    if detector.angles is not None and not options.folded and len(rows) < frames.shape[1]:
        rows = object_rows(shadow, detector, asked)
    return read(rows), rows


def _views(contents: Contents, options: Options, notes: list[str]) -> tuple[Frames, Exposures]:
    """Return the projections, and the views that they make up."""
    angles = None if options.angles is None else Angles.of(options)
    is_signal = max(contents.data.shape) == contents.data.size
    axes = find_axes(contents, options, None if angles is None else angles.count, notes)
    picked = None if contents.keys is None else np.flatnonzero(contents.keys == 0)
    if angles and angles.is_list and picked is not None and angles.count == contents.data.shape[0]:
        angles = replace(angles, values=angles.values[picked], count=len(picked))  # Flats and all.
    frames = Frames(contents.data, axes, picked, contents.flipped)
    count = frames.shape[0]
    options.check_size("one row of the scan", frames.row_bytes)
    if angles is None:
        needs_none = is_signal or options.folded or contents.corrected
        if not needs_none and (options.axes is None or count > 1):
            raise AmbiguousFileError(
                f"the file does not give the angles of its array of shape {contents.data.shape}; "
                "give `angles` as FIRST:LAST[:COUNT], a file or an array's name; or `axes` "
                "'row,pixel' for unrelated signals"
            )
        return frames, Exposures.unrelated(count)
    if count < 2 or angles.count not in (None, count):
        raise ValueError(
            f"`angles` does not fit the {count} view{'s' * (count > 1)} in data of shape "
            f"{contents.data.shape}" + f": it has {angles.count}" * bool(angles.count)
        )
    # Two exposures that differ by noise may lie on either side of a fold, so they have no mean.
    averaged = not options.folded and "repeats" not in options.disabled
    return frames, Exposures.at(angles.radians(count, notes), notes, averaged=averaged)


def _check_last_view(readings: Array) -> None:
    """Warn if a range of angles ends a full turn on, but the last view is a step short of it."""
    values = readings.astype(float)

    def change(lag: int) -> float:
        return float(np.nanmedian(np.nanstd(values[lag:] - values[:-lag], axis=(1, 2))))

    if len(values) <= _FEWEST_STEPS:
        return
    step = change(1)
    if change(2) > _VISIBLE_STEPS * step and change(len(values) - 1) > _WHOLE_STEP * step:
        message = (
            "`angles` ends a full turn after it starts, but the last view does not repeat the "
            "first; LAST is the angle of the last view, which may be one step less"
        )
        warn_caller(message, GeometryWarning)
