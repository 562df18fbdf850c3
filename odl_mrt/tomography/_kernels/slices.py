"""The Fourier slice theorem as a linear map between an image and periodic projections."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import scipy
from finufft import Plan

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt._execution.compiling import compiled
from odl_mrt._execution.threads import get_num_threads
from odl_mrt.geometry import pixel_sizes

# Up to this many pixels, a float32 plan can afford twofold oversampling, which is more accurate.
_SMALL_IMAGE = 256**2
# The numbers of bins along the two axes when points are sorted. Their product fits in 16 bits.
_BINS = 512, 128


@contextmanager
def _memory_errors() -> Iterator[None]:
    """Raise `MemoryError` when FINUFFT runs out of memory; it raises `RuntimeError` itself."""
    try:
        yield
    except RuntimeError as error:
        if "alloc" in str(error):
            raise MemoryError(str(error)) from error
        raise


class FourierSlices:
    """An image's spectrum on one radial line per view, and the Fourier series of each projection.

    With frequencies ``w[k] = 2 pi k / (length * spacing)``, view m at sample n is::

        sum over |k| <= limits[m], and pixels x, of
            image[x] * exp(1j * w[k] * (starts[m] + n * spacing - <x, normals[m]>))

    A limit need not be an integer: terms are tapered by a raised cosine within `roll_off` of it.
    Frequencies above the detector's Nyquist frequency alias, as they do in point samples.
    `to_rows` after `from_image` evaluates this, and `to_image` after `from_rows` its transpose.
    `oversampling` is FINUFFT's `upsampfac` for a large image in float32.
    """

    def __init__(
        self,
        space: Space,
        normals: Array,
        starts: Array,
        spacing: float,
        length: int,
        limits: Array,
        roll_off: float = 0.5,
        oversampling: float = 1.25,
    ) -> None:
        self._shape, self._real, self._length = space.shape, np.dtype(space.dtype), length
        self._complex = np.result_type(self._real, np.complex64)
        self._oversampling = oversampling
        counts = np.ceil(limits + roll_off - 1e-9).astype(np.int64)
        self._bounds = np.concatenate([[0], np.cumsum(counts)])

        # FINUFFT's mode zero is the pixel at index shape // 2.
        origin = [nodes[len(nodes) // 2] for nodes in space.grid.coord_vectors]
        pixel = pixel_sizes(space)
        step = 2 * np.pi / (length * spacing)
        self._points = np.empty((2, self._bounds[-1]), self._real)
        self._phases = np.empty(self._bounds[-1], self._complex)
        turns = step * (starts - normals @ origin)
        steps = step * normals * pixel
        _fill_points_and_phases(
            self._bounds, limits, roll_off, steps, turns, self._points, self._phases
        )
        self._places = _sort(self._points)
        self._plans: dict[int, Plan] = {}

    def _plan(self) -> Plan:
        threads = get_num_threads()
        if (plan := self._plans.get(threads)) is None:
            if self._real == np.float64:
                accuracy = {"eps": 1e-10, "upsampfac": 2.0}
            elif np.prod(self._shape) <= _SMALL_IMAGE:
                accuracy = {"eps": 1e-6, "upsampfac": 2.0}
            else:
                accuracy = {"eps": 1e-4, "upsampfac": self._oversampling}
            # Rounded float32 coordinates limit the accuracy of long axes, which FINUFFT refuses
            # unless told to do its best.
            options = {"nthreads": threads, "allow_tol_too_small": 1, "showwarn": 0, **accuracy}
            plan = Plan(2, self._shape, isign=-1, dtype=self._complex, **options)  # type: ignore[arg-type]
            plan.setpts(*self._points)
            self._plans = {threads: plan}
        return plan

    def empty(self) -> Array:
        """Return an uninitialised array for the slices of all views."""
        return np.empty_like(self._phases)

    @_memory_errors()
    def from_image(self, image: Array) -> Array:
        """Return the slices of an image's spectrum."""
        return self._plan().execute(image.astype(self._complex))

    @_memory_errors()
    def to_image(self, slices: Array) -> Array:
        """Transpose `from_image`."""
        return self._plan().execute_adjoint(slices).real.copy()

    def to_rows(self, slices: Array, views: slice) -> Array:
        """Return one period of the series of some views."""
        bounds = self._bounds[views.start : views.stop + 1]
        spectra = np.zeros((len(bounds) - 1, self._length // 2 + 1), self._complex)
        _scatter(slices, self._places, self._phases, bounds, self._length, spectra)
        return scipy.fft.irfft(spectra, self._length, norm="forward", overwrite_x=True)

    def from_rows(self, rows: Array, views: slice, slices: Array) -> None:
        """Transpose `to_rows`, into `slices`; short rows are padded with zeros."""
        bounds = self._bounds[views.start : views.stop + 1]
        spectra = scipy.fft.rfft(rows, self._length)
        _gather(spectra, self._places, self._phases, bounds, self._length, slices)


def _sort(points: Array) -> Array:
    """Sort points in place by their position in the spectrum, and return each one's new index.

    FINUFFT visits them in about this order. Unsorted, a fifth of its time goes on cache misses.
    """
    bins = np.zeros(points.shape[1], np.uint16)  # NumPy sorts these in linear time.
    for along, count in zip(points, _BINS, strict=True):
        bins *= count
        bins += np.minimum((along + np.pi) * (count / (2 * np.pi)), count - 1).astype(np.uint16)
    order = np.argsort(bins, kind="stable")
    for along in points:
        along[...] = along[order]
    places = np.empty(len(order), np.min_scalar_type(max(len(order), 2**16)))
    places[order] = np.arange(len(order), dtype=places.dtype)
    return places


@compiled
def _fill_points_and_phases(
    bounds: Array,
    limits: Array,
    roll_off: float,
    steps: Array,
    turns: Array,
    points: Array,
    phases: Array,
) -> None:
    for view in range(len(limits)):
        rotation, phase = np.exp(1j * turns[view]), 1.0 + 0.0j
        for k in range(bounds[view + 1] - bounds[view]):
            for axis in range(2):
                # Wrapped before it is rounded to float32.
                point = k * steps[view, axis]
                points[axis, bounds[view] + k] = point - 2 * np.pi * np.rint(point / (2 * np.pi))
            past = (k - limits[view]) / roll_off
            share = 1.0 if past <= -1 else (1 - np.sin(np.pi / 2 * past)) / 2
            if k == 0:  # Every other term stands for itself and its conjugate.
                share = 0.5
            phases[bounds[view] + k] = share * phase
            phase *= rotation


@compiled
def _scatter(
    slices: Array, places: Array, phases: Array, bounds: Array, length: int, spectra: Array
) -> None:
    for view in range(len(spectra)):
        k = 0
        for i in range(bounds[view], bounds[view + 1]):
            term = slices[places[i]] * phases[i]
            if 2 * k <= length:
                spectra[view, k] += term
            if k == 0 or 2 * k >= length:
                spectra[view, length - k if k else 0] += np.conj(term)
            k = k + 1 if k + 1 < length else 0


@compiled
def _gather(
    spectra: Array, places: Array, phases: Array, bounds: Array, length: int, slices: Array
) -> None:
    for view in range(len(spectra)):
        k = 0
        for i in range(bounds[view], bounds[view + 1]):
            term = spectra[view, k] if 2 * k <= length else np.conj(spectra[view, length - k])
            slices[places[i]] = (term + term) * np.conj(phases[i])
            k = k + 1 if k + 1 < length else 0


def projected_extent(space: Space, normals: Array) -> tuple[Array, Array]:
    """Return the least and greatest ``<x, normal>`` over the image's rectangle, per view."""
    centre = normals @ ((space.min_pt + space.max_pt) / 2)
    half = np.abs(normals) @ ((space.max_pt - space.min_pt) / 2)
    return centre - half, centre + half
