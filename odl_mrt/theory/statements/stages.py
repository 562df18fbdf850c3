"""Running the operators that a user puts into a statement."""

import inspect
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import odl

from odl_mrt._basics.checks import Array, Values, real_array
from odl_mrt._basics.operators import Element, Space
from odl_mrt._basics.warnings import SamplingWarning, UnfoldingWarning
from odl_mrt.geometry import parallel_geometry
from odl_mrt.theory.statements.reference import Fbp
from odl_mrt.tomography.ray import ray_transform
from odl_mrt.tomography.windows import Window, window_values
from odl_mrt.unfolding.result import UnfoldingResult

#: A factory ``stage(space, threshold)`` of operators, or a function ``stage(array, threshold)``.
Stage: TypeAlias = Callable[..., Any]


def check_factory(name: str, stage: object) -> None:
    """Refuse an operator instance, as it is tied to one grid, and anything that is not callable."""
    if isinstance(stage, odl.Operator) or not callable(stage):
        raise TypeError(
            f"`{name}` must be an operator's class, a `functools.partial` of it or a function, "
            f"because the check chooses the grid; got {stage!r}"
        )


def run_stage(name: str, stage: Stage, data: Element, threshold: float) -> Array:
    """Apply a fold or an unfolding to a copy of a sinogram."""
    check_factory(name, stage)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnfoldingWarning)  # The check has the true values.
        if _is_factory(stage):
            result = stage(data.space, threshold)(data.copy())
        else:
            result = stage(data.data.copy(), threshold)
    return returned(name, result, data.shape)


def back_project(
    fbp: Stage, space: Space, rows: Array, spacing: float, bandwidth: float, window: str | Window
) -> Element:
    """Reconstruct from a sinogram whose detector is centred."""
    check_factory("fbp", fbp)
    ray = ray_transform(space, parallel_geometry(len(rows), spacing, rows.shape[1] // 2))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SamplingWarning)  # The check measures the error itself.
        result = fbp(ray, bandwidth, window)(ray.range.element(rows.astype(float)))
    return space.element(returned("fbp", result, space.shape).astype(float))


def reference_fbp(
    space: Space, rows: Array, spacing: float, bandwidth: float, window: str | Window
) -> Fbp:
    """Return the reference formula for the image that `back_project` computes."""
    return Fbp(space, rows, spacing, rows.shape[1] // 2, bandwidth, partial(window_values, window))


def returned(name: str, result: Values, shape: tuple[int, ...]) -> Array:
    """Return what a user's operator gave, as a finite array of the right shape."""
    values = real_array(name, result.values if isinstance(result, UnfoldingResult) else result)
    if values.shape != shape:
        raise ValueError(f"`{name}` must return shape {shape}, got {values.shape}")
    return values


def rounding_of(values: Array, peak: float) -> float:
    """Return the rounding error to expect in `values`, which stem from numbers up to `peak`."""
    return max(1e-12, 16 * float(np.finfo(values.dtype).eps)) * peak


def _is_factory(stage: Stage) -> bool:
    if isinstance(getattr(stage, "func", stage), type):
        return True
    try:
        return next(iter(inspect.signature(stage).parameters), None) == "space"
    except ValueError:  # A compiled function with no signature.
        return False
