"""The wavelet coefficients that `WaveletReconstruction` penalises."""

import numpy as np
import odl

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import LinearArrayOperator, Space

# An orthogonal transform leaves artefacts on its dyadic grid. Averaging over this many shifts of
# the image (cycle spinning) removes them.
_SHIFTS = 4


class WaveletDetails(LinearArrayOperator):
    """The detail coefficients of diagonal shifts of an image, halved at each coarser level.

    ODL's transform is orthogonal only if it is periodic and every level halves each side
    exactly, so the image is padded with zeros to such a size.
    """

    _shown = ("wavelet", "levels")

    def __init__(self, space: Space, wavelet: str, levels: int) -> None:
        self.wavelet, self.levels = wavelet, levels
        shape = [size + -size % 2**levels for size in space.shape]
        padded = odl.uniform_discr([0] * space.ndim, shape, shape, dtype=space.dtype)
        self._transform = odl.trafos.WaveletTransform(padded, wavelet, levels, "pywt_periodic")
        self._inverse = self._transform.inverse
        scales = self._transform.scales().data
        self._weights = (scales > 0) * 2 ** (scales - levels) / _SHIFTS**0.5
        self._axes = tuple(range(space.ndim))
        super().__init__(space, odl.rn((_SHIFTS, len(scales)), dtype=space.dtype))

    def _apply(self, values: Array) -> Array:
        margins = np.subtract(self._transform.domain.shape, values.shape)
        padded = np.pad(values, [(0, margin) for margin in margins])
        shifted = (np.roll(padded, shift, self._axes) for shift in range(_SHIFTS))
        return self._weights * np.stack([self._transform(image).data for image in shifted])

    def _transpose(self, values: Array) -> Array:
        images = [
            np.roll(self._inverse(coefficients).data, -shift, self._axes)
            for shift, coefficients in enumerate(self._weights * values)
        ]
        return np.sum(images, axis=0)[tuple(map(slice, self.domain.shape))]
