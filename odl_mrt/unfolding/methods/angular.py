"""Unfolding by prediction across angles.

A march unfolds all views together, one detector pixel at a time, from an end of the detector to its
middle. Each sample is predicted from the samples already unfolded in the nearby views.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._execution.threads import map_on_threads
from odl_mrt.unfolding.methods.marching import march
from odl_mrt.unfolding.methods.prediction import from_air
from odl_mrt.unfolding.models.air import reading_of_air
from odl_mrt.unfolding.models.bow_tie import DEPTH, REACH, ROWS, bow_tie_weights
from odl_mrt.unfolding.problem import Problem, Proposal

_FEWEST_ANGLES = 2 * ROWS
_TRIAL_ROWS, _OVERLAP = 24, 8
# The mean fourth power of errors that are spread evenly over a period.
_CHANCE = 1 / 80
# Air may ring this far past its level, in periods. Steps beyond that are folds, if they are common.
_RINGING, _FOLD_STEP, _STRAY_FOLDS = 0.6, 0.8, 0.002
# A start is rough from this mean of sin²(π·step) on; chance gives 1/2.
_ROUGH = 0.3
# A march is given up once it has lost this many rows, plus one in this many of all rows.
_PATIENCE, _PATIENCE_ROWS = 2, 30
# Below this noise floor the normal equations lose their digits.
_LEAST_FLOOR = 1e-11
# Where the model is fitted, as shares of the views; an edge that stands still in one stretch of
# angles moves fastest 45 degrees on.
_PATCHES = 0.3, 0.58
_GIVEN_UP = 1.0  # In place of a folded error, which is at most 1/2.
# For each march: the factors on the fitted drift and noise floor, and the share of outliers. A fit
# to a patch is too optimistic for the hardest part of the sinogram, so the marches allow for more
# signal than it shows.
_MARCHES = ((1.6, 0.3, 0.0), (1.0, 0.03, 0.0), (1.0, 0.01, 0.01), (2.5, 1.0, 0.0), (0.8, 0.1, 0.01))


@dataclass(frozen=True)
class _Sheet:
    """Half of a sinogram as the kernel takes it, (samples, rows), with its start unfolded."""

    readings: Array
    dead: Array
    start: Array
    closed: bool

    def beside(self, other: "_Sheet") -> "_Sheet":
        return _Sheet(
            np.hstack([self.readings, other.readings]),
            np.hstack([self.dead, other.dead]),
            np.hstack([self.start, other.start]),
            closed=True,
        )

    def patch(self, place: float) -> "_Sheet":
        first = int(place * max(0, self.readings.shape[1] - _TRIAL_ROWS))
        rows = np.s_[:, first : first + _TRIAL_ROWS]
        return _Sheet(self.readings[rows].copy(), self.dead[rows].copy(), self.start[rows], False)


@dataclass(frozen=True)
class _Marcher:
    """The parameters of the predictor, which `bow_tie_weights` describes."""

    cutoff: float
    drift: float
    floor: float
    grain: float
    outliers: float = 0.0

    def _model(self, usable: Array, closed: bool) -> tuple[Array, Array]:
        """Return the distinct predictors that the rows need, and each row's."""
        padded = np.pad(usable, REACH, mode="wrap" if closed else "constant")
        around = np.lib.stride_tricks.sliding_window_view(padded, ROWS).copy()
        around[:, REACH] = True
        patterns, kinds = np.unique(around, axis=0, return_inverse=True)
        model = self.cutoff, self.drift, self.floor, self.grain
        return np.array([bow_tie_weights(*model, tuple(p)) for p in patterns.tolist()]), kinds

    def run(self, sheet: _Sheet, patience: int) -> tuple[Array, Array]:
        """Return values and folded errors; where a row was given up, its errors say so.

        A row that is lost is left out and the march taken back, so that it drags no other along.
        The repairs can then recover it from its neighbours.
        """
        size, count = sheet.readings.shape
        values, errors = sheet.readings.copy(), np.zeros((size, count))
        start = len(sheet.start)
        values[:start] = sheet.start
        # A row far rougher than the rest from the start would mislead them before it is missed.
        roughness = np.mean(
            np.sin(np.pi * np.diff(sheet.readings[: 2 * DEPTH], axis=0)) ** 2, axis=0
        )
        usable = roughness < max(_ROUGH, 2 * np.median(roughness))
        patience, column = patience + count - usable.sum(), start
        errors[start:, ~usable] = _GIVEN_UP
        while True:
            model = *self._model(usable, sheet.closed), usable, sheet.closed, self.outliers
            reached, lost = march(sheet.readings, sheet.dead, *model, column, values, errors)
            if lost < 0:
                return values, errors
            column = max(start, reached - 2 * DEPTH)
            usable[lost], errors[column:, lost] = False, _GIVEN_UP
            if count - usable.sum() > patience:
                errors[reached:] = _GIVEN_UP
                return values, errors

    def misfit(self, sheet: _Sheet) -> float:
        errors = self.run(sheet, patience=1)[1][:, REACH:-REACH]
        by_row = np.where(errors == _GIVEN_UP, _CHANCE, np.square(np.square(errors))).mean(axis=0)
        return float(np.sort(by_row)[:-2].mean())  # A ruined row must not decide.


