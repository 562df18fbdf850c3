"""Convolution along rows without wrap-around, and the ideal low-pass kernel."""

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt._execution.threads import for_blocks


class RowConvolution:
    """The Toeplitz map ``out[i] = sum(kernel[i - k + num_inputs - 1] * row[k] for k)``.

    `kernel` lists every lag that occurs, so it has ``num_inputs + num_outputs - 1`` entries.
    """

    def __init__(self, kernel: Array, num_inputs: int) -> None:
        self.num_outputs = len(kernel) - num_inputs + 1
        self._outputs = slice(num_inputs - 1, len(kernel))
        self._length = scipy.fft.next_fast_len(len(kernel), real=True)
        self._response = scipy.fft.rfft(kernel, self._length)
        self._dtype = kernel.dtype

    def block(self, rows: Array) -> Array:
        """Convolve a few rows on the calling thread, in the kernel's precision."""
        spectra = scipy.fft.rfft(rows.astype(self._dtype, copy=False), self._length)
        spectra *= self._response
        return scipy.fft.irfft(spectra, self._length, overwrite_x=True)[:, self._outputs]

    def __call__(self, values: Array, axis: int = -1) -> Array:
        """Convolve along `axis`, keeping the dtype of `values`."""
        moved = np.moveaxis(values, axis, -1)
        rows = moved.reshape(-1, moved.shape[-1])
        result = np.empty((len(rows), self.num_outputs), values.dtype)

        def convolve(block: slice) -> None:
            result[block] = self.block(rows[block])

        for_blocks(len(rows), self._length, convolve)
        return np.moveaxis(result.reshape(*moved.shape[:-1], -1), -1, axis)


def ideal_low_pass(count: int, cutoff: float, margin: int = 0) -> RowConvolution:
    """Return the untruncated sinc filter for `count` samples; `cutoff` is bandwidth times spacing.

    The output has `margin` further samples at each end.
    """
    lags = np.arange(1 - count - margin, count + margin)
    return RowConvolution(cutoff / np.pi * np.sinc(cutoff / np.pi * lags), count)
