"""The true period of the folds, as the readings show it. The unit is the period that was given."""

from dataclasses import dataclass

import numpy as np
import scipy

from odl_mrt._checks import Array
from odl_mrt.unfolding.models.regression import TINY
from odl_mrt.unfolding.models.spectrum import Spectrum, whitening
from odl_mrt.unfolding.problem import Problem, spread_rows, wrap

#: A threshold that is further off than this is a mistake, not a tolerance of the hardware.
CORRECTABLE = 0.25

_SAMPLES = 20_000
# Levels are evenly spaced if no gap is further than this from a multiple of the least.
_EVEN = 0.01
# A range is short by more than chance if it lacks this many of the widest gaps between readings.
_GAPS_SHORT = 3
# Its ends are sharp if they hold so many readings, and this share of what lies further in.
_FEWEST_AT_ENDS, _SHARP = 40, 0.75
# The periodogram's step and highest order of differences; the jumps and the height a peak needs.
_PERIOD_STEP, _HIGHEST_ORDER, _FEWEST_JUMPS, _CLEAR_PEAK = 0.004, 6, 8, 0.6
_LOUDNESSES = tuple(4.0**n for n in (0, 1, 2, 3, 5, 7, 10, 14, 18))
# Cauchy's weights, at this many median sizes, keep samples that were caught in mid-fold out.
_REWEIGHTINGS, _WILD = 3, 5.0
# Refolded to a narrower range, steps that cross its folds lose at least this much of their energy.
_SMOOTHER = 0.65
# The nearest approach to an end of the range is taken at this quantile, which spares outliers.
_NEAREST = 0.1
# A hysteresis below this changes the values by less than half of what the verdict tolerates.
_SLIGHT = 0.005
# Fewer folds than this cannot show a lag that matters, and more must do so by so many errors.
_FEW_FOLDS, _LAG_ERRORS = 30, 2.0
# Whole fractions of a period fit as well, so the longest that scores this share of the best wins.
_AS_GOOD = 0.9


