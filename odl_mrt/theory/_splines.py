"""The spline that stands for an image in a check."""

from functools import cached_property

import numpy as np
import odl

from odl_mrt.phantoms.images import ImageSpline
from odl_mrt.theory.wavelets import estimate_smoothness

_SPLINE_SMOOTHNESS = 3.5
_ZEROS_AROUND = 32  # They keep opposite edges apart, which the wavelets would join.


class Spline(ImageSpline):
    """An image's spline, which is taken to be as smooth as the pixels show."""

    @cached_property
    def smoothness(self) -> float:
        padded = np.pad(self._values, _ZEROS_AROUND)
        estimate = estimate_smoothness(
            odl.uniform_discr([0, 0], [1, 1], padded.shape).element(padded)
        )
        return float(np.clip(estimate.order - estimate.error, 0, _SPLINE_SMOOTHNESS))
