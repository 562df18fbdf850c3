"""Filtered back projection as an operator."""

from functools import cached_property

import numpy as np
from odl.applications import tomo

from odl_mrt._basics.checks import Array, choice
from odl_mrt._basics.operators import LinearArrayOperator, Space
from odl_mrt._basics.warnings import SamplingWarning, TruncationWarning, warn_caller
from odl_mrt.geometry import node_spacing, resolved_bandwidth
from odl_mrt.tomography._fbp.parallel import FourierFbp
from odl_mrt.tomography._matrix import Matrix
from odl_mrt.tomography._orbit import STANDARD_TYPES, Classification, classify
from odl_mrt.tomography._stack import Stack, StackFbp
from odl_mrt.tomography.foreign import faithful_ray_transform
from odl_mrt.tomography.ray import check_image
from odl_mrt.tomography.redundancy import Redundancy, parallel_columns, parallel_shortfall
from odl_mrt.tomography.truncation import TRUNCATED, is_truncated, open_ends
from odl_mrt.tomography.windows import Window, window_values

_INSTEAD = (
    "odl_mrt.reconstruction.TotalVariationReconstruction takes any geometry, and so do ODL's "
    "iterative solvers"
)


class FilteredBackProjection(LinearArrayOperator):
    r"""The approximate inverse of a ray transform.

    Parameters
    ----------
    ray_transform
        Any ODL `RayTransform` on one of the standard scans (see `ray_transform`); only its
        spaces and geometry are used. The angles cover at least a half turn, plus the fan's angle
        in fan and cone beam, evenly or not.
    bandwidth
        Ω, an angular frequency on the detector itself, not scaled to the axis of rotation. The
        default is the detector's Nyquist frequency π/T.
    window
        W: ``"ram-lak"``, ``"shepp-logan"``, ``"cosine"``, ``"hamming"``, ``"hann"``,
        ``"flat-top"``, a `FlatTopWindow`, or any function of S = frequency / Ω on [0, 1].
    method
        ``"linear"`` is the paper's Algorithm 3, which interpolates the filtered projections
        linearly. ``"fourier"`` evaluates the same sum without that error: in parallel beam
        exactly and much faster, in fan and cone beam by filtering onto a finer grid.

    Warns
    -----
    SamplingWarning
        When it is built, if the scan leaves lines through the field of view unmeasured. When it
        is applied, if the detector cuts the projections off.

    Notes
    -----
    .. math:: f(x) = \frac{T}{2M} \sum_m \sum_k
        F_\Omega(\langle x, \theta_m \rangle - t_k) \, p_m[k], \qquad
        \hat F_\Omega(S) = |S| \, W(S / \Omega)

    Here p_m[k] is the projection at the angle θ_m and the detector position t_k, M is the number
    of angles and T the detector's spacing. Data beyond the detector count as zero.

    Fan beam uses the weighted form of this sum, and cone beam its extension by Feldkamp, Davis
    and Kress (FDK), which is approximate away from the source's plane. In every beam, lines
    measured twice, in a full turn, a short scan or on an offset detector, count once.

    Examples
    --------
    >>> import odl, odl_mrt as mrt
    >>> space = odl.uniform_discr([-1, -1], [1, 1], (64, 64))
    >>> ray = mrt.ray_transform(space, mrt.parallel_geometry(100, spacing=0.005, right=200))
    >>> fbp = FilteredBackProjection(ray, bandwidth=100, window="hann")
    >>> image = fbp(mrt.phantoms.disc(radius=0.8).sinogram(ray.geometry))
    >>> round(float(image[40, 40]), 2)
    1.0
    """

    _shown = ("bandwidth", "window", "method")
    #: A subclass sets this to False if its caller has already checked the scan and warned.
    _warns = True

    def __init__(
        self,
        ray_transform: tomo.RayTransform,
        bandwidth: float | None = None,
        window: str | Window = "ram-lak",
        method: str = "fourier",
    ) -> None:
        ray = faithful_ray_transform(ray_transform)
        super().__init__(ray.range, ray.domain)
        self._geometry = geometry = ray.geometry
        check_image(ray.domain, geometry)
        if not self._scan.is_standard:
            error = ValueError if isinstance(geometry, STANDARD_TYPES) else TypeError
            raise error(f"FBP has no formula for this scan: {self._scan.obstacle}. {_INSTEAD}")
        self._bandwidth = resolved_bandwidth(bandwidth, node_spacing(geometry.det_partition, 0))
        window_values(window, np.linspace(0, 1, 33))
        self._window, self._method = window, choice("method", method, ("fourier", "linear"))

        orbit = self._scan.orbit
        shortfall = (
            Redundancy(orbit).shortfall(ray.domain) if orbit else parallel_shortfall(geometry)
        )
        if shortfall and self._warns:
            warn_caller(f"{shortfall}, so FBP will be distorted", SamplingWarning)

    @property
    def geometry(self) -> tomo.Geometry:
        """The geometry of the data."""
        return self._geometry

    @property
    def bandwidth(self) -> float:
        """The filter's cut-off Ω, an angular frequency."""
        return self._bandwidth

    @property
    def window(self) -> str | Window:
        """The filter's window W, as it was given."""
        return self._window

    @property
    def method(self) -> str:
        """How the formula is evaluated."""
        return self._method

    @cached_property
    def _scan(self) -> Classification:
        return classify(self.range, self.geometry)

    @cached_property
    def _open_ends(self) -> tuple[bool, bool]:
        orbit = self._scan.orbit
        edges = orbit.column_edges if orbit else parallel_columns(self.geometry)[1]
        return open_ends(self.geometry.angles, *edges)

    @cached_property
    def _kernel(self) -> Matrix:
        # These imports are here and in `_parallel`, rather than at the top, as they load Numba.
        space, geometry, orbit = self.range, self.geometry, self._scan.orbit
        settings = self.bandwidth, self.window, self.method
        if orbit and geometry.ndim == 3:
            from odl_mrt.tomography._fbp.fdk import Fdk

            return Fdk(space, self.domain.shape, orbit, *settings)
        if orbit:
            from odl_mrt.tomography._fbp.interpolating import FanFbp

            return FanFbp(space, self.domain.shape, orbit, *settings)
        if geometry.ndim == 3:
            stack = Stack(space, geometry)
            return StackFbp(stack, self._parallel(stack.space, stack.geometry))
        return self._parallel(space, geometry)

    def _parallel(self, space: Space, geometry: tomo.Parallel2dGeometry) -> Matrix:
        from odl_mrt.tomography._fbp.interpolating import LinearFbp

        kind = FourierFbp if self.method == "fourier" else LinearFbp
        return kind(space, geometry, self.bandwidth, self.window)

    def _apply(self, values: Array) -> Array:
        if self._warns and is_truncated(values, self._open_ends):
            warn_caller(f"{TRUNCATED}, so FBP will have a bright rim and a bias", TruncationWarning)
        return self._kernel.forward(values)

    def _transpose(self, values: Array) -> Array:
        return self._kernel.transpose(values)
