"""The compiled loop of prediction along the detector. Everything is in periods."""

import numpy as np

from odl_mrt._checks import Array
from odl_mrt._compile import compiled, compiled_reordering

#: Errors spread evenly over a period have the mean square 1/12; this much means the track is lost.
LOST = 0.062
#: The weight of the newest sample in that running mean square.
MEMORY = 1 / 40

# At a quiet start, the predictor takes over after this many errors in a row this small.
_STREAK, _SMALL = 4, 0.2
# The filter's cost grows as the square of this; beyond it, the oldest doubt is dropped.
_MOST_UNCERTAIN = 12


@compiled_reordering
def dot(first: Array, second: Array) -> float:
    """Return the sum of products over the length of `second`."""
    total = 0.0
    for k in range(len(second)):
        total += first[k] * second[k]
    return total


@compiled
def soft_decision(error: float, variance: float, outliers: float) -> tuple[float, float]:
    """Return the mean and variance of the true prediction error, given its folded value.

    The reading may be a fold further off, or an outlier that says nothing.
    """
    if outliers == 0 and 1 - 2 * abs(error) > 28 * variance:
        return error, 0.0
    other = error - np.sign(error)
    far = np.exp((error**2 - other**2) / (2 * variance))
    wild = outliers * np.sqrt(2 * np.pi * variance) * np.exp(min(error**2 / (2 * variance), 50.0))
    total = 1 + far + wild
    mean = (error + far * other) / total
    return mean, max((error**2 + far * other**2 + wild * variance) / total - mean**2, 0.0)


@compiled
def track_rows(
    readings: Array,
    dead: Array,
    weights: Array,
    spreads: Array,
    deviation: float,
    outliers: float,
    seeded: int,
    values: Array,
    errors: Array,
) -> None:
    """Unfold each sample to the value nearest its prediction; `errors` gets the folded misses.

    `values` comes in with its first `seeded` columns known. With none, its columns hold the
    quiet start, which stands until the predictor has proved itself.

    A dead, wild or ambiguous sample stays uncertain while it is within the taps, and a Kalman
    update revises it from each later error. With a tiny `deviation` only dead ones are.
    """
    taps = len(weights)
    energy = dot(weights[-1], weights[-1])
    places, links = np.empty(taps + 1, np.int64), np.empty(taps + 1)
    covariance = np.empty((taps + 1, taps + 1))
    for row in range(len(readings)):
        track, uncertain, streak = values[row], 0, 0
        errors[row, 0] = 0.0
        for t in range(1, readings.shape[1]):
            order = min(t, taps)
            if uncertain and (places[0] < t - order or uncertain > _MOST_UNCERTAIN):
                uncertain -= 1
                for i in range(uncertain):
                    places[i] = places[i + 1]
                    for j in range(uncertain):
                        covariance[i, j] = covariance[i + 1, j + 1]

            weight = weights[order - 1]
            predicted = dot(weight, track[t - order : t])
            variance = (deviation * spreads[order - 1]) ** 2
            for i in range(uncertain):
                links[i] = 0.0
                for j in range(uncertain):
                    links[i] += covariance[i, j] * weight[places[j] - t + order]
                variance += links[i] * weight[places[i] - t + order]
            variance = max(variance, deviation**2)

            error = readings[row, t] - predicted
            error -= np.rint(error)
            if dead[row, t]:
                error, shift, doubt = 0.0, 0.0, variance
            elif t < seeded or (seeded == 0 and t < taps and streak < _STREAK):
                error, shift, doubt = 0.0, track[t] - predicted, 0.0
                streak = streak + 1 if abs(shift) < _SMALL else 0
            else:
                shift, doubt = soft_decision(error, variance, outliers)
            errors[row, t], track[t] = error, predicted + shift
            if not (abs(track[t]) < 1e15 and variance < 1e15):  # Beyond what a float can fold.
                errors[row, t], track[t], uncertain, doubt = 0.5, 0.0, 0, 0.0

            for i in range(uncertain):
                track[places[i]] += links[i] * shift / variance
                gain = links[i] * (variance - doubt) / variance**2
                for j in range(uncertain):
                    covariance[i, j] -= gain * links[j]
            if doubt * energy > 0.02 * deviation**2:
                for i in range(uncertain):
                    covariance[i, uncertain] = links[i] * doubt / variance
                    covariance[uncertain, i] = covariance[i, uncertain]
                places[uncertain], covariance[uncertain, uncertain] = t, doubt
                uncertain += 1


@compiled
def lost_rows(errors: Array) -> Array:
    """Return the rows in which, at some point, the folded errors look like chance."""
    lost = np.zeros(len(errors), np.bool_)
    for row in range(len(errors)):
        level = 0.0
        for t in range(errors.shape[1]):
            level += MEMORY * (min(errors[row, t] ** 2, 0.25) - level)
            lost[row] |= level > LOST
    return lost
