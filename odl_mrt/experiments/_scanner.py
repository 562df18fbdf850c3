"""The simulated photon-counting scanner of the exposure experiment."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import odl
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Element
from odl_mrt._basics.warnings import SamplingWarning
from odl_mrt.detector.beer_lambert import BeerLambert
from odl_mrt.detector.simulation import ClippingDetector, ModuloDetector
from odl_mrt.geometry import parallel_geometry
from odl_mrt.phantoms import Phantom
from odl_mrt.tomography.fbp import FilteredBackProjection
from odl_mrt.tomography.ray import ray_transform
from odl_mrt.unfolding.interface import unfold

# The dark level and read noise in photons, and the standard deviation of the pixels' gain.
_DARK, _READ_NOISE, _GAIN_SPREAD = 50.0, 2.0, 0.02
# In a safe exposure the open beam fills this share of a pixel's full-well capacity, which leaves
# room for gain and noise.
_SAFE_FILL = 0.8
_FIELD_OF_VIEW = 1.25  # In radii of the object, so that both ends see air.
SHALLOWEST_WELL = 10 * _DARK
LEAST_PHOTONS = 0.5  # It replaces a count of zero, which has no logarithm.


@dataclass(frozen=True, eq=False)
class Exposure:
    """One image of an `ExposureStudy`.

    Attributes
    ----------
    strategy
        ``"safe"``, ``"clipped"``, ``"fused"``, ``"folded"`` or ``"no limit"``.
    dose
        As a multiple of the safe exposure, which saturates no pixel.
    image, error
        The FBP, and its relative L² distance from that of noise-free counts.
    wrong_folds, reliable
        For ``"folded"``: the share of wrong fold counts, and the unfolding's own verdict.
    """

    strategy: str
    dose: float
    image: Element
    error: float
    wrong_folds: float | None = None
    reliable: bool | None = None

    def __repr__(self) -> str:
        return f"{self.strategy.capitalize()}, dose {self.dose:g}: error {self.error:.1%}"


class Scanner:
    """A simulated scan of one object, with a detector that either saturates or folds."""

    def __init__(self, phantom: Phantom, well: float, blur: float, size: int, seed: int) -> None:
        radius = _FIELD_OF_VIEW * phantom.reach()
        self._geometry = parallel_geometry(size // 2, 2 * radius / size, size // 2)
        square = odl.uniform_discr([-radius] * 2, [radius] * 2, [size] * 2)
        ray = ray_transform(square, self._geometry)
        self._space, self._fbp = ray.range, FilteredBackProjection(ray, window="hann")
        self._well, self._rng = well, np.random.default_rng(seed)
        self._gain = self._rng.normal(1, _GAIN_SPREAD, ray.range.shape[1])
        self._safe_photons = _SAFE_FILL * well - _DARK
        shadow = np.exp(-phantom.sinogram(self._geometry).data)
        if blur:
            shadow = scipy.ndimage.gaussian_filter1d(shadow, blur, mode="nearest")
        self._shadow = shadow
        self.reference = self._fbp(-np.log(self._shadow))

    def _new_seed(self) -> int:
        return int(self._rng.integers(2**63))

    def _flat(self, dose: float) -> Array:
        return _DARK + self._gain * dose * self._safe_photons

    def _read(self, kind: type, limits: tuple[float, ...], dose: float, seed: int) -> Array:
        properties = {"poisson": True, "gain": self._gain, "dark": _DARK, "noise": _READ_NOISE}
        detector = kind(self._space, *limits, seed=seed, **properties)
        return detector(dose * self._safe_photons * self._shadow).data

    def _clipped(self, dose: float, seed: int) -> Array:
        return self._read(ClippingDetector, (0, self._well), dose, seed)

    def safe(self) -> Exposure:
        """Return the image from the safe exposure, which saturates no pixel."""
        return self._result("safe", 1, self._clipped(1, self._new_seed()))

    def exposures_at(self, dose: float) -> list[Exposure]:
        """Return each strategy's image. The single-exposure strategies share their photon noise."""
        seed, flat = self._new_seed(), self._flat(dose)
        short, long = self._clipped(1, self._new_seed()), self._clipped(dose - 1, self._new_seed())
        # Adding Poisson counts loses nothing. Where the long exposure clips, the short is scaled.
        summed, scaled = short + long - _DARK, _DARK + dose * (short - _DARK)
        fused = np.where(long < self._well, summed, scaled)
        counts = self._read(ClippingDetector, (0, np.finfo(float).max), dose, seed)
        readings = self._read(ModuloDetector, (self._well / 2,), dose, seed)
        known = {"geometry": self._geometry, "air": flat, "dark": _DARK}
        unfolded = unfold(readings, self._well / 2, progress=False, **known)
        wrong = float(np.mean(np.abs(unfolded.values - counts) > self._well / 2))
        verdict: dict[str, Any] = {"wrong_folds": wrong, "reliable": unfolded.reliable}
        return [
            # Its flat field clips too, so what saturates reads as air.
            self._result("clipped", dose, self._clipped(dose, seed), np.minimum(flat, self._well)),
            self._result("fused", dose, fused),
            self._result("folded", dose, unfolded.values, **verdict),
            self._result("no limit", dose, counts),
        ]

    def _result(
        self, strategy: str, dose: float, counts: Array, flat: Array | None = None, **verdict: Any
    ) -> Exposure:
        beam = BeerLambert(self._space, self._flat(dose) if flat is None else flat, _DARK)
        with warnings.catch_warnings():  # FBP would call a failed unfolding truncated.
            warnings.simplefilter("ignore", SamplingWarning)
            image = self._fbp(beam.inverse(np.maximum(counts, _DARK + LEAST_PHOTONS)))
        error = (image - self.reference).norm() / self.reference.norm()
        return Exposure(strategy, dose, image, float(error), **verdict)
