"""The way from the user's readings to a judged result, for any method.

The solver converts units, splits a stack into sinograms, and has each of them solved in turn.
"""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.checks import (
    Array,
    Progress,
    Values,
    finite,
    optional_positive,
    positive,
    real_array,
)
from odl_mrt._basics.pickling import Stateless
from odl_mrt._execution.progress import checked_progress, part_of, reporting
from odl_mrt._execution.threads import for_blocks, serial_blas
from odl_mrt.detector.beer_lambert import per_pixel
from odl_mrt.unfolding.anchor import Anchor, anchored_samples
from odl_mrt.unfolding.calibration import calibrated
from odl_mrt.unfolding.image.stage import Imaging
from odl_mrt.unfolding.layout import Layout
from odl_mrt.unfolding.models.beam import Logarithm
from odl_mrt.unfolding.models.threshold import folded_more_tightly
from odl_mrt.unfolding.prior import held_against, near_prior
from odl_mrt.unfolding.problem import Beam, Method, Problem, Proposal, bridged
from odl_mrt.unfolding.report import Outcome, result_of, settled
from odl_mrt.unfolding.result import UnfoldingResult
from odl_mrt.unfolding.search import Solution, search
from odl_mrt.unfolding.units import add_periods, to_periods

_STAGE = "Unfolding"
_TIGHTER = (
    "the readings fill only {:.0%} of the range [-λ, λ) yet jump across it; check `threshold`, "
    "which is half of their range"
)
# These figures are in periods. Hardware is offset by up to 1/2 and overshoots, so readings may lie
# this far from zero.
_FURTHEST = 1.4
# Noise may spread the readings wider than the first figure, but no more than the given share of
# them lies further than the second from their middle.
_WIDEST, _STRAY, _STRAY_SHARE = 1.5, 0.7, 0.02
# The middle of the converter's range is known if the readings fill this much of a period, or reach
# this far from zero.
_FILLED, _OFFSET = 0.9, 0.55


@dataclass(frozen=True)
class Strategy:
    """A method, together with the calibration before it and the image after it."""

    method: Method
    #: Whether the height of the folds is measured, and whether the given threshold is only a guess.
    calibrates: bool = False
    guessed: bool = False
    #: How an image is used; None for a method whose answer must not be improved.
    imaging: Imaging | None = None

    def __call__(self, problem: Problem, prior: Array | None) -> Solution:
        if self.calibrates:
            solution = calibrated(self.method, problem, guessed=self.guessed)
        else:
            solution = search(self.method, problem)
        return solution if prior is None else near_prior(self.method, solution, prior)


