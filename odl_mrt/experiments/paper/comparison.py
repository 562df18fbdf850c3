"""FBP of ordinary data beside US-FBP of folded data, as in the paper's Figures 3 and 4."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.operators import Element
from odl_mrt._output.tables import Page, Table
from odl_mrt.detector.modulo import Modulo
from odl_mrt.plotting import new_figure, plot_image, plot_sinogram
from odl_mrt.sampling import SamplingPlan
from odl_mrt.tomography.fbp import FilteredBackProjection
from odl_mrt.unfolding.operators import DifferenceUnfolding

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A folded sinogram looks like noise if this share of its samples differ from the next view by λ.
_SCRAMBLED = 0.25
# The figure then shows this many samples of one view instead, up to where it reaches so many λ.
_DETAIL_SAMPLES, _DETAIL_HEIGHT = 70, 4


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
        """Whether every fold count is right. `reliable` judges that without the true values."""
        return self.unfolding_error < self.plan.threshold

    @property
    def image_difference(self) -> float:
        """The largest difference between US-FBP and FBP."""
        return _largest(self.us_fbp - self.fbp)


def fold_and_reconstruct(plan: SamplingPlan, ray: tomo.RayTransform, projections: Element) -> Run:
    """Fold low-passed projections, and invert them by Algorithms 2 and 3 as the paper does."""
    folded = Modulo(ray.range, plan.threshold)(projections)
    unfolding = DifferenceUnfolding(
        ray.range, plan.threshold, plan.order, bandwidth=plan.bandwidth, progress=False
    )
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
        plain, columns = self.runs[0], 1 + len(self.runs)
        figure = new_figure(4.2 * columns, 7.4)
        data, images = figure.subplots(2, columns)
        scale = {"vmin": plain.fbp.data.min(), "vmax": plain.fbp.data.max()}
        _show_sinogram(data[0], plain.projections, "Radon data")
        plot_image(plain.fbp, "\n".join(["FBP", *self._rmse_of(plain.fbp)]), ax=images[0], **scale)
        for run, above, below in zip(self.runs, data[1:], images[1:], strict=True):
            name = f"λ = {run.plan.threshold:g}"
            title = f"Folded, {name}\ncompression {run.compression:.1f}"
            if _has_fringes(run):
                _show_sinogram(above, run.folded, title)
            else:
                _show_first_folds(above, run, title)
            gap = run.image_difference
            errors = [*self._rmse_of(run.us_fbp), f"{gap:.1g} from FBP" if gap else "equal to FBP"]
            plot_image(run.us_fbp, f"US-FBP, {name}\n{', '.join(errors)}", ax=below, **scale)
        figure.suptitle(self.title, parse_math=False)
        return figure

    def _rmse_of(self, image: Element) -> list[str]:
        return [] if self.truth is None else [f"RMSE {self.rmse(image):.4f}"]

    def _parts(self) -> tuple[str, list[str | Table]]:
        columns = [self._column(run) for run in self.runs]
        header, *rows = ([name, *(column[name] for column in columns)] for name in columns[0])
        title, *credit = self.title.split("\n")
        return title, [Table(header, rows), *credit]


def _largest(element: Element) -> float:
    return float(np.abs(element.data).max())


def _has_fringes(run: Run) -> bool:
    """Whether the folded sinogram shows its folds as lines that the eye can follow."""
    central = run.projections.data[:, -2 * run.plan.right - 1 :]
    return bool(np.mean(np.abs(np.diff(central, axis=0)) > run.plan.threshold) < _SCRAMBLED)


def _show_sinogram(ax: "Axes", sinogram: Element, title: str) -> None:
    """Show a sinogram without the air that Algorithm 2 needs on its left."""
    plot_sinogram(sinogram, title, ax=ax)
    ax.set_ylim(-sinogram.space.max_pt[1], sinogram.space.max_pt[1])


def _show_first_folds(ax: "Axes", run: Run, title: str) -> None:
    """Show where the folding begins, in the view with the highest peak."""
    threshold, sizes = run.plan.threshold, np.abs(run.projections.data)
    view = int(sizes.max(axis=1).argmax())
    end = int(np.argmax(sizes[view] >= min(_DETAIL_HEIGHT * threshold, sizes.max())))
    start = max(0, end + 1 - _DETAIL_SAMPLES)
    part = slice(start, start + _DETAIL_SAMPLES)
    angles, offsets = run.folded.space.grid.coord_vectors
    ax.axhspan(-1, 1, color="0.92", label="[-λ, λ)")
    unfolded, folded = (each.data[view, part] / threshold for each in (run.unfolded, run.folded))
    ax.plot(offsets[part], unfolded, label="unfolded")
    ax.plot(offsets[part], folded, "k.-", markersize=3, linewidth=0.5, label="readings")
    ax.set(title=f"{title}; a detail", xlabel=f"$t$, at θ = {angles[view]:.2g}", ylabel="value / λ")
    ax.margins(y=0.2)
    ax.locator_params("x", nbins=4)
    ax.legend(loc="upper center", ncols=3, fontsize="small", columnspacing=1, handlelength=1)
