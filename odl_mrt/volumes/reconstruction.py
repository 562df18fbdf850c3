"""From a scan on disk, folded or not, to an image or a volume on disk."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Progress, Values
from odl_mrt._basics.operators import Space
from odl_mrt._basics.warnings import SamplingWarning, warn_caller
from odl_mrt._output.files import FilePath, check_suffix, check_target
from odl_mrt.io.imaging import Imaging, centred, rows_seeing, unread_shadow
from odl_mrt.io.lazy import LazyScan
from odl_mrt.io.reading import open_scan
from odl_mrt.io.scan_file import ScanFile, lazy_scan
from odl_mrt.io.stages import check, corrected
from odl_mrt.io.storage.arrays import ARRAY_SUFFIXES, write_planes
from odl_mrt.preprocessing.findings import Findings, warn_of
from odl_mrt.preprocessing.scanner import Setup
from odl_mrt.preprocessing.slab import Slab, split
from odl_mrt.tomography.redundancy import is_half_acquisition
from odl_mrt.tomography.windows import Window
from odl_mrt.volumes._output import Report, report_on
from odl_mrt.volumes._run import middle_of, resumable, rows_per_slab
from odl_mrt.volumes.unfolding import unfolded, unfolding_choices


def reconstruct_file(
    source: FilePath | Values,
    target: FilePath,
    *,
    size: int | None = None,
    pixel_size: float | None = None,
    window: str | Window = "ram-lak",
    method: str = "auto",
    order: int | None = None,
    bound: float | None = None,
    anchor: float | None = None,
    overwrite: bool = False,
    cluster: Any = None,
    slab_rows: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Report:
    """Read a scan, unfold it if it is folded, and write its FBP or FDK, slab by slab.

    Memory does not grow with the number of slices. Finished slabs are kept in a folder beside
    `target`, so the same call resumes an interrupted run.

    Parameters
    ----------
    source, target
        The scan as `read_scan` takes it, and a .npy, .tif or .h5 file for the float32 array
        (x, y) or (slice, x, y). A .png is a picture of the middle slice.
    size, pixel_size
        The image's pixels across, and their width. See `odl_mrt.io.Scan.image_space`.
    window
        As for `FilteredBackProjection`.
    method, order, bound, anchor
        As for `unfold_file`.
    overwrite
        Whether `target` may be replaced.
    cluster
        A `distributed.Client`, or its scheduler's address. By default, this machine's threads.
    slab_rows
        The rows or slices in a slab; by default as many as make 64 MiB, and at most 32.
    progress
        A function, called with a stage's name, its finished slabs and its total.
    **options
        Of `odl_mrt.io.read_scan`. Here `rows` picks the slices level with those rows; in cone
        beam, the further rows that their shadow falls on are read too.

    Warns
    -----
    UnfoldingWarning
        If the unfolding is unreliable. The file is written all the same.
    SamplingWarning
        As `odl_mrt.io.read_scan` and `FilteredBackProjection` do. Truncated projections are padded.

    Examples
    --------
    >>> import tempfile, odl_mrt as mrt
    >>> geometry = mrt.parallel_geometry(30, spacing=0.02, right=55)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/disc.npy", mrt.phantoms.disc(0.8).sinogram(geometry).data)
    ...     report = reconstruct_file(
    ...         f"{folder}/disc.npy", f"{folder}/image.npy", angles="0:174", spacing=0.02
    ...     )
    ...     image = np.load(report.path)
    >>> image.shape, round(float(image[40:70, 40:70].mean()), 2)
    ((111, 111), 1.0)
    """
    suffix = check_suffix(target, ARRAY_SUFFIXES)
    path, file = check_target(target, overwrite=overwrite), open_scan(source, **options)
    imaging = Imaging(size, pixel_size, window, "float32")
    whole = imaging.checked_space(lazy_scan(file))
    choices = unfolding_choices(method, order, bound, anchor)
    if not file.folded and choices != unfolding_choices("auto", None, None, None):
        raise ValueError(
            "`method`, `order`, `bound` and `anchor` are for folded data; give `threshold`"
        )
    detector = _all_rows(file)
    file, slices = _with_shadow(file, whole)
    if suffix == ".png":
        slices = middle_of(slices)
    if any(unread_shadow(file.setup, whole, slices)):
        message = (
            "the file holds only some rows of a cone beam, and the shadow of its outer slices "
            "falls on others, so these slices are wrong away from the axis; store more `rows`"
        )
        warn_caller(message, SamplingWarning)
    step = rows_per_slab(max(8 * whole.shape[0] ** 2, file.row_bytes), slab_rows)
    slabs, scan = split(slices, step), lazy_scan(file)

    settings = ("reconstruct", size, pixel_size, window, choices, slab_rows)
    with resumable(path, overwrite, file, settings, cluster, progress) as (run, output):
        if file.folded:
            scan = centred(corrected(unfolded(file, run, choices, slab_rows)[0]))
        # First, so that a long run can be stopped. Only a cone's central rows show its geometry.
        if scan.setup.beam == "cone":
            inconsistent = check(scan if file.folded else lazy_scan(detector))
        else:
            inconsistent = check(scan, slices)
        facts = run.stage("Reconstructing", partial(_slab, scan, imaging, step), slabs)
        parts = [part for slab in facts for part in slab["parts"]]
        notes = warn_of(
            parts, padded="padding" not in scan.options.disabled, inconsistent=inconsistent
        )
        notes += _wider_view(scan.setup) if size is None else ()
        volume, square = run.saved("Reconstructing", slabs), whole.shape[:2]
        shape = (len(slices), *square)[len(slices) == 1 :]
        planes = (volume.array("values", one).reshape(square) for one in split(slices, 1))
        write_planes(output, planes, shape, whole.dtype, _attributes(whole, scan.doubt))
    return report_on(scan.noting(*notes), path, shape, run.resumed)


def _wider_view(setup: Setup) -> tuple[str, ...]:
    assert setup.angles is not None
    if not is_half_acquisition(setup.angles, *setup.edges):
        return ()
    across = math.ceil(2 * max(map(abs, setup.edges)))
    return (f"Stitched opposite views, which see {across} pixels across; `size` takes them in.",)


def _all_rows(scan: ScanFile) -> ScanFile:
    """Return a scan with all of its detector's rows, whichever were asked for."""
    rows = range(scan.frames.shape[1])
    setup = scan.setup.of_rows(range(-scan.rows.start, rows.stop - scan.rows.start))
    return replace(scan, rows=rows, setup=setup)


