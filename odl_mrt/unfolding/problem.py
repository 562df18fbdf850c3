"""The plain data that pass between the solver, the methods and the tests of the verdict.

All of them work on one sinogram at a time. Their unit is the period 2λ, so a fold adds 1. A row is
one projection or one signal, and its unfolded values are its readings plus its integer fold counts.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from odl_mrt._basics.checks import Array

#: Beyond this, a float64 cannot hold a count and a reading together.
LARGEST_COUNT = 2.0**52
#: Up to this share of wrong rows is best repaired one by one, with the help of the other rows.
FEW = 0.15
#: The share of the rows that must agree on a level.
MAJORITY = 0.8
#: The median absolute value of a standard Gaussian variable.
MEDIAN_SIZE = 0.6745
# A detector counts as centred to within this many samples, and angles count as evenly spaced to
# within this share of their step.
_OFF_CENTRE, _UNEVEN = 0.05, 0.01


@dataclass(frozen=True)
class Beam:
    """What a photon-counting detector reads in the open beam and in the dark, for each reading."""

    air: Array
    dark: Array
    #: The baseline that has been subtracted from the readings, and the whole periods that were
    #: removed when the difference was folded again.
    baseline: Array | float = 0.0
    folds: Array | int = 0


@dataclass(frozen=True)
class Problem:
    """The folded readings of one sinogram, and all that is known about them."""

    #: float64, of shape (projections, samples), in periods.
    readings: Array
    #: λ, in the user's units.
    threshold: float
    #: The dtype that the readings came in.
    dtype: np.dtype
    #: T and Ω, where known.
    spacing: float | None = None
    bandwidth: float | None = None
    #: The angle of each row, if the rows are views of one object.
    angles: Array | None = None
    #: True where a reading is to be ignored.
    dead: Array | None = None
    #: The fractional index at which t = 0.
    origin: float = 0.0
    #: The middle of the readings' range, in periods.
    centre: float = 0.0
    #: None unless the readings are photon counts.
    beam: Beam | None = None
    #: False if the user gives an anchor, as a flat end then need not be air.
    ends_in_air: bool = True
    #: True where a reading was taken in mid-fold, and has been replaced by interpolation.
    mid_fold: Array | None = None
    #: The relative error of the period, if that had to be measured on a converter's folds.
    period_error: float | None = None
    #: A mask of the rows that still need an answer. The search updates it after each proposal.
    pending: Array | None = None
    #: A function that is called from time to time with the number of rows that have an answer.
    report: Callable[[int], object] = field(default_factory=lambda: lambda rows: None)
    #: Results that the models have computed from the readings, kept so that they are computed once.
    memo: dict[str, Any] = field(default_factory=dict)

    @property
    def cutoff(self) -> float | None:
        """Ω·T, if it is known and leaves some frequencies empty."""
        if self.spacing is None or self.bandwidth is None:
            return None
        cutoff = self.spacing * self.bandwidth
        return cutoff if cutoff < np.pi * (1 - 1e-9) else None

    @property
    def dead_mask(self) -> Array:
        """`dead` as an array, even if no reading is dead."""
        return np.zeros(self.readings.shape, bool) if self.dead is None else self.dead

    @property
    def replaced(self) -> Array | None:
        """The samples whose values do not follow from their readings."""
        if self.dead is None or self.mid_fold is None:
            return self.mid_fold if self.dead is None else self.dead
        return self.dead | self.mid_fold

    @property
    def sign_of_matter(self) -> int:
        """+1 for line integrals, which matter raises, and -1 for photon counts, which it lowers."""
        return 1 if self.beam is None else -1

    @cached_property
    def detector_readings(self) -> Array:
        """The readings as the detector gave them, before the open beam was subtracted."""
        beam = self.beam
        return self.readings if beam is None else self.readings + beam.baseline + beam.folds

    def detector_counts(self, counts: Array) -> Array:
        """Return the folds that the detector made, without those of subtracting the open beam."""
        return counts if self.beam is None else counts - self.beam.folds

    def required_cutoff(self, method: str) -> float:
        """Return Ω·T for a method that cannot do without it."""
        if self.spacing is None or self.bandwidth is None:
            raise ValueError(
                f"the method {method!r} needs the `bandwidth`; `estimate_bandwidth` can find it"
            )
        if self.cutoff is None:
            raise ValueError(
                f"the method {method!r} needs `bandwidth` below the Nyquist frequency "
                f"pi / spacing = {np.pi / self.spacing:g}, got {self.bandwidth:g}"
            )
        return self.cutoff

    def refuse_dead(self, method: str) -> None:
        """Raise an error if there are dead readings, for a method that cannot skip them."""
        if self.dead is not None:
            raise ValueError(f"the method {method!r} cannot skip `dead` pixels; 'auto' can")

    @property
    def half_turn(self) -> bool:
        """Whether the rows, followed by their mirror images, go evenly round a full turn."""
        if self.angles is None or abs(2 * self.origin + 1 - self.readings.shape[1]) > _OFF_CENTRE:
            return False
        return replace(self, angles=np.append(self.angles, self.angles + np.pi)).periodic

    @property
    def periodic(self) -> bool:
        """Whether the rows go evenly round a full turn, so the last neighbours the first."""
        if self.angles is None or len(self.angles) < 3:
            return False
        steps = np.diff(self.angles, append=self.angles[0] + 2 * np.pi)
        return bool(np.ptp(steps) < _UNEVEN * steps[0])

    def less(self, guide: Array) -> "Problem":
        """Return the problem of unfolding the difference between the values and a guide."""
        rest = wrap(self.readings - guide)
        rest.flags.writeable = False  # Kernels are compiled for one type of array.
        return replace(self, readings=rest, centre=0.0, beam=None, pending=None, memo={})

    def live_readings(self, rows: Array | slice = slice(None)) -> Array:
        """Return a copy of some rows, with NaN for each dead reading."""
        readings = self.readings[rows].copy()
        if self.dead is not None:
            readings[self.dead[rows]] = np.nan
        return readings


@dataclass(frozen=True)
class Doubt:
    """The objection that one test raises to an answer."""

    #: The explanation for the user, which completes the sentence "In 3 of 60 projections ...".
    meaning: str
    #: Per row, the chance that it is wrong.
    chance: Array
    #: Per row, the expected squared harm to the image; None if the test cannot bound it.
    risk: Array | None = None
    #: The samples in question, if the test can tell them from the rest of their rows.
    samples: Array | None = None
    #: Counts that fit better, if the test has found any.
    repair: Array | None = None


@dataclass(frozen=True)
class Proof:
    """A theorem that covers a proposal, provided that the user's statements are true."""

    #: A sentence that names what the proof rests on.
    hypotheses: str
    #: Takes the final values, in periods; returns how they contradict the hypotheses, or "".
    contradiction: Callable[[Array], str]
    #: Whether the proof overrides the statistical tests, if the values do not contradict it.
    conclusive: bool = False


