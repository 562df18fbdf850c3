"""From a scan on disk, folded or not, to an image or a volume on disk."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from odl_mrt._checks import Array, Progress
from odl_mrt._files import FilePath, check_suffix, check_target
from odl_mrt._operator import Space
from odl_mrt.io import AmbiguousFileError
from odl_mrt.io.findings import tell
from odl_mrt.io.reading import open_scan
from odl_mrt.io.scan import Setup, from_frames
from odl_mrt.io.scan_file import ScanFile, examined, has_counts
from odl_mrt.io.staging import levelled, with_centre
from odl_mrt.io.writers import ARRAY_SUFFIXES, write_planes
from odl_mrt.tomography.fbp import FilteredBackProjection
from odl_mrt.tomography.ray import ray_transform
from odl_mrt.tomography.redundancy import is_half_acquisition
from odl_mrt.tomography.truncation import TRUNCATED_LEVEL, continued, end_levels, open_ends
from odl_mrt.tomography.windows import Window
from odl_mrt.volumes._output import Report, report_on
from odl_mrt.volumes._run import middle_of, resumable, rows_per_slab, split
from odl_mrt.volumes._scheduling import Facts
from odl_mrt.volumes.unfolding import unfolded, unfolding_choices

# Near the source's plane, a slab's shadow is under twice as tall as the slab, plus these rows.
_SPARE_ROWS = 4


def reconstruct_file(
    source: FilePath,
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
        The scan, and a .npy, .tif or .h5 file for the float32 array (x, y) or (slice, x, y).
        A .png is a picture of the middle slice.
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
    >>> geometry = mrt.parallel_geometry(90, spacing=0.02, right=55)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/disc.npy", mrt.phantoms.disc(0.8).sinogram(geometry).data)
    ...     report = reconstruct_file(
    ...         f"{folder}/disc.npy", f"{folder}/image.npy", angles="0:178", spacing=0.02
    ...     )
    ...     image = np.load(report.path)
    >>> image.shape, round(float(image[40:70, 40:70].mean()), 2)
    ((111, 111), 1.0)
    """
    suffix = check_suffix(target, ARRAY_SUFFIXES)
    path, scan = check_target(target, overwrite=overwrite), open_scan(source, **options)
    if scan.setup.angles is None:
        raise AmbiguousFileError(
            f"{source} has no angles, which a reconstruction needs; give `angles` as "
            "FIRST:LAST[:COUNT], or unfold it as signals"
        )
    choices = unfolding_choices(method, order, bound, anchor)
    if not scan.folded and choices != unfolding_choices("auto", None, None, None):
        raise ValueError(
            "`method`, `order`, `bound` and `anchor` are for folded data; give `threshold`"
        )
    imaging = _Imaging(size, pixel_size, window, scan.bandwidth)
    across, _ = scan.setup.image_grid(size, pixel_size)
    plane_bytes = 8 * across**2
    scan.options.check_size(f"one slice of {across}² pixels", plane_bytes)
    whole = imaging.space(scan.setup)
    # It refuses a geometry, or warns of it, before the work and once for all slabs.
    FilteredBackProjection(ray_transform(whole, scan.setup.geometry()), scan.bandwidth, window)
    scan, slices = _with_shadow(scan, whole)
    if suffix == ".png":
        slices = middle_of(slices)
    step = rows_per_slab(max(plane_bytes, scan.row_bytes), slab_rows)
    slabs, was_folded = split(slices, step), scan.folded

    settings = ("reconstruct", size, pixel_size, window, choices, slab_rows)
    with resumable(path, overwrite, scan, settings, cluster, progress) as (run, output):
        if was_folded:
            scan = _made_ready(unfolded(scan, run, choices, slab_rows))
        facts = run.stage("Reconstructing", partial(_slab, scan, imaging, step), slabs)
        notes = tell([part for slab in facts for part in slab["parts"]], padded=True)
        notes += _wider_view(scan.setup) if size is None else ()
        volume = run.arrays("Reconstructing", slabs)
        shape = (len(slices), *whole.shape[:2])[len(slices) == 1 :]
        flat = (volume.read(np.s_[:, k : k + 1, :]) for k in range(len(slices)))
        planes = (plane.reshape(whole.shape[:2]) for plane in flat)
        write_planes(output, planes, shape, volume.dtype, _attributes(whole, scan.doubt))

    return report_on(replace(scan, notes=scan.notes + notes), path, shape, run.resumed)


class _SlabFbp(FilteredBackProjection):
    """One slab cannot judge a scan: its rows may be padded, or hold nothing but air."""

    _warns = False


@dataclass(frozen=True)
class _Imaging:
    size: int | None
    pixel_size: float | None
    window: str | Window
    bandwidth: float | None

    def space(self, setup: Setup, slices: range | None = None) -> Space:
        return setup.image_space(self.size, self.pixel_size, "float32", slices)

    def operator(self, space: Space, setup: Setup) -> FilteredBackProjection:
        ray = ray_transform(space, setup.geometry())
        return _SlabFbp(ray, self.bandwidth, self.window)


