"""From the user's readings to a judged result, whatever the method."""

from dataclasses import dataclass, replace

import numpy as np

from odl_mrt._checks import Array, Values, finite, optional_positive, positive, real_array
from odl_mrt._compile import compiled
from odl_mrt._threads import for_blocks, serial_blas
from odl_mrt.unfolding.anchor import Anchor, anchored_samples, shifts_to_anchor
from odl_mrt.unfolding.calibration import folded_more_tightly
from odl_mrt.unfolding.evidence.verdict import doubts_on_shape
from odl_mrt.unfolding.layout import Layout
from odl_mrt.unfolding.models.air import chain_rows, find_ends, find_shifts
from odl_mrt.unfolding.problem import Attempt, Doubt, Method, Problem
from odl_mrt.unfolding.result import UnfoldingResult

_UNANCHORED = (
    "neither end is quiet, so the result is known only up to a multiple of 2λ; give an `anchor`, "
    "or measure further out"
)
_MISFIT = (
    "the `anchor` does not fit the neighbouring projections, or does not reach them; give one "
    "value for each, or the full index of one sample"
)
_TIGHTER = (
    "the readings fill only {:.0%} of the range [-λ, λ) yet jump across it; check `threshold`, "
    "which is half of their range"
)
_OFF_LEVEL = (
    "the level is off by a multiple of 2λ, to judge by the quiet ends and the neighbours; measure "
    "further out, or use the method 'auto'"
)


@dataclass(frozen=True)
class _Judged:
    attempt: Attempt
    doubts: list[Doubt]
    anchored: bool


