"""Unfolding a scan on disk."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Progress, Values, choice
from odl_mrt._output.files import FilePath
from odl_mrt.io.lazy import LazyScan
from odl_mrt.io.reading import contents_of, open_contents
from odl_mrt.io.scan_file import ScanFile, lazy_scan
from odl_mrt.io.stages import after_unfolding, unfold_rows
from odl_mrt.unfolding.image.stage import STAGE
from odl_mrt.unfolding.interface import METHODS
from odl_mrt.volumes._output import Report, check_fits, report_on, save_scan, scan_target
from odl_mrt.volumes._run import Run, SavedSlabs, resumable, row_slabs

_ROWS_TRIED = 9  # For the one from which the threshold is estimated.


def unfold_file(
    source: FilePath | Values,
    target: FilePath,
    *,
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
    """Unfold a scan or a signal and write it, slab by slab.

    Parameters
    ----------
    source, target
        The folded data, and the file to write. Only .h5 keeps the geometry and the verdict;
        the other formats hold (angle, row, pixel), less any axis of length 1. Folded counts are
        written as counts, with NaN for dead ones; a .h5 file keeps their fields.
    method, order, bound, anchor
        As for `odl_mrt.unfold`; `anchor` is the rough true value of every first sample,
        and by default what the file has stored.
    overwrite, cluster, slab_rows, progress
        As for `reconstruct_file`.
    **options
        Of `odl_mrt.io.read_scan`. A `threshold` that is neither given nor stored is estimated.

    Warns
    -----
    UnfoldingWarning
        If the result is unreliable. The file is written all the same.
    """
    path = scan_target(target, overwrite)
    contents, given = contents_of(source, options)
    merged = contents.options(given)
    if merged.kind == "line-integrals" or (merged.kind == "counts" and not merged.threshold):
        raise ValueError("the scan is not folded, so there is nothing to unfold")
    file = open_contents(contents, given if merged.threshold else replace(given, kind="folded"))
    if given.air is not None and not lazy_scan(file).counts:
        raise ValueError("unfolding leaves the `air` level in the values; give `offset` instead")
    check_fits(path, file)
    choices = unfolding_choices(method, order, bound, anchor)
    settings = ("unfold", choices, slab_rows)
    with resumable(path, overwrite, file, settings, cluster, progress) as (run, output):
        scan, saved = unfolded(file, run, choices, slab_rows)
        shape = save_scan(output, scan, saved)
    return report_on(scan, path, shape, run.resumed)


def unfolding_choices(
    method: str, order: int | None, bound: float | None, anchor: float | None
) -> dict[str, Any]:
    """Return the arguments for `unfold`."""
    entry = METHODS[choice("method", method, METHODS)]
    given = {name: n for name, n in (("order", order), ("bound", bound)) if n is not None}
    for name in given:
        if not hasattr(entry, name):
            raise ValueError(f"`{name}` needs a `method` that has one, such as 'differences'")
    return {"method": method, "anchor": anchor, **given}


def unfolded(
    file: ScanFile, run: Run, choices: dict[str, Any], slab_rows: int | None
) -> tuple[LazyScan, SavedSlabs]:
    """Unfold a scan into the run's folder; return it as read from there, and its slabs."""
    scan, slabs, estimated = lazy_scan(file), row_slabs(file, slab_rows), file.threshold is None
    choices = choices | {"progress": False}
    if estimated and len(slabs) > 1:  # One detector has one threshold, and some slabs never fold.
        [trial] = run.stage(
            "Estimating", partial(unfold_rows, scan, choices), [_most_folded_row(file)]
        )
        scan = replace(scan, threshold=trial["threshold"])
    if len(slabs) == 1 and run.local_progress:  # Slab by slab, there would be nothing to see.
        choices = choices | {"progress": partial(_show_image_fit, run.local_progress)}
    facts = run.stage("Unfolding", partial(unfold_rows, scan, choices), slabs)
    saved = run.saved("Unfolding", slabs)
    return after_unfolding(scan, saved.read, facts, estimated=estimated), saved


def _show_image_fit(progress: Progress, stage: str, done: int, total: int) -> None:
    if stage == STAGE:
        progress(stage, done, total)


def _most_folded_row(scan: ScanFile) -> range:
    """Return, of a few rows spread over the detector, the one with the most folds."""
    spread = np.linspace(0, scan.num_rows - 1, _ROWS_TRIED, dtype=int).tolist()
    rows = [range(row, row + 1) for row in spread]
    return max(rows, key=lambda row: float(np.square(np.diff(scan.read_frames(row)[0])).sum()))
