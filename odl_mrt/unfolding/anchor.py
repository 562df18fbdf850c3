"""The anchor: a known value that fixes the constant multiple of 2λ."""

from typing import TypeAlias

import numpy as np

from odl_mrt._basics.checks import Array, Values, integer, real_array
from odl_mrt.unfolding.layout import Layout

#: The rough true value of the first sample, or ``(index, value)`` for another sample.
Anchor: TypeAlias = Values


def anchored_samples(anchor: Anchor, layout: Layout) -> tuple[int, Array]:
    """Return a detector index, and the value there per (sinogram, projection) or NaN."""
    index, value = anchor if isinstance(anchor, tuple) and len(anchor) == 2 else (0, anchor)
    values = real_array("anchor", value)
    shape = [*layout.shape[: layout.axis], 1, *layout.shape[layout.axis + 1 :]]
    known = np.full(shape, np.nan)
    if isinstance(index, tuple):
        if len(index) != len(shape) or values.ndim:
            raise ValueError(f"`anchor` must give {len(shape)} indices and one value, got {anchor}")
        place = [_position(i, size) for i, size in zip(index, layout.shape, strict=True)]
        column, place[layout.axis] = place[layout.axis], 0
        known[tuple(place)] = values
    else:
        column, rows = _position(index, layout.shape[layout.axis]), known.squeeze(layout.axis)
        if values.shape not in ((), rows.shape):
            raise ValueError(
                f"`anchor` must hold one value, or one per projection (shape {rows.shape}), got "
                f"shape {values.shape}"
            )
        rows[...] = values
    return column, layout.split(np.broadcast_to(known, layout.shape))[..., 0]


def _position(index: object, size: int) -> int:
    position = integer("anchor index", index, -size)
    if position >= size:
        raise ValueError(f"`anchor` index {index} is outside an axis of {size} samples")
    return position % size


def shifts_to_anchor(gaps: Array, joined: Array | None) -> tuple[Array, Array]:
    """Return the count to add to each row, and whether the anchor settles it.

    `gaps` is how far each row is from its anchor, in periods, or NaN. `joined` are shifts that
    bring all rows to one level, if such are known; then one rough value may serve them all.
    """
    given = ~np.isnan(gaps)
    shifts = np.rint(np.where(given, gaps, 0)).astype(np.int64)
    if joined is None:
        return shifts, given
    votes, tally = np.unique((shifts - joined)[given], return_counts=True)
    return joined + votes[tally.argmax()], np.full(len(gaps), tally.max() > 0.8 * given.sum())
