"""A simulation of the paper's argument: folding against saturation, for a dense object."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from odl_mrt._basics.checks import Progress, integer, not_negative, positive
from odl_mrt._basics.operators import Element
from odl_mrt._output.tables import Page, Table
from odl_mrt.experiments._arguments import bounded, listed
from odl_mrt.experiments._scanner import SHALLOWEST_WELL, Exposure, Scanner
from odl_mrt.phantoms import Ellipse, Phantom, disc
from odl_mrt.plotting import new_figure, plot_image

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STRATEGIES = ("clipped", "fused", "folded", "no limit")
_HEADROOM = 1.1  # The grey scale ends this far above the peak, so that noise shows there too.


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
        from matplotlib.ticker import LogLocator

        folded, [safe] = self._of("folded"), self._of("safe")
        best = min(folded, key=lambda exposure: exposure.error)
        others = [e for name in ("clipped", "fused") for e in self._of(name) if e.dose == best.dose]
        figure = new_figure(16, 7.2)
        grid = figure.add_gridspec(2, 4)
        window = {"vmin": 0, "vmax": _HEADROOM * self.reference.data.max()}
        shown = [(e.image, repr(e)) for e in (safe, *others, best)]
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
        ax.set_xticks(doses, [f"{dose:g}" for dose in doses])
        ax.set_xticks([], minor=True)
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter(lambda error, _: f"{100 * error:g}%")
        ax.tick_params(which="minor", labelleft=False)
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

    A safe exposure, of dose 1, saturates no pixel. Each higher dose is used in four ways: for one
    exposure that saturates ("clipped"); for a safe and a long exposure that are combined ("fused");
    for one exposure that folds, with 2λ = `well` ("folded"); and, as the best that could be done,
    for a detector of unlimited capacity ("no limit").

    Parameters
    ----------
    phantom
        The attenuation, of bounded support. The default is a light body around a dense core,
        which lets 0.2% of the beam through.
    doses
        As multiples of the safe exposure; each above 1.
    well
        The full-well capacity: the count at which a pixel clips or folds, about one per photon.
    blur
        The standard deviation, in pixels, by which the focal spot blurs the shadow.
    size
        The pixels across the detector and the image. There are half as many views.
    seed
        The seed of the gains and the noise.
    progress
        A function, called with a stage's name, the doses done and their total.
    """
    phantom = _cored_body() if phantom is None else bounded(phantom)
    if (doses := sorted(set(listed("doses", doses))))[0] <= 1:
        raise ValueError(f"`doses` must be above the safe exposure's 1, got {doses[0]:g}")
    if positive("well", well) < SHALLOWEST_WELL:
        raise ValueError(f"`well` must be at least {SHALLOWEST_WELL:g}, got {well}")
    blur = not_negative("blur", blur)
    scanner = Scanner(phantom, well, blur, integer("size", size, 32), integer("seed", seed, 0))

    exposures = [scanner.safe()]
    for done, dose in enumerate(doses, 1):
        exposures += scanner.exposures_at(dose)
        if progress is not None:
            progress("Exposure", done, len(doses))
    title = f"Simulated detector with a well of {well:g} counts"
    return ExposureStudy(title, tuple(exposures), scanner.reference)


def _cored_body() -> Phantom:
    body = 0.6 * (Ellipse((1.0, 0.85)) + disc(0.1).shifted((-0.7, 0.2)))
    core = 5.0 * disc(0.5)
    for radius, centre in ((0.03, (-0.12, 0.25)), (0.06, (-0.18, -0.21)), (0.09, (0.27, -0.08))):
        core = core - disc(radius).shifted(centre)
    return body + core.shifted((0.1, 0))
