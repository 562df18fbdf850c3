"""ODL's `RayTransform` on our own back end."""

import copy
from collections.abc import Callable
from functools import cached_property, partial

import odl
from odl.applications import tomo
from odl.applications.tomo.operators.ray_trafo import RAY_TRAFO_IMPLS

from odl_mrt._basics.checks import Array, choice, real_array
from odl_mrt._basics.operators import (
    Adjoint,
    Element,
    Space,
    StrictOperator,
    describe,
    real_space,
    weighted_transpose,
)
from odl_mrt._basics.pickling import Stateless
from odl_mrt._basics.warnings import SamplingWarning, warn_caller
from odl_mrt._numerics.rays import Rays
from odl_mrt.geometry import check_curved_detector, pixel_sizes, sinogram_space
from odl_mrt.tomography._matrix import Matrix
from odl_mrt.tomography._orbit import classify
from odl_mrt.tomography._projectors.parallel import ParallelProjector
from odl_mrt.tomography._stack import Stack, StackProjector


def ray_transform(space: Space, geometry: tomo.Geometry, method: str = "auto") -> tomo.RayTransform:
    """Return an ODL `RayTransform` with a fast CPU back end and an exact adjoint.

    Parameters
    ----------
    space
        The uniformly discretised image space, float32 or float64. Axis 0 is x.
    geometry
        Any ODL geometry. In 3-D, data are (angle, u, v), with an axis for each Euler angle.
    method
        ``"linear"`` interpolates the pixels linearly (Joseph's method). Its weights are never
        negative, which MLEM needs. ``"auto"`` is more accurate on the standard scans, and the same
        as ``"linear"`` on all others.

    Warns
    -----
    SamplingWarning
        If the source passes inside the image, since rays begin at the source. Also if a curved
        detector, whose coordinate is an angle in radians, seems to be given in lengths.

    Notes
    -----
    The standard scans are parallel, fan and circular cone beam about an axis along z, with any
    angles, and a flat, upright and evenly spaced detector that may be off centre.

    In parallel beam ``"auto"`` reads the pixels as samples of a band-limited image, whose
    projections follow from the Fourier slice theorem by a non-uniform FFT. Smooth images are
    projected to about 1e-10 in float64 and 1e-4 in float32. In fan and cone beam it applies a
    three-tap filter that cancels the blur of linear interpolation. Either way a sharp edge rings,
    so projections of a non-negative image can dip below zero beside it.

    ``tomo.RayTransform(space, geometry, impl="odl_mrt")`` gives ODL's own class with the
    ``"linear"`` projector. It also takes complex spaces.

    Examples
    --------
    >>> import numpy as np
    >>> from odl_mrt import parallel_geometry
    >>> space = odl.uniform_discr([-1, -1], [1, 1], (64, 64))
    >>> ray = ray_transform(space, parallel_geometry(num_angles=8, spacing=0.05, right=20))
    >>> gaussian = space.element(lambda x: np.exp(-25 * np.pi * (x[0] ** 2 + x[1] ** 2)))
    >>> round(float(ray(gaussian).data.max()), 8)
    0.2
    """
    return RayTransform(space, geometry, method)


def check_image(space: Space, geometry: tomo.Geometry) -> None:
    """Refuse an image space that our projectors and FBP would get wrong."""
    real_space("space", space)
    if not isinstance(space, odl.DiscretizedSpace) or space.ndim != geometry.ndim:
        raise ValueError(
            f"`space` must be a {geometry.ndim}-D discretised space, got {describe(space)}"
        )
    pixel_sizes(space)


def _projector(space: Space, geometry: tomo.Geometry, method: str) -> Matrix:
    if method == "auto" and not classify(space, geometry).is_standard:
        method = "linear"
    if method == "auto" and isinstance(geometry, tomo.Parallel2dGeometry):
        return ParallelProjector(space, geometry)
    if method == "auto" and isinstance(geometry, tomo.Parallel3dAxisGeometry):
        stack = Stack(space, geometry)
        return StackProjector(stack, ParallelProjector(stack.space, stack.geometry))

    from odl_mrt.tomography._projectors.joseph import joseph_projector  # It loads Numba.

    return joseph_projector(space, geometry, sharp=method == "auto")


