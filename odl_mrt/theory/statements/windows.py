"""What the error bounds need to know of a window, measured from its values."""

import math
from functools import partial

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.theory.result import Hypothesis
from odl_mrt.theory.statements._continuity import continuity
from odl_mrt.tomography.windows import FlatTopWindow, Window, window_values

#: Frequencies S in (0, 1]: an even grid, and a geometric one that resolves the limit S → 0.
FREQUENCIES = np.union1d(np.arange(1, 10001) / 10000, np.geomspace(1e-12, 1, 2001))


def defect(window: str | Window, frequency: Array) -> Array:
    """Return |1 − W|."""
    return np.abs(1 - window_values(window, frequency))


def window_continuity(window: str | Window) -> Hypothesis:
    """Return whether W is continuous on [-1, 1]."""
    values = partial(window_values, window)
    return continuity("W", lambda s: values(np.minimum(s, 1)), 0, 1, certain=is_built_in(window))


def is_built_in(window: str | Window) -> bool:
    """Whether a window is one of the library's, whose properties are known and not just sampled."""
    return isinstance(window, str | FlatTopWindow)


def window_order(window: str | Window) -> float:
    """Return the largest k with ``1 − W(S) = O(|S|^k)`` as S → 0; a flat top has k = ∞.

    Examples
    --------
    >>> window_order("cosine"), window_order("ram-lak"), window_order(lambda s: 1 - s**1.5)
    (2.0, inf, 1.5)
    """
    defects = defect(window, 0.5 ** np.arange(80))
    above_rounding = np.flatnonzero(defects[:-1] > 1e-9)
    if not above_rounding.size:
        return math.inf
    last = above_rounding[-1]
    order = math.log2(defects[last] / max(defects[last + 1], 1e-16))
    return math.inf if order > 20 else round(max(order, 0.0), 3)


def plateau(window: str | Window) -> float:
    """Return c_W, up to which W is 1."""
    if window_order(window) < math.inf:
        return 0.0
    first_bend = FREQUENCIES[defect(window, FREQUENCIES) > 1e-15].min(initial=2)
    return float(FREQUENCIES[first_bend > FREQUENCIES].max(initial=0))
