"""Pickling operators that hold plans, ODL's ray transforms or ODL's geometries."""

import copy
import pickle
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from odl.applications import tomo
from odl.applications.tomo.operators.ray_trafo import RAY_TRAFO_IMPLS

from odl_mrt._basics.checks import Array, Values


class Stateless:
    """Mixin that leaves every `cached_property`, such as an FFT plan, out of a pickle.

    ODL objects that do not pickle are replaced by copies that do.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: picklable(value)
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }


def picklable(value: Any) -> Any:
    """Return a picklable copy of an ODL geometry or ray transform, and other values unchanged."""
    if isinstance(value, tomo.FanBeamGeometry | tomo.ConeBeamGeometry):
        value = copy.copy(value)
        for name, shift in vars(value).items():
            if name.endswith("_shift_func") and not _pickles(shift):
                setattr(value, name, _ShiftTable.of(shift, value.angles))
    elif isinstance(value, tomo.RayTransform) and not isinstance(value, Stateless):
        value = copy.copy(value)
        value._adjoint = None  # ODL caches an instance of a local class here.
        value._geometry = picklable(value._geometry)
        if value._impl_type in RAY_TRAFO_IMPLS.values():
            value._RayTransform__cached_impl = None  # Built again at the next call.
    return value


def _pickles(value: object) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


@dataclass(frozen=True, eq=False)
class _ShiftTable:
    """A shift function stored as its values at a geometry's angles.

    It replaces a function that cannot be pickled, such as ODL's default, which is a lambda.
    """

    angles: Array
    shifts: Array

    @classmethod
    def of(cls, shift: Any, angles: Array) -> "_ShiftTable":
        return cls(angles, np.array(shift(angles), dtype=float, ndmin=2))

    def __call__(self, angle: Values) -> Array:
        if len(self.shifts) == 1:
            return self.shifts
        at = np.ravel(angle)
        return np.stack([np.interp(at, self.angles, part) for part in self.shifts.T], axis=-1)
