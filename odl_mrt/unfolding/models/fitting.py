"""The maximum-likelihood fit of a `RowModel` to the readings, with their bandwidth if unknown.

The readings are unfolded anew under each model that is tried, so no answer can bias the choice.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._execution.threads import get_num_threads, map_on_threads
from odl_mrt.unfolding.models.decoding import TELLING
from odl_mrt.unfolding.models.rows import Guide, Paths, RowModel
from odl_mrt.unfolding.models.spectrum import Spectrum
from odl_mrt.unfolding.models.starts import in_air, known_start, outwards
from odl_mrt.unfolding.problem import Problem, spread_rows, wrap

# A fit uses up to this many rows, chosen from this many candidates. They hold at most this many
# samples in all, unless a single row has more; a row is cut off at the last figure.
_ROWS, _CANDIDATES, _SAMPLES, _LONGEST = 4, 32, 2000, 20_000
# The width of the beam search in a fit, and the odds below which it drops a path.
_EFFORT = 3, 1e-2
# Noise is tried at these powers of two, in periods, and then in ever finer steps. Clean readings
# end the search at the first.
_NOISE_EXPONENTS, _NOISE_STEPS = (-30, -4, -7, -11, -18, -44), (8, 2, 2**0.5)
# The first of these is assumed while the noise is found roughly.
_OUTLIER_SHARES = (0.003, 1e-4, 0.03, 0.1)
# In a wider band, the other samples cannot place one that is missing to within a period.
_WIDEST_WITH_GAPS = 0.6 * np.pi
# The spectra of real objects fall faster than those of single edges, and this tilt fits them best.
# The blurs are those of a detector. A wider blur, fitted to smooth views, would reject a sharp
# view.
_NATIVE = [Spectrum(np.pi, -3.0, blur) for blur in (0.7, 0.0, 1.1, 1.6)]
# An unknown band is tried at these shares of the Nyquist frequency, and then in ever finer steps.
_RATES = (0.05, 0.12, 0.25, 0.4, 0.55, 0.7, 0.85)
_RATE_STEPS, _HIGHEST_RATE = (1.2, 1.08, 1.03), 0.95
# A model with this log-likelihood per sample is as good as any, so the search ends.
_DECISIVE = 0.9 * TELLING
# On the measured scans, a band-limited model gains up to 0.2 in log-likelihood per sample from the
# detector's blur alone. A true band that is narrow enough to be useful gains more than this.
_CLEAR_BAND = 0.3


@dataclass(frozen=True)
class Fit:
    """A model, its log-likelihood per sample, and whether its search failed on most rows."""

    likelihood: float
    model: RowModel
    lost: bool


@dataclass
class _Trial:
    """A few rows on which to try models, with a guide and perhaps an answer for each."""

    problem: Problem
    readings: Array
    guide: Guide
    answer: Array | None = None
    tried: dict[RowModel, Fit] = field(default_factory=dict)

    def fit(self, model: RowModel) -> Fit:
        if (model := model.with_noise(model.noise)) not in self.tried:
            found = [self._decode(model, row) for row in range(len(self.readings))]
            likelihood = sum(paths.likelihood for paths in found) / self.readings.size
            lost = 2 * sum(paths.lost for paths in found) > len(found)
            self.tried[model] = Fit(likelihood, model, lost)
        return self.tried[model]

    def _decode(self, model: RowModel, row: int) -> Paths:
        answer = None if self.answer is None else self.answer[row]
        return model.decode(self.readings[row], self.guide[row], *_EFFORT, answer)

    def best(self, *models: RowModel) -> RowModel:
        best, batch = self.fit(models[0]), get_num_threads()
        for first in range(1, len(models), batch):
            # The choice is made one by one, so that it does not depend on the threads.
            if best.likelihood < _DECISIVE:
                for fit in map_on_threads(self.fit, models[first : first + batch]):
                    if best.likelihood < min(fit.likelihood, _DECISIVE):
                        best = fit
        return best.model

    def climb(self, model: RowModel, step: float, scaled: Callable[..., RowModel]) -> RowModel:
        """Scale one parameter up or down for as long as that raises the likelihood."""
        while (better := self.best(model, scaled(model, step), scaled(model, 1 / step))) != model:
            model = better
        return model

    def _outlier_shares(self, cutoff: float | None) -> tuple[float, ...]:
        # In a scan with no known band, a lone spike is a thin feature.
        possible = self.problem.angles is None or self.problem.cutoff is not None
        return _OUTLIER_SHARES if possible and (cutoff or 0) < _WIDEST_WITH_GAPS else (0.0,)

    def roughly(self, cutoff: float | None) -> Fit:
        size, shares = self.problem.readings.shape[1], self._outlier_shares(cutoff)
        start = RowModel(_spectra(cutoff)[0], size, outliers=shares[0])
        return self.fit(self.best(*(replace(start, noise=2.0**n) for n in _NOISE_EXPONENTS)))

    def finely(self, model: RowModel) -> Fit:
        for step in _NOISE_STEPS[:-1]:
            model = self.climb(model, step, _noisier)
            model = self.best(
                model, *(replace(model, spectrum=s) for s in _spectra(model.spectrum.band))
            )
            shares = self._outlier_shares(model.spectrum.band)
            model = self.best(*(replace(model, outliers=share) for share in shares))
        return self.fit(self.climb(model, _NOISE_STEPS[-1], _noisier))

    def with_its_band(self, model: RowModel) -> Fit:
        """Also move the band's edge, and with it the noise that has stood in for the rest."""

        widest = _HIGHEST_RATE * np.pi if self.problem.dead is None else _WIDEST_WITH_GAPS

        def wider(model: RowModel, factor: float) -> RowModel:
            cutoff = min(model.spectrum.cutoff * factor, widest)
            moved = replace(
                model, spectrum=replace(model.spectrum, cutoff=round(cutoff, 2) or 0.01)
            )
            return self.climb(moved, _NOISE_STEPS[0], _noisier)

        for step in _RATE_STEPS:
            model = self.climb(self.finely(model).model, step, wider)
        return self.finely(model)


