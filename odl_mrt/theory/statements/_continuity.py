"""The hypothesis that a function is continuous, which samples can only refute."""

from collections.abc import Callable

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.theory.result import Hypothesis

#: The detail of a hypothesis that follows from one of the library's own formulas.
CONSTRUCTED = "by construction"
# The interval is cut into _STEPS steps. The _FOLLOWED steepest are each subdivided _ZOOM-fold,
# _ZOOMS times over.
_STEPS, _FOLLOWED, _ZOOMS, _ZOOM = 4096, 16, 6, 32
# A step is a jump if it keeps the share _KEPT of its size through the last _LAST_ZOOMS
# subdivisions, and exceeds the share _LEAST_JUMP of the function's peak.
_KEPT, _LAST_ZOOMS, _LEAST_JUMP = 0.8, 3, 1e-4


def continuity(
    name: str, at: Callable[[Array], Array], low: float, high: float, *, certain: bool
) -> Hypothesis:
    """Return the hypothesis that the functions `at` are continuous from `low` to `high`.

    Their steepest steps are sampled ever more finely: a jump keeps its size, and a slope does not.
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
