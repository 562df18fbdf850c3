"""Folding a measured scan, as a simulated modulo detector would have recorded it."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Array, Progress, Values, optional_positive
from odl_mrt._basics.warnings import SamplingWarning, warn_caller
from odl_mrt._numerics.sinc import ideal_low_pass
from odl_mrt._output.files import FilePath
from odl_mrt.detector.modulo import fold
from odl_mrt.geometry import resolved_bandwidth
from odl_mrt.io.reading import open_scan
from odl_mrt.io.scan_file import ScanFile, lazy_scan, read_slab
from odl_mrt.io.stages import check
from odl_mrt.io.storage.arrays import HDF5_SUFFIXES
from odl_mrt.preprocessing.findings import Findings, examine, warn_of
from odl_mrt.preprocessing.slab import Slab
from odl_mrt.volumes._output import Report, check_fits, report_on, save_scan, scan_target
from odl_mrt.volumes._run import resumable, row_slabs

# Unfolding starts from ends that stay below this part of λ for this many waves of the band's edge.
_END_LEVEL, _END_WAVES = 0.5, 4
_WIDEST_MARGIN = 16  # In detector widths.


def fold_file(
    source: FilePath | Values,
    target: FilePath,
    *,
    compression: float | None = None,
    threshold: float | None = None,
    bandwidth: float | None = None,
    counts: bool = False,
    overwrite: bool = False,
    cluster: Any = None,
    slab_rows: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Report:
    """Correct a scan, find its centre, fold it and write it, slab by slab.

    Parameters
    ----------
    source, target
        The scan, and the file to write. Only .h5 keeps the geometry, the threshold, and the level
        of projections whose ends are not air.
    compression, threshold
        One of them: the peak of what is folded over 2λ, or λ itself.
    bandwidth
        Ω, to low-pass the projections first. The detector is then widened, as if it had seen
        more air, until the filter's tails no longer fold.
    counts
        Whether to fold the counts of a raw scan, not its line integrals. A .h5 file keeps the
        flat and the dark field, unfolded.
    overwrite, cluster, slab_rows, progress
        As for `reconstruct_file`.
    **options
        Of `odl_mrt.io.read_scan`.
    """
    if (compression is None) == (threshold is None):
        raise ValueError("give either `compression` or `threshold`")
    compression = optional_positive("compression", compression)
    threshold = optional_positive("threshold", threshold)
    if counts and bandwidth is not None:
        raise ValueError("a pixel folds its `counts` before any filter, so leave out `bandwidth`")
    path = scan_target(target, overwrite)
    scan = open_scan(source, **options)
    if scan.folded:
        raise ValueError("the scan is folded already")
    if counts and scan.calibration.flat is None:
        raise ValueError("the scan holds line integrals, but `counts` needs a raw scan")
    check_fits(path, scan)
    is_bare = path.suffix.lower() not in HDF5_SUFFIXES
    setup, cutoff = scan.setup, None
    if bandwidth is not None:
        cutoff = resolved_bandwidth(bandwidth, setup.spacing) * setup.spacing

    # Before folding, as a wrong geometry would put the unfolding in doubt.
    inconsistent = check(lazy_scan(scan))
    settings = ("fold", compression, threshold, bandwidth, counts, slab_rows)
    with resumable(path, overwrite, scan, settings, cluster, progress) as (run, output):
        # The filter's tails are measured over a detector's width at each end.
        slabs = row_slabs(scan, slab_rows, 1 if cutoff is None else 3)
        facts = run.stage("Measuring", partial(_measure, scan, counts, cutoff), slabs)
        notes = scan.notes + warn_of(facts, inconsistent=inconsistent)
        if (peak := max(slab["highest"] for slab in facts)) == 0:
            raise ValueError("the scan is zero everywhere, so there is nothing to fold")
        threshold = threshold or peak / (2 * (compression or 1))
        margin = 0
        if cutoff is not None:
            tails = np.max([slab["tails"] for slab in facts], axis=0)
            margin = _margin(tails, threshold, setup.num_pixels)
        if margin:
            notes += (f"Added {margin} pixels at each end for the filter's tails.",)
        strength = f"λ = {threshold:.10g}, a compression of {peak / (2 * threshold):.4g}"
        notes += (f"Folded {'the counts ' * counts}at {strength}.",)
        if counts and is_bare:
            notes += ("Only .h5 keeps the fields; read this file with `flat` and `dark`.",)
        # Unfolding takes the ends for air. A low-pass filter's margin makes them so.
        anchored = cutoff is None and max(slab["highest end"] for slab in facts) >= threshold
        if anchored and is_bare:
            _warn_of_lost_level(np.array([slab["first samples"] for slab in facts]), threshold)
        elif anchored:
            notes += ("The ends lie beyond λ, so stored each first sample as its anchor.",)

        slabs = row_slabs(scan, slab_rows, 1 + 2 * margin / setup.num_pixels)
        run.stage(
            "Folding", partial(_fold, scan, counts, cutoff, margin, threshold, anchored), slabs
        )
        saved = run.saved("Folding", slabs)
        bands = [band for band in (bandwidth, scan.bandwidth) if band is not None]
        folded = replace(
            lazy_scan(scan),
            read=saved.read,
            setup=replace(setup.widened(margin, margin), margin=setup.margin + margin),
            folded=True,
            counts=counts,
            threshold=threshold,
            bandwidth=min(bands, default=None),
            notes=notes,
        )
        shape = save_scan(output, folded, saved)
    return report_on(folded, path, shape, run.resumed)


def _warn_of_lost_level(first_samples: Array, threshold: float) -> None:
    low, high = first_samples.min(), first_samples.max()
    message = (
        "the ends of the projections lie beyond λ, so folding loses their level, a multiple of "
        "2λ; write .h5, which keeps it"
    )
    if high - low < 2 * threshold:
        message += f", or unfold with `anchor` {(low + high) / 2:.4g}"
    warn_caller(message, SamplingWarning)


def _low_passed(values: Array, cutoff: float | None, margin: int) -> Array:
    if cutoff is None:
        return values
    # In float64, as high-order unfolding magnifies rounding.
    return ideal_low_pass(values.shape[-1], cutoff, margin)(values.astype(float))


def _measure(
    scan: ScanFile, counts: bool, cutoff: float | None, rows: range
) -> tuple[None, Findings]:
    """Measure the peak, the level of the ends, and that of the filter's tails for each margin."""
    slab = read_slab(scan, rows)
    facts, size = examine(slab, scan.setup), slab.values.shape[-1]
    slab = _as_counts(scan, slab, rows) if counts else slab
    highest = np.abs(_low_passed(slab.values, cutoff, size)).max(axis=(0, 1))
    ends = slab.values[..., [0, -1]] - (0 if slab.flat is None else slab.flat[..., [0, -1]])
    facts |= {"highest": float(highest.max()), "highest end": float(np.nan_to_num(abs(ends)).max())}
    facts["first samples"] = [float(slab.values[..., 0].min()), float(slab.values[..., 0].max())]
    if cutoff is not None:
        length = math.ceil(_END_WAVES * 2 * np.pi / cutoff)
        inwards = np.maximum.accumulate(np.maximum(highest, highest[::-1]))
        facts["tails"] = inwards[
            np.minimum(np.arange(size, -1, -1) + length, 3 * size - 1)
        ].tolist()
    return None, facts


