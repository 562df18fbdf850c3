"""The threshold and the bandwidth of readings that come without them."""

from typing import Any

import numpy as np

from odl_mrt._basics.checks import Values
from odl_mrt.unfolding.interface import layout_of, unfold
from odl_mrt.unfolding.models.band import cutoff_of
from odl_mrt.unfolding.problem import spread_rows
from odl_mrt.unfolding.result import UnfoldingResult


def estimate_threshold(readings: Values, **known: Any) -> float:
    """Return λ, from the readings' range and the height of their folds.

    `known` is whatever else `unfold` takes. Readings that never fold are refused.

    Examples
    --------
    >>> from odl_mrt import fold
    >>> signal = 40 * np.sinc(np.arange(-300, 300) / 20) ** 2
    >>> round(estimate_threshold(fold(signal, 1.25)), 6)
    1.25
    """
    result = _unfolded("threshold", unfold(readings, None, **known))
    if np.ptp(result.fold_counts) == 0:
        raise ValueError("the readings never fold, so they do not show the threshold")
    return result.threshold


def estimate_bandwidth(readings: Values, threshold: float | None = None, **known: Any) -> float:
    """Return Ω: where the spectrum of the unfolded readings sinks into its noise.

    `known` is whatever else `unfold` takes; it must give the spacing, unless `readings` is an
    element. The estimate errs upwards by the window's resolution, some tens of π / (n·T).
    """
    layout = layout_of(readings, known.get("geometry"), known.get("spacing"), known.get("axis"))
    if layout.spacing is None:
        raise ValueError("a bandwidth needs a unit of length: give `spacing` or `geometry`")
    values = _unfolded("bandwidth", unfold(readings, threshold, **known)).values
    rows = layout.split(values).reshape(-1, layout.sinogram_shape[1])
    if (cutoff := cutoff_of(rows[spread_rows(len(rows), 64)].astype(float))) is None:
        raise ValueError("the unfolded spectrum has no edge below the Nyquist frequency")
    return cutoff / layout.spacing


def _unfolded(wanted: str, result: UnfoldingResult) -> UnfoldingResult:
    if not result.reliable_up_to_constant and result.reliable_rows.mean() < 0.5:
        raise ValueError(f"cannot estimate the {wanted}, as the unfolding failed. {result.reason}")
    return result
