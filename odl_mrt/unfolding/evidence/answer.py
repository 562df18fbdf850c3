"""An answer to be judged, with the quantities that several tests derive from it.

Values are in periods, so that one fold adds 1. A row is one projection, also called a view.
"""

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

#: The significance level: the chance that one test rejects a right answer, if its model holds.
FALSE_ALARM = 1e-4
#: A row with fewer samples than this is too short to fit a model to.
FEWEST_SAMPLES = 24
#: A mean difference above this, in periods, is nearly as large as its alias one period lower.
STEEP = 0.4
#: A sample belongs to the object if it is this many periods from air, and above this share of the
#: peak.
IN_THE_OBJECT, _SHARE_OF_PEAK = 0.3, 0.1

# A row is unambiguous if all its prediction errors stay below this, in periods. Any other counts
# would change one of them by a whole period. Large errors cannot hide from this test by folding, as
# they would then be spread over the whole period.
_UNAMBIGUOUS = 0.1


@dataclass(frozen=True, eq=False)
class Answer:
    """Fold counts for a problem, from any method. No test depends on a row's constant offset."""

    problem: Problem
    counts: Array
    #: A mask of the rows that the costly tests need to examine; None for all.
    wanted: Array | None = None
    #: The model of a row, if it has been fitted already.
    fitted: RowModel | None = None
    #: Values for the dead samples, if there is a better source for them than their own rows.
    estimate: Array | None = None
    #: Intermediate results that one test has computed and another needs.
    memo: dict[str, Any] = field(default_factory=dict, init=False)

    @property
    def is_scan(self) -> bool:
        """Whether the rows are views of one object, rather than unrelated signals."""
        return self.problem.angles is not None

    @cached_property
    def model(self) -> RowModel:
        """The model of a row that fits the readings best."""
        return self.fitted or fitted_with(self.problem, self.counts)

    @property
    def found_cutoff(self) -> float | None:
        """The cut-off Ω·T of the model, if a model had to be fitted and it is band-limited."""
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
        """The unfolded values, with the dead samples filled in."""
        return self.filled.readings + self.counts

    @cached_property
    def ends(self) -> Ends:
        """The level at both ends of each row, and whether those ends lie in air."""
        cutoff = self.problem.cutoff
        ends = find_ends(self.filled, self.counts, cutoff)
        if cutoff or not self.is_scan or ends.closed.mean() > MAJORITY:
            return ends
        # If the data are band-limited though no bandwidth was given, the air may ring.
        band = self.counts.shape[1] >= FEWEST_SAMPLES and self.model.spectrum.band
        return find_ends(self.filled, self.counts, band) if band else ends

    @cached_property
    def must_close(self) -> Array:
        """A mask of the rows that should return to the level of air at which they start."""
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
        """The heights as line integrals, and by how much one more period would change each."""
        if (beam := self.problem.beam) is None:
            return self.heights, np.broadcast_to(1.0, self.counts.shape)
        integrals, periods_per_unit = Logarithm(beam)(self.heights)
        return -integrals, 1 / periods_per_unit

    @cached_property
    def unambiguous(self) -> Array:
        """A mask of the rows that are so smooth that no other fold counts are plausible."""
        order = smoothest_order(self.problem)[0]
        smooth = rows_within(self.filled.readings, self.counts, order, _UNAMBIGUOUS)
        if not smooth.all() and self.counts.shape[1] >= FEWEST_SAMPLES and self.model.spectrum.band:
            # Some patterns of folds are band-limited, and only a return to air excludes them.
            smooth |= self.ends.closed & (self.model.largest_errors(self.values) < _UNAMBIGUOUS)
        # Prediction errors show neither a polynomial nor what happens under dead readings.
        rise = np.abs(self.counts[:, -1] - self.counts[:, 0])
        smooth &= (rise < STEEP * self.counts.shape[1]) & ~self.ends.mismatched
        return smooth if self.problem.dead is None else smooth & ~self.problem.dead.any(axis=1)

    @cached_property
    def rough_rows(self) -> Array:
        """The indices of the wanted rows that are not unambiguous, and so need a search."""
        return np.flatnonzero(~self.unambiguous & (True if self.wanted is None else self.wanted))
