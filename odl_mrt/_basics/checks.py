"""Validation of arguments, with errors that name the argument and its value."""

import math
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from odl.core.space.base_tensors import Tensor

Array: TypeAlias = NDArray[Any]
#: Anything `numpy.asarray` takes, or an ODL element.
Values: TypeAlias = Any
#: Called with the name of a stage, the number of its steps that are done, and their total.
Progress: TypeAlias = Callable[[str, int, int], object]


def finite(name: str, value: object) -> float:
    """Return `value` as a finite Python float."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"`{name}` must be a real number, got {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"`{name}` must be finite, got {value}")
    return float(value)


def positive(name: str, value: object) -> float:
    """Return `value` as a finite Python float above zero."""
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"`{name}` must be positive, got {value}")
    return number


def not_negative(name: str, value: object) -> float:
    """Return `value` as a finite Python float of at least zero."""
    number = finite(name, value)
    if number < 0:
        raise ValueError(f"`{name}` must not be negative, got {value}")
    return number


def optional_positive(name: str, value: object) -> float | None:
    """Like `positive`, but also accept None."""
    return None if value is None else positive(name, value)


def integer(name: str, value: object, minimum: int = 1) -> int:
    """Return `value` as a Python int of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"`{name}` must be an integer, got {value!r}")
    if int(value) < minimum:
        raise ValueError(f"`{name}` must be at least {minimum}, got {value}")
    return int(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return `value` if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        known = ", ".join(map(repr, options))
        raise ValueError(f"unknown `{name}` {value!r}; choose from {known}")
    return value


def real_array(name: str, values: Values, *, check_finite: bool = True) -> Array:
    """Return `values` as a read-only, C-ordered float32 or float64 array.

    Integers become float64, unscaled. The result may share memory with `values`. It is read-only
    to protect them, and so that Numba compiles each kernel for one array type only.
    """
    if isinstance(values, Tensor):
        values = values.data
    elif hasattr(values, "_trusted_values"):  # An `UnfoldingResult`.
        values = values._trusted_values()
    if np.ma.is_masked(values):
        raise ValueError(f"`{name}` has masked entries, which would be read as data; fill them")
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        if hasattr(values, "fold_counts"):
            raise TypeError(f"`{name}` is a {type(values).__name__}; pass its `values` or `image`")
        raise TypeError(f"`{name}` must hold real numbers, got dtype {array.dtype}")
    single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    array = np.asarray(array, dtype=np.float32 if single else np.float64, order="C").view()
    array.flags.writeable = False
    if check_finite and not np.isfinite(array).all():
        bad = np.argwhere(~np.isfinite(np.atleast_1d(array)))
        raise ValueError(
            f"`{name}` must be finite, but holds NaN or infinity in {len(bad)} of "
            f"{array.size} entries, first at index {tuple(bad[0].tolist())}"
        )
    return array
