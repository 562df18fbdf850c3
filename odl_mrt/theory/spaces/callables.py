"""Calling the user's functions, however they are written."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Array, real_array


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
