"""Figures in physical units. Each function returns its matplotlib figure."""

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import odl

from odl_mrt._basics.axis_labels import is_sinogram
from odl_mrt._basics.checks import Array, integer
from odl_mrt._basics.operators import Element, describe, same_grid
from odl_mrt.unfolding.layout import Layout
from odl_mrt.unfolding.result import UnfoldingResult

__all__ = ["plot_image", "plot_panels", "plot_sinogram", "plot_unfolding"]

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CAPTION_WIDTH = 130  # In characters.
_BULK = (0.02, 0.98)  # The quantiles that set the colour scale if every row is in doubt.
_LEAST_ERROR = 1e-4  # A smaller relative error is not printed, as it is mostly rounding.


def new_figure(width: float, height: float) -> "Figure":
    """Return a figure that displays in a notebook, and that pyplot does not keep alive."""
    from odl_mrt._output.figure import NotebookFigure

    return NotebookFigure(figsize=(width, height), layout="constrained")


def plot_image(
    image: Element, title: str = "", *, ax: "Axes | None" = None, **style: Any
) -> "Figure":
    """Show an image upright, with x to the right and y up; `style` goes to `imshow`."""
    return _show(image, title, ax, ("$x$", "$y$"), "equal", style)


def plot_sinogram(
    sinogram: Element, title: str = "", *, ax: "Axes | None" = None, **style: Any
) -> "Figure":
    """Show a sinogram with the angle to the right and the detector coordinate up."""
    return _show(sinogram, title, ax, (r"$\theta$ (rad)", "$t$"), "auto", style)


