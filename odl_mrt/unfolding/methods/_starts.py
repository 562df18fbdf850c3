"""The first few samples of a row, which have nothing before them to be predicted from."""

from functools import lru_cache

import numpy as np

from odl_mrt._checks import Array
from odl_mrt._compile import compiled
from odl_mrt.unfolding.models.spectrum import Predictor

# Lattice reduction loses its grip, and gets slow, in more dimensions.
_MOST_SOLVED_TOGETHER = 48


def quiet_start(readings: Array, centre: float, cutoff: float) -> Array:
    """Return the rows' first columns as they would be if nothing there were folded.

    In a range such as [0, 2λ), air sits on a fold; the smoothest reading of it is taken.
    """
    head = readings[:, :32]
    levels = centre, 0.0, np.angle(np.exp(2j * np.pi * head).sum()) / (2 * np.pi)

    def around(values: Array, level: float) -> Array:
        away = values - level
        return values - np.where(np.abs(away) > 0.6, np.rint(away), 0)

    roughness = [np.sum(np.diff(around(head, level)) ** 2) for level in levels]
    best = int(np.argmin(roughness))
    level = levels[best] if roughness[best] < 0.5 * roughness[0] else centre
    values = around(readings, level)
    if cutoff < 0.45 * np.pi:
        _undo_brief_folds(values, level)
    return values


@compiled
def _undo_brief_folds(values: Array, level: float) -> None:
    """Let samples near the range's ends lie just beyond the other, where that is smoother.

    Noise folds a sample now and then even in a quiet stretch. This is Viterbi's algorithm over
    the two readings of each sample.
    """
    size = values.shape[1]
    options, came_from = np.empty((size, 2)), np.zeros((size, 2), np.int64)
    for row in range(len(values)):
        kept, moved = 0.0, 0.0
        for t in range(size):
            away = values[row, t] - level
            options[t, 0], options[t, 1] = values[row, t], values[row, t] - np.sign(away)
            from_kept, from_moved = kept, moved
            for choice in range(2):
                via_kept = from_kept + (options[t, choice] - options[max(t - 1, 0), 0]) ** 2 * (
                    t > 0
                )
                via_moved = from_moved + (options[t, choice] - options[max(t - 1, 0), 1]) ** 2 * (
                    t > 0
                )
                came_from[t, choice] = via_moved < via_kept
                kept, moved = moved, min(via_kept, via_moved)
            moved += 0.5 - abs(away) if abs(away) > 0.2 else np.inf
        choice = int(moved < kept)
        for t in range(size - 1, -1, -1):
            values[row, t], choice = options[t, choice], came_from[t, choice]


def loud_start(readings: Array, predictor: Predictor) -> Array:
    """Return the likeliest unfolding of the rows' first columns, the very first left as it is.

    This is a nearest-point problem in a lattice, solved by LLL reduction and Babai's rounding.
    """
    triangle, change, rotation = _reduced_lattice(predictor)
    size = len(triangle)
    steps = np.diff(readings[:, : size + 1])
    steps -= np.rint(steps)
    targets = -steps @ (rotation @ predictor.whitening[:size, :size]).T
    multiples = np.zeros(targets.shape)
    for k in reversed(range(size)):
        multiples[:, k] = np.rint((targets[:, k] - multiples @ triangle[k]) / triangle[k, k])
    folds = multiples @ change.T
    folds[~(np.abs(folds) < 1e9)] = 0  # A model far from the data can ask for anything.
    return np.cumsum(np.hstack([readings[:, :1], steps + folds]), axis=1)


@lru_cache(maxsize=64)
def _reduced_lattice(predictor: Predictor) -> tuple[Array, Array, Array]:
    size = min(predictor.taps, _MOST_SOLVED_TOGETHER)
    # With both axes reversed the lower triangle is an upper one.
    rotation, change = np.eye(size)[::-1].copy(), np.eye(size)[::-1].copy()
    triangle = predictor.whitening[:size, :size][::-1, ::-1].copy()
    _lll(triangle, change, rotation)
    return triangle, change, rotation


@compiled
def _lll(triangle: Array, change: Array, rotation: Array) -> None:
    """Reduce in place, keeping ``triangle == rotation @ basis @ change``."""
    size, k = len(triangle), 1
    for _ in range(200 * size * size):  # Rounding must not be able to make it cycle for ever.
        if k >= size:
            return
        for j in range(k - 1, -1, -1):
            multiple = np.rint(triangle[j, k] / triangle[j, j])
            for i in range(size if multiple else 0):
                triangle[i, k] -= multiple * triangle[i, j]
                change[i, k] -= multiple * change[i, j]
        length = np.hypot(triangle[k - 1, k], triangle[k, k])
        if length >= 0.99 * abs(triangle[k - 1, k - 1]):
            k += 1
            continue
        cos, sin = triangle[k - 1, k] / length, triangle[k, k] / length
        for matrix in (triangle, change):
            for i in range(size):
                matrix[i, k - 1], matrix[i, k] = matrix[i, k], matrix[i, k - 1]
        for matrix in (triangle, rotation):
            for i in range(size):
                upper, lower = matrix[k - 1, i], matrix[k, i]
                matrix[k - 1, i], matrix[k, i] = (
                    cos * upper + sin * lower,
                    cos * lower - sin * upper,
                )
        triangle[k, k - 1], k = 0.0, max(k - 1, 1)
