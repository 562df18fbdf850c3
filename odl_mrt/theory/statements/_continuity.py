"""The hypothesis that a function is continuous, which samples can only refute."""

from collections.abc import Callable

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.theory.result import Hypothesis

#: What a hypothesis rests on, if it follows from a formula of ours.
CONSTRUCTED = "by construction"
# Of so many steps, the steepest few are followed, by zooming in so often by this factor.
_STEPS, _FOLLOWED, _ZOOMS, _ZOOM = 4096, 16, 6, 32
# A jump keeps this share of its size through the last zooms, and is above that of the peak.
_KEPT, _LAST_ZOOMS, _LEAST_JUMP = 0.8, 3, 1e-4


def continuity(
    name: str, at: Callable[[Array], Array], low: float, high: float, *, certain: bool
) -> Hypothesis:
    """Zoom in on the steepest steps of some rows: a jump keeps its size, a slope does not.

    Without a jump, continuity is assumed, unless it is `certain` on other grounds.
    """
    statement = f"{name} is continuous"
    if certain:
        return Hypothesis(statement, True, CONSTRUCTED)
    points = np.linspace(low, high, _STEPS + 1)
    values = np.atleast_2d(at(points))
    steps = np.abs(np.diff(values)).max(axis=0)
    starts, width, sizes = points[np.argsort(steps)[-_FOLLOWED:]], points[1] - points[0], []
    for _ in range(_ZOOMS):
        points = starts[:, None] + np.linspace(0, width, _ZOOM + 1)
        rows = at(points.ravel()).reshape(-1, *points.shape)
        steps = np.abs(np.diff(rows)).max(axis=0)
        starts, width = points[np.arange(len(points)), steps.argmax(axis=1)], width / _ZOOM
        sizes.append(steps.max(axis=1))
    last, earlier = sizes[-1], sizes[-1 - _LAST_ZOOMS]
    jumps = (last > _KEPT * earlier) & (last > _LEAST_JUMP * np.abs(values).max())
    if jumps.any():
        where = np.argmax(last * jumps)
        return Hypothesis(statement, False, f"a jump of {last[where]:.3g} at {starts[where]:.6g}")
    return Hypothesis(statement, True, "the samples show no jump", assumed=True)
