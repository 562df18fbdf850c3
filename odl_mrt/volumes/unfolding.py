"""Unfolding a scan on disk."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from odl_mrt._checks import Array, Progress, choice
from odl_mrt._files import FilePath
from odl_mrt.io import AmbiguousFileError
from odl_mrt.io.findings import count_dead, tell
from odl_mrt.io.reading import contents_of, settle
from odl_mrt.io.scan import as_frames, from_frames
from odl_mrt.io.scan_file import ScanFile, anchor_of, fields_of, for_unfolding, has_counts
from odl_mrt.io.staging import levelled, read_from, with_centre, with_fields
from odl_mrt.unfolding.image.stage import STAGE
from odl_mrt.unfolding.interface import METHODS, unfold
from odl_mrt.volumes._output import (
    Report,
    check_fits,
    report_on,
    save_scan,
    scan_target,
)
from odl_mrt.volumes._run import Run, resumable, row_slabs
from odl_mrt.volumes._scheduling import Facts

_ROWS_TRIED = 9  # For the one from which the threshold is estimated.


def unfold_file(
    source: FilePath,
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
    kind = given.kind or contents.stated.get("kind")
    threshold = given.threshold or contents.stated.get("threshold")
    if kind == "line-integrals" or (kind == "counts" and not threshold):
        raise ValueError(f"{source} is not folded, so there is nothing to unfold")
    scan = settle(contents, given if threshold else replace(given, kind="folded"))
    if given.air is not None and not has_counts(scan):
        raise ValueError("unfolding leaves the `air` level in the values; give `offset` instead")
    check_fits(path, scan)
    choices = unfolding_choices(method, order, bound, anchor)
    settings = ("unfold", choices, slab_rows)
    with resumable(path, overwrite, scan, settings, cluster, progress) as (run, output):
        scan = unfolded(scan, run, choices, slab_rows)
        shape = save_scan(output, scan)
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


def unfolded(scan: ScanFile, run: Run, choices: dict[str, Any], slab_rows: int | None) -> ScanFile:
    """Unfold a scan into the run's folder, and return it as a scan that is read from there."""
    slabs, estimated = row_slabs(scan, slab_rows), scan.threshold is None
    choices = choices | {"progress": False}
    if estimated and len(slabs) > 1:  # One detector has one threshold, and some slabs never fold.
        [trial] = run.stage("Estimating", partial(_unfold, scan, choices), [_busiest(scan)])
        scan = replace(scan, threshold=trial["threshold"])
    if len(slabs) == 1 and run.local_progress:  # Slab by slab, there would be nothing to see.
        choices = choices | {"progress": partial(_of_the_image, run.local_progress)}
    facts = run.stage("Unfolding", partial(_unfold, scan, choices), slabs)

    notes = scan.notes + tell(facts)
    facts = [slab for slab in facts if "method" in slab]
    threshold = float(np.median([slab["threshold"] for slab in facts]))
    methods = sorted({name for slab in facts for name in slab["method"].split("+")})
    relation = "estimated as" if estimated else "="
    notes += (f"Unfolded by {' and '.join(methods)}, with λ {relation} {threshold:.6g}.",)
    result = replace(
        read_from(run.arrays("Unfolding", slabs), scan, folded=False),
        anchor=None,
        threshold=threshold,
        doubt=scan.doubt or _doubt(facts, len(slabs)),
        notes=notes,
    )
    if has_counts(scan) and scan.setup.angles is not None:
        result = levelled(result)  # Now, as the flat that is stored takes the level in.
    if scan.setup.centre is None and scan.setup.angles is not None and not result.doubt:
        with suppress(AmbiguousFileError):  # Only a reconstruction needs it, and that will ask.
            result = with_centre(result)
    return result


def _of_the_image(progress: Progress, stage: str, done: int, total: int) -> None:
    if stage == STAGE:
        progress(stage, done, total)


def _busiest(scan: ScanFile) -> range:
    """Return, of a few rows spread over the detector, the one with the most folds."""
    spread = np.linspace(0, scan.num_rows - 1, _ROWS_TRIED, dtype=int).tolist()
    rows = [range(row, row + 1) for row in spread]
    return max(rows, key=lambda row: float(np.square(np.diff(scan.read_frames(row)[0])).sum()))


def _unfold(scan: ScanFile, choices: dict[str, Any], rows: range) -> tuple[Array, Facts]:
    readings, dead = scan.read_frames(rows)
    facts, setup = count_dead(dead), scan.setup.of_rows(rows)
    fields = fields_of(scan, rows) if has_counts(scan) else None

    def slab(values: Array) -> Array:
        return with_fields(np.where(dead, np.nan, values), *fields) if fields else values

    if dead.all():
        return slab(readings), facts
    if fields:
        air, dark = for_unfolding(*fields, setup)
        choices = choices | {"air": air, "dark": dark}
    if choices["anchor"] is None:
        choices = choices | {"anchor": anchor_of(scan, rows)}
    result = unfold(
        from_frames(readings, setup),
        scan.threshold,
        geometry=setup.geometry(),
        spacing=setup.spacing,
        bandwidth=scan.bandwidth,
        dead=from_frames(dead, setup) if dead.any() else None,
        **choices,
    )
    reason = result.reason.replace("`air`", "`flat`")  # Among a file's options, `air` is a level.
    facts |= {"method": result.method, "threshold": result.threshold, "reason": reason}
    facts |= {"doubted": int(np.sum(~result.reliable_rows)), "of": result.reliable_rows.size}
    return slab(as_frames(result.values, setup)), facts | {"rows": f"{rows.start}:{rows.stop}"}


def _doubt(facts: list[Facts], num_slabs: int) -> str:
    worst = max(facts, key=lambda slab: slab["doubted"])
    if not worst["doubted"]:
        return ""
    if num_slabs == 1:
        return worst["reason"]
    doubted, total = (sum(slab[key] for slab in facts) for key in ("doubted", "of"))
    return (
        f"{doubted} of {total} projections are in doubt, most of all in rows {worst['rows']}. "
        f"{worst['reason']}"
    )