def _made_ready(scan: ScanFile) -> ScanFile:
    """Give freshly unfolded data the air level and the centre that folded ones cannot show."""
    if not has_counts(scan):
        scan = levelled(scan)
    if scan.setup.centre is None and scan.doubt:
        note = "Took the detector's middle as the centre, as doubtful values cannot show it."
        return replace(scan, notes=(*scan.notes, note))
    return with_centre(scan) if scan.setup.centre is None else scan


def _wider_view(setup: Setup) -> tuple[str, ...]:
    assert setup.angles is not None
    if not is_half_acquisition(setup.angles, *setup.edges):
        return ()
    across = math.ceil(2 * max(map(abs, setup.edges)))
    return (f"Stitched opposite views, which see {across} pixels across; `size` takes them in.",)


def _rows_seeing(setup: Setup, space: Space, slices: range) -> range:
    """Return the detector rows on which some slices cast their shadow."""
    if setup.source_to_axis is None or setup.num_rows is None:
        return slices
    reach = math.hypot(*space.max_pt[:2]) / setup.source_to_axis
    if reach >= 1:
        return range(setup.num_rows)
    heights = np.array([slices[0], slices[-1]]) - setup.centre_row
    shadow = setup.centre_row + np.outer(heights, [1 / (1 + reach), 1 / (1 - reach)])
    return range(
        max(0, math.floor(shadow.min()) - 1), min(setup.num_rows, math.ceil(shadow.max()) + 2)
    )


def _with_shadow(scan: ScanFile, space: Space) -> tuple[ScanFile, range]:
    """Return a scan with every row that its slices need, and where its own rows are in that."""
    if scan.setup.beam != "cone":
        return scan, range(scan.num_rows)
    chosen, level = scan.rows, scan.setup.centre_row + scan.rows.start
    detector = replace(scan.setup, num_rows=scan.frames.shape[1], centre_row=level)
    shadow = _rows_seeing(detector, space, chosen)
    rows = range(min(shadow.start, chosen.start), max(shadow.stop, chosen.stop))
    own = range(chosen.start - rows.start, chosen.stop - rows.start)
    return replace(scan, rows=rows, setup=detector.of_rows(rows)), own


def _slab(scan: ScanFile, imaging: _Imaging, step: int, slices: range) -> tuple[Array, Facts]:
    """Return some slices as (1, slice, x·y), and the findings on the rows level with them."""
    setup, space = scan.setup, imaging.space(scan.setup, slices)
    volume = np.zeros(space.shape, space.dtype)
    parts = []
    # Far from the source's plane a slab's shadow is tall. FDK is linear, so take it in parts.
    for rows in split(_rows_seeing(setup, space, slices), 2 * step + _SPARE_ROWS):
        values, _, findings = examined(scan, rows, counted=slices)
        parts.append(findings)
        for data, wide in _padded(values.astype(space.dtype, copy=False), scan):
            volume += imaging.operator(space, wide.of_rows(rows))(from_frames(data, wide)).data
    return np.moveaxis(np.atleast_3d(volume), 2, 0).reshape(1, len(slices), -1), {"parts": parts}


def _padded(values: Array, scan: ScanFile) -> Iterator[tuple[Array, Setup]]:
    """Split frames into the whole rows and the truncated ones, each on the detector it needs.

    Each row is judged by itself, so the result does not depend on the slabs.
    """
    setup = scan.setup
    assert setup.angles is not None
    ends = open_ends(setup.angles, *setup.edges)
    # Past the short side of a half acquisition, a filter's margin is not air but unmeasured.
    before, after = (0 if is_open else setup.margin for is_open in ends)
    values, setup = values[..., before : setup.num_pixels - after], setup.widened(-before, -after)
    data = values.swapaxes(1, 2)
    is_cut = end_levels(data, ends) > TRUNCATED_LEVEL * np.abs(data).max(axis=(0, 1))
    if scan.doubt or not is_cut.any():
        yield values, setup
        return
    if not is_cut.all():
        yield values * ~is_cut[:, None], setup
    before, after = (is_open * (setup.num_pixels // 2) for is_open in ends)
    yield continued(data * is_cut, before, after).swapaxes(1, 2), setup.widened(before, after)


def _attributes(space: Space, doubt: str) -> dict[str, Any]:
    order = [2, 0, 1] if space.shape[2:] > (1,) else [0, 1]
    return {
        "format": "odl-mrt image",
        "axes": ":".join("xyz"[axis] for axis in order),
        "min_pt": space.min_pt[order],
        "max_pt": space.max_pt[order],
        "doubt": doubt,
    }
