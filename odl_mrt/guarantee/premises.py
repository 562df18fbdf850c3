"""The hypotheses of a recovery theorem, and checks that an unfolded result is consistent with them.

Readings and values have one projection per row, in units of the period 2λ. A sample is quiet if it
lies within ±λ, so that it does not fold.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt._execution.threads import for_blocks
from odl_mrt._numerics.orders import contraction
from odl_mrt.guarantee.promise import (
    RecoveryGuarantee,
    all_hypotheses,
    peak_bound,
    quiet_start,
    rounding_bound,
    stated_hypotheses,
)

_PROVEN = "The result is proven, provided that {}."
# How far ringing at an edge can undershoot, as a fraction of a row's range. The worst case is the
# first side lobe of a sinc, which reaches 0.18.
_DEEPEST_RINGING = 0.2
# Algorithms 1 and 2 take no noise bound. If their proofs have the margin, they allow for noise of
# this fraction of the bound β, which is the error of a simulation by non-uniform FFTs.
_SIMULATION_ERROR = 1e-12


@dataclass(frozen=True)
class Premises:
    """The hypotheses of a theorem, as a sentence and as bounds that the true values satisfy."""

    sentence: str
    readings: Array
    #: The bandwidth times the spacing, Ω·T.
    cutoff: float
    #: The samples that must not fold.
    quiet: slice
    #: No output of this filter exceeds `error_bound`.
    weights: Array
    error_bound: float
    #: A bound on the magnitude of each value.
    peak: float
    #: A bound on a row's Euclidean norm.
    length: float = math.inf
    #: Why the theorem cannot apply to any values, or "" if it can.
    obstacle: str = ""

    @property
    def conclusive(self) -> bool:
        """Whether a wrong fold would show in `contradiction` even if the hypotheses were false.

        That is so if every sample is predicted from others, by a filter that amplifies an error.
        """
        return 2 < len(self.weights) <= self.readings.shape[1] / 2

    def contradiction(self, values: Array) -> str:
        """Return the first way in which the values break the hypotheses, or ""."""
        if self.obstacle:
            return self.obstacle
        found: list[dict[str, Array]] = []
        for_blocks(
            len(values),
            values.shape[1],
            lambda rows: found.append(self._violations(values[rows], self.readings[rows])),
        )
        for violation in found[0]:
            if count := sum(int(each[violation].sum()) for each in found):
                return f"There is no proof, as in {count} of {len(values)} projections {violation}."
        return ""

    def _violations(self, values: Array, readings: Array) -> dict[str, Array]:
        peaks = np.abs(values).max(axis=1)
        folds = np.rint(values[:, self.quiet] - readings[:, self.quiet]).any(axis=1)
        lengths = np.sqrt(np.einsum("ij,ij->i", values, values))
        return {
            "samples fold where the proof needs them quiet": folds,
            "the result exceeds the `norm`": lengths > self.length,
            "the result exceeds the bound on its values": peaks > self.peak,
            "predictions err by more than the bandwidth, the size and the noise allow": (
                self._prediction_errors(values) > self.error_bound + self._rounding(peaks)
            ),
            "the other end lies below air, so the samples that should be quiet may fold": (
                self._ends_below_air(values)
            ),
        }

    def _prediction_errors(self, values: Array) -> Array:
        """Return each row's largest prediction error; its first samples are predicted backwards."""
        order = len(self.weights) - 1
        largest = np.zeros(len(values))
        for rows in (values, values[:, : 2 * order + 1][:, ::-1]):
            errors = scipy.ndimage.convolve1d(rows, self.weights, origin=order // 2)
            largest = np.maximum(largest, np.abs(errors[:, : rows.shape[1] - order]).max(axis=1))
        return largest

    def _rounding(self, peaks: Array) -> Array:
        """Return what rounding may add to `_prediction_errors`, whose sums are not compensated."""
        return len(self.weights) * np.finfo(float).eps * np.abs(self.weights).sum() * peaks

    def _ends_below_air(self, values: Array) -> Array:
        """Detect rows whose supposedly quiet samples lie on a plateau at a multiple of 2λ.

        Such a row is unfolded too low by that multiple, which violates no bound. But if its other
        end is air, that end is then the row's minimum, and stays below zero by more, or for
        longer, than ringing at an edge can explain.
        """
        rows = values[:, ::-1] if self.quiet.start else values
        last, lowest = rows[:, -1], rows.min(axis=1)
        ringing = np.maximum(_DEEPEST_RINGING * (rows.max(axis=1) - lowest), 0.5)
        cycle = math.ceil(2 * math.pi / self.cutoff) + 1
        sunk = (last < -ringing) | (rows[:, -cycle:].max(axis=1) < -0.5)
        return sunk & (last < lowest + ringing)


def guarantee_premises(promise: RecoveryGuarantee, readings: Array) -> Premises:
    """Return the premises of a guarantee."""
    period, noise = 2 * promise.threshold, promise.noise + promise.rounding
    length = promise.norm / math.sqrt(promise.spacing) + noise * math.sqrt(readings.shape[1])
    obstacle = (
        f"There is no proof, as predictions may err by {2 * promise.error_bound / period:.3g} λ, "
        "which is not below λ; `sampling_plan` finds a spacing that has one."
    )
    return Premises(
        _PROVEN.format(stated_hypotheses(promise)),
        readings,
        cutoff=promise.spacing * promise.bandwidth,
        quiet=slice(promise.quiet_samples),
        weights=promise.weights,
        error_bound=promise.error_bound / period,
        peak=(peak_bound(promise.norm, promise.bandwidth) + noise) / period,
        length=length / period * (1 + readings.shape[1] * float(np.finfo(float).eps)),
        obstacle="" if promise.holds else obstacle,
    )


def difference_premises(
    readings: Array,
    threshold: float,
    dtype: np.dtype,
    spacing: float | None,
    bandwidth: float | None,
    bound: float,
    order: int,
    window: int = 0,
) -> Premises | None:
    """Return the premises of Algorithm 1 with a `window` J, or else of 2; None if no proof applies.

    They are those of the paper's theorems with the sharp factor, which its own rules imply.
    """
    if order and bandwidth is None:
        return None
    cutoff = spacing * bandwidth if spacing and bandwidth else math.pi
    factor = contraction("sharp", 1, cutoff)
    signal, gain = bound * factor**order, 2.0**order
    room = (threshold - signal) / gain
    noise = max(rounding_bound(bound + threshold, dtype), min(_SIMULATION_ERROR * bound, room / 2))
    # The error in Algorithm 1's constant κ is at most drift / (2λJ), which must be under 1/2.
    drift = 2 * (bound + noise) * max(factor, 1) ** order + gain / 2 * threshold
    if noise >= room or (window and order > 1 and drift >= threshold * window):
        return None

    size = f"each projection stays within {bound:.6g}"
    if order:  # The bound on differences needs the signal between and beyond the samples.
        size += f" over the whole line and is band-limited to {bandwidth:.6g}"
    ends = "its last sample does not fold" if window and order else quiet_start(order)
    sentence = all_hypotheses(size, ends, threshold, spacing if order else None, 0.0, dtype)
    weights = np.array([(-1.0) ** lag * math.comb(order, lag) for lag in range(order + 1)])
    period, quiet = 2 * threshold, slice(-1, None) if window else slice(order)
    limits = (signal + gain * noise) / period, (bound + noise) / period
    return Premises(_PROVEN.format(sentence), readings, cutoff, quiet, weights, *limits)