@dataclass(frozen=True)
class Proposal:
    """A method's answer, before it is judged."""

    method: str
    #: int64 fold counts: the answer is ``readings + counts``.
    counts: Array
    #: Per row, whether the counts outgrew their integers. They are then zero.
    overflowed: Array | None = None
    order: int | None = None
    #: Whether the method sets each row's constant itself; if not, the level of air sets it.
    fixes_level: bool = False
    #: False for a method that is there to be studied, whose answer must not be improved.
    may_be_repaired: bool = False
    #: False if only the pending rows were solved.
    covers_all: bool = True
    proof: Proof | None = None

    @classmethod
    def nearest(
        cls, method: str, problem: Problem, estimate: Array, *, fixes_level: bool = False
    ) -> "Proposal":
        """Return the answer that folds to the readings and is nearest to an estimate."""
        counts = np.rint(estimate - problem.readings)
        overflowed = ~(np.abs(counts).max(axis=1) < LARGEST_COUNT)
        counts[overflowed] = 0
        return cls(method, counts.astype(np.int64), overflowed, fixes_level=fixes_level)


#: A method yields proposals, the likeliest first. The search stops asking once no row is pending.
Method: TypeAlias = Callable[[Problem], Iterator[Proposal]]


def spread_rows(count: int, most: int) -> Array:
    """Return the indices of up to `most` rows, evenly spread."""
    chosen = min(count, most)
    return ((np.arange(chosen) + 0.5) * count / max(chosen, 1)).astype(int)


def wrap(values: Array) -> Array:
    """Return `values` less the nearest whole number of periods."""
    return values - np.rint(values)


def noise_from(second_differences: Array) -> float:
    """Return the deviation of white noise with such second differences, ignoring a few edges."""
    return float(np.median(np.abs(second_differences))) / (MEDIAN_SIZE * 6**0.5)


def bridged(values: Array, dead: Array) -> Array:
    """Return a copy that is interpolated over dead samples, along the last axis."""
    values = values.copy()
    for line in zip(*np.nonzero(dead.any(axis=-1) & ~dead.all(axis=-1)), strict=True):
        gaps, live = np.flatnonzero(dead[line]), np.flatnonzero(~dead[line])
        values[line][gaps] = np.interp(gaps, live, values[line][live])
    return values
