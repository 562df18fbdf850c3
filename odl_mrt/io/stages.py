"""The stages from a folded scan to checked line integrals, for scans in memory and on disk."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.io._corrections.estimates import estimate_air, estimate_centre, searched_centre
from odl_mrt.io._options import AmbiguousFileError
from odl_mrt.io.lazy import LazyScan
from odl_mrt.io.scan import Scan
from odl_mrt.preprocessing.consistency import check_geometry
from odl_mrt.preprocessing.dead import failing_pixels, fill
from odl_mrt.preprocessing.exposure import starved_rays
from odl_mrt.preprocessing.fields import attenuation, positive_part, transmission
from odl_mrt.preprocessing.findings import Findings, examine, warn_of
from odl_mrt.preprocessing.rows import object_rows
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
    """Return the unfolded scan, whose slabs `read` returns, with its verdict and its centre.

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
        scan = _without_air(scan)  # Now, because the stored flat includes the air level.
    with suppress(AmbiguousFileError):  # Only a reconstruction needs it, and raises this again.
        scan = with_centre(scan)
    return scan


def corrected(scan: LazyScan) -> LazyScan:
    """Return a scan that was just unfolded as line integrals, less their air level."""
    return _as_line_integrals(scan) if scan.counts else _without_air(scan)


def with_centre(scan: LazyScan) -> LazyScan:
    """Return an unfolded scan with its centre, found from the trusted views if it has none."""
    if scan.setup.centre is not None:
        return scan
    centre = estimate_centre(_sample(scan), scan.setup, notes := list[str]())
    return replace(scan, setup=replace(scan.setup, centre=centre)).noting(*notes)


def find_centre(scan: Scan) -> float:
    """Return the fractional pixel index, from 0, at which the axis of rotation lies.

    This is `odl_mrt.preprocessing.find_centre` for an unfolded `Scan`.

    Examples
    --------
    >>> import odl_mrt as mrt
    >>> geometry = mrt.parallel_geometry(180, spacing=0.02, right=50, left=70)
    >>> scan = Scan(mrt.phantoms.shepp_logan().sinogram(geometry), geometry)
    >>> round(find_centre(scan))
    70
    """
    if scan.folded or scan.geometry is None:
        raise ValueError("the centre can be found only in an unfolded scan with a geometry")
    lazy = LazyScan.of(replace(scan, doubt=""))
    return searched_centre(_sample(lazy), lazy.setup)


def check(scan: LazyScan, rows: range | None = None) -> bool:
    """Check some rows of an unfolded scan, by default all; return whether that gave a warning."""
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


def _without_air(scan: LazyScan) -> LazyScan:
    level = estimate_air(_sample(scan), scan.options, notes := list[str](), counted=scan.counts)
    stage = partial(_subtract_level, np.reshape(level, (-1, 1, 1)))
    return scan.then(stage, options=replace(scan.options, air=0)).noting(*notes)


def _subtract_level(level: Array, slab: Slab) -> Slab:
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
