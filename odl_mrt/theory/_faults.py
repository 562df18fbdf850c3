"""Faulty operators, for the controls of the standard cases."""

from typing import Any

import numpy as np
from odl.applications import tomo

from odl_mrt._checks import Array
from odl_mrt._operator import Space
from odl_mrt.theory._stages import Stage
from odl_mrt.tomography.ray import ray_transform

_SLIGHTLY = 1.001


def amplified(maker: Stage, gain: float = _SLIGHTLY) -> Stage:
    """Return a maker of operators with this gain."""
    return lambda *arguments: gain * maker(*arguments)


def second_argument_off(function: Stage) -> Stage:
    """Return a function whose threshold, bandwidth, order or exponent is slightly too large."""

    def faulty(first: Any, second: float, *others: Any, **named: Any) -> Any:
        return function(first, _SLIGHTLY * second, *others, **named)

    return faulty


def shifted_projector(space: Space, geometry: tomo.Geometry) -> Stage:
    """Return a projector whose detector is off by one cell."""
    return lambda image: np.roll(ray_transform(space, geometry)(image).data, 1, axis=1)


def saturate(values: Array, threshold: float) -> Array:
    """Clip in place of the fold."""
    return np.clip(values, -threshold, threshold)


def leave(values: Array, threshold: float) -> Array:
    """Do nothing in place of the fold, or of the unfolding."""
    return values