@dataclass(frozen=True)
class Crossings:
    """How far the readings are from the end of their range, before each fold and after it.

    An ideal fold looks the same backwards, so it lands as near to one end as it set out from the
    other. With hysteresis it lands further in by that much, however rough the signal is.
    """

    departures: Array
    landings: Array

    @classmethod
    def of(cls, readings: Array, before: Array, after: Array, sign: Array) -> "Crossings":
        """Take the readings around folds whose `sign` is +1 if they leave the upper end."""
        low, high = np.nanmin(readings), np.nanmax(readings)
        departures = np.where(sign > 0, high - before, before - low)
        landings = np.where(sign > 0, after - low, high - after)
        live = ~np.isnan(departures + landings)
        return cls(departures[live], landings[live])

    @classmethod
    def counted(cls, problem: Problem, counts: Array, rows: Array) -> "Crossings":
        """Take the folds that some rows' counts imply."""
        rows = np.flatnonzero(rows)[spread_rows(int(rows.sum()), 1 + _SAMPLES // counts.shape[1])]
        readings, counts = problem.live_readings(rows)[:, :_SAMPLES], counts[rows, :_SAMPLES]
        if problem.beam is not None:  # The folds that matter are those of the detector.
            removed = np.broadcast_to(problem.beam.folds, problem.readings.shape)[rows, :_SAMPLES]
            baseline = np.broadcast_to(problem.beam.baseline, problem.readings.shape)
            readings = readings + baseline[rows, :_SAMPLES] + removed
            counts = counts - removed
        changes = np.diff(counts)
        folds = changes != 0
        return cls.of(readings, readings[:, :-1][folds], readings[:, 1:][folds], changes[folds])

    def _nearest(self) -> tuple[float, float]:
        rank = int(_NEAREST * len(self.landings))
        return np.partition(self.departures, rank)[rank], np.partition(self.landings, rank)[rank]

    @property
    def may_lag(self) -> bool:
        """Whether the folds leave room for a hysteresis; it is far quicker than measuring one."""
        if (count := len(self.landings)) < _FEW_FOLDS:
            return count > 0 and bool(self.landings.min() > 2 * _SLIGHT)
        departure, landing = self._nearest()
        # The error of a difference of two such quantiles, if the distances are spread evenly.
        error = 2 * np.median(self.departures) * np.sqrt(2 * _NEAREST / count)
        return bool(landing - departure > max(_SLIGHT, _LAG_ERRORS * error))

    def allow(self, hysteresis: float) -> bool:
        """Whether the folds lag, and land about as far in as this hysteresis demands."""
        if len(self.landings) == 0:
            return False
        departure, landing = self._nearest()
        return bool(landing > hysteresis / 2 and landing - departure > hysteresis / 4)


def _sorted_sample(readings: Array) -> Array:
    return np.sort(readings.flat[:: 1 + 2 * (readings.size // (2 * _SAMPLES))]).astype(float)


def _quantum(sample: Array) -> float:
    """Return the step between the levels of quantised readings, or zero."""
    gaps = np.diff(np.unique(sample))
    # Gaps below the rounding of a reading, as in a smooth tail, are no levels of a converter.
    if not 0 < len(gaps) < len(sample) / 2 or gaps.min() < np.finfo(float).eps:
        return 0.0
    return float(gaps.min()) if np.abs(wrap(gaps / gaps.min())).max() < _EVEN else 0.0


def reading_range(readings: Array) -> float:
    """Return the width that the readings fill, counting in one step if they are quantised."""
    return float(readings.max()) - float(readings.min()) + _quantum(_sorted_sample(readings))


def range_is_the_period(readings: Array, width: float) -> bool:
    """Whether a width other than 1 is more than chance, readout noise or late folds."""
    sample = _sorted_sample(readings)
    quantum = _quantum(sample)
    if width < 1:
        return 1 - width > _GAPS_SHORT * (np.diff(sample).max() - quantum) + 1e-9
    # An overshoot thins out; a wider period fills its range right up to the ends.
    inside = np.minimum(sample - readings.min(), readings.max() - sample) + 1e-9
    band = quantum * np.ceil((width - 1) / 4 / quantum) if quantum else (width - 1) / 4
    outer, inner = np.sum(inside < band), np.sum((inside >= 4 * band) & (inside < 5 * band))
    return bool(outer > max(_FEWEST_AT_ENDS, _SHARP * inner))


def likelier_period(readings: Array, least: float, most: float) -> float:
    """Return the period that the readings' differences keep to, or 1 if none stands out.

    Where a smooth signal folds, the differences lie near multiples of the period, whatever a few
    samples overshoot to. So the mean of cos(2π·difference / period) over those peaks there.
    """
    steps = readings[spread_rows(len(readings), 1 + _SAMPLES // readings.shape[1]), :_SAMPLES]
    periods, best = np.arange(least, most, _PERIOD_STEP), (_CLEAR_PEAK, 1.0)
    for _ in range(_HIGHEST_ORDER):
        steps = np.diff(steps)
        jumps = steps[np.abs(steps) > least / 2][: _SAMPLES // 10]
        if len(jumps) >= _FEWEST_JUMPS:
            scores = np.cos(2 * np.pi * jumps / periods[:, None]).mean(axis=1)
            longest = periods[scores >= min(_AS_GOOD * scores.max(), scores.max())][-1]
            scores[periods < (1 - CORRECTABLE) * longest] = -1
            best = max(best, (scores.max(), periods[scores.argmax()]))
    return float(best[1])


def fold_height(values: Array, counts: Array, spectrum: Spectrum) -> tuple[float, float, float]:
    """Return the period that leaves least jump at the folds, a bound on its bias, and its error.

    Noise sets off folds, so least squares blames them for up to all of the noise's energy.
    """
    rows = spread_rows(len(counts), 1 + _SAMPLES // counts.shape[1])
    both, taps = np.vstack([values[rows], counts[rows]]), spectrum.taps(counts.shape[1])

    def regress(loudness: float) -> tuple[float, float, float]:
        kernel = whitening(spectrum, taps, loudness)[-1]
        white, folds = np.split(
            scipy.ndimage.correlate1d(both, kernel)[:, taps // 2 + 1 : -taps // 2], 2
        )
        if not np.ptp(counts[rows], axis=1).any() or not folds.any():
            return 1.0, np.inf, np.inf
        weights = np.ones(white.shape)
        for _ in range(_REWEIGHTINGS + 1):
            energy = float(np.sum(weights * folds**2))
            excess = float(np.sum(weights * folds * white)) / energy
            left = (white - excess * folds) * np.sqrt(weights)
            typical = np.quantile(np.abs(left), 0.5, weights=folds**2, method="inverted_cdf")
            scale = _WILD * typical + TINY
            weights = (scale / np.hypot(scale, white - excess * folds)) ** 2
        return 1 - excess, np.sum(left**2) / energy, float(np.linalg.norm(folds * left)) / energy

    return min(map(regress, _LOUDNESSES), key=lambda fit: fit[1])


def folded_more_tightly(readings: Array, width: float) -> bool:
    """Whether readings that fill well under a period jump across the `width` that they fill."""
    if not 0 < width <= 1 - CORRECTABLE:
        return False
    steps = np.diff(readings[spread_rows(len(readings), 32)]) / width
    return bool(np.sum(wrap(steps) ** 2) < _SMOOTHER * np.sum(steps**2))
