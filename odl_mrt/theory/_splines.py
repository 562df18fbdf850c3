"""Phantoms that are known by their Fourier transform, such as the spline through an image."""

from functools import cached_property

import numpy as np
import odl
from finufft import nufft2d2, nufft2d3
from scipy import ndimage

from odl_mrt._checks import Array
from odl_mrt._operator import Element, describe
from odl_mrt.phantoms import Phantom
from odl_mrt.theory._quadrature import NUFFT, frequency_rule, synthesise
from odl_mrt.theory.norms import samples_of, spacings_of
from odl_mrt.theory.wavelets import estimate_smoothness
from odl_mrt.tomography.views import is_sinogram

_SPLINE_MARGIN = 12  # A spline's coefficients shrink by 0.27 a pixel beyond the data.
_SPLINE_SMOOTHNESS = 3.5


class FromSpectrum(Phantom):
    """A phantom whose values follow from a Fourier transform that ends at `_cutoff`."""

    _cutoff: float
    #: The transform oscillates like that of a function which lives within this radius.
    _radius: float

    def _evaluate(self, x: Array, y: Array) -> Array:
        x, y = np.broadcast_arrays(x, y)
        distance = self._radius + np.hypot(x, y).max()
        nodes, weights = frequency_rule(self._cutoff, distance)
        count = 32 + int(1.1 * self._cutoff * distance)
        angles = 2 * np.pi / count * np.arange(count)[:, None]
        xi, eta = (np.cos(angles) * nodes).ravel(), (np.sin(angles) * nodes).ravel()
        terms = self.fourier(xi, eta) * np.tile(nodes * weights, count) / (2 * np.pi * count)
        return nufft2d3(xi, eta, terms, x.flatten(), y.flatten(), **NUFFT).real.reshape(x.shape)

    def _radon(self, angle: Array, offset: Array) -> Array:
        views, view_of = np.unique(angle, return_inverse=True)
        view_of, offset = np.broadcast_arrays(view_of.reshape(angle.shape), offset)
        inside, result = np.abs(offset) <= self.reach(), np.zeros(offset.shape)
        distance = self._radius + np.abs(offset[inside]).max(initial=0)
        nodes, weights = frequency_rule(self._cutoff, distance)
        slices = self._fourier(np.outer(np.cos(views), nodes), np.outer(np.sin(views), nodes))
        for view, spectrum in enumerate(slices):
            if (chosen := inside & (view_of == view)).any():
                result[chosen] = synthesise(nodes, spectrum * weights, offset[chosen])
        return result


class Spline(FromSpectrum):
    def __init__(self, image: Element, name: str) -> None:
        space, values = samples_of(image)
        if space.ndim != 2 or is_sinogram(space):
            raise ValueError(f"`function` must be a 2-D image, got {describe(space)}")
        self._values, self._name = values, name
        self._steps = np.array(spacings_of(space))
        self._coefficients = ndimage.spline_filter(np.pad(values, _SPLINE_MARGIN), mode="mirror")
        self._first = space.grid.min_pt - _SPLINE_MARGIN * self._steps
        occupied = np.hypot(*space.meshgrid)[values != 0].max(initial=0)
        self._radius = float(occupied + (_SPLINE_MARGIN + 2) * np.hypot(*self._steps))
        self._cutoff = 3 * np.pi / self._steps.min()

    def reach(self, level: float = 0.0) -> float:
        return self._radius

    @cached_property
    def smoothness(self) -> float:
        # The zeros keep opposite edges apart, which the wavelets would join.
        padded = np.pad(self._values, 32)
        estimate = estimate_smoothness(
            odl.uniform_discr([0, 0], [1, 1], padded.shape).element(padded)
        )
        return float(np.clip(estimate.order - estimate.error, 0, _SPLINE_SMOOTHNESS))

    def _evaluate(self, x: Array, y: Array) -> Array:
        x, y = np.broadcast_arrays(x, y)
        pixels = (np.stack([x.ravel(), y.ravel()], axis=1) - self._first) / self._steps
        values = ndimage.map_coordinates(
            self._coefficients, pixels.T, mode="grid-constant", prefilter=False
        )
        return values.reshape(x.shape)

    def _fourier(self, xi: Array, eta: Array) -> Array:
        xi, eta = np.broadcast_arrays(xi, eta)
        phases = np.stack([xi.ravel(), eta.ravel()]) * self._steps[:, None]
        u, v = (phases + np.pi) % (2 * np.pi) - np.pi
        sums = nufft2d2(u, v, self._coefficients.astype(complex), isign=-1, **NUFFT)
        middle = self._first / self._steps + np.array(self._coefficients.shape) // 2
        basis = np.prod(self._steps) * np.prod(np.sinc(phases / (2 * np.pi)), axis=0) ** 4
        return (sums * basis * np.exp(-1j * (middle @ phases))).reshape(xi.shape)

    def __repr__(self) -> str:
        return self._name