def _noisier(model: RowModel, factor: float) -> RowModel:
    return replace(model, noise=model.noise * factor)


def _spectra(cutoff: float | None) -> list[Spectrum]:
    return _NATIVE if cutoff is None else [Spectrum(cutoff, tilt) for tilt in (0, 2)]


def _trial_rows(readings: Array) -> Array:
    """Return the rows that a fit looks at. Most are rough ones, as those are where it matters."""
    candidates = spread_rows(len(readings), _CANDIDATES)
    roughness = np.nansum(wrap(np.diff(readings[candidates], 2)) ** 4, axis=1)
    count = min(np.clip(_SAMPLES // readings.shape[1], 1, _ROWS), len(candidates))
    quantiles = np.sqrt((np.arange(count) + 0.8) / count)
    return candidates[np.argsort(roughness)[np.unique((len(candidates) * quantiles).astype(int))]]


def _from_air(problem: Problem, readings: Array, cutoff: float | None) -> _Trial:
    taps = _spectra(cutoff)[0].taps(readings.shape[1])
    return _Trial(problem, readings, in_air(readings, problem.centre, taps))


def _from_within(problem: Problem, readings: Array, cutoff: float | None) -> _Trial:
    parts = outwards(readings[0], _spectra(cutoff)[-1 if cutoff else 0])
    part, guide = max(parts, key=lambda pair: len(pair[0]))
    return _Trial(problem, part[None], guide[None])


def fitted(problem: Problem) -> Fit:
    """Return the best fit to a problem's readings; it is made once."""
    if "fit" not in problem.memo:
        readings = problem.live_readings(_trial_rows(problem.readings))[:, :_LONGEST]
        fit = _fit(problem, partial(_from_air, problem, readings))
        # Rapid folding can look like noisy air, and a single signal has no other views to check it.
        if fit.lost or (problem.angles is None and fit.likelihood < _DECISIVE):
            within = _fit(problem, partial(_from_within, problem, readings))
            fit = max(fit, within, key=lambda fit: (not fit.lost, fit.likelihood))
        problem.memo["fit"] = fit
    return problem.memo["fit"]


def _fit(problem: Problem, trial_for: Callable[[float | None], _Trial]) -> Fit:
    trial = trial_for(problem.cutoff)
    fit = trial.finely(trial.roughly(problem.cutoff).model)
    if problem.cutoff is not None or fit.likelihood >= _DECISIVE:
        return fit
    cutoffs = [round(np.pi * rate, 2) for rate in _RATES]
    if problem.dead is not None:
        cutoffs = [cutoff for cutoff in cutoffs if cutoff < _WIDEST_WITH_GAPS]
    trials = {cutoff: trial_for(cutoff) for cutoff in cutoffs}
    cutoff = max(trials, key=lambda cutoff: trials[cutoff].roughly(cutoff).likelihood)
    rough = trials[cutoff].roughly(cutoff)
    if rough.likelihood < trial.roughly(None).likelihood:
        return fit
    banded = trials[cutoff].with_its_band(rough.model)
    # A wide band that loses the rows is no help to any method, and slow.
    useful = not banded.lost or banded.model.spectrum.cutoff < _WIDEST_WITH_GAPS
    return banded if useful and banded.likelihood > fit.likelihood + _CLEAR_BAND else fit


def fitted_with(problem: Problem, counts: Array) -> RowModel:
    """Return the model of the readings, or one fitted with some counts if its search fails."""
    if not (fit := fitted(problem)).lost:
        return fit.model
    rows = _trial_rows(problem.readings)
    readings = problem.live_readings(rows)[:, :_LONGEST]
    answer = readings + counts[rows, :_LONGEST]
    trial = _Trial(problem, readings, known_start(answer[:, :4], answer.shape[1]), answer)
    return trial.finely(trial.best(fit.model, trial.roughly(fit.model.spectrum.band).model)).model