def _with_shadow(scan: ScanFile, space: Space) -> tuple[ScanFile, range]:
    """Return a scan with every row that its slices need, and where its own rows are in that."""
    if scan.setup.beam != "cone":
        return scan, range(scan.num_rows)
    chosen, detector = scan.rows, _all_rows(scan).setup
    shadow = rows_seeing(detector, space, chosen)
    rows = range(min(shadow.start, chosen.start), max(shadow.stop, chosen.stop))
    own = range(chosen.start - rows.start, chosen.stop - rows.start)
    return replace(scan, rows=rows, setup=detector.of_rows(rows)), own


def _slab(scan: LazyScan, imaging: Imaging, step: int, slices: range) -> tuple[Slab, Findings]:
    """Return some slices as (1, slice, x·y), and the findings on the rows level with them."""
    volume, parts = imaging.slices(scan, step, slices)
    planes = np.moveaxis(np.atleast_3d(volume), 2, 0).reshape(1, len(slices), -1)
    return Slab.of(planes), {"parts": parts}


def _attributes(space: Space, doubt: str) -> dict[str, Any]:
    order = [2, 0, 1] if space.shape[2:] > (1,) else [0, 1]
    return {
        "format": "odl-mrt image",
        "axes": ":".join("xyz"[axis] for axis in order),
        "min_pt": space.min_pt[order],
        "max_pt": space.max_pt[order],
        "doubt": doubt,
    }
