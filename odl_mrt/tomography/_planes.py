"""Where a ray crosses the planes of an image that has `PAD` zeros beyond each side."""

from odl_mrt.tomography._lines import ONE, within
from odl_mrt.tomography._vectors import inlined

PAD = 2


@inlined
def crossing(start: float, step: float, size: int, count: int) -> tuple[int, int, int, int]:
    """Find the k in ``range(count)`` at which ``start + k * step`` meets a padded axis's data.

    Return the first and the end of them, then the first position and the step in fixed point.
    """
    low, high = PAD - 1.0, float(size - PAD)
    if abs(step) < 1e-30:
        step = 1e-30
    enters, leaves = (low - start) / step, (high - start) / step
    first, stop = within(min(enters, leaves), max(enters, leaves), count)
    if stop <= first:
        return 0, 0, ONE, 0
    return first, stop, int((start + first * step) * ONE), round(step * ONE)
