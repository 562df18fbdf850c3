"""Reading a scan: the file's own word, the user's options over it, and what the data show."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from odl_mrt._checks import Array, finite
from odl_mrt._files import FilePath
from odl_mrt._warnings import SamplingWarning, warn_caller
from odl_mrt.geometry import resolved_bandwidth
from odl_mrt.io._angles import Angles
from odl_mrt.io._axes import find_axes
from odl_mrt.io._contents import Contents
from odl_mrt.io._corrections.calibrating import Calibrator
from odl_mrt.io._corrections.exposures import Exposures
from odl_mrt.io._formats import read_contents
from odl_mrt.io._frames import Frames
from odl_mrt.io._options import AmbiguousFileError, Options, as_number, index_range
from odl_mrt.io._setup import Setup
from odl_mrt.io.centre import central_rows, check_centre, settled_centre
from odl_mrt.io.scan import Scan
from odl_mrt.io.scan_file import ScanFile
from odl_mrt.io.stamps import check_unchanged, stamp_of
from odl_mrt.tomography.views import hole_in

#: The options of `read_scan`, each with the help that the commands give for it.
OPTIONS = fields(Options)

# Steps between views show above the noise if two of them change the readings this much more.
_VISIBLE_STEPS = 1.3
# A last view that differs from the first by this part of a step's change is no repeat of it.
_WHOLE_STEP = 0.8
_FEWEST_STEPS = 8


def read_scan(path: FilePath, **options: Any) -> Scan:
    """Read a scan or a signal, correct it, and return it with its ODL geometry.

    An option overrides the file. What neither settles is concluded from the data where they
    leave no doubt, and told in `Scan.notes`; otherwise `AmbiguousFileError` names the option.

    Parameters
    ----------
    path
        A .npy, .npz, .tif, .png, .mat, HDF5 or text file, or a folder of TIFF files.
    dataset : str
        The array or scan to read, if there are several; in a folder, a pattern of file names.
    order_by : int or list of int
        Which of the numbers in a folder's names order it, from 1, if they do not settle that.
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
    air : float or (int, int)
        The line integral of air, or the range of pixels that see it in every view. By default
        it is read off the detector's ends; 0 leaves the values alone.
    dead : list of int
        Pixels to mask, besides those that are found.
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
        Of saturated counts, zingers, a hole in the angles, truncated projections, dead rows and
        many dead readings.

    Examples
    --------
    >>> import tempfile, odl_mrt as mrt
    >>> geometry = mrt.parallel_geometry(180, spacing=0.02, right=55, left=70)
    >>> counts = 1000 * np.exp(-mrt.phantoms.shepp_logan().sinogram(geometry).data)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/counts.npy", counts.T)
    ...     scan = read_scan(f"{folder}/counts.npy", angles="0:179", spacing=0.02)
    >>> scan.values.shape, round(scan.centre)
    ((180, 126), 70)
    """
    return open_scan(path, **options).read()


def open_scan(path: FilePath, **options: Any) -> ScanFile:
    """Like `read_scan`, but leave the values on disk, to be read some rows at a time.

    The size limit is 1000 GB for the file and 16 GB for the rows read at once.
    """
    return settle(*contents_of(path, options))


def contents_of(path: FilePath, options: dict[str, Any]) -> tuple[Contents, Options]:
    """Return what a file holds and the checked options, as `settle` takes them."""
    given = Options.of(options)
    return read_contents(path, given), given


def settle(contents: Contents, given: Options) -> ScanFile:
    """Answer every question about a file's contents."""
    stamp, settled, notes = stamp_of(contents.files), _laid_over(contents, given), [*contents.notes]
    frames, exposures = _views(contents, settled, notes)
    setup, rows = _setup(frames, exposures.angles, settled, contents.margin)
    if settled.bandwidth is not None:
        resolved_bandwidth(settled.bandwidth, setup.spacing)

    # Whichever rows are asked for, the same ones settle the corrections and the centre.
    central = central_rows(_setup(frames, exposures.angles, replace(settled, rows=None), 0)[0])
    settled.check_size("a few rows of the scan", len(central) * frames.row_bytes)
    sample = frames.read(central)
    ends_as_it_starts = len(exposures.starts) == frames.shape[0] - 1
    if isinstance(settled.angles, str) and ends_as_it_starts and not settled.folded:
        _check_last_view(sample)
    calibration = Calibrator(contents, settled, frames, sample, central, notes).settle(exposures)
    views, angles = calibration.exposures.first, calibration.exposures.angles
    setup = replace(setup, angles=angles)
    if angles is not None:
        if hole := hole_in(angles, divergent=setup.beam != "parallel"):
            warn_caller(f"{hole}, so FBP will be distorted", SamplingWarning)
        is_flipped = "pixel" in frames.flipped
        if calibration.kind != "folded" and (setup.centre is None or is_flipped):
            sinogram = calibration(sample, central)[0].mean(axis=1)
            if setup.centre is None:
                centre = settled_centre(sinogram, setup, notes, contents.axis, is_flipped)
                setup = replace(setup, centre=centre)
            else:
                check_centre(sinogram, setup)
    anchor = None
    if contents.anchor is not None and calibration.kind == "folded":
        if contents.anchor.shape != frames.shape[:2]:
            raise ValueError("the stored `anchor` does not fit the values; leave out `axes`")
        anchor = contents.anchor.whole()[views] - calibration.level
    check_unchanged(stamp)
    return ScanFile(
        format=contents.form,
        frames=frames,
        views=views,
        rows=rows,
        calibration=calibration,
        setup=setup,
        options=given,
        threshold=settled.threshold,
        bandwidth=settled.bandwidth,
        doubt=contents.doubt,
        notes=tuple(notes),
        stamp=stamp,
        anchor=anchor,
    )


