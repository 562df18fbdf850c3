"""One well depth, four ways to expose a dense object: what the paper argues for, simulated."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import odl

from odl_mrt._checks import Array, finite, integer, positive
from odl_mrt._operator import Element
from odl_mrt._tables import Page, Table
from odl_mrt._warnings import SamplingWarning
from odl_mrt.detector.beer_lambert import BeerLambert
from odl_mrt.detector.simulation import ClippingDetector, ModuloDetector
from odl_mrt.experiments._arguments import Progress, bounded, listed
from odl_mrt.geometry import parallel_geometry
from odl_mrt.phantoms import Ellipse, Phantom, disc
from odl_mrt.plotting import new_figure, plot_image
from odl_mrt.tomography.fbp import FilteredBackProjection
from odl_mrt.tomography.ray import ray_transform
from odl_mrt.unfolding.interface import unfold

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The simulated detector, in photons, and the standard deviation of its pixels' gain.
_DARK, _READ_NOISE, _GAIN_SPREAD = 50.0, 2.0, 0.02
# A safe exposure fills this part of the well in the open beam, to leave room for gain and noise.
_SAFE_FILL = 0.8
_FIELD_OF_VIEW = 1.25  # In radii of the object, so that both ends see air.
_SHALLOWEST_WELL = 10 * _DARK
_STRATEGIES = ("clipped", "fused", "folded", "no limit")


@dataclass(frozen=True, eq=False)
class Exposure:
    """One image of an `ExposureStudy`.

    Attributes
    ----------
    strategy
        ``"safe"``, ``"clipped"``, ``"fused"``, ``"folded"`` or ``"no limit"``.
    dose
        In safe exposures.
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


@dataclass(frozen=True, repr=False, eq=False)
class ExposureStudy(Page):
    """The safe exposure, then each strategy at each dose; and the image of noise-free counts."""

    title: str
    exposures: tuple[Exposure, ...]
    reference: Element

    def _of(self, strategy: str) -> list[Exposure]:
        return [exposure for exposure in self.exposures if exposure.strategy == strategy]

    def figure(self) -> "Figure":
        """Return the images at the dose where folding does best, and the errors over the dose."""
        folded, [safe] = self._of("folded"), self._of("safe")
        best = min(folded, key=lambda exposure: exposure.error)
        rivals = [e for name in ("clipped", "fused") for e in self._of(name) if e.dose == best.dose]
        figure = new_figure(16, 7.2)
        grid = figure.add_gridspec(2, 4)
        window = {"vmin": 0, "vmax": 1.1 * self.reference.data.max()}
        shown = [(e.image, repr(e)) for e in (safe, *rivals, best)]
        shown += [(self.reference, "No noise"), (folded[-1].image, repr(folded[-1]))]
        for cell, (image, title) in zip(np.ndindex(2, 4), shown, strict=False):
            plot_image(image, title, ax=figure.add_subplot(grid[cell]), **window)

        ax = figure.add_subplot(grid[1, 2:])
        for name, style in zip(_STRATEGIES, ("s-", "^-", "o-", "k:"), strict=True):
            doses, errors = np.transpose([(e.dose, e.error) for e in (safe, *self._of(name))])
            ax.loglog(doses, errors, style, label=name)
        if doubted := [(e.dose, e.error) for e in folded if not e.reliable]:
            ax.plot(*np.transpose(doubted), "kx", markersize=12, label="doubted")
        ax.set(xlabel="dose, in safe exposures", ylabel="relative error")
        ax.legend()
        figure.suptitle(self.title, parse_math=False)
        return figure

    def _parts(self) -> tuple[str, list[str | Table]]:
        rows = []
        for group in zip(*map(self._of, _STRATEGIES), strict=True):
            folded = group[_STRATEGIES.index("folded")]
            outcome = f"{100 * (folded.wrong_folds or 0):.2g}%", "yes" if folded.reliable else "no"
            rows.append([f"{folded.dose:g}", *(f"{e.error:.1%}" for e in group), *outcome])
        return self.title, [
            f"Errors against the image of noise-free counts. {self._of('safe')[0]!r}.",
            Table(("dose", *_STRATEGIES, "wrong folds", "reliable"), rows),
        ]


