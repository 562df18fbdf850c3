"""Where a ray crosses the planes of an image that has `PAD` zeros beyond each side."""

from odl_mrt.tomography._kernels.lines import within
from odl_mrt.tomography._kernels.vectors import ONE, inlined

PAD = 2
#: Stands for a slope of zero, so that one can divide by it.
LEAST_SLOPE = 1e-30
#: An axis is a ray's main one only if it wins by this share, so rounding settles no diagonal.
CLEAR_LEAD = 1e-9
#: So many steps along rays take about as long as one of the samples that `for_blocks` counts.
STEPS_PER_SAMPLE = 64


@inlined
def crossing(start: float, step: float, size: int, count: int) -> tuple[int, int, int, int]:
    """Find the k in ``range(count)`` at which ``start + k * step`` meets a padded axis's data.

    Return the first and the end of them, then the first position and the step in fixed point.
    """
    low, high = PAD - 1.0, float(size - PAD)
    if abs(step) < LEAST_SLOPE:
        step = LEAST_SLOPE
    enters, leaves = (low - start) / step, (high - start) / step
    first, stop = within(min(enters, leaves), max(enters, leaves), count)
    if stop <= first:
        return 0, 0, ONE, 0
    return first, stop, int((start + first * step) * ONE), round(step * ONE)
