"""The reconstruction of a scan, for scans in memory and on disk."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Element, Space
from odl_mrt._basics.warnings import SamplingWarning, UnfoldingWarning, warn_caller
from odl_mrt.io._options import AmbiguousFileError, index_range
from odl_mrt.io.lazy import LazyScan
from odl_mrt.io.scan import Scan
from odl_mrt.io.stages import after_unfolding, check, corrected, unfold_rows, with_centre
from odl_mrt.preprocessing.findings import Findings, examine, warn_of
from odl_mrt.preprocessing.scanner import Setup
from odl_mrt.preprocessing.slab import Slab, split
from odl_mrt.preprocessing.truncation import padded, truncated_rows
from odl_mrt.tomography.fbp import FilteredBackProjection
from odl_mrt.tomography.ray import ray_transform
from odl_mrt.tomography.windows import Window

# Near the source's plane, a slab's shadow is under twice as tall as the slab, plus these rows.
_SPARE_ROWS = 4
# In rows. A shadow that passes a row's middle by less gives the next row no weight to speak of.
_ROUNDING = 1e-3


def reconstruct_scan(
    scan: Scan,
    *,
    size: int | None = None,
    pixel_size: float | None = None,
    window: str | Window = "ram-lak",
    slices: Any = None,
    air: Any = None,
    disable: Any = None,
    **unfolding: Any,
) -> Element:
    """Return the image that `odl-mrt reconstruct` makes of a scan, as an ODL element.

    A folded scan is unfolded, and then gets its air level and its centre. The geometry is
    checked against the data, truncated projections are padded, and the image is their FBP or FDK.

    Parameters
    ----------
    scan
        From `read_scan`, or made by hand.
    size, pixel_size
        The image's pixels across, and their width. See `Scan.image_space`.
    window
        As for `FilteredBackProjection`.
    slices
        ``(start, stop)``, to reconstruct only the slices that are level with these of the scan's
        rows. In cone beam, a slice needs all the rows that its shadow falls on.
    air, disable
        As for `read_scan`. They govern the corrections that reading has left: those of folded
        data, the padding and the check. By default they are those that the scan was read with;
        ``disable=()`` turns all of these on.
    **unfolding
        For a folded scan: `method` and the other arguments of `odl_mrt.unfold`.

    Raises
    ------
    ValueError
        If slices of a cone beam need rows that were not read. The message says which to read.

    Warns
    -----
    UnfoldingWarning
        If the unfolding is unreliable.
    SamplingWarning
        As `read_scan` and `FilteredBackProjection` do.

    Examples
    --------
    >>> import odl_mrt as mrt
    >>> geometry = mrt.parallel_geometry(30, spacing=0.02, right=55)
    >>> counts = 1000 * np.exp(-mrt.phantoms.disc(0.8).sinogram(geometry).data)
    >>> image = reconstruct_scan(mrt.io.read_scan(counts, angles="0:174", spacing=0.02))
    >>> image.shape, round(float(image.data[40:70, 40:70].mean()), 2)
    ((111, 111), 1.0)
    """
    lazy = LazyScan.of(scan)
    given = {name: one for name, one in (("air", air), ("disable", disable)) if one is not None}
    lazy = replace(lazy, options=replace(lazy.options, **given))
    if not scan.folded and (unused := [*unfolding, *["air"] * (air is not None)]):
        raise TypeError(f"the scan is not folded, so it takes no `{unused[0]}`")
    imaging = Imaging(size, pixel_size, window, scan.values.dtype)
    space = imaging.checked_space(lazy)
    chosen = lazy.rows if slices is None else index_range("slices", slices, len(lazy.rows))
    before, after = unread_shadow(lazy.setup, space, chosen)
    if before or after:
        first = scan.unread_rows[0]
        raise ValueError(
            "in a cone beam, the shadow of these slices falls on detector rows that were not read; "
            f"read `rows` {first - before}:{first + len(lazy.rows) + after} of the whole scan and "
            f"give `slices` {chosen.start + before}:{chosen.stop + before}, or use "
            "`reconstruct_file`, which reads the rows that it needs"
        )
    if scan.folded:
        slab, facts = unfold_rows(lazy, unfolding, lazy.rows)
        lazy = corrected(after_unfolding(lazy, slab.rows, [facts], estimated=not scan.threshold))
    lazy = centred(lazy)
    inconsistent = check(lazy, None if lazy.setup.beam == "cone" else chosen)
    volume, findings = imaging.slices(lazy, len(lazy.rows), chosen)
    warn_of(findings, padded="padding" not in lazy.options.disabled, inconsistent=inconsistent)
    warn_of_doubt(lazy)
    return lazy.setup.image_space(size, pixel_size, imaging.dtype, chosen).element(volume)


def centred(scan: LazyScan) -> LazyScan:
    """Return the scan with its centre. If a doubtful unfolding shows none, take the middle."""
    try:
        return with_centre(scan)
    except AmbiguousFileError:
        if not scan.doubt:
            raise
    return scan.noting("Took the detector's middle as the centre, as the trusted views show none.")


def warn_of_doubt(scan: LazyScan) -> None:
    """Warn if the scan comes from an unreliable unfolding."""
    if scan.doubt:
        warn_caller(f"The unfolding is doubtful. {scan.doubt}", UnfoldingWarning)


class _SlabFbp(FilteredBackProjection):
    """An FBP that gives no warnings, as one slab's rows may be padded or hold nothing but air."""

    _warns = False


