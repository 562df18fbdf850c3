"""Faulty operators for the negative controls. They use no closures, so that reports pickle."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Space
from odl_mrt.sampling import SamplingPlan, sampling_plan
from odl_mrt.theory.statements.stages import Stage
from odl_mrt.tomography.ray import ray_transform

#: The factor of a slight fault: 0.1% too much.
SLIGHTLY = 1.001


def amplified(maker: Stage, gain: float = SLIGHTLY) -> Stage:
    """Return a factory of the same operators, multiplied by `gain`."""
    return partial(_amplified, maker, gain)


def _amplified(maker: Stage, gain: float, *arguments: Any) -> Any:
    return gain * maker(*arguments)


def second_argument_off(function: Stage) -> Stage:
    """Return a function whose threshold, bandwidth, order or exponent is slightly too large."""
    return partial(_second_argument_off, function)


def _second_argument_off(
    function: Stage, first: Any, second: float, *rest: Any, **named: Any
) -> Any:
    return function(first, SLIGHTLY * second, *rest, **named)


def shifted_projector(space: Space, geometry: tomo.Geometry) -> Stage:
    """Return a projector whose detector is off by one cell."""
    return lambda image: np.roll(ray_transform(space, geometry)(image).data, 1, axis=1)


def plan_one_sample_short(*arguments: Any, **named: Any) -> SamplingPlan:
    """Return a plan whose detector starts one sample too late."""
    plan = sampling_plan(*arguments, **named)
    return replace(plan, left=plan.left - 1)


def saturate(values: Array, threshold: float) -> Array:
    """Clip in place of the fold."""
    return np.clip(values, -threshold, threshold)


def leave(values: Array, threshold: float) -> Array:
    """Do nothing in place of the fold, or of the unfolding."""
    return values
