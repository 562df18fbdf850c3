"""A part of a forward model, as a user would write it."""

import odl
from scipy.ndimage import gaussian_filter1d


class Blur(odl.Operator):
    def __init__(self, space, width):
        super().__init__(space, space, linear=True)
        self.width = width

    def _call(self, x):
        return gaussian_filter1d(x.data, self.width, mode="constant")

    @property
    def adjoint(self):
        return self
