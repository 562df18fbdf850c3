"""The stopping rule of the primal-dual solver, and the rebalancing of its step sizes.

The initial steps suit a penalty that balances the noise. With a much weaker or stronger penalty,
the image or the dual variables move slowly, and the image can seem converged far from the minimum.
"""

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.penalised.splitting import Splitting, Terms, norm, rough_contrast

# The tolerance applies to the change over this many iterations.
_STRIDE = 20
# With good step sizes, the image and the dual variables move equally far to within this factor.
_IMBALANCE = 10.0
# One stride gives only a rough estimate of the imbalance, so steps change by at most this factor.
_MOST_RESCALING = 30.0
# The iteration is sure to converge only if the steps are changed a finite number of times.
_MOST_CHANGES = 10
# A relative change is undefined if the minimum is the zero image. So the image's values count as
# at least this fraction of its contrast, which is their expected size.
_FAINT = 1e-3
# With Huber's loss, the samples beyond this quantile may be outliers of any size.
_INLIERS = 0.95


def minimise(
    terms: Terms, shape: tuple[int, ...], tolerance: float, max_iterations: int
) -> tuple[Array, bool]:
    """Return the last image, and whether it had converged."""
    contrast = rough_contrast(_without_outliers(terms))
    splitting, changes = Splitting(terms, shape, contrast), 0
    faint = _FAINT * contrast * splitting.image.size**0.5
    splitting.run(terms, 1)  # The very first step moves only the dual variables.
    for done in range(0, max_iterations, _STRIDE):
        before, count = splitting.branch(), min(_STRIDE, max_iterations - done)
        splitting.run(terms, count)
        allowed = tolerance * count / _STRIDE
        primal, dual = splitting.lengths(terms, before)
        still = norm(splitting.image - before.image) <= allowed * max(norm(splitting.image), faint)
        if still and dual <= _IMBALANCE * allowed * max(splitting.lengths(terms)):
            return splitting.image, True
        if changes < _MOST_CHANGES and max(primal, dual) > _IMBALANCE * min(primal, dual) > 0:
            factor = np.clip(dual / primal, 1 / _MOST_RESCALING, _MOST_RESCALING)
            splitting.rescale(terms, float(factor))
            changes += 1
    return splitting.image, False


def _without_outliers(terms: Terms) -> Terms:
    """Return the terms with their data clipped, so that outliers do not inflate the contrast."""
    limit = float(np.quantile(np.abs(terms.data), _INLIERS)) + terms.huber
    return terms._replace(data=np.clip(terms.data, -limit, limit))
