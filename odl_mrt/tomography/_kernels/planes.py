"""Where a ray crosses the planes of an image that has `PAD` zeros beyond each side."""

from odl_mrt.tomography._kernels.lines import within
from odl_mrt.tomography._kernels.vectors import ONE, inlined

PAD = 2
#: Replaces a slope of zero, so that one can divide by it.
LEAST_SLOPE = 1e-30
#: A ray's main axis is the one along which its direction has the largest component. A later axis
#: must be larger by this fraction, so that rounding does not decide for a diagonal ray.
TIE_MARGIN = 1e-9
#: This many steps along a ray take about as long as one sample in the cost of `for_blocks`.
STEPS_PER_SAMPLE = 64


@inlined
def crossing(start: float, step: float, size: int, count: int) -> tuple[int, int, int, int]:
    """Find the k in ``range(count)`` at which ``start + k * step`` lies in a padded axis's data.

    Return their start and stop, and then the first position and the step, both in fixed point.
    """
    low, high = PAD - 1.0, float(size - PAD)
    if abs(step) < LEAST_SLOPE:
        step = LEAST_SLOPE
    enters, leaves = (low - start) / step, (high - start) / step
    first, stop = within(min(enters, leaves), max(enters, leaves), count)
    if stop <= first:
        return 0, 0, ONE, 0
    return first, stop, int((start + first * step) * ONE), round(step * ONE)
