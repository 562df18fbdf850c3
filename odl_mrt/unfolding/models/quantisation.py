"""The step of quantised readings."""

import numpy as np

from odl_mrt._checks import Array


def sorted_sample(readings: Array) -> Array:
    """Return some tens of thousands of the readings, in order."""
    return np.sort(readings.flat[:: 1 + 2 * (readings.size // 40_000)]).astype(float)


def quantum_of(sample: Array) -> float:
    """Return the step between the levels of quantised readings, or zero."""
    gaps = np.diff(np.unique(sample))
    if not 0 < len(gaps) < len(sample) / 2:
        return 0.0
    steps = gaps / gaps.min()
    return float(gaps.min()) if np.abs(steps - np.rint(steps)).max() < 0.01 else 0.0
