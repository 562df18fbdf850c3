"""The library's unfolding and its peers, behind one signature."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from benchmarks._scanner import fold

#: The unfolded values, and whether they are trusted; None if the method gives no verdict.
Unfolded: TypeAlias = tuple[np.ndarray, bool | None]
#: It takes the readings, the threshold, and by name what else `odl_mrt.unfold` is told.
Unfolder: TypeAlias = Callable[..., Unfolded]

#: The paper's experiments need an order of 12 at most.
ORDERS = range(1, 15)


def by_library(readings: np.ndarray, threshold: float, **known: Any) -> Unfolded:
    """Unfold with the library's default method."""
    import odl_mrt  # Only here, so that cases can be drawn without it.

    result = odl_mrt.unfold(readings, threshold, **known)
    return result.values, bool(result.reliable)


def by_numpy(readings: np.ndarray, threshold: float, **_: Any) -> Unfolded:
    """Unfold each row with `numpy.unwrap`."""
    return np.unwrap(readings, period=2 * threshold), None


def by_skimage(readings: np.ndarray, threshold: float, **_: Any) -> Unfolded:
    """Unfold with scikit-image's `unwrap_phase`, and take the first pixel to be air."""
    from skimage.restoration import unwrap_phase

    values = unwrap_phase(readings * np.pi / threshold, rng=0) * threshold / np.pi
    return values - 2 * threshold * np.rint(np.median(values[:, 0]) / (2 * threshold)), None


def by_differences(readings: np.ndarray, threshold: float, **_: Any) -> Unfolded:
    """Run the paper's Algorithm 2, at the order whose folded differences stay smallest."""
    order = min(ORDERS, key=lambda n: np.abs(fold(np.diff(readings, n), threshold)).max())
    steps = -np.floor(np.diff(readings, order) / (2 * threshold) + 0.5)
    for _pass in range(order):
        steps = np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1)
    return readings + 2 * threshold * steps, None


UNFOLDERS: dict[str, Unfolder] = {
    "product": by_library,
    "numpy": by_numpy,
    "skimage": by_skimage,
    "differences": by_differences,
}
