"""The arguments that the experiments share."""

from collections.abc import Callable, Sequence

import numpy as np

from odl_mrt._basics.checks import positive
from odl_mrt.phantoms import Phantom


def listed(
    name: str, values: float | Sequence[float], check: Callable[[str, object], float] = positive
) -> list[float]:
    """Return one number or several as a list, if each passes the check."""
    if not (numbers := [check(name, value) for value in np.ravel(values).tolist()]):
        raise ValueError(f"`{name}` is empty")
    return numbers


def bounded(phantom: Phantom) -> Phantom:
    """Return the phantom if its support is bounded, so that a detector can cover it."""
    if not isinstance(phantom, Phantom):
        raise TypeError(f"`phantom` must be a Phantom, got {type(phantom).__name__}")
    if not 0 < phantom.reach() < np.inf:
        raise ValueError(f"`phantom` must be nonzero and of bounded support, got {phantom!r}")
    return phantom