class Solver:
    """All that the user has said about the readings; call it with them and a method."""

    def __init__(
        self,
        layout: Layout,
        threshold: float,
        *,
        bandwidth: float | None,
        offset: float,
        anchor: Anchor,
        dead: Values,
    ) -> None:
        self.layout = layout
        self.threshold = positive("threshold", threshold)
        self.bandwidth = optional_positive("bandwidth", bandwidth)
        if self.bandwidth is not None and layout.spacing is None:
            raise ValueError("`bandwidth` means nothing without a `spacing` or a geometry")
        self._offset = finite("offset", offset)
        self._anchor = None if anchor is None else anchored_samples(anchor, layout)
        self._dead = None if dead is None else _dead_mask(dead, layout)

    @property
    def dead(self) -> Array | None:
        """The mask of readings to ignore, in their shape."""
        return None if self._dead is None else self.layout.join(self._dead)

    def problem(self, readings: Array, dtype: np.dtype, index: int = 0) -> Problem:
        """Return the problem of the sinogram at `index`, given its readings in periods."""
        spacing, angles = self.layout.spacing, self.layout.angles
        dead = None if self._dead is None else np.ascontiguousarray(self._dead[index])
        return Problem(
            readings,
            self.threshold,
            dtype,
            spacing,
            self.bandwidth,
            angles,
            dead,
            self.layout.origin,
            is_scan=angles is not None,
        )

    def __call__(self, readings: Values, method: Method) -> UnfoldingResult:
        array = real_array("readings", readings, check_finite=False)
        stack = self.layout.split(array)
        if self._dead is not None:
            stack = np.where(self._dead, self._offset, stack)
        values, judged = np.empty(stack.shape, array.dtype), []
        # Fresh memory costs as much as a pass over it, so the result's is used meanwhile.
        borrow = array.dtype == np.float64 and self._dead is None
        widths, tighter = [], []
        for index, sinogram in enumerate(stack):
            sinogram = real_array("readings", sinogram, check_finite=False)
            room = values[index] if borrow else np.empty(sinogram.shape)
            periods, centre, width = self._in_periods(sinogram, room)
            problem = replace(self.problem(periods, array.dtype, index), centre=centre)
            with serial_blas:
                judged.append(self._judge(problem, method(problem), index))
            widths.append(width)
            tighter.append(folded_more_tightly(periods, width))
            self._restore(sinogram, judged[-1].attempt, values[index])
        # Only the widest can tell: a slice of air is noise that jumps across its small range.
        if tighter[int(np.argmax(widths))]:
            for each in judged:
                everywhere = np.ones(stack.shape[1], bool)
                each.doubts.insert(0, Doubt(everywhere, _TIGHTER.format(max(widths))))
        return self._result(values, judged)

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
        # Hardware is offset by up to λ and overshoots a little; noise does so more, but rarely.
        if max(-low, high) > 1.4 or (
            high - low > 1.5 and np.mean(np.abs(periods - centre) > 0.7) > 0.02
        ):
            raise ValueError(
                f"the readings span [{sinogram.min():.6g}, {sinogram.max():.6g}], far outside the "
                f"folded range of `threshold` {self.threshold:.6g} about `offset` "
                f"{self._offset:.6g}; check those, that the data are folded, and that "
                "`dead` masks any hot pixels"
            )
        periods.flags.writeable = False
        return periods, centre if high - low > 0.9 or max(-low, high) > 0.55 else 0.0, high - low

    def _judge(self, problem: Problem, attempt: Attempt, index: int) -> _Judged:
        problem = attempt.problem or problem
        ends = find_ends(problem, attempt.counts)
        judged = attempt.doubts
        doubts = doubts_on_shape(problem, attempt, ends) if judged is None else list(judged)
        shifts, anchored = find_shifts(problem, ends)
        if told := self._anchor is not None and not np.isnan(self._anchor[1][index]).all():
            assert self._anchor is not None
            column, known = self._anchor[0], self._anchor[1][index] / (2 * problem.threshold)
            gaps = known - problem.readings[:, column] - attempt.counts[:, column]
            joined = shifts if problem.is_scan and anchored.all() else chain_rows(problem, ends)
            shifts, anchored = shifts_to_anchor(gaps, joined)
        if attempt.fixes_level and not told:
            doubts.append(Doubt(shifts != 0, _OFF_LEVEL))
        elif shifts.any():
            attempt = replace(attempt, counts=attempt.counts + shifts[:, None])
        if attempt.order == 0 and not attempt.counts.any():
            anchored[:] = True  # The user's own word that nothing folds.
        doubts.append(Doubt(~anchored, _MISFIT if told else _UNANCHORED))
        return _Judged(attempt, doubts, bool(anchored.all()))

    def _restore(self, sinogram: Array, attempt: Attempt, out: Array) -> None:
        used = attempt.problem
        period = 2 * (self.threshold if used is None else used.threshold)

        counts = np.ascontiguousarray(attempt.counts)

        def add(rows: slice) -> None:
            _add_periods(sinogram[rows], self._offset, period, counts[rows], out[rows])

        for_blocks(len(sinogram), sinogram.shape[1], add)
        if used is not None and used.dead is not None:
            out[used.dead] = period * (used.readings[used.dead] + counts[used.dead])

    def _all_clear(self) -> str:
        level = "quiet ends, taken to be air" if self._anchor is None else "`anchor`"
        return f"Every projection passed every check. The level rests on the {level}."

    def _result(self, values: Array, judged: list[_Judged]) -> UnfoldingResult:
        reliable = np.ones((*values.shape[:2], 1), bool)
        tally: dict[str, int] = {}
        for rows, sinogram in zip(reliable[..., 0], judged, strict=True):
            for doubt in sinogram.doubts:
                # Each row is counted once, under its gravest doubt.
                if count := int(np.sum(doubt.rows & rows)):
                    tally[doubt.meaning] = tally.get(doubt.meaning, 0) + count
                rows &= ~doubt.rows
        reasons = [f"In {n} of {reliable.size} projections {text}." for text, n in tally.items()]

        attempts = [sinogram.attempt for sinogram in judged]
        used = [attempt.problem for attempt in attempts if attempt.problem is not None]
        # A sinogram that never folds says nothing of the threshold.
        thresholds = [a.problem.threshold for a in attempts if a.problem and np.ptp(a.counts)]
        bandwidths = [problem.bandwidth for problem in used if problem.bandwidth is not None]
        counts = [attempt.counts for attempt in attempts]
        names = [name for attempt in attempts for name in attempt.method.split("+")]
        return UnfoldingResult(
            values=self.layout.join(values),
            fold_counts=self.layout.join(np.stack(counts) if len(counts) > 1 else counts[0][None]),
            reliable_rows=self.layout.join(reliable).squeeze(self.layout.axis),
            anchored=all(sinogram.anchored for sinogram in judged),
            reliable_up_to_constant=tally.keys() <= {_UNANCHORED, _OFF_LEVEL, _MISFIT},
            reason=" ".join(reasons) or self._all_clear(),
            method="+".join(dict.fromkeys(names)),
            order=max((a.order for a in attempts if a.order is not None), default=None),
            threshold=float(np.median(thresholds or [self.threshold])),
            bandwidth=max(bandwidths, default=self.bandwidth) if self.layout.spacing else None,
        )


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
