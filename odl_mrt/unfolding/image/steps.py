"""The linear operator from an image to the differences of its projections along the detector."""

from collections.abc import Callable
from functools import partial

import numpy as np
import odl
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import LinearArrayOperator
from odl_mrt._numerics.sinc import ideal_low_pass
from odl_mrt.penalised.matrices import OperatorMatrix
from odl_mrt.unfolding.layout import Layout

# A blur's kernel reaches so many of its widths, and so many samples more.
_WIDTHS, _SPARE_TAPS = 3, 2
_FREQUENCIES = np.pi * (np.arange(64) + 0.5) / 64


class Projector:
    """A forward operator whose results are (sinograms, views, samples), and a count of its work."""

    def __init__(self, operator: odl.Operator, report: Callable[[int], object]) -> None:
        self.images, self._layout = operator.domain, Layout.of_space(operator.range)
        self._matrix, self._report = OperatorMatrix(operator), report
        self.shape = self._layout.stack_shape
        #: The number of projections so far. There are no more adjoints than that.
        self.count = 0

    def forward(self, image: Array) -> Array:
        self.count += 1
        self._report(self.count)
        return self._layout.split(self._matrix.forward(image))

    def transpose(self, values: Array) -> Array:
        return self._matrix.transpose(np.ascontiguousarray(self._layout.join(values)))


class ProjectedSteps(LinearArrayOperator):
    """Project, blur as the detector does, and take the differences of neighbouring samples.

    `blur` is a Gaussian's width in samples. With a `cutoff` Ω·T, the ideal low-pass filter takes
    its place.
    """

    def __init__(self, projector: Projector, blur: float, cutoff: float | None) -> None:
        *rows, size = projector.shape
        super().__init__(projector.images, odl.rn((*rows, size - 1), dtype=projector.images.dtype))
        self.projector, self.blur = projector, blur
        #: The detector's response, a symmetric matrix that acts along the last axis.
        self.blurred: Callable[[Array], Array] = (
            ideal_low_pass(size, cutoff)
            if cutoff
            else partial(scipy.ndimage.correlate1d, weights=_gaussian(blur), mode="reflect")
        )

    def _apply(self, values: Array) -> Array:
        return np.diff(self.blurred(self.projector.forward(values)))

    def _transpose(self, values: Array) -> Array:
        samples = np.zeros(self.projector.shape, values.dtype)
        samples[..., 1:] = values
        samples[..., :-1] -= values
        return self.projector.transpose(self.blurred(samples))


def _gaussian(width: float) -> Array:
    """Return the kernel with a Gaussian's response; a sampled Gaussian is none below one sample."""
    reach = int(_WIDTHS * width) + _SPARE_TAPS
    waves = np.cos(np.outer(np.arange(-reach, reach + 1), _FREQUENCIES))
    kernel = waves @ np.exp(-((width * _FREQUENCIES) ** 2) / 2)
    return kernel / kernel.sum()