class Solver(Stateless):
    """All that the user has said about the readings. Call it with the readings and a strategy."""

    # Pickles from earlier releases have none of these.
    _fields: Sequence[Array] = ()
    _prior: Array | None = None
    _progress: Progress | bool | None = True
    geometry: tomo.Geometry | None = None
    # The converter's range in periods, which hysteresis makes more than one.
    _range = 1.0

    def __init__(
        self,
        layout: Layout,
        threshold: float,
        *,
        bandwidth: float | None,
        offset: float,
        anchor: Anchor,
        dead: Values,
        air: Values,
        dark: Values,
        geometry: tomo.Geometry | None,
        prior: Values,
        progress: Progress | bool | None,
    ) -> None:
        self.layout, self._progress = layout, checked_progress(progress)
        self.geometry = geometry if layout.angles is not None else None
        self.threshold = positive("threshold", threshold)
        self.bandwidth = optional_positive("bandwidth", bandwidth)
        if self.bandwidth is not None and layout.spacing is None:
            raise ValueError("`bandwidth` means nothing without a `spacing` or a geometry")
        self._offset = finite("offset", offset)
        self._anchor = None if anchor is None else anchored_samples(anchor, layout)
        self._dead = None if dead is None else _dead_mask(dead, layout)
        self._prior = None if prior is None else _prior_stack(prior, layout, self.dead)
        self._fields = [] if air is None else _air_and_dark(air, dark, layout, self.dead)
        if air is None and np.any(dark):
            raise ValueError("`dark` is for photon counts, which also need `air`")

    @property
    def dead(self) -> Array | None:
        """The mask of readings to ignore, in their shape."""
        return None if self._dead is None else self.layout.join(self._dead)

    def problem(self, readings: Array, dtype: np.dtype, index: int = 0) -> Problem:
        """Return the problem of the sinogram at `index`, given its readings in periods."""
        dead = None if self._dead is None else np.ascontiguousarray(self._dead[index])
        layout, dead = self.layout, dead if dead is not None and dead.any() else None
        known = layout.spacing, self.bandwidth, layout.angles, dead, layout.origin
        fields = [field[index] / (2 * self.threshold) for field in self._fields]
        beam = Beam(*fields) if fields else None
        in_air = self._anchor_of(index) is None
        return Problem(readings, self.threshold, dtype, *known, beam=beam, ends_in_air=in_air)

    def __call__(self, readings: Values, strategy: Strategy) -> UnfoldingResult:
        return self._solved(readings, strategy)[0]

    def _solved(self, readings: Values, strategy: Strategy) -> tuple[UnfoldingResult, bool]:
        """Return the result, and whether an image gave the answer in every sinogram."""
        array = real_array("readings", readings, check_finite=False)
        stack = self.layout.split(array)
        if stack.shape[-1] < 2:
            raise ValueError("too few samples: unfolding needs 2 in each projection, got 1")
        if self._dead is not None:
            stack = np.where(self._dead, self._offset, stack)
        values, outcomes = np.empty(stack.shape, array.dtype), []
        # Fresh memory costs as much as a pass over it, so the result's is used meanwhile.
        borrow = array.dtype == np.float64 and self._dead is None
        widths, tighter, (imaging, remark) = [], [], self.usable(strategy.imaging)
        together = imaging.sinograms(self.geometry) if imaging else 1

        def solve(index: int) -> Solution:
            room = values[index] if borrow else np.empty(stack.shape[1:])
            periods, centre, width = self._in_periods(_sinogram(stack, index), room)
            widths.append(width)
            tighter.append(folded_more_tightly(periods, width))
            problem = replace(
                self.problem(periods, array.dtype, index),
                centre=centre,
                report=lambda rows: progress(_STAGE, index * len(room) + rows, stack[..., 0].size),
            )
            solution = strategy(problem, None if self._prior is None else self._prior[index])
            return replace(solution, remark=f"{solution.remark} {remark}".strip())

        with reporting(self._progress) as progress, serial_blas:
            for first in range(0, len(stack), together):
                solutions: Sequence[Solution] = [solve(first + k) for k in range(together)]
                if imaging:
                    share = part_of(progress, first // together, len(stack) // together)
                    revised = imaging.revised(solutions, self.geometry, share)
                    solutions = [
                        new if new is old else held_against(new, old.prior)
                        for old, new in zip(solutions, revised, strict=True)
                    ]
                for index, solution in enumerate(solutions, first):
                    outcomes.append(settled(solution, self._anchor_of(index)))
                    problem = solution.answer.problem
                    self._restore(_sinogram(stack, index), problem, outcomes[-1], values[index])
        # Only the widest sinogram can show this, as the noise in a slice of air jumps likewise.
        if tighter[int(np.argmax(widths))]:
            failure = _TIGHTER.format(max(widths)), np.ones(stack.shape[1], bool), None
            for outcome in outcomes:
                outcome.failures.insert(0, failure)
        nominal, anchored = None if strategy.guessed else self.threshold, self._anchor is not None
        result = result_of(values, outcomes, self.layout, nominal, self.bandwidth, anchored)
        return result, all(outcome.imaged for outcome in outcomes)

    def revised(self, readings: Array, start: UnfoldingResult, imaging: Imaging) -> UnfoldingResult:
        """Return what an image makes of an earlier result for the same readings."""
        solver, sinograms = copy.copy(self), iter(self.layout.split(start.values))
        solver._prior, solver.threshold = None, start.threshold
        solver._range = max(1.0, self.threshold / start.threshold)

        def as_before(problem: Problem) -> Iterator[Proposal]:
            baseline = problem.beam.baseline if problem.beam else 0.0
            values = next(sinograms).astype(float) / (2 * problem.threshold) - baseline
            yield Proposal.nearest(start.method, problem, values)

        result, all_imaged = solver._solved(readings, Strategy(as_before, imaging=imaging))
        # Where no image gave the answer, the earlier doubts remain.
        return result if all_imaged or not result.reliable_up_to_constant else start

    @property
    def counts_photons(self) -> bool:
        """Whether the readings are photon counts, and not line integrals."""
        return bool(self._fields)

    def line_integrals(self, counts: Array) -> Array:
        """Return the line integrals of unfolded photon counts."""
        air, dark = (self.layout.join(field) / (2 * self.threshold) for field in self._fields)
        logarithm = Logarithm(Beam(air, dark))
        return (logarithm(counts / (2 * self.threshold))[0] / logarithm.unit).astype(counts.dtype)

    def usable(self, imaging: Imaging | None) -> tuple[Imaging | None, str]:
        """Return how to use the image, or else a sentence on why it cannot be used."""
        imaging = imaging or (None if self._prior is None else Imaging())
        if imaging is None or not (obstacle := imaging.obstacle(self.layout, self.geometry)):
            return imaging, ""
        if imaging.always:
            raise ValueError(f"the method 'image-guided' cannot fit an image, as {obstacle}")
        is_scan = self.layout.angles is not None
        return None, f"No image was fitted to guide the unfolding, as {obstacle}." * is_scan

    def _anchor_of(self, index: int) -> tuple[int, Array] | None:
        if self._anchor is None or np.isnan(self._anchor[1][index]).all():
            return None
        return self._anchor[0], self._anchor[1][index]

    def _in_periods(self, sinogram: Array, periods: Array) -> tuple[Array, float, float]:
        """Return the readings in periods and their range's middle and width, or refuse them."""
        extremes = []

        def scale(rows: slice) -> None:
            to_periods(sinogram[rows], self._offset, 0.5 / self.threshold, periods[rows])
            extremes.extend([periods[rows].min(), periods[rows].max()])

        for_blocks(len(sinogram), sinogram.shape[1], scale)
        low, high = float(np.min(extremes)), float(np.max(extremes))
        if not np.isfinite(high - low):
            real_array("readings", sinogram)  # Raises, and says where.
        centre = (low + high) / 2
        furthest, widest, stray = self._range * np.array([_FURTHEST, _WIDEST, _STRAY])
        if max(-low, high) > furthest or (
            high - low > widest and np.mean(np.abs(periods - centre) > stray) > _STRAY_SHARE
        ):
            raise ValueError(
                f"the readings span [{sinogram.min():.6g}, {sinogram.max():.6g}], far outside the "
                f"folded range of `threshold` {self.threshold:.6g} about `offset` "
                f"{self._offset:.6g}; check those, that the data are folded, and that "
                "`dead` masks any hot pixels"
            )
        periods.flags.writeable = False
        shown = high - low > _FILLED or max(-low, high) > _OFFSET
        return periods, centre if shown else 0.0, high - low

    def _restore(self, sinogram: Array, problem: Problem, outcome: Outcome, out: Array) -> None:
        """Write the unfolded values, in the user's units."""
        period, counts = 2 * outcome.threshold, np.ascontiguousarray(outcome.counts)

        def add(rows: slice) -> None:
            add_periods(sinogram[rows], self._offset, period, counts[rows], out[rows])

        for_blocks(len(sinogram), sinogram.shape[1], add)
        if (replaced := problem.replaced) is None or outcome.filling is None:
            return
        out[replaced] = period * outcome.filling
        if problem.angles is not None and (blank := replaced.all(axis=1)).any():
            # A dead view has only its neighbours to go by.
            out[:] = bridged(out.T, np.broadcast_to(blank, out.T.shape)).T


def _sinogram(stack: Array, index: int) -> Array:
    return real_array("readings", stack[index], check_finite=False)


def _prior_stack(prior: Values, layout: Layout, dead: Array | None) -> Array:
    """Return a copy of an estimate of the unfolded values, as a stack."""
    values = real_array("prior", prior, check_finite=False)
    if values.shape != layout.shape:
        raise ValueError(
            f"`prior` must be an estimate of the unfolded values, of shape {layout.shape}, got "
            f"shape {values.shape}; project an image first"
        )
    if dead is not None and (unknown := dead & ~np.isfinite(values)).any():
        # An earlier scan by the same detector has the same gaps.
        stack = bridged(layout.split(np.where(unknown, 0.0, values)), layout.split(unknown))
        values = layout.join(stack)
    return layout.split(real_array("prior", values).astype(float))


def _air_and_dark(air: Values, dark: Values, layout: Layout, dead: Array | None) -> list[Array]:
    """Return both fields as stacks, if every live pixel sees a beam."""
    fields = [
        per_pixel(name, field, layout.shape, layout.axis)
        for name, field in (("air", air), ("dark", dark))
    ]
    if (blind := (fields[0] <= fields[1]) & (True if dead is None else ~dead)).any():
        raise ValueError(
            f"`air` must be above `dark`, but is not in {blind.sum()} of {blind.size} entries; "
            "mark such pixels as `dead`"
        )
    stacks = [layout.split(np.broadcast_to(field, layout.shape)) for field in fields]
    return stacks if dead is None else [bridged(stack, layout.split(dead)) for stack in stacks]


def _dead_mask(dead: Values, layout: Layout) -> Array | None:
    """Return a mask of readings, or of detector pixels, as a stack; None if it is empty."""
    mask = np.asarray(dead)
    if mask.dtype != bool:
        raise TypeError(f"`dead` must be a mask of booleans, got dtype {mask.dtype}")
    if mask.shape not in (layout.shape, layout.shape[layout.axis :]):
        raise ValueError(
            f"`dead` must have the shape of the readings {layout.shape} or of the detector "
            f"{layout.shape[layout.axis :]}, got {mask.shape}"
        )
    if mask.all():
        raise ValueError("`dead` marks every reading; True means dead")
    return layout.split(np.broadcast_to(mask.copy(), layout.shape)) if mask.any() else None
