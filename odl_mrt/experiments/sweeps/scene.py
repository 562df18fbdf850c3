"""What reaches a sweep's detector from a phantom, at any sampling rate."""

import math

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.checks import Array
from odl_mrt._numerics.projection_sizes import peak_and_exceedance
from odl_mrt.experiments.sweeps._beams import FanBeam, ParallelBeam
from odl_mrt.phantoms import Phantom
from odl_mrt.theory.spaces.functions import projection_peak

#: The samples at each end of the detector that do not fold: enough to start a linear predictor.
QUIET_SAMPLES = 64
_QUIET_LEVEL = 0.8  # Those samples stay below this share of λ, which leaves room for some noise.
_FINE_RATE = 0.06  # Samples at this rate miss a maximum by under 0.5%.
_NEGLIGIBLE = 1e-6  # The share of the peak at which a phantom with no edge is taken to end.
_RAYS_IN_A_PIXEL = 8  # Their mean is within 0.1% of a disc's peak from the pixel's true mean.
_MOST_SAMPLES = 2**25
_TOO_LONG = (
    "the sinogram at compression {:g} and rate {:g} would be too large; lower the compression or "
    "`bandwidth`, or raise the lowest rate"
)


class Scene:
    """A phantom's noise-free sinogram, to be sampled at any rate. See `sweep` for the arguments."""

    def __init__(
        self,
        phantom: Phantom,
        bandwidth: float,
        num_angles: int,
        *,
        low_pass: bool = True,
        fan_angle: float = 0.0,
        photons: float | None = None,
    ) -> None:
        self._bandwidth, self._low_pass, self.photons = bandwidth, low_pass, photons
        height, radius = projection_peak(phantom)
        scan = phantom, num_angles, phantom.reach(_NEGLIGIBLE * height)
        self._beam = FanBeam(*scan, fan_angle) if fan_angle else ParallelBeam(*scan)
        self._radius = self._beam.shadow(radius)
        self.peak = float(np.abs(self.projections(_FINE_RATE, self._radius)).max())

    @property
    def band(self) -> float | None:
        """Ω, if the detector's input is band-limited to it, which photon counts never are."""
        return self._bandwidth if self._low_pass and self.photons is None else None

    def threshold(self, compression: float) -> float:
        """Return the λ that gives this compression."""
        return (self.photons or self.peak) / (2 * compression)

    def folding_radius(self, compression: float, rate: float) -> float:
        """Return the offset beyond which neither the object nor the filter's ringing can fold.

        A detector of that length is refused if it would have too many samples at `rate`.
        """
        # Near air, a line integral changes the count by itself times the open beam's.
        level = _QUIET_LEVEL * self.threshold(compression) / (self.photons or 1)
        radius, views = self._beam.reach(level), len(self._beam.angles)
        if self._low_pass:
            step = self.spacing(_FINE_RATE)
            try:
                _, radius = peak_and_exceedance(self._beam, self._bandwidth, level, step, views)
            except ValueError as error:
                raise ValueError(_TOO_LONG.format(compression, rate)) from error
        radius = max(radius, self._radius)
        if views * 2 * radius / self.spacing(rate) > _MOST_SAMPLES:
            raise ValueError(_TOO_LONG.format(compression, rate))
        return radius

    def projections(self, rate: float, radius: float) -> Array:
        """Return the line integrals out to `radius` on either side, and `QUIET_SAMPLES` more."""
        beam, spacing, last = self._beam, self.spacing(rate), self._last(rate, radius)
        offsets = spacing * np.arange(-last, last + 1)
        if self._low_pass:
            return beam.filtered(self._bandwidth, offsets)
        across = spacing * ((np.arange(_RAYS_IN_A_PIXEL) + 0.5) / _RAYS_IN_A_PIXEL - 0.5)
        rays = (beam.radon(beam.angles, offsets + shift) for shift in across)
        return np.asarray(sum(rays)) / _RAYS_IN_A_PIXEL

    def geometry(self, rate: float, radius: float) -> tomo.Geometry:
        """Return the geometry of those `projections`."""
        return self._beam.geometry(self.spacing(rate), self._last(rate, radius))

    def spacing(self, rate: float) -> float:
        """Return the detector spacing T = rate · π/Ω."""
        return rate * math.pi / self._bandwidth

    def _last(self, rate: float, radius: float) -> int:
        return math.ceil(radius / self.spacing(rate)) + QUIET_SAMPLES
