"""From the user's readings to a judged result, whatever the method: units and stacks."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from odl_mrt._checks import Array, Values, finite, optional_positive, positive, real_array
from odl_mrt._compile import compiled
from odl_mrt._threads import for_blocks, serial_blas
from odl_mrt.detector.beer_lambert import per_pixel
from odl_mrt.unfolding.anchor import Anchor, anchored_samples
from odl_mrt.unfolding.layout import Layout
from odl_mrt.unfolding.models.threshold import folded_more_tightly
from odl_mrt.unfolding.problem import Beam, Problem
from odl_mrt.unfolding.report import Outcome, result_of, settled
from odl_mrt.unfolding.result import UnfoldingResult
from odl_mrt.unfolding.search import Solution

_TIGHTER = (
    "the readings fill only {:.0%} of the range [-λ, λ) yet jump across it; check `threshold`, "
    "which is half of their range"
)
# All in periods. Hardware is offset by up to 1/2 and overshoots, so readings may reach this far.
_FURTHEST = 1.4
# Noise may spread them wider than this, but only a small share lies that far from their middle.
_WIDEST, _STRAY, _STRAY_SHARE = 1.5, 0.7, 0.02
# Readings that fill this much of a period, or reach that far, show where their range lies.
_FILLED, _OFFSET = 0.9, 0.55


class Solver:
    """All that the user has said about the readings; call it with them and a method."""

    _fields: Sequence[Array] = ()  # Pickles from version 0.1.0 have none.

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
    ) -> None:
        self.layout = layout
        self.threshold = positive("threshold", threshold)
        self.bandwidth = optional_positive("bandwidth", bandwidth)
        if self.bandwidth is not None and layout.spacing is None:
            raise ValueError("`bandwidth` means nothing without a `spacing` or a geometry")
        self._offset = finite("offset", offset)
        self._anchor = None if anchor is None else anchored_samples(anchor, layout)
        self._dead = None if dead is None else _dead_mask(dead, layout)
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

    def __call__(self, readings: Values, solve: Callable[[Problem], Solution]) -> UnfoldingResult:
        array = real_array("readings", readings, check_finite=False)
        stack = self.layout.split(array)
        if stack.shape[-1] < 2:
            raise ValueError("too few samples: unfolding needs 2 in each projection, got 1")
        if self._dead is not None:
            stack = np.where(self._dead, self._offset, stack)
        values, outcomes = np.empty(stack.shape, array.dtype), []
        # Fresh memory costs as much as a pass over it, so the result's is used meanwhile.
        borrow = array.dtype == np.float64 and self._dead is None
        widths, tighter = [], []
        for index, sinogram in enumerate(stack):
            sinogram = real_array("readings", sinogram, check_finite=False)
            room = values[index] if borrow else np.empty(sinogram.shape)
            periods, centre, width = self._in_periods(sinogram, room)
            problem = replace(self.problem(periods, array.dtype, index), centre=centre)
            with serial_blas:
                outcomes.append(settled(solve(problem), self._anchor_of(index)))
            widths.append(width)
            tighter.append(folded_more_tightly(periods, width))
            self._restore(sinogram, problem, outcomes[-1], values[index])
        # Only the widest can tell: a slice of air is noise that jumps across its small range.
        if tighter[int(np.argmax(widths))]:
            charge = _TIGHTER.format(max(widths)), np.ones(stack.shape[1], bool), None
            for outcome in outcomes:
                outcome.charges.insert(0, charge)
        return result_of(values, outcomes, self.layout, self.bandwidth, self._anchor is not None)

    def _anchor_of(self, index: int) -> tuple[int, Array] | None:
        if self._anchor is None or np.isnan(self._anchor[1][index]).all():
            return None
        return self._anchor[0], self._anchor[1][index]

    def _in_periods(self, sinogram: Array, periods: Array) -> tuple[Array, float, float]:
        """Return the readings in periods and their range's middle and width, or refuse them."""
        extremes = []

        def scale(rows: slice) -> None:
            _scale(sinogram[rows], self._offset, 0.5 / self.threshold, periods[rows])
            extremes.extend([periods[rows].min(), periods[rows].max()])

        for_blocks(len(sinogram), sinogram.shape[1], scale)
        low, high = float(np.min(extremes)), float(np.max(extremes))
        if not np.isfinite(high - low):
            real_array("readings", sinogram)  # Raises, and says where.
        centre = (low + high) / 2
        if max(-low, high) > _FURTHEST or (
            high - low > _WIDEST and np.mean(np.abs(periods - centre) > _STRAY) > _STRAY_SHARE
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
            _add_periods(sinogram[rows], self._offset, period, counts[rows], out[rows])

        for_blocks(len(sinogram), sinogram.shape[1], add)
        if (dead := problem.dead) is None or outcome.filling is None:
            return
        out[dead] = period * outcome.filling
        if problem.angles is not None and (blank := dead.all(axis=1)).any():
            # A dead view has only its neighbours to go by.
            out[:] = _bridged(out.T, np.broadcast_to(blank, out.T.shape)).T


@compiled
def _scale(readings: Array, offset: float, factor: float, out: Array) -> None:
    for row in range(len(out)):
        for k in range(out.shape[1]):
            out[row, k] = (readings[row, k] - offset) * factor


@compiled
def _add_periods(readings: Array, offset: float, period: float, counts: Array, out: Array) -> None:
    for row in range(len(out)):
        for k in range(out.shape[1]):
            out[row, k] = (readings[row, k] - offset) + period * counts[row, k]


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
    return stacks if dead is None else [_bridged(stack, layout.split(dead)) for stack in stacks]


def _bridged(values: Array, dead: Array) -> Array:
    """Return a copy that is interpolated over dead samples, along the last axis."""
    values = values.copy()
    for line in zip(*np.nonzero(dead.any(axis=-1) & ~dead.all(axis=-1)), strict=True):
        gaps, live = np.flatnonzero(dead[line]), np.flatnonzero(~dead[line])
        values[line][gaps] = np.interp(gaps, live, values[line][live])
    return values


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
