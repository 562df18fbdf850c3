"""Phantoms that are known by their Fourier transform, such as the spline through an image."""

import numpy as np
import odl
import scipy
from finufft import nufft2d2, nufft2d3

from odl_mrt._basics.axis_labels import is_sinogram
from odl_mrt._basics.checks import Array, real_array
from odl_mrt._basics.operators import Element, describe
from odl_mrt._numerics.quadrature import NUFFT, frequency_rule, synthesise
from odl_mrt.geometry import pixel_sizes
from odl_mrt.phantoms.base import Phantom

# In pixels: the zeros around the image, over which the spline's coefficients decay by a factor of
# 0.27 per pixel, and the radius of a cubic B-spline.
_MARGIN, _BASIS_RADIUS = 12, 2
# The spectrum is cut off at this multiple of the pixels' Nyquist frequency, where that of the
# B-spline has fallen to 0.2%.
_CUTOFF = 3
# exp(i z cos θ) has harmonics in θ up to a little beyond z, so it needs slightly over z angles.
_ANGLES_PER_RADIAN, _SPARE_ANGLES = 1.1, 32


def from_image(image: Element) -> Phantom:
    """Return the phantom that interpolates an image by a cubic spline, and is zero far outside.

    Its transforms are those of the spline, so no projector is involved, and it can be rotated and
    scaled without resampling. It overshoots at a jump, and declares no `smoothness`.

    Parameters
    ----------
    image
        An element of an evenly discretised 2-D space, with axes (x, y).

    Examples
    --------
    >>> space = odl.uniform_discr([-1, -1], [1, 1], (32, 32))
    >>> bump = from_image(space.element(lambda x: np.exp(-16 * (x[0] ** 2 + x[1] ** 2))))
    >>> round(float(bump.radon(angle=0.3, offset=0)) / np.sqrt(np.pi).item(), 3)
    0.25
    """
    return ImageSpline(image)


class FromSpectrum(Phantom):
    """A phantom whose values follow from a Fourier transform that ends at `_cutoff`."""

    _cutoff: float
    #: The transform oscillates like that of a function supported within this radius.
    _radius: float

    def _evaluate(self, x: Array, y: Array) -> Array:
        x, y = np.broadcast_arrays(x, y)
        distance = self._radius + np.hypot(x, y).max()
        nodes, weights = frequency_rule(self._cutoff, distance)
        count = _SPARE_ANGLES + int(_ANGLES_PER_RADIAN * self._cutoff * distance)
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


class ImageSpline(FromSpectrum):
    """The cubic spline through an image's pixels, continued by zeros."""

    def __init__(self, image: Element, name: str = "image") -> None:
        space = getattr(image, "space", None)
        if not isinstance(space, odl.DiscretizedSpace):
            raise TypeError(
                f"`{name}` must be an ODL element, which knows its grid; got "
                f"{type(image).__name__}. Wrap an array with `odl.uniform_discr(...).element`"
            )
        if space.ndim != 2 or is_sinogram(space):
            raise ValueError(f"`{name}` must be a 2-D image, got {describe(space)}")
        self._values = values = real_array(name, image).astype(float)
        self._name = f"the spline through an image {describe(space)}"
        self._steps = pixel_sizes(space, "the grid")
        self._coefficients = scipy.ndimage.spline_filter(np.pad(values, _MARGIN), mode="mirror")
        self._first = space.grid.min_pt - _MARGIN * self._steps
        occupied = np.hypot(*space.meshgrid)[values != 0].max(initial=0)
        self._radius = float(occupied + (_MARGIN + _BASIS_RADIUS) * np.hypot(*self._steps))
        self._cutoff = _CUTOFF * np.pi / self._steps.min()

    def reach(self, level: float = 0.0) -> float:
        return self._radius

    def _evaluate(self, x: Array, y: Array) -> Array:
        x, y = np.broadcast_arrays(x, y)
        pixels = (np.stack([x.ravel(), y.ravel()], axis=1) - self._first) / self._steps
        values = scipy.ndimage.map_coordinates(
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
