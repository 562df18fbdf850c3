"""`unfold`: every method behind one function on arrays."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._basics.checks import Progress, Values, choice, integer, optional_positive, real_array
from odl_mrt.unfolding.anchor import Anchor
from odl_mrt.unfolding.base import Unfolding
from odl_mrt.unfolding.image.stage import Imaging
from odl_mrt.unfolding.layout import Layout
from odl_mrt.unfolding.methods.angular import by_angular_prediction
from odl_mrt.unfolding.methods.auto import ImageGuided, by_suitable_methods
from odl_mrt.unfolding.methods.b2r2 import by_residual_recovery
from odl_mrt.unfolding.methods.custom import by_estimate
from odl_mrt.unfolding.methods.differences import Differences, UnlimitedSampling
from odl_mrt.unfolding.methods.fourier_prony import by_fourier_prony
from odl_mrt.unfolding.methods.guaranteed import Guaranteed
from odl_mrt.unfolding.methods.laplacian import by_laplacian
from odl_mrt.unfolding.methods.native import by_native
from odl_mrt.unfolding.methods.omp import by_matching_pursuit
from odl_mrt.unfolding.methods.prediction import by_prediction
from odl_mrt.unfolding.models.threshold import reading_range
from odl_mrt.unfolding.operators import ImageGuidedUnfolding
from odl_mrt.unfolding.problem import Method, Problem, Proposal
from odl_mrt.unfolding.result import UnfoldingResult
from odl_mrt.unfolding.solver import Solver, Strategy

# A class takes the method's options; a function is a method that has none.
METHODS: dict[str, Callable[..., Any]] = {
    "auto": by_suitable_methods,
    "differences": Differences,
    "unlimited-sampling": UnlimitedSampling,
    "guaranteed": Guaranteed,
    "prediction": by_prediction,
    "angular-prediction": by_angular_prediction,
    "native": by_native,
    "image-guided": ImageGuided,
    "omp": by_matching_pursuit,
    "laplacian": by_laplacian,
    "b2r2": by_residual_recovery,
    "fourier-prony": by_fourier_prony,
}
# The default itself, so that a 0 which the user gives overrides a scan's dark field.
_NO_DARK = 0.0


def unfold(
    readings: Values,
    threshold: float | None = None,
    *,
    geometry: tomo.Geometry | None = None,
    spacing: float | None = None,
    bandwidth: float | None = None,
    method: str | Callable[..., Any] = "auto",
    axis: int | None = None,
    offset: float = 0.0,
    anchor: Anchor = None,
    dead: Values = None,
    air: Values = None,
    dark: Values = _NO_DARK,
    prior: Values = None,
    progress: Progress | bool | None = True,
    **options: Any,
) -> UnfoldingResult:
    """Unfold a signal, a sinogram or a stack, and say whether the result can be trusted.

    Parameters
    ----------
    readings
        An array or an ODL element: (samples,), (angles, samples) or (..., angles, samples).
        With a 3-D geometry it is ODL's (angles, u, v). Or a folded `odl_mrt.io.Scan`, which brings
        its threshold, geometry, bandwidth, anchor, mask, and flat and dark field; an argument
        overrides any of them.
    threshold
        λ; None to estimate it. ``"auto"`` also measures the height of the folds, so it corrects a
        λ that is a few per cent off, and allows for hysteresis and for folds that take time.
    geometry, spacing
        The scan's ODL geometry, or just T. An element brings its own. With `spacing` alone, the
        rows are treated as unrelated signals.
    bandwidth
        Ω, an angular frequency, if the signal was band-limited before the fold.
    method
        ``"auto"``, ``"differences"`` (Algorithm 2), ``"unlimited-sampling"`` (Algorithm 1),
        ``"guaranteed"``, ``"prediction"``, ``"angular-prediction"``, ``"native"``,
        ``"image-guided"``, ``"omp"``, ``"laplacian"``, ``"b2r2"`` or ``"fourier-prony"``. With a
        `geometry`, ``"auto"`` turns to the image if it doubts what the quicker methods find.
        Or your own: a function ``method(readings, threshold, **options)`` that returns an
        estimate of one signal or one sinogram, or a subclass of `Unfolding`. Its estimate is
        rounded to the readings, and judged like any other. With `air`, it is given the
        counts less the open beam, folded, and is to unfold those.
    axis
        The detector's axis, if it is not where the above puts it. Angles are the axis before it.
    offset, anchor, dead, air, dark, prior, progress
        As for `Unfolding`.
    **options
        Of the method: `order`, `bound`, `window_length`, `norm`, `noise`, `taps` and
        `nonnegative`, as for its operator.

    Examples
    --------
    >>> from odl_mrt import fold
    >>> signal = 40 * np.sinc(np.arange(-300, 300) / 20) ** 2
    >>> result = unfold(fold(signal, 1.0), 1.0, spacing=1.0, bandwidth=np.pi / 10)
    >>> result.reliable, np.allclose(result.values, signal)
    (True, True)
    """
    known = {"threshold": threshold, "geometry": geometry, "spacing": spacing, "anchor": anchor}
    known |= {"bandwidth": bandwidth, "dead": dead, "air": air, "dark": dark}
    if hasattr(readings, "_unfolding_arguments"):
        known = _laid_over(readings, known)
        more = {"axis": axis, "offset": offset, "prior": prior, "progress": progress}
        return unfold(readings.values, method=method, **known, **more, **options)
    if method is ImageGuidedUnfolding:  # Its constructor needs what only the solver has.
        method = "image-guided"
    layout, guessed = layout_of(readings, geometry, spacing, axis), threshold is None
    chosen = _own_method(method, options, layout) if callable(method) else _method(method, options)
    if guessed and air is not None:
        raise ValueError("photon counts need their `threshold`, as their folds do not show it")
    threshold = _half_range(readings, dead) if threshold is None else threshold
    known = {"offset": offset, "anchor": anchor, "dead": dead, "air": air, "dark": dark}
    known |= {"geometry": geometry, "prior": prior, "progress": progress}
    solver, imaging = Solver(layout, threshold, bandwidth=bandwidth, **known), None
    if isinstance(chosen, ImageGuided):
        imaging = Imaging(always=True, nonnegative=chosen.nonnegative)
    elif method == "auto" or getattr(method, "_imaging", None):
        imaging = getattr(method, "_imaging", Imaging())
    if guessed:
        chosen = partial(_without_proofs, chosen)
    return solver(readings, Strategy(chosen, guessed or imaging is not None, guessed, imaging))


def _laid_over(scan: Any, given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `unfold`, with the scan's in place of those left at their default."""
    if not scan.folded and given["threshold"] is None:
        raise ValueError("the scan is not folded, so there is nothing to unfold; see `threshold`")
    unset = {name for name, value in given.items() if value is None}
    unset |= {"dark"} if given["dark"] is _NO_DARK else set()
    unset -= {"spacing"} if given["geometry"] is not None else set()
    own = scan._unfolding_arguments()
    return given | {name: own[name] for name in unset if own[name] is not None}


