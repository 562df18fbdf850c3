"""Periodic fold patterns that are themselves band-limited.

A ramp of one fold a sample lies in every band, and 1, 1, 0, -1, -1, 0 repeated lies in one of a
third of Nyquist. A quiet end rules such patterns out; without one they show as spectral lines.
"""

import math

import numpy as np

from odl_mrt._checks import Array


def _periods(cutoff: float, size: int) -> list[int]:
    """Return the periods whose own frequencies all lie in the band, or just past its edge."""

    def highest(period: int) -> float:
        coprime = [k for k in range(period // 2 + 1) if math.gcd(k, period) == 1]
        return 2 * math.pi * max(coprime) / period

    return [p for p in range(1, min(24, size // 4) + 1) if highest(p) <= 1.05 * cutoff]


def _periodic_steps(values: Array, period: int) -> Array:
    steps = np.diff(values)
    whole = steps.shape[1] // period * period
    return steps[:, :whole].reshape(len(steps), -1, period).mean(axis=1)


def without_aliases(values: Array, cutoff: float) -> Array:
    """Return rows with every unmistakable pattern taken out."""
    size = values.shape[1]
    for period in _periods(cutoff, size):
        means = _periodic_steps(values, period)
        clear = np.abs(means - np.rint(means)).max(axis=1, keepdims=True) < 0.3
        steps = (np.rint(means) * clear)[:, np.arange(size - 1) % period]
        values = values - np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))
    return values


def may_hold_aliases(values: Array, cutoff: float) -> Array:
    """Return the rows with a line that such a pattern could account for."""
    periods = _periods(cutoff, values.shape[1])
    return np.any([np.abs(_periodic_steps(values, p)).max(axis=1) > 0.4 for p in periods], axis=0)
