"""The splines that replace a user's image or callable in a check, and the assumptions they add.

A check needs a function's Radon and Fourier transforms, which a spline has and a callable lacks.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import odl

from odl_mrt._basics.checks import Array
from odl_mrt._basics.warnings import SamplingWarning, warn_caller
from odl_mrt.phantoms import Phantom
from odl_mrt.phantoms.base import building_blocks
from odl_mrt.phantoms.images import ImageSpline
from odl_mrt.theory.result import Hypothesis
from odl_mrt.theory.spaces.callables import call_on_arrays, num_arguments
from odl_mrt.theory.spaces.survey import SEARCHED_RADIUS, Part, Planar, Pole, Square, Survey
from odl_mrt.theory.spaces.wavelets import estimate_smoothness

_SPLINE_SMOOTHNESS = 3.5  # A cubic spline's third derivative jumps.
_ZEROS_AROUND = 32  # Padding, as the periodic wavelet transform would join opposite edges.
_SMOOTHNESS_SLACK = 0.2  # By how much the estimate from samples may fall short.
_GROWTH_SLACK = 0.03  # By how much the measured growth of a pole may fall short.
_SEARCH_SIZE = 2048  # Points a side; half as many for a callable that takes one number at a time.
_SPLINE_SIZES = (256, 512, 1024)
# If a spline misses the callable by over _MISFIT of its peak, a finer grid is tried. That is kept
# if it cuts the misfit to the share _CURED, which it will not do at a kink (1/4) or a jump (1).
_MISFIT, _CURED = 1e-3, 0.1


class Spline(ImageSpline):
    """An image's spline, which is taken to be as smooth as the pixels show."""

    @cached_property
    def smoothness(self) -> float:
        padded = np.pad(self._values, _ZEROS_AROUND)
        estimate = estimate_smoothness(
            odl.uniform_discr([0, 0], [1, 1], padded.shape).element(padded)
        )
        return float(np.clip(estimate.order - estimate.error, 0, _SPLINE_SMOOTHNESS))


class StandIn(Phantom):
    """The sum of splines that replaces a callable, with one spline for each separate part of it.

    The callable may be far rougher than a spline, so `pole` records where it is unbounded, and
    `finding` what the samples have missed.
    """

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


def _planar(function: Callable[..., Any]) -> tuple[Planar, int]:
    """Return a callable as a function of two arrays, and how finely it can be searched."""
    of_two = function if num_arguments(function) == 2 else lambda x, y: function(np.array([x, y]))
    try:
        of_two(*Square(np.full(2, 1 / math.e), 1).nodes(2))
    except (TypeError, ValueError):
        return partial(call_on_arrays, of_two), _SEARCH_SIZE // 2
    return partial(call_on_arrays, of_two), _SEARCH_SIZE


def _refined_spline(part: Part, least: int) -> Phantom:
    """Return the spline through ``least²`` samples, or more if that fits much better."""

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


def _stand_ins_of(phantom: Phantom) -> list[StandIn]:
    """Return the splines of callables in a phantom, even if they are scaled, moved or summed."""
    return [block for block in building_blocks(phantom) if isinstance(block, StandIn)]


def _poles(phantom: Phantom) -> list[Pole]:
    return [each.pole for each in _stand_ins_of(phantom) if each.pole is not None]


def why_not_in_sobolev_space(phantom: Phantom, order: float) -> str:
    """Return why a callable is too rough for H^α, though its spline is not; or "" if it is not."""
    shown = min((each.smoothness for each in _stand_ins_of(phantom)), default=math.inf)
    if order < shown + _SMOOTHNESS_SLACK:
        return ""
    return (
        f"its samples show a smoothness of only {shown:.2g}, so a norm of order {order:g} would "
        "depend on the grid"
    )


def pole_order(phantom: Phantom) -> float:
    """Return the order α from which a callable's pole keeps it out of H^α; infinite if none."""
    orders = (pole.codimension / 2 - pole.growth for pole in _poles(phantom))
    return min(orders, default=math.inf) - _GROWTH_SLACK


def is_integrable(phantom: Phantom) -> bool:
    """Whether no pole keeps a callable out of L¹."""
    return all(pole.growth + _GROWTH_SLACK < pole.codimension for pole in _poles(phantom))


def spline_hypotheses(*phantoms: Phantom) -> list[Hypothesis]:
    """Return, for each callable behind the phantoms, the hypothesis that its spline matches."""
    statement = "the spline misses no part of the callable"
    return [
        Hypothesis(statement, True, each.finding, assumed=True)
        for phantom in phantoms
        for each in _stand_ins_of(phantom)
    ]
