"""Shannon interpolation between detector grids."""

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import LinearArrayOperator, Space, describe, same_grid
from odl_mrt.geometry import detector_axis, detector_spacing

_MATRIX_ENTRIES_AT_ONCE = 2**21


class SincInterpolation(LinearArrayOperator):
    r"""The sinc series of Algorithm 1, evaluated on another detector grid.

    Parameters
    ----------
    space
        The space of the samples, evenly spaced along the detector.
    range
        The space to interpolate into. Only its detector nodes may differ from those of `space`.

    Notes
    -----
    .. math:: p(t) = \sum_k y[k] \, \operatorname{sinc}\bigl(\pi (t - t_k) / T\bigr)

    The sum runs over the given samples only, so it is exact if the signal has decayed to zero
    at the detector's ends. No anti-aliasing filter is applied if `range` is coarser.
    """

    def __init__(self, space: Space, range: Space) -> None:
        super().__init__(space, range)
        spacing, self._axis = detector_spacing(space), detector_axis(space)
        if (
            not hasattr(range, "partition")
            or range.ndim != space.ndim
            or not all(
                same_grid(space.partition.byaxis[axis], range.partition.byaxis[axis])
                for axis, _ in enumerate(space.shape)
                if axis != self._axis
            )
        ):
            raise ValueError(
                f"`range` {describe(range)} may differ from `space` {describe(space)} only "
                "along the detector"
            )
        self._sources = space.grid.coord_vectors[self._axis] / spacing
        self._targets = range.grid.coord_vectors[self._axis] / spacing

    def _apply(self, values: Array) -> Array:
        return _sinc_sum(values, self._axis, self._sources, self._targets)

    def _transpose(self, values: Array) -> Array:
        return _sinc_sum(values, self._axis, self._targets, self._sources)


def _sinc_sum(values: Array, axis: int, sources: Array, targets: Array) -> Array:
    rows = np.moveaxis(values, axis, -1).astype(float)
    step = max(1, _MATRIX_ENTRIES_AT_ONCE // len(sources))
    parts = [
        rows @ np.sinc(targets[start : start + step] - sources[:, None])
        for start in range(0, len(targets), step)
    ]
    return np.moveaxis(np.concatenate(parts, axis=-1), -1, axis)