@dataclass(frozen=True)
class Imaging:
    """The grid and the filter of a reconstruction."""

    size: int | None
    pixel_size: float | None
    window: str | Window
    dtype: Any

    def checked_space(self, scan: LazyScan) -> Space:
        """Return the whole image's space; refuse or warn of what FBP cannot do, before the work."""
        if scan.setup.angles is None:
            raise AmbiguousFileError(
                "the scan has no angles, which a reconstruction needs; give `angles` as "
                "FIRST:LAST[:COUNT], or unfold it as signals"
            )
        across, _ = scan.setup.image_grid(self.size, self.pixel_size)
        scan.options.check_size(f"one slice of {across}² pixels", 8 * across**2)
        space = scan.setup.image_space(self.size, self.pixel_size, self.dtype)
        FilteredBackProjection(
            ray_transform(space, scan.setup.geometry()), scan.bandwidth, self.window
        )
        return space

    def slices(self, scan: LazyScan, step: int, slices: range) -> tuple[Array, list[Findings]]:
        """Return up to `step` slices, and the findings on the rows that are level with them."""
        space = scan.setup.image_space(self.size, self.pixel_size, self.dtype, slices)
        volume, findings = np.zeros(space.shape, space.dtype), []
        # Far from the source's plane a slab's shadow is tall. FDK is linear, so take it in parts.
        for rows in split(rows_seeing(scan.setup, space, slices), 2 * step + _SPARE_ROWS):
            slab = scan.read(rows)
            if own := range(
                max(slices.start - rows.start, 0), min(slices.stop, rows.stop) - rows.start
            ):
                findings.append(examine(slab.rows(own), scan.setup))
            for frames, setup in _parts(slab, scan):
                ray = ray_transform(space, setup.of_rows(rows).geometry())
                values = setup.from_frames(frames.astype(space.dtype, copy=False))
                volume += _SlabFbp(ray, scan.bandwidth, self.window)(values).data
        return volume, findings


def _shadow(setup: Setup, radius: float, slices: range) -> tuple[float, float]:
    """Return the lowest and the highest row on which a cone projects discs of this `radius`."""
    assert setup.source_to_axis is not None
    if (reach := radius / setup.source_to_axis) >= 1:
        return -math.inf, math.inf
    heights = np.array([slices[0], slices[-1]]) - setup.centre_row
    rows = setup.centre_row + np.outer(heights, [1 / (1 + reach), 1 / (1 - reach)])
    return rows.min(), rows.max()


def rows_seeing(setup: Setup, space: Space, slices: range) -> range:
    """Return the detector rows on which some slices cast their shadow."""
    if setup.source_to_axis is None or setup.num_rows is None:
        return slices
    low, high = np.clip(_shadow(setup, math.hypot(*space.max_pt[:2]), slices), 0, setup.num_rows)
    return range(max(0, math.floor(low) - 1), min(setup.num_rows, math.ceil(high) + 2))


def unread_shadow(setup: Setup, space: Space, slices: range) -> tuple[int, int]:
    """Return how many unread rows, before and after a scan's own, some slices of a cone need.

    Only the field of view counts. The outermost slices of a whole detector always miss it in
    part, so there is a warning only if all of these slices do.
    """
    if setup.source_to_axis is None or setup.source_to_detector is None or setup.num_rows is None:
        return 0, 0
    half_fan = math.atan(max(map(abs, setup.edges)) * setup.spacing / setup.source_to_detector)
    radius = min(space.max_pt[0], setup.source_to_axis * math.sin(half_fan))
    low, high = np.transpose([_shadow(setup, radius, one) for one in split(slices, 1)])
    beyond = np.c_[-low, high - (setup.num_rows - 1)]
    before, after = np.clip(np.ceil(beyond.max(axis=0) - _ROUNDING), 0, setup.unread_rows)
    if not before + after and (beyond > 0.5).any(axis=1).all():  # Past the outer edge of a row.
        message = (
            "the shadow of every slice reaches past the scan's first or last row, so the slices "
            "are wrong away from the axis; in a cone beam they need more rows than their own"
        )
        warn_caller(message, SamplingWarning)
    return int(before), int(after)


def _parts(slab: Slab, scan: LazyScan) -> Iterator[tuple[Array, Setup]]:
    """Split a slab into the whole rows and the truncated ones, each on the detector it needs."""
    setup = scan.setup
    before, after = setup.unmeasured
    slab = replace(slab, values=slab.values[..., before : setup.num_pixels - after])
    setup = replace(setup.widened(-before, -after), margin=0)
    is_cut = truncated_rows(slab, setup) & ("padding" not in scan.options.disabled)
    if not is_cut.all():
        yield slab.values * ~is_cut[:, None], setup
    if is_cut.any():
        yield padded(slab.values * is_cut[:, None], setup, is_cut)