def _laid_over(contents: Contents, given: Options) -> Options:
    stated = dict(contents.stated)
    if given.angles is not None:
        stated.pop("angle_unit", None)
    if given.spacing is not None:
        stated.pop("row_spacing", None)
    stated = {name: value for name, value in stated.items() if getattr(given, name) is None}
    stated |= contents.named
    return replace(given, **stated)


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
    return frames, Exposures.at(angles.radians(count, notes), notes, averaged=not options.folded)


def _setup(
    frames: Frames, angles: Array | None, options: Options, margin: int
) -> tuple[Setup, range]:
    _, num_rows, num_pixels = frames.shape
    near, far = options.source_to_axis, options.source_to_detector
    if (near, far) != (None, None):
        if near is None or far is None or options.spacing is None:
            raise AmbiguousFileError(
                "a fan or cone beam needs `source_to_axis`, `source_to_detector` and `spacing`, "
                "all in one unit"
            )
        if far < near:
            raise ValueError(
                f"`source_to_detector` {far:g} is less than `source_to_axis` {near:g}; both are "
                "measured from the source"
            )
    centre = options.centre
    if isinstance(centre, str):
        centre = (num_pixels - 1) / 2 if centre == "middle" else as_number(centre)
        if centre is None:
            raise ValueError(f"`centre` must be a pixel index or 'middle', got {options.centre!r}")
    if centre is not None and not 0 <= (centre := finite("centre", centre)) <= num_pixels - 1:
        raise ValueError(f"`centre` {centre:g} is off the detector's pixels 0 to {num_pixels - 1}")

    rows = range(num_rows) if options.rows is None else index_range("rows", options.rows, num_rows)
    spacing = options.spacing or 1.0
    level = (num_rows - 1) / 2 if options.centre_row is None else options.centre_row
    is_flat = len(rows) == 1 and (near is None or level == rows.start)
    setup = Setup(
        angles,
        num_pixels,
        spacing,
        centre,
        None if is_flat else len(rows),
        options.row_spacing or spacing,
        level - rows.start,
        near,
        far,
        margin,
    )
    return setup, rows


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
        warn_caller(message, SamplingWarning)
