"""From a folded scan to line integrals. Scans in memory and files pass through the same stages."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.io._estimates import estimate_air, estimate_centre
from odl_mrt.io._options import AmbiguousFileError
from odl_mrt.io.lazy import LazyScan
from odl_mrt.preprocessing.centre import object_rows
from odl_mrt.preprocessing.checking import check_geometry
from odl_mrt.preprocessing.dead import failing_pixels, fill
from odl_mrt.preprocessing.exposure import starved_rays
from odl_mrt.preprocessing.fields import attenuation, positive_part, transmission
from odl_mrt.preprocessing.findings import Findings, examine, warn_of
from odl_mrt.preprocessing.slab import Slab
from odl_mrt.unfolding.interface import unfold


def unfold_rows(scan: LazyScan, choices: dict[str, Any], rows: range) -> tuple[Slab, Findings]:
    """Return some rows unfolded, with NaN for dead counts, and the verdict on them."""
    slab = scan.read(rows)
    facts, values = examine(slab, None), slab.values
    doubted = np.zeros((*values.shape[:2], 1), bool)
    if not slab.dead.all():
        result = unfold(scan.scan(slab, rows), **choices)
        values = scan.setup.of_rows(rows).as_frames(result.values)
        doubted = ~result.reliable_rows.reshape(doubted.shape)
        reason = result.reason.replace("`air`", "`flat`")  # Among a scan's options, it is a level.
        facts |= {"method": result.method, "threshold": result.threshold, "reason": reason}
        facts |= {"doubted": int(doubted.sum()), "doubted of": doubted.size}
        facts |= {"rows": f"{rows.start}:{rows.stop}"}
    if scan.counts:
        values = np.where(slab.dead, np.nan, values)
    return Slab(values, slab.dead, slab.flat, slab.dark, doubted=doubted | bool(scan.doubt)), facts


def after_unfolding(
    scan: LazyScan, read: Callable[[range], Slab], facts: list[Findings], *, estimated: bool
) -> LazyScan:
    """Return the scan that `read`s the unfolded slabs, with their verdict, and its centre if known.

    `estimated` says that the user gave no threshold.
    """
    notes, num_slabs = warn_of(facts), len(facts)
    facts = [slab for slab in facts if "method" in slab]
    threshold = float(np.median([slab["threshold"] for slab in facts]))
    methods = " and ".join(sorted({name for slab in facts for name in slab["method"].split("+")}))
    notes += (
        f"Unfolded by {methods}, with λ {'estimated as' if estimated else '='} {threshold:.6g}.",
    )
    doubt = scan.doubt or _doubt(facts, num_slabs)
    scan = replace(scan, read=read, folded=False, threshold=threshold, doubt=doubt).noting(*notes)
    if scan.setup.angles is None:
        return scan
    if scan.counts:
        scan = _levelled(scan)  # Now, as the flat that is stored takes the level in.
    with suppress(AmbiguousFileError):  # Only a reconstruction needs it, and that will ask.
        scan = with_centre(scan)
    return scan


def corrected(scan: LazyScan) -> LazyScan:
    """Return a scan that was just unfolded as line integrals, less their air level."""
    return _as_line_integrals(scan) if scan.counts else _levelled(scan)


def with_centre(scan: LazyScan) -> LazyScan:
    """Return an unfolded scan with its centre, found from the trusted views if it has none."""
    if scan.setup.centre is not None:
        return scan
    centre = estimate_centre(_sample(scan), scan.setup, notes := list[str]())
    return replace(scan, setup=replace(scan.setup, centre=centre)).noting(*notes)


def check(scan: LazyScan, rows: range | None = None) -> bool:
    """Warn if no image explains some rows of an unfolded scan, by default all; return if so."""
    if scan.setup.angles is None or scan.folded or "check" in scan.options.disabled:
        return False
    return check_geometry(scan.read, scan.setup, rows or scan.rows)


def _doubt(facts: list[Findings], num_slabs: int) -> str:
    worst = max(facts, key=lambda slab: slab["doubted"])
    if not worst["doubted"]:
        return ""
    if num_slabs == 1:
        return worst["reason"]
    doubted, total = (sum(slab[key] for slab in facts) for key in ("doubted", "doubted of"))
    return (
        f"{doubted} of {total} projections are in doubt, most of all in rows {worst['rows']}. "
        f"{worst['reason']}"
    )


def _sample(scan: LazyScan) -> Slab:
    """Return the line integrals of a few rows that see the object."""
    read = _as_line_integrals(scan).read
    return read(object_rows(read, scan.setup))


def _levelled(scan: LazyScan) -> LazyScan:
    level = estimate_air(_sample(scan), scan.options, notes := list[str](), counted=scan.counts)
    return scan.then(partial(_less_air, np.reshape(level, (-1, 1, 1)))).noting(*notes)


def _less_air(level: Array, slab: Slab) -> Slab:
    if slab.flat is None or slab.dark is None:
        return replace(slab, values=(slab.values - level).astype(slab.values.dtype))
    return replace(slab, flat=slab.dark + (slab.flat - slab.dark) * np.exp(-level))


def _as_line_integrals(scan: LazyScan) -> LazyScan:
    stage = partial(_logarithm, "dead-pixels" not in scan.options.disabled)
    return scan.then(stage, counts=False) if scan.counts else scan


def _logarithm(finds_failing: bool, slab: Slab) -> Slab:
    assert slab.flat is not None
    assert slab.dark is not None
    values = transmission(slab.values, positive_part(slab.flat - slab.dark), slab.dark)
    starved = starved_rays(values, slab.values) & (slab.doubted is None or ~slab.doubted)
    dead = ~np.isfinite(attenuation(values))
    dead |= finds_failing and failing_pixels(dead)
    fill(values, dead)
    return Slab(values, dead, doubted=slab.doubted, starved=starved)