def _fit(cutoff: float, widest: float, patches: list[_Sheet]) -> _Marcher:
    """Return the model that predicts the patches best; `widest` is the outermost drift."""

    def best(candidates: list[_Marcher]) -> _Marcher:
        return candidates[
            int(np.argmin(map_on_threads(lambda m: sum(map(m.misfit, patches)), candidates)))
        ]

    floors = [10.0**-e for e in (0, 2, 4, 6, 9)]
    model = best([_Marcher(cutoff, widest / 3, f, grain) for f in floors for grain in (0, 0.1)])
    model = best([replace(model, drift=model.drift * 2.0**k) for k in (-3, -2, -1, 0, 1)])
    model = best([replace(model, floor=model.floor * factor) for factor in (0.1, 0.3, 1, 3, 10)])
    return best([replace(model, grain=grain) for grain in (0, 0.003, 0.03, 0.3)])


def _start(problem: Problem, along: tuple[slice, slice]) -> Array:
    """Return the first columns, unfolded: as they are if they look it, else row by row."""
    readings = problem.live_readings()[along][:, : 4 * DEPTH]
    away = readings[:, :DEPTH] - reading_of_air(readings[:, :DEPTH], problem.centre)
    head = readings[:, :DEPTH] - np.where(np.abs(away) > _RINGING, np.rint(away), 0)
    if problem.dead is None and np.mean(np.abs(np.diff(head)) > _FOLD_STEP) < _STRAY_FOLDS:
        return head
    return from_air(problem, readings)[0][:, :DEPTH]


def marches(problem: Problem, cutoff: float, insist: bool = False) -> Iterator[Proposal]:
    """Yield marches from both ends of the detector to its middle, under several models."""
    assert problem.angles is not None
    count, size = problem.readings.shape
    depth = size // 2 + _OVERLAP
    halves = [
        _Sheet(
            problem.readings[along].T[:depth].copy(),
            problem.dead_mask[along].T[:depth].copy(),
            _start(problem, along).T,
            problem.periodic,
        )
        for along in (np.s_[:, :], np.s_[:, ::-1])
    ]
    widest = size / 2 * float(np.median(np.diff(problem.angles)))
    plain = _fit(cutoff, widest, list(map(_Sheet.patch, halves, _PATCHES)))
    # Beside its mirror image a half turn closes, and no row is left at an edge.
    sheets = [halves[0].beside(halves[1])] if problem.half_turn else halves

    for wider, lower, outliers in _MARCHES:
        floor = max(plain.floor * lower, _LEAST_FLOOR)
        marcher = replace(plain, drift=plain.drift * wider, floor=floor, outliers=outliers)
        runs = map_on_threads(
            partial(marcher.run, patience=_PATIENCE + count // _PATIENCE_ROWS), sheets
        )
        values, errors = (np.hstack(arrays).T for arrays in zip(*runs, strict=True))
        if (errors == _GIVEN_UP).any(axis=1).all() and not insist:
            continue
        insist = False
        left, right = values[:count], values[count:, ::-1]
        shared = 2 * depth - size
        gap = np.rint(np.median(left[:, -shared:] - right[:, :shared], axis=1, keepdims=True))
        joined = np.hstack([left, right[:, shared:] + gap])
        yield replace(Proposal.nearest("angular-prediction", problem, joined), may_be_repaired=True)


def suits_angular(problem: Problem) -> bool:
    """Whether there are angles and samples enough to predict across angles."""
    count, size = problem.readings.shape
    return problem.angles is not None and count >= _FEWEST_ANGLES and size >= 2 * DEPTH


def by_angular_prediction(problem: Problem) -> Iterator[Proposal]:
    """Unfold a sinogram from both ends of the detector inwards, a column at a time."""
    cutoff = problem.required_cutoff("angular-prediction")
    if problem.angles is None:
        raise ValueError("the method 'angular-prediction' needs the `geometry`, for its angles")
    if not suits_angular(problem):
        raise ValueError(
            f"too few samples: 'angular-prediction' needs {_FEWEST_ANGLES} angles of {2 * DEPTH} "
            f"samples, got shape {problem.readings.shape}"
        )
    return marches(problem, cutoff, insist=True)