def _without_proofs(method: Method, problem: Problem) -> Iterator[Proposal]:
    """No theorem covers a threshold that is estimated."""
    return (dataclasses.replace(proposal, proof=None) for proposal in method(problem))


def _half_range(readings: Values, dead: Values) -> float:
    array = real_array("readings", readings, check_finite=dead is None)
    if dead is not None and np.shape(dead) == array.shape[array.ndim - np.ndim(dead) :]:
        array = real_array("readings", array[..., ~np.asarray(dead, bool)])
    if array.size == 0 or not (width := reading_range(array)) > 0:
        raise ValueError("the readings do not vary, so they do not show the `threshold`")
    return width / 2


def _own_method(method: Any, options: dict[str, Any], layout: Layout) -> Method:
    if isinstance(method, odl.Operator):
        raise TypeError(
            "`method` is an operator, which has its own space and threshold; pass its class, or "
            "call its `solve`"
        )

    def propose(problem: Problem) -> Iterator[Proposal]:
        if Unfolding in getattr(method, "__mro__", ()):
            band = {} if problem.bandwidth is None else {"bandwidth": problem.bandwidth}
            return method(layout.space(), problem.threshold, **band, **options)._propose(problem)
        return by_estimate(
            getattr(getattr(method, "func", method), "__name__", type(method).__name__),
            lambda readings: method(readings, problem.threshold, **options),
            problem,
            flat=len(layout.shape) == 1,
        )

    return propose


def _method(name: str, options: dict[str, Any]) -> Method:
    entry = METHODS[choice("method", name, METHODS)]
    takes = [field.name for field in dataclasses.fields(entry)] if isinstance(entry, type) else []
    if unknown := sorted(set(options) - set(takes)):
        offer = f"its options are {', '.join(takes)}" if takes else "it has none"
        raise TypeError(f"the method {name!r} has no option `{unknown[0]}`; {offer}")
    return entry(**options) if isinstance(entry, type) else entry


def layout_of(
    readings: Values, geometry: tomo.Geometry | None, spacing: float | None, axis: int | None
) -> Layout:
    """Return where the readings hold their sinograms, from all that the user has said."""
    spacing = optional_positive("spacing", spacing)
    shape = real_array("readings", readings, check_finite=False).shape
    space = getattr(readings, "space", None)
    if axis is not None:
        axis = np.lib.array_utils.normalize_axis_index(integer("axis", axis, -64), len(shape))
    if geometry is not None:
        layout = Layout.of_geometry(shape, geometry, axis, space)
    elif isinstance(space, odl.DiscretizedSpace):
        layout = Layout.of_space(space)
        if axis not in (None, layout.axis):
            raise ValueError(f"`axis` is {axis}, but the element's detector is axis {layout.axis}")
    else:
        return Layout(shape, len(shape) - 1 if axis is None else axis, spacing)
    if spacing is not None and not math.isclose(spacing, layout.spacing or 0, rel_tol=1e-6):
        raise ValueError(f"`spacing` is {spacing:g}, but the detector's is {layout.spacing:g}")
    return layout
