"""FBP of plain data beside US-FBP of folded data: the layout of the paper's two image figures."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from odl.applications import tomo

from odl_mrt._operator import Element
from odl_mrt._tables import Page, Table
from odl_mrt.detector.modulo import Modulo
from odl_mrt.plotting import plot_panels
from odl_mrt.sampling import SamplingPlan
from odl_mrt.tomography.fbp import FilteredBackProjection
from odl_mrt.unfolding.operators import DifferenceUnfolding

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False)
class Run:
    """One threshold's data and images."""

    plan: SamplingPlan
    projections: Element
    folded: Element
    unfolded: Element
    reliable: bool
    fbp: Element
    us_fbp: Element

    @property
    def compression(self) -> float:
        """The peak of the projections over 2λ."""
        return _largest(self.projections) / (2 * self.plan.threshold)

    @property
    def unfolding_error(self) -> float:
        """The largest error of an unfolded sample."""
        return _largest(self.unfolded - self.projections)

    @property
    def recovered(self) -> bool:
        """Whether every fold count is right. `reliable` is the unfolding's own view of that."""
        return self.unfolding_error < self.plan.threshold

    @property
    def image_difference(self) -> float:
        """The largest difference between US-FBP and FBP."""
        return _largest(self.us_fbp - self.fbp)


def fold_and_reconstruct(plan: SamplingPlan, ray: tomo.RayTransform, projections: Element) -> Run:
    """Fold low-passed projections, and invert them by Algorithms 2 and 3 as the paper does."""
    folded = Modulo(ray.range, plan.threshold)(projections)
    unfolding = DifferenceUnfolding(ray.range, plan.threshold, plan.order, bandwidth=plan.bandwidth)
    result = unfolding.solve(folded)
    unfolded = ray.range.element(result.values)
    fbp = FilteredBackProjection(ray, plan.bandwidth, "cosine", "linear")
    return Run(
        plan, projections, folded, unfolded, result.reliable, fbp(projections), fbp(unfolded)
    )


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Page):
    """The runs of an experiment, one per threshold, and the true image if it is known."""

    title: str
    runs: tuple[Run, ...]
    truth: Element = None

    def rmse(self, image: Element) -> float:
        """Return the root mean square error of an image against the true one."""
        if self.truth is None:
            raise ValueError("this experiment has no true image")
        return float(np.sqrt(np.mean((image - self.truth).data ** 2)))

    def _column(self, run: Run) -> dict[str, str]:
        plan = run.plan
        column = {
            "threshold λ": f"{plan.threshold:g}",
            "compression": f"{run.compression:.1f}",
            "K": str(plan.right),
            "K'": str(plan.left),
            "order N": str(plan.order),
            "J": str(plan.window_length),
            "samples, Algorithm 1": str(plan.algorithm_1_samples),
            "samples, Algorithm 2": str(plan.algorithm_2_samples),
            "unfolding error": f"{run.unfolding_error:.1e}",
            "reliable": "yes" if run.reliable else "no",
            "max |US-FBP - FBP|": f"{run.image_difference:.1e}",
        }
        if self.truth is not None:
            column["RMSE, FBP"] = f"{self.rmse(run.fbp):.4f}"
            column["RMSE, US-FBP"] = f"{self.rmse(run.us_fbp):.4f}"
        return column

    def figure(self) -> "Figure":
        """Return the data above their reconstructions: plain first, then each threshold."""
        named = [(f"λ = {run.plan.threshold:g}", run) for run in self.runs]
        panels = {"Radon data": self.runs[0].projections}
        panels |= {f"Folded, {name}": run.folded for name, run in named}
        panels["FBP"] = self.runs[0].fbp
        panels |= {f"US-FBP, {name}": run.us_fbp for name, run in named}
        figure = plot_panels(panels, columns=len(panels) // 2)
        figure.suptitle(self.title, parse_math=False)
        return figure

    def _parts(self) -> tuple[str, list[str | Table]]:
        columns = [self._column(run) for run in self.runs]
        header, *rows = ([name, *(column[name] for column in columns)] for name in columns[0])
        title, *credit = self.title.split("\n")
        return title, [Table(header, rows), *credit]


def _largest(element: Element) -> float:
    return float(np.abs(element.data).max())
