"""The band that folded readings keep to."""

from dataclasses import dataclass, replace

import numpy as np

from odl_mrt._checks import Array
from odl_mrt.unfolding.methods.prediction import CHANCE, Tracker, best_of
from odl_mrt.unfolding.models.air import find_ends
from odl_mrt.unfolding.problem import Problem, spread_rows

_RATES = (0.03, 0.1, 0.25, 0.4, 0.55, 0.7, 0.8)
_FLOORS = (1.0, 1e-2, 1e-4, 1e-8, 1e-15)


@dataclass(frozen=True)
class Band:
    """The Ω·T at which a spectrum sinks into its floor, and whether it drops there as a cliff."""

    cutoff: float
    sharp: bool


def find_band(problem: Problem) -> Band | None:
    """Return the band of a few rows, unfolded by whichever predictor fits, if one does."""
    trial = problem.rows(spread_rows(len(problem.readings), 3))
    trackers = [Tracker(np.pi * rate, floor) for rate in _RATES for floor in _FLOORS]
    tracker, misfit = best_of(trackers, trial)
    starts_quiet = find_ends(trial, np.zeros(trial.readings.shape, np.int64)).quiet[:, 0].any()
    if not (misfit < CHANCE / 4 or starts_quiet):
        tracker, misfit = best_of([replace(t, loud=True) for t in trackers if t.cutoff < 2], trial)
    if not misfit < CHANCE / 4:
        return None
    return band_of(tracker.run(trial)[0])


def band_of(values: Array) -> Band | None:
    """Return the band of unfolded rows, if their spectrum has a floor below Nyquist."""
    steps = np.diff(values)
    size = steps.shape[1]
    frequency = np.linspace(0, np.pi, size // 2 * 2 + 1)[1:]
    # The main lobe of this window is 4 bins wide on either side, and its side lobes 90 dB down.
    spectra = np.fft.rfft(steps * np.kaiser(size, 12), 2 * len(frequency))[:, 1:]
    power = np.median(np.abs(spectra) ** 2, axis=0) / np.sin(frequency / 2) ** 2
    smooth = np.convolve(np.pad(power, 4, "reflect"), np.ones(9) / 9, "valid")
    floor = np.median(smooth[frequency > 0.88 * np.pi])
    clear = frequency[smooth > max(20 * floor, 1e-8 * np.quantile(smooth, 0.97))]
    if len(clear) == 0 or (cutoff := float(clear[-1])) >= 0.88 * np.pi:
        return None
    inside = smooth[(frequency > 0.7 * cutoff) & (frequency <= cutoff)]
    outside = smooth[(frequency > 1.05 * cutoff) & (frequency <= 1.3 * cutoff + 2 * frequency[0])]
    return Band(cutoff, bool(np.median(inside) > 30 * np.median(outside)))
