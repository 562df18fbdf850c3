"""Unfolding by orthogonal matching pursuit, after Beckmann, Bhandari and Iske."""

from collections.abc import Iterator

import numpy as np
import scipy
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from odl_mrt._basics.checks import Array
from odl_mrt._execution.threads import map_on_threads
from odl_mrt.unfolding.problem import Problem, Proposal

_MOST_SPIKES, _MOST_STAGES = 800, 60
# The pursuit ends when whole folds leave what looks like less than this share of one, or when
# spikes of any height leave that share.
_FAINTEST, _NOTHING = 0.1, 1e-3
# A stage takes the peaks that lead among so many samples, and reach this share of the highest.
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
    # Differencing tilts white noise; weighting its power flat again makes the fit the likeliest.
    tilt = np.sin(np.pi / size * np.maximum(np.arange(len(outside)), 1))
    spikes = map_on_threads(lambda row: _pursue(row, outside / tilt**2), list(steps))
    folds = np.pad(np.cumsum(spikes, axis=1), ((0, 0), (1, 0)))
    yield Proposal.nearest("omp", problem, problem.readings + folds)


def _pursue(steps: Array, weights: Array) -> Array:
    """Return one row's folds. A stage takes every peak of the correlation near the highest."""
    size = len(steps)
    kernel = scipy.fft.irfft(weights, size)

    def correlate(sequence: Array) -> Array:
        return scipy.fft.irfft(scipy.fft.rfft(sequence) * weights, size)

    spikes, support = np.zeros(size), np.zeros(size, bool)
    left = whole = correlate(-steps)
    best, least = spikes.copy(), -whole @ steps
    for _ in range(_MOST_STAGES):
        strength = np.abs(left)
        peaks = strength == scipy.ndimage.maximum_filter1d(strength, _PEAK_SAMPLES)
        peaks &= strength > _NEAR_THE_HIGHEST * strength.max()
        places = np.flatnonzero(support := support | peaks)
        if strength.max() <= _NOTHING * kernel[0] or len(places) > _MOST_SPIKES:
            break
        try:
            gram = cho_factor(kernel[(places[:, None] - places) % size], check_finite=False)
        except LinAlgError:  # More spikes in a run than the empty band can tell apart.
            break
        spikes[places] = cho_solve(gram, whole[places])
        left = whole - correlate(spikes)
        # Later stages fit the noise, so the one whose whole folds explain most is kept.
        unexplained = whole - correlate(folds := np.rint(spikes))
        if (misfit := -unexplained @ (steps + folds)) < least:
            best, least = folds, misfit
        if np.abs(unexplained).max() <= _FAINTEST * kernel[0]:
            break
    return best
