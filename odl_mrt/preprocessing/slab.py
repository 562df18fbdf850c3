"""Some rows of a scan, as they pass from one stage to the next."""

from dataclasses import dataclass

import numpy as np

from odl_mrt._basics.checks import Array, Values, real_array


@dataclass(frozen=True, eq=False)
class Slab:
    """Some detector rows of every view. Each array is (angle, row, pixel), or broadcasts to it."""

    values: Array
    #: The readings that measured nothing.
    dead: Array
    #: Present if the values are counts. The flat is NaN in pixels that see no beam.
    flat: Array | None = None
    dark: Array | None = None
    #: For folded values, the rough true value of each projection's first sample.
    anchor: Array | None = None
    #: For unfolded values, the projections that the verdict doubts.
    doubted: Array | None = None
    #: The readings at the detector's limit, among the projections and among the flat frames.
    saturated: Array | None = None
    saturated_flats: Array | None = None
    #: The readings that no beam reached through the object.
    starved: Array | None = None

    @classmethod
    def of(cls, values: Array, **more: Array | None) -> "Slab":
        """Return a slab in which only NaN is dead."""
        return cls(values, np.isnan(values), **more)

    def arrays(self) -> dict[str, Array]:
        """Return the arrays that the slab has, by name."""
        return {name: array for name, array in vars(self).items() if array is not None}

    def rows(self, rows: range) -> "Slab":
        """Return some of the rows, counted from the slab's first."""
        return Slab(**{name: a[:, rows.start : rows.stop] for name, a in self.arrays().items()})

    @property
    def trusted(self) -> Array:
        """Whether each view is free of doubt in all of the rows."""
        if self.doubted is None:
            return np.ones(len(self.values), bool)
        return ~np.asarray(self.doubted.any(axis=(1, 2)))

    @property
    def mostly_trusted(self) -> Array:
        """The trusted views, or all views if fewer than half are trusted."""
        return self.trusted | (2 * self.trusted.sum() < len(self.values))

    def each_row(self) -> list["Slab"]:
        """Return a slab for each row."""
        return [self.rows(rows) for rows in split(range(self.values.shape[1]), 1)]


def split(rows: range, step: int) -> list[range]:
    """Return `rows` in runs of `step`."""
    return [rows[start : start + step] for start in range(0, len(rows), step)]


def frames_of(name: str, values: Values, *, check_finite: bool = True) -> Array:
    """Return a user's (angle, pixel) or (angle, pixel, row) as read-only (angle, row, pixel)."""
    array = real_array(name, values, check_finite=check_finite)
    if array.ndim not in (2, 3) or array.size == 0:
        raise ValueError(
            f"`{name}` must be (angle, pixel) or (angle, pixel, row), got shape {array.shape}"
        )
    return np.atleast_3d(array).swapaxes(1, 2)


def shaped_like(frames: Array, values: Values) -> Array:
    """Undo `frames_of`, with as many axes as `values` has."""
    is_stack = real_array("values", values, check_finite=False).ndim == 3
    return np.ascontiguousarray(frames.swapaxes(1, 2) if is_stack else frames[:, 0])