def exposure_experiment(
    phantom: Phantom | None = None,
    doses: float | Sequence[float] = (2, 4, 8, 16, 32),
    *,
    well: float = 4096,
    blur: float = 1.5,
    size: int = 384,
    seed: int = 0,
    progress: Progress | None = None,
) -> ExposureStudy:
    """Image a dense object with a simulated detector whose pixels hold only `well` counts.

    A safe exposure, of dose 1, does not fill the well. Each higher dose is spent in four ways: on
    one exposure that clips; on a safe one and a long one, fused; on one that folds, with
    2λ = `well`; and, as the best that could be done, on a detector with no limit.

    Parameters
    ----------
    phantom
        The attenuation, of bounded support. The default is a light body around a dense core,
        which lets 0.2% of the beam through.
    doses
        In safe exposures; each above 1.
    well
        The counts at which a pixel clips or folds. One photon gives about one count.
    blur
        The standard deviation, in pixels, by which the focal spot blurs the shadow.
    size
        The pixels across the detector and the image. There are half as many views.
    seed
        Of the gains and the noise.
    progress
        A function, called with a stage's name, the doses done and their total.
    """
    phantom = _cored_body() if phantom is None else bounded(phantom)
    if (doses := sorted(set(listed("doses", doses))))[0] <= 1:
        raise ValueError(f"`doses` must be above the safe exposure's 1, got {doses[0]:g}")
    if positive("well", well) < _SHALLOWEST_WELL:
        raise ValueError(f"`well` must be at least {_SHALLOWEST_WELL:g}, got {well}")
    if finite("blur", blur) < 0:
        raise ValueError(f"`blur` must not be negative, got {blur}")
    scanner = _Scanner(phantom, well, blur, integer("size", size, 32), integer("seed", seed, 0))

    exposures = [scanner.result("safe", 1, scanner.clipped(1, scanner.new_seed()))]
    for done, dose in enumerate(doses):
        if progress is not None:
            progress("Exposure", done, len(doses))
        exposures += scanner.spend(dose)
    if progress is not None:
        progress("Exposure", len(doses), len(doses))
    title = f"Simulated detector with a well of {well:g} counts"
    return ExposureStudy(title, tuple(exposures), scanner.reference)


def _cored_body() -> Phantom:
    body = 0.6 * (Ellipse((1.0, 0.85)) + disc(0.1).shifted((-0.7, 0.2)))
    core = 5.0 * disc(0.5)
    for radius, centre in ((0.03, (-0.12, 0.25)), (0.06, (-0.18, -0.21)), (0.09, (0.27, -0.08))):
        core = core - disc(radius).shifted(centre)
    return body + core.shifted((0.1, 0))


class _Scanner:
    """One object, before one detector that can be made to clip or to fold."""

    def __init__(self, phantom: Phantom, well: float, blur: float, size: int, seed: int) -> None:
        from scipy.ndimage import gaussian_filter1d

        radius = _FIELD_OF_VIEW * phantom.reach()
        self._geometry = parallel_geometry(size // 2, 2 * radius / size, size // 2)
        square = odl.uniform_discr([-radius] * 2, [radius] * 2, [size] * 2)
        ray = ray_transform(square, self._geometry)
        self._space, self._fbp = ray.range, FilteredBackProjection(ray, window="hann")
        self._well, self._rng = well, np.random.default_rng(seed)
        self._gain = self._rng.normal(1, _GAIN_SPREAD, ray.range.shape[1])
        self._safe_photons = _SAFE_FILL * well - _DARK
        shadow = np.exp(-phantom.sinogram(self._geometry).data)
        self._shadow = gaussian_filter1d(shadow, blur, mode="nearest") if blur else shadow
        self.reference = self._fbp(-np.log(self._shadow))

    def new_seed(self) -> int:
        return int(self._rng.integers(2**63))

    def _flat(self, dose: float) -> Array:
        return _DARK + self._gain * dose * self._safe_photons

    def _read(self, kind: type, limits: tuple[float, ...], dose: float, seed: int) -> Array:
        faults = {"poisson": True, "gain": self._gain, "dark": _DARK, "noise": _READ_NOISE}
        detector = kind(self._space, *limits, seed=seed, **faults)
        return detector(dose * self._safe_photons * self._shadow).data

    def clipped(self, dose: float, seed: int) -> Array:
        return self._read(ClippingDetector, (0, self._well), dose, seed)

    def spend(self, dose: float) -> list[Exposure]:
        """Return each strategy's image. Those of one exposure see the same photons."""
        seed, flat = self.new_seed(), self._flat(dose)
        short, long = self.clipped(1, self.new_seed()), self.clipped(dose - 1, self.new_seed())
        # The sum of two counts holds all that they tell. Where one clips, the other is scaled up.
        summed, scaled = short + long - _DARK, _DARK + dose * (short - _DARK)
        fused = np.where(long < self._well, summed, scaled)
        counts = self._read(ClippingDetector, (0, np.finfo(float).max), dose, seed)
        readings = self._read(ModuloDetector, (self._well / 2,), dose, seed)
        unfolded = unfold(readings, self._well / 2, geometry=self._geometry, air=flat, dark=_DARK)
        wrong = float(np.mean(np.abs(unfolded.values - counts) > self._well / 2))
        verdict: dict[str, Any] = {"wrong_folds": wrong, "reliable": unfolded.reliable}
        return [
            # Its flat field clips too, so what saturates reads as air.
            self.result("clipped", dose, self.clipped(dose, seed), np.minimum(flat, self._well)),
            self.result("fused", dose, fused),
            self.result("folded", dose, unfolded.values, **verdict),
            self.result("no limit", dose, counts),
        ]

    def result(
        self, strategy: str, dose: float, counts: Array, flat: Array | None = None, **verdict: Any
    ) -> Exposure:
        beam = BeerLambert(self._space, self._flat(dose) if flat is None else flat, _DARK)
        with warnings.catch_warnings():  # A failed unfolding looks truncated; its error tells more.
            warnings.simplefilter("ignore", SamplingWarning)
            image = self._fbp(beam.inverse(np.maximum(counts, _DARK + 0.5)))
        error = (image - self.reference).norm() / self.reference.norm()
        return Exposure(strategy, dose, image, float(error), **verdict)
