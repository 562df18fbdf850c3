"""Unfolding by orthogonal matching pursuit (OMP), after Beckmann, Bhandari and Iske.

In the first differences of the readings, each fold is a spike. Beyond the band, the spectrum of the
differences is that of the spikes alone. The pursuit picks their positions greedily, several in each
stage, and fits their heights by least squares.
"""

from collections.abc import Iterator

import numpy as np
import scipy
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from odl_mrt._basics.checks import Array
from odl_mrt._execution.threads import map_on_threads
from odl_mrt.unfolding.problem import Problem, Proposal

_MOST_SPIKES, _MOST_STAGES = 800, 60  # They bound the time for a row that cannot be unfolded.
# The pursuit ends when the residual's largest correlation, in units of one fold's, is below
# _ROUNDED_TOLERANCE with the heights rounded to whole folds, or below _TOLERANCE without.
_ROUNDED_TOLERANCE, _TOLERANCE = 0.1, 1e-3
# A stage adds each maximum over _PEAK_SAMPLES neighbours that reaches this share of the highest.
_PEAK_SAMPLES, _NEAR_THE_HIGHEST = 9, 0.7


def by_matching_pursuit(problem: Problem) -> Iterator[Proposal]:
    """Find the folds as the spikes that explain the differences' spectrum outside the band."""
    cutoff = problem.required_cutoff("omp")
    problem.refuse_dead("omp")
    steps = np.diff(problem.readings)
    if (size := steps.shape[1]) < 4:
        raise ValueError(f"too few samples: 'omp' needs 5 in each projection, got {size + 1}")
    # Two bins of slack keep out what the finite window leaks past the band's edge.
    outside = 2 * np.pi / size * (np.arange(size // 2 + 1) - 2) > cutoff
    # Differencing colours white noise by this gain. Whitening it gives the most likely fit.
    gain = np.sin(np.pi / size * np.maximum(np.arange(len(outside)), 1))
    spikes = map_on_threads(lambda row: _pursue(row, outside / gain**2), list(steps))
    folds = np.pad(np.cumsum(spikes, axis=1), ((0, 0), (1, 0)))
    yield Proposal.nearest("omp", problem, problem.readings + folds)


def _pursue(steps: Array, weights: Array) -> Array:
    """Return one row's folds. A stage takes every peak of the correlation near the highest."""
    size = len(steps)
    kernel = scipy.fft.irfft(weights, size)

    def correlate(sequence: Array) -> Array:
        return scipy.fft.irfft(scipy.fft.rfft(sequence) * weights, size)

    spikes, support = np.zeros(size), np.zeros(size, bool)
    residual = initial = correlate(-steps)
    best, least = spikes.copy(), -initial @ steps
    for _ in range(_MOST_STAGES):
        strength = np.abs(residual)
        peaks = strength == scipy.ndimage.maximum_filter1d(strength, _PEAK_SAMPLES)
        peaks &= strength > _NEAR_THE_HIGHEST * strength.max()
        places = np.flatnonzero(support := support | peaks)
        if strength.max() <= _TOLERANCE * kernel[0] or len(places) > _MOST_SPIKES:
            break
        try:
            gram = cho_factor(kernel[(places[:, None] - places) % size], check_finite=False)
        except LinAlgError:  # The spikes lie too close for the frequencies beyond the band.
            break
        spikes[places] = cho_solve(gram, initial[places])
        residual = initial - correlate(spikes)
        # Later stages fit the noise, so the stage whose rounded heights fit best is kept.
        unexplained = initial - correlate(folds := np.rint(spikes))
        if (misfit := -unexplained @ (steps + folds)) < least:
            best, least = folds, misfit
        if np.abs(unexplained).max() <= _ROUNDED_TOLERANCE * kernel[0]:
            break
    return best
