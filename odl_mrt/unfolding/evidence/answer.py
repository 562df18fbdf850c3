"""An answer to be judged, with the measurements of it that several tests share."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from odl_mrt._basics.checks import Array
from odl_mrt.unfolding.models.air import Ends, find_ends
from odl_mrt.unfolding.models.beam import Logarithm
from odl_mrt.unfolding.models.differences import rows_within, smoothest_order
from odl_mrt.unfolding.models.fitting import fitted_with
from odl_mrt.unfolding.models.rows import RowModel
from odl_mrt.unfolding.problem import MAJORITY, Problem

#: The chance that one test doubts an answer that is right, where its model holds.
FALSE_ALARM = 1e-4
#: Rows shorter than this leave a model nothing to be fitted to.
FEWEST_SAMPLES = 24
#: A mean step beyond this, in periods, is nearly as large as that of its alias.
STEEP = 0.4
#: A sample is in the object if it is this far from air, in periods, and at this share of the peak.
IN_THE_OBJECT, _SHARE_OF_PEAK = 0.3, 0.1

# Other counts change some error of every predictor by a whole period. If the true errors are not
# small, their folded values are spread over the period, and do not all stay within this.
_EFFORTLESS = 0.1


@dataclass(frozen=True, eq=False)
class Answer:
    """Fold counts for a problem, whoever made them. No test depends on a row's constant."""

    problem: Problem
    counts: Array
    #: The rows that costly tests need to look at; None for all.
    wanted: Array | None = None
    #: The model, if it has been fitted already.
    fitted: RowModel | None = None
    #: The values at the dead samples, if something knows them better than their rows do.
    estimate: Array | None = None
    #: What one test has worked out and another needs.
    memo: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def is_scan(self) -> bool:
        return self.problem.angles is not None

    @cached_property
    def model(self) -> RowModel:
        """The model of a row that fits the readings best."""
        return self.fitted or fitted_with(self.problem, self.counts)

    @property
    def found_cutoff(self) -> float | None:
        """The Ω·T of the model, if one had to be fitted and it has a band."""
        model = vars(self).get("model", self.fitted)
        return None if model is None else model.spectrum.band

    @cached_property
    def filled(self) -> Problem:
        """The problem, with each dead reading replaced by what the answer implies."""
        if (dead := self.problem.dead) is None:
            return self.problem
        if (values := self.estimate) is None:
            values = self.model.filled(self.problem.live_readings() + self.counts)
        estimate = values - self.counts
        return replace(self.problem, readings=np.where(dead, estimate, self.problem.readings))

    @cached_property
    def values(self) -> Array:
        return self.filled.readings + self.counts

    @cached_property
    def ends(self) -> Ends:
        cutoff = self.problem.cutoff
        ends = find_ends(self.filled, self.counts, cutoff)
        if cutoff or not self.is_scan or ends.closed.mean() > MAJORITY:
            return ends
        # Air may ring in a band that was not given.
        band = self.counts.shape[1] >= FEWEST_SAMPLES and self.model.spectrum.band
        return find_ends(self.filled, self.counts, band) if band else ends

    @cached_property
    def must_close(self) -> Array:
        """The rows that should end in the air that they start in."""
        ends = self.ends
        if not self.problem.ends_in_air:
            return ends.closed
        others_do = self.is_scan and ends.closed.mean() > MAJORITY
        return ends.quiet.all(axis=1) | (ends.in_air & others_do)

    @cached_property
    def heights(self) -> Array:
        """The values above each row's own air, or above its mean if it has none."""
        level = np.where(self.ends.in_air, self.ends.air, self.values.mean(axis=1))
        return self.values - level[:, None]

    @cached_property
    def extent(self) -> Array:
        """Each view's first and last sample in the object, with shape (2, views)."""
        sizes = np.abs(self.heights)
        level = max(IN_THE_OBJECT + self.model.noise, _SHARE_OF_PEAK * np.median(sizes.max(axis=1)))
        inside = np.minimum(sizes[:, :-1], sizes[:, 1:]) > level  # A lone sample may be noise.
        return np.array([inside.argmax(axis=1), inside.shape[1] - inside[:, ::-1].argmax(axis=1)])

    @cached_property
    def image_data(self) -> tuple[Array, Array]:
        """The heights as they go into the image, and what one period more adds to each."""
        if (beam := self.problem.beam) is None:
            return self.heights, np.broadcast_to(1.0, self.counts.shape)
        integrals, periods_per_unit = Logarithm(beam)(self.heights)
        return -integrals, 1 / periods_per_unit

    @cached_property
    def effortless(self) -> Array:
        """The rows that are so smooth that no other counts come into question."""
        order = smoothest_order(self.problem)[0]
        smooth = rows_within(self.filled.readings, self.counts, order, _EFFORTLESS)
        if not smooth.all() and self.counts.shape[1] >= FEWEST_SAMPLES and self.model.spectrum.band:
            # A band holds patterns of folds, which only a return to air rules out.
            smooth |= self.ends.closed & (self.model.largest_errors(self.values) < _EFFORTLESS)
        # Filters are blind to polynomials and to what a gap hides.
        rise = np.abs(self.counts[:, -1] - self.counts[:, 0])
        smooth &= (rise < STEEP * self.counts.shape[1]) & ~self.ends.mismatched
        return smooth if self.problem.dead is None else smooth & ~self.problem.dead.any(axis=1)

    @cached_property
    def rough_rows(self) -> Array:
        """The indices of the wanted rows that are not effortless."""
        return np.flatnonzero(~self.effortless & (True if self.wanted is None else self.wanted))
