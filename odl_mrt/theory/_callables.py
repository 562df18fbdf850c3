"""The user's callables: calling them, and the phantom that stands for one."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import odl

from odl_mrt._checks import Array, real_array
from odl_mrt._warnings import SamplingWarning, warn_caller
from odl_mrt.phantoms import Phantom
from odl_mrt.theory._splines import Spline
from odl_mrt.theory._survey import SEARCHED_RADIUS, Part, Planar, Square, Survey
from odl_mrt.theory.result import Hypothesis

_SMOOTHNESS_SLACK = 0.2  # By how much the estimate from samples may fall short.
_GROWTH_SLACK = 0.03  # By how much the measured growth of a pole may fall short.
_SEARCH_SIZE = 2048  # Points a side; half as many for a callable that takes one number at a time.
_SPLINE_SIZES = (256, 512, 1024)
# A misfit above this share of the peak is worth a finer grid, if that leaves at most this share
# of it. At a kink, four times the samples leave a quarter, and at a jump all of it.
_MISFIT, _CURED = 1e-3, 0.1


class StandIn(Phantom):
    """Splines through samples of a callable, which may be far rougher than any spline."""

    def __init__(self, function: Callable[..., Any]) -> None:
        name = getattr(function, "__name__", type(function).__name__)
        self._name = f"the spline through samples of {name}"
        planar, search_size = _planar(function)
        survey = Survey(planar, search_size)
        self.pole, splines, losses = survey.pole, [], []
        if survey.pole is not None:
            losses.append(f"it is unbounded near {_place(survey.pole.point)}")
        for part in survey.parts:
            sizes = (size for size in _SPLINE_SIZES if part.missed_by(size) is None)
            if (size := next(sizes, None)) is None:
                size = _SPLINE_SIZES[0]
                losses.append(f"it is too narrow to sample near {_place(part.missed_by(size))}")
            splines.append(_refined_spline(part, size))
        self._sum = sum(splines[1:], splines[0])
        self.finding = f"searched at points {2 * SEARCHED_RADIUS / search_size:.2g} apart"
        if losses:
            self.finding = f"a part is lost: {losses[0]}"
            advice = "a Phantom subclass would keep it"
            warn_caller(f"`function` loses a part, as {losses[0]}; {advice}", SamplingWarning)

    def reach(self, level: float = 0.0) -> float:
        return self._sum.reach(level)

    @property
    def smoothness(self) -> float:
        return max(min(self._sum.smoothness, pole_order(self)), 0.0)

    def _evaluate(self, x: Array, y: Array) -> Array:
        return self._sum._evaluate(x, y)

    def _radon(self, angle: Array, offset: Array) -> Array:
        return self._sum._radon(angle, offset)

    def _fourier(self, xi: Array, eta: Array) -> Array:
        return self._sum._fourier(xi, eta)

    def __repr__(self) -> str:
        return self._name


def _refined_spline(part: Part, least: int) -> Phantom:
    """Return the spline through ``least²`` samples, or through more if they cure its misfit."""

    def spline(size: int) -> Phantom:
        half = part.square.half
        space = odl.uniform_discr([-half] * 2, [half] * 2, (size, size))
        image = space.element(part.function(*part.square.nodes(size)))
        return Spline(image, "function").shifted(part.square.centre.tolist())

    coarse, points, values = spline(least), part.probes.points, part.probes.values
    misfits = np.abs(coarse.evaluate(*points.T) - values)
    wrong = misfits > _MISFIT * np.abs(values).max()
    for size in _SPLINE_SIZES:
        if size > least and wrong.any():
            finer = spline(size)
            left = np.abs(finer.evaluate(*points[wrong].T) - values[wrong])
            if left.max() < _CURED * misfits.max():
                return finer
    return coarse


def _place(point: Any) -> str:
    return "({:.4g}, {:.4g})".format(*np.round(point, 6) + 0.0)


def grid_doubt(phantom: Phantom, order: float) -> str:
    """Return why the H^α norm of a callable's spline is not the callable's, or "" if it may be."""
    if not isinstance(phantom, StandIn) or order < phantom.smoothness + _SMOOTHNESS_SLACK:
        return ""
    return (
        f"its samples show the order {phantom.smoothness:.2g}, so the norm of order {order:g} is "
        "set by their grid"
    )


def pole_order(phantom: Phantom) -> float:
    """Return the order α from which a callable's pole keeps it out of H^α; infinite if none."""
    pole = phantom.pole if isinstance(phantom, StandIn) else None
    return math.inf if pole is None else pole.codimension / 2 - pole.growth - _GROWTH_SLACK


def is_integrable(phantom: Phantom) -> bool:
    """Whether no pole keeps a callable out of L¹."""
    pole = phantom.pole if isinstance(phantom, StandIn) else None
    return pole is None or pole.growth + _GROWTH_SLACK < pole.codimension


def stand_ins(*phantoms: Phantom) -> list[Hypothesis]:
    """Return, for each phantom that stands for a callable, the assumption that it does so truly."""
    statement = "the spline holds all of the callable"
    return [
        Hypothesis(statement, True, each.finding, assumed=True)
        for each in phantoms
        if isinstance(each, StandIn)
    ]


def num_arguments(function: Callable[..., Any]) -> int:
    """Return how many positional arguments a callable needs."""
    if isinstance(function, np.ufunc):
        return function.nin
    try:
        inspect.signature(getattr(function, "pyfunc", function)).bind(0)
    except TypeError:
        return 2
    return 1


def call_on_arrays(function: Callable[..., Any], *points: Array) -> Array:
    """Return a callable's values at points of one shape."""
    try:
        values = function(*points)
    except (TypeError, ValueError):  # Written for one number at a time, with `math` or `if`.
        values = np.vectorize(function, otypes=[float])(*points)
    values = real_array("function", values).astype(float)
    if values.shape != points[0].shape:
        raise ValueError(
            f"`function` must return one value per point, {points[0].shape}, got {values.shape}"
        )
    return values


def _planar(function: Callable[..., Any]) -> tuple[Planar, int]:
    """Return a callable as a function of two arrays, and how finely it can be searched."""
    of_two = function if num_arguments(function) == 2 else lambda x, y: function(np.array([x, y]))
    try:
        of_two(*Square(np.full(2, 1 / math.e), 1).nodes(2))
    except (TypeError, ValueError):
        return partial(call_on_arrays, of_two), _SEARCH_SIZE // 2
    return partial(call_on_arrays, of_two), _SEARCH_SIZE
