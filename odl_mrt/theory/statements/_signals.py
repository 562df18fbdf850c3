"""The functions of one variable that a statement is about: projections, or a user's signal."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from finufft import nufft1d2

from odl_mrt._basics.checks import Array, integer, optional_positive
from odl_mrt._basics.operators import Element, describe
from odl_mrt._numerics.quadrature import NUFFT, low_passed
from odl_mrt.geometry import node_spacing, parallel_geometry, sinogram_space
from odl_mrt.phantoms import Phantom
from odl_mrt.theory.result import Hypothesis
from odl_mrt.theory.spaces.callables import call_on_arrays, num_arguments
from odl_mrt.theory.spaces.functions import (
    Function,
    as_phantom,
    is_known,
    low_passed_projections,
    projection_peak,
)
from odl_mrt.theory.spaces.measures import TAPER_WIDENING, measure_bandwidth
from odl_mrt.theory.spaces.norms import samples_of
from odl_mrt.theory.spaces.stand_ins import spline_hypotheses
from odl_mrt.theory.spaces.survey import SEARCHED_RADIUS
from odl_mrt.theory.statements._continuity import CONSTRUCTED, continuity

#: The share by which a callable's bandwidth may exceed Ω unnoticed.
BAND_RESOLUTION = 1e-3
_MOST_SAMPLES = 2**25
# A phantom's support ends where its projections fall to this share of their peak, or at the latest
# at so many times the radius at which they fall to 1%.
_NEGLIGIBLE, _MOST_RADII = 1e-9, 8
# A band-limited callable is checked out to Ω·|t| = _LEAST_PHASE at least, and is searched for
# further parts out to _SEARCHED_PHASE.
_LEAST_PHASE, _SEARCHED_PHASE = 400, 20000
# A part counts if it exceeds this share of the peak. If parts reach beyond _MAIN_REACH of the
# searched interval, the callable is taken not to decay.
_MAIN_LEVEL, _MAIN_REACH = 0.01, 0.9
_OUT_OF_BAND = 1e-6  # The share of its norm that a band-limited callable may show beyond Ω.


@dataclass(frozen=True)
class Signals:
    """Some functions of the detector offset t, which are small beyond `radius`.

    ``at(offsets)`` returns their values, with a row for each function.
    """

    name: str
    at: Callable[[Array], Array]
    num_rows: int
    radius: float
    bandwidth: float = math.inf
    #: How the bandwidth is known: "by construction", "as declared", or "" if it must be measured.
    band_source: str = CONSTRUCTED
    #: Whether the functions are known to be continuous.
    continuous: bool = True
    #: What has to be assumed for the rows to be the user's function.
    assumptions: Sequence[Hypothesis] = ()

    def sample(self, spacing: float, right: int, left: int | None = None) -> Element:
        """Return the sinogram of the samples from ``-left`` to `right`."""
        left = right if left is None else left
        if self.num_rows * (left + right) > _MOST_SAMPLES:
            raise ValueError(
                f"the check would need {self.num_rows} x {left + right + 1} samples; raise "
                "`threshold` or `spacing`, or lower `bandwidth`"
            )
        space = sinogram_space(parallel_geometry(self.num_rows, spacing, right, left))
        return space.element(np.array(self.at(spacing * np.arange(-left, right + 1))))

    def band_hypothesis(self) -> Hypothesis:
        """Return whether the rows are band-limited to `bandwidth`."""
        statement = "band-limited to Ω"
        if self.band_source:
            return Hypothesis(statement, True, self.band_source, self.band_source != CONSTRUCTED)
        spacing = 1 / (math.sqrt(2) * self.bandwidth)
        half_extent = TAPER_WIDENING / (2 * BAND_RESOLUTION * self.bandwidth)
        samples = self.sample(spacing, math.ceil(half_extent / spacing))
        found = measure_bandwidth(samples, _OUT_OF_BAND, taper=True)
        met = found <= self.bandwidth * (1 + BAND_RESOLUTION)
        detail = f"all but {_OUT_OF_BAND:g} of the norm lies below {found:.5g}"
        return Hypothesis(statement, met, detail, assumed=True)

    def continuity(self, name: str, edge: float) -> Hypothesis:
        """Return whether the function is continuous, as far as its rows show on ``|t| ≤ edge``."""
        return continuity(name, self.at, -edge, edge, certain=self.continuous)


def projections(phantom: Phantom, num_angles: int, bandwidth: float | None = None) -> Signals:
    """Return a phantom's projections, after the ideal filter if there is a `bandwidth`."""
    angles = np.pi / integer("num_angles", num_angles) * np.arange(num_angles)[:, None]
    peak, radius = projection_peak(phantom)
    if bandwidth is None or phantom.band_limit <= bandwidth:
        limit = bandwidth or phantom.band_limit
        known = is_known(phantom)
        return Signals(
            repr(phantom),
            lambda t: phantom.radon(angles, t),
            num_angles,
            radius,
            limit,
            band_source=CONSTRUCTED if known else "as declared",
            continuous=known and phantom.smoothness > 0.5,  # By Sobolev's embedding.
            assumptions=spline_hypotheses(phantom),
        )

    def filtered(offsets: Array) -> Array:
        support = min(phantom.reach(_NEGLIGIBLE * peak), _MOST_RADII * radius)
        return low_passed_projections(phantom, angles, bandwidth, support, offsets)

    name = f"low-passed {phantom!r}"
    return Signals(
        name, filtered, num_angles, radius, bandwidth, assumptions=spline_hypotheses(phantom)
    )