def _warn_of_a_source_inside(space: Space, sources: Array | None) -> None:
    if sources is not None and ((sources > space.min_pt) & (sources < space.max_pt)).all(1).any():
        warn_caller(
            f"the source passes inside the image, which spans {space.min_pt.tolist()} to "
            f"{space.max_pt.tolist()}, so rays miss what lies behind it; are both in the same "
            "unit of length?",
            SamplingWarning,
        )


class CpuBackend(Stateless):
    """The back end that ODL's `RayTransform` calls. It builds its projector at the first call."""

    _method = "auto"  # Pickles of earlier releases lack this attribute.

    def __init__(
        self, geometry: tomo.Geometry, vol_space: Space, proj_space: Space, method: str = "linear"
    ) -> None:
        self._geometry, self._domain, self._range = geometry, vol_space, proj_space
        self._method = choice("method", method, ("auto", "linear"))
        check_image(self._real_domain, geometry)
        _warn_of_a_source_inside(vol_space, Rays(geometry).sources)
        check_curved_detector(geometry)

    @property
    def _real_domain(self) -> Space:
        return self._domain.real_space if self._domain.is_complex else self._domain

    @cached_property
    def projector(self) -> Matrix:
        return _projector(self._real_domain, self._geometry, self._method)

    def call_forward(self, x: Element, out: Element = None) -> Element:
        return _on_real_and_imaginary(self.projector.forward, x, self._range, out)

    def call_backward(self, x: Element, out: Element = None) -> Element:
        spaces = self._range, self._domain
        adjoint = partial(weighted_transpose, self.projector.transpose, *spaces)
        return _on_real_and_imaginary(adjoint, x, self._domain, out)


def _on_real_and_imaginary(
    function: Callable[[Array], Array], x: Element, space: Space, out: Element
) -> Element:
    """Apply a real matrix to a real or complex element."""
    result = function(real_array("x", x.data.real, check_finite=False))
    if space.is_complex:
        result = result.astype(space.dtype)
        result.imag = function(real_array("x", x.data.imag, check_finite=False))
    if out is None:
        return space.element(result)
    out.data[...] = result
    return None


# ODL's default is the last entry, so ours becomes it only where there is no other.
RAY_TRAFO_IMPLS["odl_mrt"] = CpuBackend
RAY_TRAFO_IMPLS.move_to_end("odl_mrt", last=False)


class RayTransform(StrictOperator, tomo.RayTransform):
    """ODL's `RayTransform`, but strict about its input and picklable after use."""

    def __init__(self, space: Space, geometry: tomo.Geometry, method: str = "auto") -> None:
        data_space = sinogram_space(geometry, real_space("space", space).dtype)
        backend = CpuBackend(geometry, space, data_space, method)
        super().__init__(space, geometry, impl=backend, proj_space=data_space)

    @property
    def adjoint(self) -> odl.Operator:
        """The back projection, exact in the inner products of the two spaces."""
        return _BackProjection(self)

    def get_impl(self, use_cache: bool = True) -> CpuBackend:
        """Return the back end, or without `use_cache` a new one with the same method."""
        backend = super().get_impl()
        return backend if use_cache else copy.copy(backend)  # A copy has no projector yet.

    def _apply(self, values: Array) -> Array:
        return self.get_impl().projector.forward(real_array("x", values, check_finite=False))

    def _transpose(self, values: Array) -> Array:
        return self.get_impl().projector.transpose(real_array("x", values, check_finite=False))

    def __repr__(self) -> str:
        spaces = f"{describe(self.domain)} -> {describe(self.range)}"
        return f"RayTransform({spaces}, geometry={type(self.geometry).__name__})"


class _BackProjection(Adjoint):
    @property
    def geometry(self) -> tomo.Geometry:
        """The geometry, which ODL's back projections have too."""
        return self.adjoint.geometry
