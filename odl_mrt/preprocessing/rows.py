"""Choosing a few detector rows that see the object, so that an estimate need not read them all."""

from collections.abc import Callable

import numpy as np

from odl_mrt.preprocessing.scanner import Setup
from odl_mrt.preprocessing.slab import Slab

_CENTRAL_ROWS = 4
_ROWS_PROBED = 32  # If the central rows see no object.
# A sinogram is summarised by about so many views, and means of so many blocks of pixels.
_VIEWS, _BLOCKS = 64, 32
# The singular values of noise lie within a factor of three of their median; an object's do not.
_ABOVE_NOISE, _ROUNDING = 3, 1e-5
# Another row takes the place of the central ones if its shadow is so many times as deep.
_DEEPER = 4
_MOSTLY_TRUSTED = 0.75  # A row with a smaller share of trusted views is taken only if all are so.


def central_rows(setup: Setup) -> range:
    """Return a few rows in the middle; in cone beam, those nearest to the source's plane."""
    count = setup.num_rows or 1
    middle = setup.centre_row if setup.beam == "cone" else (count - 1) / 2
    start = int(np.clip(round(middle - (_CENTRAL_ROWS - 1) / 2), 0, max(0, count - _CENTRAL_ROWS)))
    return range(start, min(start + _CENTRAL_ROWS, count))


def _spread(rows: range, count: int) -> list[int]:
    """Return up to `count` of the rows, evenly spread from the first to the last."""
    return np.unique(np.linspace(rows[0], rows[-1], count).round().astype(int)).tolist()


def sampled_rows(
    read: Callable[[range], Slab], setup: Setup, rows: range, count: int
) -> dict[int, Slab]:
    """Read about `count` of the rows, evenly spread, and among them one that sees the object."""
    if len(rows) <= count:
        return dict(zip(rows, read(rows).each_row(), strict=True))
    seeing = object_rows(lambda some: read(rows[some.start : some.stop]), setup.of_rows(rows))
    chosen = {*_spread(rows, count), rows[seeing[len(seeing) // 2]]}
    return {row: read(range(row, row + 1)) for row in sorted(chosen)}


def object_rows(read: Callable[[range], Slab], setup: Setup, asked: range | None = None) -> range:
    """Return the central rows if they see the object, or else a row that does.

    The rows that are tried are spread over the detector, and over those that were `asked` for.
    """
    central, count = central_rows(setup), setup.num_rows or 1
    if len(central) == count and read(central).trusted.all():
        return central
    depth, turns = _shadow(read(central))
    if turns:
        return central
    tried = {row for rows in (range(count), asked) if rows for row in _spread(rows, _ROWS_PROBED)}
    probes = [range(row, row + 1) for row in sorted(tried)]
    depths = [_shadow(read(rows))[0] for rows in probes]
    return probes[int(np.argmax(depths))] if max(depths) > _DEEPER * depth else central


def _shadow(slab: Slab) -> tuple[float, bool]:
    """Return how much a slab's projections vary across the detector, and whether they turn.

    An object that turns gives a sinogram of high rank. An uneven beam that flickers and drifts
    gives a rank of two at most, and so does a cylinder on the axis.
    """
    from scipy.ndimage import median_filter

    if slab.trusted.mean() < _MOSTLY_TRUSTED:
        return 0.0, False
    views = np.flatnonzero(slab.trusted)
    sinogram = slab.values[views[:: 1 + len(views) // _VIEWS]].mean(axis=1, dtype=float)
    sinogram = median_filter(np.nan_to_num(sinogram, posinf=0, neginf=0), (1, 3))  # Hot pixels.
    blocks = np.array_split(sinogram, min(_BLOCKS, sinogram.shape[1]), axis=1)
    means = np.stack([block.mean(axis=1) for block in blocks], axis=1)
    strengths = np.linalg.svd(means - means.mean(axis=1, keepdims=True), compute_uv=False)
    noise = max(_ABOVE_NOISE * np.median(strengths), _ROUNDING * np.linalg.norm(means))
    return float(np.median(np.ptp(means, axis=1))), bool(np.any(strengths[2:] > noise))