def signals_of(function: Function, num_angles: int, bandwidth: float | None = None) -> Signals:
    """Return a callable g(t), a 1-D element, or else the projections of a function on the plane."""
    bandwidth = optional_positive("bandwidth", bandwidth)
    if hasattr(function, "space") and function.ndim == 1:
        return _from_samples(function, bandwidth)
    if callable(function) and not isinstance(function, Phantom) and num_arguments(function) == 1:
        return _from_callable(function, bandwidth)
    return projections(as_phantom(function), num_angles, bandwidth)


def band_limited_signals(function: Function, num_angles: int, bandwidth: float | None) -> Signals:
    """Like `signals_of`, for statements that need a bandwidth."""
    signals = signals_of(function, num_angles, bandwidth)
    if math.isinf(signals.bandwidth):
        raise ValueError("`bandwidth` is needed, as the function has no `band_limit` of its own")
    return signals


def _from_callable(function: Callable[[Array], Array], bandwidth: float | None) -> Signals:
    """Return a callable as a signal, with a radius that covers every part that a search finds."""
    if bandwidth is None:
        radius = SEARCHED_RADIUS
    else:
        radius, searched = _LEAST_PHASE / bandwidth, _SEARCHED_PHASE / bandwidth
        offsets = np.linspace(-searched, searched, 2 * _SEARCHED_PHASE + 1)
        sizes = np.abs(call_on_arrays(function, offsets))
        farthest = np.abs(offsets[sizes > _MAIN_LEVEL * sizes.max()]).max(initial=0)
        if farthest < _MAIN_REACH * searched:  # If it does not decay, any interval will do.
            radius = max(radius, float(farthest))
    detail = f"its part within {radius:.4g} of the origin is checked"
    return Signals(
        getattr(function, "__name__", type(function).__name__),
        lambda t: call_on_arrays(function, t)[None],
        1,
        radius,
        bandwidth or math.inf,
        band_source="",
        continuous=False,
        assumptions=[
            Hypothesis("the callable has no part outside the samples", True, detail, True)
        ],
    )


def _from_samples(element: Element, bandwidth: float | None) -> Signals:
    space, values = samples_of(element)
    nodes, step = space.grid.coord_vectors[0], node_spacing(space.partition, 0, "the signal")
    name, radius = f"a signal {describe(space)}", float(np.abs(nodes).max())
    if bandwidth is None:
        return Signals(name, lambda t: np.interp(t, nodes, values)[None], 1, radius)

    def spectrum(omega: Array) -> Array:
        sums = nufft1d2(omega * step, values.astype(complex), isign=-1, **NUFFT)
        return step * sums * np.exp(-1j * omega * nodes[len(nodes) // 2])

    def filtered(offsets: Array) -> Array:
        return low_passed(spectrum, min(bandwidth, np.pi / step), radius, offsets)

    return Signals(f"{name}, low-passed", filtered, 1, radius, bandwidth)