def _margin(tails: Array, threshold: float, size: int) -> int:
    excess = tails / (_END_LEVEL * threshold)
    if excess[-1] <= 1:
        return int(np.argmax(excess <= 1))
    # Further out, the tails fall as one over the distance from the detector's middle.
    last_measured = size / 2 + size
    margin = math.ceil(last_measured * excess[-1] - size / 2)
    if margin > _WIDEST_MARGIN * size:
        raise ValueError(
            f"the filter's tails would fold for {margin} pixels beyond each end of the detector; "
            "lower `compression`, or raise `threshold` or `bandwidth`"
        )
    return margin


def _fold(
    scan: ScanFile,
    counts: bool,
    cutoff: float | None,
    margin: int,
    threshold: float,
    anchored: bool,
    rows: range,
) -> tuple[Slab, Findings]:
    slab = read_slab(scan, rows)
    slab = _as_counts(scan, slab, rows) if counts else slab
    folded, anchor = fold(_low_passed(slab.values, cutoff, margin), threshold), slab.values[..., :1]
    return Slab.of(folded, flat=slab.flat, dark=slab.dark, anchor=anchor if anchored else None), {}


def _as_counts(scan: ScanFile, slab: Slab, rows: range) -> Slab:
    """Return the counts behind corrected line integrals, with the fields that give these back.

    They are the raw counts, but with repeats averaged and dead readings interpolated.
    """
    flat, dark = scan.calibration.fields(scan.rows[rows.start : rows.stop], scan.setup.num_pixels)
    counts = np.nan_to_num(dark + (flat - dark) * np.exp(-slab.values.astype(float)))
    return Slab.of(counts.astype(slab.values.dtype), flat=flat, dark=dark)
