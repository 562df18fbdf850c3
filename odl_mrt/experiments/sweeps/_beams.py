"""A phantom's line integrals as a parallel or a fan beam spreads them along the detector."""

import math

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.checks import Array, Values
from odl_mrt._numerics.quadrature import low_passed
from odl_mrt.geometry import parallel_geometry
from odl_mrt.phantoms import Phantom
from odl_mrt.theory.spaces.functions import low_passed_projections

# The Fourier transform of a fan-beam view is a sum over this many samples per Nyquist spacing.
_OVERSAMPLING = 16
_TERMS_AT_ONCE = 2**20  # Of that sum, to bound the memory.


class ParallelBeam:
    """Views over half a turn of a phantom that ends at the radius `extent`.

    In either beam, a view's `angle` runs from 0 to π over the whole scan, and an `offset` is a
    position on the detector. So `peak_and_exceedance` can take a beam in place of a phantom.
    """

    def __init__(self, phantom: Phantom, num_angles: int, extent: float) -> None:
        self.phantom, self.extent, self.band_limit = phantom, extent, phantom.band_limit
        self.angles = np.pi / num_angles * np.arange(num_angles)[:, None]

    def shadow(self, radius: float) -> float:
        """Return how far along the detector the shadow of a disc about the origin reaches."""
        return radius

    def reach(self, level: float = 0.0) -> float:
        """Return the offset beyond which no line integral exceeds `level`."""
        return self.shadow(self.phantom.reach(level))

    def radon(self, angle: Values, offset: Values) -> Array:
        """Return the line integrals."""
        return self.phantom.radon(angle, offset)

    def filtered(self, bandwidth: float, offsets: Array) -> Array:
        """Return the views after the ideal low-pass filter along the detector."""
        return low_passed_projections(self.phantom, self.angles, bandwidth, self.extent, offsets)

    def geometry(self, spacing: float, last: int) -> tomo.Geometry:
        """Return the scan with `last` samples to either side of the middle one."""
        return parallel_geometry(len(self.angles), spacing, last)


class FanBeam(ParallelBeam):
    """Views over a full turn, from a source to which the phantom subtends `fan_angle`.

    The detector is flat and runs through the axis, so that its spacing is a length in the object.
    """

    def __init__(self, phantom: Phantom, num_angles: int, extent: float, fan_angle: float) -> None:
        super().__init__(phantom, num_angles, extent)
        self.band_limit, self._distance = math.inf, extent / math.sin(fan_angle / 2)

    def shadow(self, radius: float) -> float:
        return self._distance * math.tan(math.asin(min(radius, self.extent) / self._distance))

    def radon(self, angle: Values, offset: Values) -> Array:
        slant = np.arctan(offset / self._distance)
        return self.phantom.radon(2 * angle - slant, self._distance * np.sin(slant))

    def filtered(self, bandwidth: float, offsets: Array) -> Array:
        return low_passed(self._spectra, bandwidth, self.shadow(self.extent), offsets)

    def _spectra(self, omega: Array) -> Array:
        """Return each view's Fourier transform along the detector."""
        step = math.pi / (_OVERSAMPLING * omega.max())
        last = math.ceil(self.shadow(self.extent) / step)
        blocks = 1 + last * len(omega) // _TERMS_AT_ONCE
        spectra = np.zeros((len(self.angles), len(omega)), complex)
        for offsets in np.array_split(step * np.arange(-last, last + 1), blocks):
            spectra += self.radon(self.angles, offsets) @ np.exp(-1j * offsets[:, None] * omega)
        return step * spectra

    def geometry(self, spacing: float, last: int) -> tomo.Geometry:
        grid = parallel_geometry(len(self.angles), spacing, last, full_turn=True)
        return tomo.FanBeamGeometry(grid.motion_partition, grid.det_partition, self._distance, 0)
