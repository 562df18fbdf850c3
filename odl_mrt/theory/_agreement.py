"""Claims that an operator's result equals a known one."""

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import Element, Space
from odl_mrt.theory.result import Claim

#: The relative errors allowed for sums in float64, for non-uniform FFTs in float64, and in float32.
SUM_ERROR, NUFFT_ERROR, SINGLE_ERROR = 1e-12, 1e-8, 1e-3


def agreement(statement: str, found: Element, expected: Array | float, tolerance: float) -> Claim:
    """Return the claim that two arrays agree to within `tolerance` times the expected peak."""
    found = found.data if hasattr(found, "space") else found
    miss = np.abs(np.asarray(found, float) - expected).max()
    return Claim(statement, miss, 0, tolerance * float(np.abs(expected).max()))


def white_noise(space: Space, seed: int = 0) -> Element:
    """Return an element of independent normal numbers."""
    return space.element(np.random.default_rng(seed).normal(size=space.shape).astype(space.dtype))
