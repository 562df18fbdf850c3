"""The image that is being fitted, and the sinogram that it predicts, which we call the guide.

The image is fitted to the steps, which are the differences of adjacent samples, and not to the
values. A missed fold shifts a whole region of values but spoils only one step, which Huber's loss
treats as an outlier.
"""

import copy

import numpy as np
import scipy

from odl_mrt._basics.checks import Array
from odl_mrt._basics.operators import inner_product_weights
from odl_mrt.penalised.fit import PenalisedFit
from odl_mrt.penalised.matrices import noise_gain
from odl_mrt.penalised.splitting import Splitting, Terms
from odl_mrt.unfolding.image import hardening
from odl_mrt.unfolding.image.scan import Scan
from odl_mrt.unfolding.image.steps import ProjectedSteps, Projector
from odl_mrt.unfolding.problem import wrap

# The weight of the total variation, relative to the back projection of unit residuals with random
# signs. With less, the image adapts to wrong steps; with more, it loses thin features.
_PENALTY = 0.19
# The size of that back projection for a single view.
_PULL_OF_A_STEP = 0.53
# The cost of a negative pixel, relative to that of an edge. It excludes negative regions, but
# allows the thin negative fringes that refraction causes at edges and cracks.
_NEGATIVE = 0.7
# A step's loss is quadratic up to so many periods, or so many deviations of a sample's noise.
_HUBER, _HUBER_DEVIATIONS = 0.05, 2.0
# The cost of one period of projected mass in a sample of air. Steps alone hardly see a uniform
# background, which would otherwise defeat the constraint on the sign.
_IN_AIR = 0.3
# A step loses half its weight where the folded residual varies by this much, in periods, beyond
# its noise. A residual that is spread evenly over the period varies by 0.29.
_ROUGH, _LEAST_WEIGHT = 0.2, 0.03
# The weight of a step that is interpolated over dead samples.
_DEAD_WEIGHT = 0.3


class Guide:
    """The image's projections, `values`, as the detector would see them, and their refitting."""

    def __init__(self, scan: Scan, projector: Projector, blur: float, *, nonnegative: bool) -> None:
        self.scan, self.projector, self._nonnegative = scan, projector, nonnegative
        air = ~(scan.inside | scan.dead)
        seen_in_air = projector.transpose(air.astype(projector.images.dtype))
        self._air_cost = _IN_AIR * np.abs(seen_in_air) / inner_product_weights(projector.images)
        self._live = np.where(scan.dead[..., 1:] | scan.dead[..., :-1], _DEAD_WEIGHT, 1.0)
        self._integrals = np.zeros(scan.readings.shape, projector.images.dtype)
        self._splitting: Splitting | None = None
        self._hardening = 0.0
        self.set_blur(blur)

    def set_blur(self, blur: float) -> None:
        """Change the width of the detector's blur, in samples."""
        self.operator = ProjectedSteps(self.projector, blur, self.scan.problems[0].cutoff)
        self._gain = noise_gain(self.operator)
        self._predict()
        self._adapted = False

    def branch(self) -> "Guide":
        """Return a copy that can be fitted further without affecting this guide."""
        other = copy.copy(self)
        other._splitting = self._splitting and self._splitting.branch()
        return other

    def allows(self, means: Array) -> Array:
        """Return which of some mean views an admissible image could produce, to within λ."""
        matter = self.scan.problems[0].sign_of_matter * means
        return (matter.min(axis=-1) > -0.5) | (not self._nonnegative)

    @property
    def nonlinear_part(self) -> Array:
        """What hardening and the exponential of photon counts add to `values`."""
        return self.values - self.scan.problems[0].sign_of_matter * self._linear

    @property
    def penalty_in_pulls(self) -> float:
        """The weight of the total variation, in units of the largest force that one step exerts."""
        return _PENALTY * _PULL_OF_A_STEP * self.values.shape[1] ** 0.5

    def confidence(self, guide: Array | None = None) -> Array:
        """Return weights near 1 where the residual is smooth, and near 0 where it may hide a fold.

        The residual is that of this guide, unless another is given.
        """
        rest = wrap(self.scan.readings - (self.values if guide is None else guide))
        rest = self.scan.filled(rest, np.zeros(rest.shape))
        bends = wrap(np.diff(np.pad(rest, ((0, 0), (0, 0), (1, 1)), "edge"), 2)) ** 2
        squares = (bends[..., 1:] + bends[..., :-1]) / 4 + wrap(np.diff(rest)) ** 2 / 2
        # White noise adds four times its variance to these squares.
        excess = scipy.ndimage.uniform_filter(squares, (1, 3, 3)) - 4 * self.scan.noise**2
        return _LEAST_WEIGHT + (1 - _LEAST_WEIGHT) / (1 + (excess.clip(0) / _ROUGH**2) ** 4)

    def fit(
        self, values: Array, weights: Array | float, iterations: int, push: Array | float = 0.0
    ) -> None:
        """Fit the image to the steps of some unfolded `values`, with `push` added to each."""
        terms = self._terms(values, weights, push)
        if self._splitting is None:
            self._splitting = Splitting(terms, self.projector.images.shape)
        elif not self._adapted:
            self._splitting.adapt(terms)
        self._adapted = True
        self._splitting.run(terms, iterations)
        self._integrals = self.projector.forward(self._splitting.image)
        self._predict()
        if self._nonnegative and not np.any(push):  # Only matter hardens a beam.
            predicted, seen = (self.scan.line_integrals(each)[0] for each in (self.values, values))
            pulls, blurred = terms.weights * terms.huber, self.operator.blurred
            self._hardening = hardening.corrected(
                self._hardening, self._integrals, predicted - seen, pulls, blurred
            )
            self._harden()

    def _predict(self) -> None:
        self._linear = self.operator.blurred(self._integrals)
        self._harden()

    def _harden(self) -> None:
        hardened = self._integrals - self._hardening * self._integrals**2
        self.values = self.scan.detected(hardened, self.operator.blurred)

    def cost(self, values: Array) -> float:
        """Return the objective at the current image, for these values and with all weights 1."""
        assert self._splitting is not None
        return self._terms(values, 1.0, 0.0).cost(self._splitting.image, np.diff(self._linear))

    def _terms(self, values: Array, weights: Array | float, push: Array | float) -> Terms:
        wanted, worth = self.scan.line_integrals(values)
        # Hardening and the exponential come before the blur. The current image tells what they do.
        wanted = wanted + self._linear - self.scan.line_integrals(self.values)[0]
        if isinstance(worth, np.ndarray):
            worth = np.sqrt(worth[..., 1:] * worth[..., :-1])
        huber = max(_HUBER, _HUBER_DEVIATIONS * self.scan.noise)
        penalty = _PENALTY * self._gain
        return PenalisedFit(
            self.operator,
            np.diff(wanted) + push,
            penalty * float(self.projector.images.cell_sides.min()),
            weights=self._live * weights * worth**2 / huber,
            huber=huber / worth,
            positive_cost=self._air_cost,
            negative_cost=self._air_cost + _NEGATIVE * penalty * self._nonnegative,
        )._terms()
