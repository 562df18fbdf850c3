"""Periodic patterns of fold counts that are themselves band-limited.

A ramp of one fold per sample lies in every band. The repeated pattern 1, 1, 0, -1, -1, 0 lies in a
band of a third of the Nyquist frequency. No filter can detect such a pattern; it shows only in the
energy that it adds.
"""

import math

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.problem import wrap

# Longer periods need frequencies nearer to Nyquist than any method reaches.
_LONGEST = 24
# A finite filter hardly responds to frequencies up to this multiple of the cut-off.
_PAST_THE_EDGE = 1.05
#: Below this cut-off Ω·T, the only band-limited pattern is a ramp.
LOWEST_PATTERN = math.pi / 3 / _PAST_THE_EDGE
# The mean over fewer repeats than this says little.
_FEWEST_REPEATS = 4
# A pattern differs from the ringing of a filter in that its steps are this close to whole numbers.
_CLEAR = 0.15


def _periods(cutoff: float | None, size: int) -> list[int]:
    """Return the periods whose own frequencies all lie in the band."""

    def highest(period: int) -> float:
        coprime = [k for k in range(period // 2 + 1) if math.gcd(k, period) == 1]
        return 2 * math.pi * max(coprime) / period

    longest = min(_LONGEST, size // _FEWEST_REPEATS)
    return [p for p in range(1, longest + 1) if highest(p) <= _PAST_THE_EDGE * (cutoff or 0)]


def _mean_steps(values: Array, periods: list[int]) -> list[Array]:
    steps, means = np.diff(values), []
    # Quiet stretches weigh most, as a pattern stands out best there.
    weights = 1 / (1 + scipy.ndimage.uniform_filter1d(steps**2, _FEWEST_REPEATS * _LONGEST))
    for period in periods:
        shape, whole = (len(steps), -1, period), np.s_[:, : steps.shape[1] // period * period]
        means.append(np.average(steps[whole].reshape(shape), 1, weights[whole].reshape(shape)))
    return means


def periodic_steps(values: Array, cutoff: float | None) -> list[Array]:
    """Return, for each period in the band, the rows' mean difference at each place in it."""
    return _mean_steps(values, _periods(cutoff, values.shape[1]))


def alias_counts(values: Array, cutoff: float | None) -> Array:
    """Return the periodic counts that the rows clearly hold."""
    counts = np.zeros(values.shape, np.int64)
    for period in _periods(cutoff, values.shape[1]):
        [means] = _mean_steps(values - counts, [period])
        clear = np.abs(wrap(means)).max(axis=1, keepdims=True) < _CLEAR
        pattern = (np.rint(means) * clear).astype(np.int64)
        steps = pattern[:, np.arange(values.shape[1] - 1) % period]
        counts[:, 1:] += np.cumsum(steps, axis=1)
    return counts