def plot_panels(
    elements: Mapping[str, Element], columns: int = 3, *, reference: Element = None, **style: Any
) -> "Figure":
    """Show images and sinograms side by side, under the titles that they are keyed by.

    To compare them, give a `reference` from their space. They then share its colour scale, and
    each title gains the relative L² error against it.
    """
    if not isinstance(elements, Mapping):
        raise TypeError(f"`elements` must map titles to elements, got {type(elements).__name__}")
    if not elements:
        raise ValueError("`elements` is empty, so there is nothing to show")
    if reference is not None:
        _plane(reference)
        elements = {_with_error(*panel, reference): panel[1] for panel in elements.items()}
        if "norm" not in style:
            style = {"vmin": reference.data.min(), "vmax": reference.data.max(), **style}
    columns = min(integer("columns", columns), len(elements))
    rows = -(-len(elements) // columns)
    figure = new_figure(4.2 * columns, 3.5 * rows)
    for place, (title, element) in enumerate(elements.items(), 1):
        plot = plot_sinogram if is_sinogram(_plane(element)) else plot_image
        plot(element, title, ax=figure.add_subplot(rows, columns, place), **style)
    return figure


def plot_unfolding(
    result: UnfoldingResult, title: str = "", *, index: int | None = None
) -> "Figure":
    """Show the readings, the unfolded values and, in red, the samples that may be wrong.

    For a stack of sinograms it shows the one at `index`, by default the one with the most suspect
    projections. The result's `reason` is printed underneath.
    """
    if not isinstance(result, UnfoldingResult):
        raise TypeError(f"`result` must be an UnfoldingResult, got {type(result).__name__}")
    layout = result._layout or Layout(result.values.shape, result.values.ndim - 1)
    marked = np.zeros(layout.shape, bool) if result.suspect is None else result.suspect
    stacks = [layout.split(array) for array in (result.values, result.fold_counts, marked)]
    if index is None:
        index = int(stacks[2].any(axis=2).sum(axis=1).argmax())
    if integer("index", index, 0) >= len(stacks[0]):
        raise ValueError(f"`index` is {index}, but the result holds {len(stacks[0])} sinograms")
    values, counts, marked = (stack[index] for stack in stacks)
    readings = values - 2 * result.threshold * counts
    nodes = np.arange(values.shape[1])
    if layout.spacing is not None and layout.start is not None:
        nodes = layout.start + layout.spacing * nodes
    across = "sample" if nodes.dtype.kind == "i" else "$t$"

    single, row = len(values) == 1, int(marked.sum(axis=1).argmax())
    figure = new_figure(10, 4 if single else 7.5)
    axes = figure.subplot_mosaic("cc" if single else "ab;cc")
    if not single:
        views = np.arange(len(values)) if layout.angles is None else layout.angles
        labels = {"xlabel": "row" if layout.angles is None else r"$\theta$ (rad)", "ylabel": across}
        _show_mesh(axes["a"], views, nodes, readings, title="readings", **labels)
        mesh = _show_mesh(axes["b"], views, nodes, values, title="unfolded", **labels)
        mesh.set_clim(*_colour_limits(values, marked))
        if marked.any():
            red = np.ma.masked_equal(marked.T, False)
            axes["b"].pcolormesh(
                views, nodes, red, cmap="autumn", vmin=1, vmax=2, alpha=0.6, rasterized=True
            )
            axes["b"].set_title("unfolded, with suspect samples in red")
        axes["c"].set_title(f"row {row}" + ", the most suspect" * bool(marked.any()))
    _show_row(axes["c"], nodes, readings[row], values[row], marked[row])
    axes["c"].set_xlabel(across)
    figure.suptitle(title or f"Unfolded by {result.method}", parse_math=False)
    figure.supxlabel(textwrap.fill(result.reason, _CAPTION_WIDTH), size="small", parse_math=False)
    return figure


def _with_error(title: str, element: Element, reference: Element) -> str:
    if element is reference:
        return title
    space = _plane(element)
    if not same_grid(space.partition, reference.space.partition):
        raise ValueError(f"{title!r} is on another grid than `reference`: {describe(space)}")
    if not (size := reference.norm()):
        raise ValueError("`reference` is zero, so there is no relative error")
    error = (reference.space.element(element.data) - reference).norm() / size
    shown = f"under {_LEAST_ERROR:.2%}" if error < _LEAST_ERROR else f"{100 * error:.3g}%"
    return f"{title}\nerror {shown}"


def _colour_limits(values: Array, marked: Array) -> Array:
    """Return the limits of the colour scale, ignoring suspect rows, which may have diverged."""
    passed = values[~marked.any(axis=1)]
    return np.quantile(passed, [0, 1]) if passed.size else np.quantile(values, _BULK)


def _show_mesh(ax: "Axes", views: Array, nodes: Array, values: Array, **labels: str) -> Any:
    mesh = ax.pcolormesh(views, nodes, values.T, cmap="gray", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax)
    ax.set(**labels)
    return mesh


def _show_row(ax: "Axes", nodes: Array, readings: Array, values: Array, marked: Array) -> None:
    ax.plot(nodes, readings, ".", color="tab:gray", markersize=3, label="readings")
    ax.plot(nodes, values, color="tab:blue", label="unfolded")
    if marked.any():
        ax.plot(nodes[marked], values[marked], ".", color="red", label="in doubt")
    ax.legend()


def _plane(element: Element) -> odl.DiscretizedSpace:
    if isinstance(element, UnfoldingResult):
        raise TypeError("show a result with `plot_unfolding`, or as `space.element(result.values)`")
    space = getattr(element, "space", None)
    if not isinstance(space, odl.DiscretizedSpace):
        raise TypeError(
            "only an element of a 2-D discretised space has axes to show, got "
            f"{type(element).__name__}; wrap an array with `space.element`"
        )
    if space.ndim != 2:
        raise ValueError(
            f"only a 2-D element can be shown, got shape {space.shape}; put a slice of its `data` "
            "in a 2-D space"
        )
    return space


def _show(
    element: Element,
    title: str,
    ax: "Axes | None",
    labels: tuple[str, str],
    aspect: Any,
    style: dict[str, Any],
) -> "Figure":
    space = _plane(element)
    ax = new_figure(5, 4).add_subplot() if ax is None else ax
    values, style = np.asarray(element.data).T, {"cmap": "gray", **style}
    aspect = style.pop("aspect", aspect)
    shown: Any
    if space.is_uniform:
        extent = (space.min_pt[0], space.max_pt[0], space.min_pt[1], space.max_pt[1])
        style.setdefault("interpolation_stage", "data")  # Several times faster than on colours.
        shown = ax.imshow(values, origin="lower", extent=extent, **style)
    else:
        shown = ax.pcolormesh(*space.partition.cell_boundary_vecs, values, **style)
    ax.set(xlabel=labels[0], ylabel=labels[1], aspect=aspect)
    ax.set_title(title, parse_math=False)  # So that a dollar sign does not start a formula.
    figure = ax.get_figure(root=True)
    assert figure is not None
    figure.colorbar(shown, ax=ax)
    return figure
