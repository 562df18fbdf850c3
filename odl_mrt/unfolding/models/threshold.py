"""Estimates of the true period of the folds, in units of the period that the user gave."""

from typing import NamedTuple

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.models.regression import TINY
from odl_mrt.unfolding.models.spectrum import Spectrum, whitening
from odl_mrt.unfolding.problem import spread_rows, wrap

#: A threshold that is further off than this is a mistake, not a tolerance of the hardware.
CORRECTABLE = 0.25
#: The lowest fold that is looked for, as a share of the range. A hysteresis of λ gives one half.
LOWEST = 0.42
#: The number of readings from which a period is estimated.
SAMPLES = 20_000

# Levels are evenly spaced if no gap is further than this from a multiple of the least.
_EVEN = 0.01
# A range is shorter than chance explains if it lacks this many times the widest gap between
# readings.
_GAPS_SHORT = 3
# The ends of a range are sharp if they hold this many readings, at this share of the density
# further inside.
_FEWEST_AT_ENDS, _SHARP = 40, 0.75
# For the periodogram: its step, the highest order of differences, the fewest jumps, and the height
# that a peak must reach.
_PERIOD_STEP, _HIGHEST_ORDER, _FEWEST_JUMPS, _CLEAR_PEAK = 0.004, 6, 8, 0.6
_SNRS = tuple(4.0**n for n in (0, 1, 2, 3, 5, 7, 10, 14, 18))
# The iterations of a robust fit with Cauchy's weights, and their scale in median residuals. They
# keep out the samples that were taken in mid-fold.
_REWEIGHTINGS, _OUTLYING = 3, 5.0
# Refolded to a narrower range, steps that cross its folds lose at least this much of their energy.
_SMOOTHER = 0.65
# Whole fractions of a period fit as well, so the longest that scores this share of the best wins.
_AS_GOOD = 0.9
#: A height that is within so many of its standard errors of a period agrees with it.
ERRORS = 5


class Height(NamedTuple):
    """The height of the folds, a bound on the bias of that estimate, and its standard error."""

    value: float
    bias: float
    error: float

    @property
    def relative_error(self) -> float:
        return self.error / self.value

    @property
    def leeway(self) -> float:
        """How far the true height may be from the estimate."""
        return 2 * self.bias + ERRORS * self.error + 1e-10


def _sorted_sample(readings: Array) -> Array:
    return np.sort(readings.flat[:: 1 + 2 * (readings.size // (2 * SAMPLES))]).astype(float)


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
    steps = readings[spread_rows(len(readings), 1 + SAMPLES // readings.shape[1]), :SAMPLES]
    periods, best = np.arange(least, most, _PERIOD_STEP), (_CLEAR_PEAK, 1.0)
    for _ in range(_HIGHEST_ORDER):
        steps = np.diff(steps)
        jumps = steps[np.abs(steps) > least / 2][: SAMPLES // 10]
        if len(jumps) >= _FEWEST_JUMPS:
            scores = np.cos(2 * np.pi * jumps / periods[:, None]).mean(axis=1)
            longest = periods[scores >= min(_AS_GOOD * scores.max(), scores.max())][-1]
            scores[periods < (1 - CORRECTABLE) * longest] = -1
            best = max(best, (scores.max(), periods[scores.argmax()]))
    return float(best[1])


def fold_height(values: Array, counts: Array, spectrum: Spectrum) -> Height:
    """Return the height that leaves the smallest jump at the folds, by robust least squares.

    Noise in the converter's input triggers folds, so the fit can attribute up to all of the noise's
    energy to them. That bounds the bias.
    """
    folding = np.ptp(counts, axis=1) > 0
    rows = np.flatnonzero(folding | ~folding.any())
    rows = rows[spread_rows(len(rows), 1 + SAMPLES // counts.shape[1])]
    both, taps = np.vstack([values[rows], counts[rows]]), spectrum.taps(counts.shape[1])

    def regress(snr: float) -> tuple[float, float, float]:
        kernel = whitening(spectrum, taps, snr)[-1]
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
            scale = _OUTLYING * typical + TINY
            weights = (scale / np.hypot(scale, white - excess * folds)) ** 2
        return 1 - excess, np.sum(left**2) / energy, float(np.linalg.norm(folds * left)) / energy

    return Height(*min(map(regress, _SNRS), key=lambda fit: fit[1]))


def folded_more_tightly(readings: Array, width: float) -> bool:
    """Whether readings that fill well under a period jump across the `width` that they fill."""
    if not 0 < width <= 1 - CORRECTABLE:
        return False
    steps = np.diff(readings[spread_rows(len(readings), 32)]) / width
    return bool(np.sum(wrap(steps) ** 2) < _SMOOTHER * np.sum(steps**2))
