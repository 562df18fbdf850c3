"""The paper's study of how far the sampling condition of Algorithm 2 is from tight.

It does not use `sweep`. At the paper's size it unfolds over two million single signals, which is
affordable only in batches of a thousand and without judging each result's reliability.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from odl_mrt._basics.checks import Array, Progress, integer, real_array
from odl_mrt._execution.threads import map_on_threads
from odl_mrt._output.tables import Page, Table
from odl_mrt.detector.modulo import fold
from odl_mrt.experiments._arguments import listed
from odl_mrt.experiments.paper._step_functions import (
    exceedance_radius,
    low_passed_steps,
    random_steps,
)
from odl_mrt.experiments.sweeps.scene import QUIET_SAMPLES
from odl_mrt.plotting import new_figure
from odl_mrt.unfolding.methods.differences import by_differences
from odl_mrt.unfolding.methods.prediction import predictions
from odl_mrt.unfolding.problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The paper's sufficient spacing 1 / (Ωe), as a share of the Shannon spacing π / Ω.
GUARANTEED = 1 / (math.pi * math.e)
# The spacings between which the paper finds that Algorithm 2 begins to fail, at its highest order.
_TRANSITION = (0.3, 0.4)
# Spacings that are spread over the threads between two reports of progress.
_BATCH = 10


@dataclass(frozen=True, repr=False, eq=False)
class SuccessCurve:
    """The share of functions recovered exactly, at each spacing.

    `spacings` are shares of the Shannon spacing π/Ω, and `rates` are the success rates. `order` is
    that of Algorithm 2, or None for unfolding by prediction. Prediction needs oversampling, so its
    rate is NaN at the Shannon spacing.
    """

    threshold: float
    bandwidth: float
    order: int | None
    spacings: Array
    rates: Array

    @property
    def method(self) -> str:
        """The name under which the curve is shown."""
        return "prediction" if self.order is None else f"order {self.order}"

    def holds_until(self, rate: float = 1.0) -> float:
        """Return the last spacing before the success rate first drops below `rate`, or NaN."""
        count = int(np.cumprod(self.rates >= rate).sum())
        return float(self.spacings[count - 1]) if count else math.nan

    @property
    def fails_from(self) -> float:
        """The spacing from which on nothing is recovered, or NaN."""
        count = int(np.cumprod(~(self.rates[::-1] > 0)).sum())
        return float(self.spacings[-count]) if count else math.nan

    def __repr__(self) -> str:
        return f"SuccessCurve(λ={self.threshold:g}, Ω={self.bandwidth:g}, {self.method})"


@dataclass(frozen=True, repr=False, eq=False)
class TightnessStudy(Page):
    """A `SuccessCurve` for each threshold, bandwidth and method."""

    curves: tuple[SuccessCurve, ...]
    trials: int

    @property
    def title(self) -> str:
        """What was measured."""
        return f"Exact recovery of {self.trials} random band-limited functions"

    def figure(self) -> "Figure":
        """Return the success rates: a row per threshold, a column per bandwidth."""
        thresholds = list(dict.fromkeys(curve.threshold for curve in self.curves))
        bandwidths = list(dict.fromkeys(curve.bandwidth for curve in self.curves))
        figure = new_figure(max(6, 4.2 * len(bandwidths)), 0.4 + 3 * len(thresholds))
        axes = figure.subplots(len(thresholds), len(bandwidths), squeeze=False)
        for curve in self.curves:
            ax = axes[thresholds.index(curve.threshold), bandwidths.index(curve.bandwidth)]
            colour = "black" if curve.order is None else None
            ax.plot(curve.spacings, curve.rates, color=colour, label=curve.method)
            ax.set_title(f"λ = {curve.threshold:g}, Ω = {curve.bandwidth / math.pi:g}π")
        for ax in axes.flat:
            ax.axvline(GUARANTEED, color="grey", linestyle=":", label="the paper's bound")
            ax.axvspan(*_TRANSITION, color="0.92", label="the paper's transition")
            ax.set(xlabel=r"$T \, / \, T_\mathrm{Shannon}$", ylabel="success rate", xlim=(0, 1))
        for ax in axes[:, 0]:
            ax.legend(loc="center", bbox_to_anchor=(0.6, 0.5), fontsize="small")
        figure.suptitle(self.title)
        return figure

    def _parts(self) -> tuple[str, list[str | Table]]:
        header, rows = ("λ", "Ω/π", "method", "all up to", "half up to", "none from"), []
        for curve in self.curves:
            limits = curve.holds_until(), curve.holds_until(0.5), curve.fails_from
            rows.append([f"{curve.threshold:g}", f"{curve.bandwidth / math.pi:g}", curve.method])
            rows[-1] += ["-" if math.isnan(limit) else f"{limit:.3f}" for limit in limits]
        return f"{self.title}; spacings are T / T_Shannon", [Table(header, rows)]


def tightness_study(
    thresholds: float | Sequence[float] = (0.1, 0.05),
    bandwidths: float | Sequence[float] = (10 * math.pi, 20 * math.pi, 30 * math.pi),
    *,
    num_spacings: int = 100,
    trials: int = 1000,
    pieces: int = 20,
    prediction: bool = True,
    seed: int = 0,
    progress: Progress | None = None,
) -> TightnessStudy:
    """Measure how often unfolding is exact, from the guaranteed spacing up to Shannon's.

    The defaults are the paper's, where it gives them. Algorithm 2 runs at one, two and three
    times the order ``ceil(log(threshold) / log(1/2))``.

    Parameters
    ----------
    thresholds, bandwidths
        λ, below 1, and Ω.
    num_spacings, trials
        The number of spacings, and of random functions.
    pieces
        A function is constant on this many parts of [-1, 1], with random break points and values
        drawn uniformly from [-1, 1], and then low-passed exactly. The paper gives no number.
    prediction
        Also unfold the same samples by prediction, in one pass from the end that does not fold.
    seed
        The seed of the random functions.
    progress
        Called with the stage's name, the steps done and their total.

    Examples
    --------
    >>> study = tightness_study([0.1], [30.0], num_spacings=30, trials=20, prediction=False)
    >>> study.curves[-1].order, 0.3 < study.curves[-1].holds_until(0.5) < 0.4
    (12, True)
    """
    thresholds = listed("thresholds", thresholds)
    bandwidths = listed("bandwidths", bandwidths)
    if max(thresholds) >= 1:
        raise ValueError(f"`thresholds` must all be below 1, got {max(thresholds):g}")
    spacings = np.linspace(GUARANTEED, 1, integer("num_spacings", num_spacings, 2))
    heights = random_steps(integer("trials", trials), integer("pieces", pieces), seed)

    curves, total = [], len(thresholds) * len(bandwidths) * len(spacings)
    for index, (threshold, bandwidth) in enumerate(itertools.product(thresholds, bandwidths)):
        base = math.ceil(-math.log2(threshold))
        orders: list[int | None] = [base, 2 * base, 3 * base, *[None] * bool(prediction)]
        radius = exceedance_radius(heights, threshold, bandwidth)
        measure = partial(_success_rates, heights, threshold, bandwidth, radius, orders)
        rates: list[list[float]] = []
        for first in range(0, len(spacings), _BATCH):
            rates += map_on_threads(measure, spacings[first : first + _BATCH].tolist())
            if progress is not None:
                progress("Tightness study", index * len(spacings) + len(rates), total)
        for order, column in zip(orders, np.transpose(rates), strict=True):
            curves.append(SuccessCurve(threshold, bandwidth, order, spacings, column))
    return TightnessStudy(tuple(curves), trials)


def _success_rates(
    heights: Array,
    threshold: float,
    bandwidth: float,
    radius: float,
    orders: list[int | None],
    share: float,
) -> list[float]:
    """Return each method's success rate, at this share of the Shannon spacing."""
    spacing = share * math.pi / bandwidth
    last, lead = math.ceil(radius / spacing), max(QUIET_SAMPLES, *filter(None, orders))
    samples = low_passed_steps(heights, bandwidth, spacing * np.arange(-last - lead, last + 1))
    folded = fold(samples, threshold)
    truth = np.rint((samples - folded) / (2 * threshold))
    problem = Problem(real_array("readings", folded / (2 * threshold)), threshold, folded.dtype)

    def rate(order: int | None) -> float:
        if order is not None:
            counts = by_differences(problem, order).counts
        elif share < 1:
            counts = next(
                predictions(replace(problem, spacing=spacing, bandwidth=bandwidth))
            ).counts
        else:
            return math.nan
        return float((counts == truth).all(axis=1).mean())

    return [rate(order) for order in orders]
