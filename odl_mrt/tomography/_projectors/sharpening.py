"""A prefilter on the image that cancels the mean blur of linear interpolation."""

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._execution.threads import for_blocks
from odl_mrt.tomography._matrix import Matrix


class Sharpened:
    """A projector that applies `sharpened` to the image, and then interpolates linearly."""

    def __init__(self, projector: Matrix) -> None:
        self._projector = projector

    def forward(self, image: Array) -> Array:
        """Return the projections of an image."""
        return self._projector.forward(sharpened(image))

    def transpose(self, data: Array) -> Array:
        """Apply the transposed matrix of `forward`."""
        return sharpened(self._projector.transpose(data))


def sharpened(values: Array, first: int = 0, out: Array | None = None) -> Array:
    """Filter by (-1, 14, -1) / 12 along each axis. `out` receives the rows from `first` on.

    On average, linear interpolation errs by a twelfth of the second difference, which this filter
    subtracts. With mirrored edges it preserves constants and sums, and is its own transpose.
    """
    result = np.empty(values.shape, values.dtype) if out is None else out

    def work(block: slice) -> None:
        rows = first + np.arange(block.start, block.stop)
        part = 14 * values[first:][block]
        part -= values[np.maximum(rows - 1, 0)]
        part -= values[np.minimum(rows + 1, len(values) - 1)]
        for axis in range(1, values.ndim):
            before, part = part.swapaxes(0, axis), 14 * part
            after = part.swapaxes(0, axis)
            after[1:] -= before[:-1]
            after[:-1] -= before[1:]
            after[0] -= before[0]
            after[-1] -= before[-1]
        np.multiply(part, 12.0**-values.ndim, out=result[block])

    for_blocks(len(result), values[0].size, work)
    return result
