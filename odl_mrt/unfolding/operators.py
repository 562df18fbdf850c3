"""The library's unfolding methods as ODL operators."""

from collections.abc import Iterator
from typing import Any

from odl.applications import tomo

from odl_mrt._basics.operators import Space
from odl_mrt.guarantee.promise import TAPS, RecoveryGuarantee
from odl_mrt.unfolding.base import Unfolding
from odl_mrt.unfolding.image.stage import Imaging
from odl_mrt.unfolding.methods.angular import by_angular_prediction
from odl_mrt.unfolding.methods.auto import ImageGuided, by_suitable_methods
from odl_mrt.unfolding.methods.differences import Differences, UnlimitedSampling
from odl_mrt.unfolding.methods.guaranteed import Guaranteed
from odl_mrt.unfolding.methods.laplacian import by_laplacian
from odl_mrt.unfolding.methods.native import by_native
from odl_mrt.unfolding.methods.omp import by_matching_pursuit
from odl_mrt.unfolding.methods.prediction import by_prediction
from odl_mrt.unfolding.problem import Problem, Proposal


class AutoUnfolding(Unfolding):
    """Unfolding by the cheapest method whose result passes the checks.

    It takes the parameters of `Unfolding`, and needs no order, bound or noise level. Given the
    `geometry`, it goes on as `ImageGuidedUnfolding` if the quicker methods are doubted.
    """

    _propose = staticmethod(by_suitable_methods)
    _imaging = Imaging()


class ImageGuidedUnfolding(Unfolding):
    r"""Unfolding near the projections of an image, which is fitted to the readings on the way.

    It reaches the highest compression on sharp objects, and takes up to 1000 projections and
    adjoints. It needs a parallel, fan or cone beam, with 12 views of 24 samples or more.

    Parameters
    ----------
    space, threshold
        As for `Unfolding`.
    geometry
        The ODL geometry that the space samples.
    nonnegative
        Assume that the object is nowhere negative, apart from thin fringes at its edges. Turn it
        off for the difference of two scans, for example.
    **known
        The other parameters of `Unfolding`.

    Notes
    -----
    With the unfolded values v, the detector's blur B and the differences D along the detector, the
    image is the `PenalisedFit`

    .. math:: \min_f \sum w\, H(D B \mathcal R f - D v) + \alpha \int |\nabla f| .

    A missed fold is one outlier among those differences, and the weight w is small where one is
    likely. Then v becomes :math:`B \mathcal R f` plus the unfolded residual, and so on until no
    count changes. Steeper edges are tried next, and the counts with the lowest objective are kept.
    The blur is the one that best predicts views which are left out of the fit.

    Examples
    --------
    >>> import numpy as np, odl_mrt as mrt
    >>> geometry = mrt.parallel_geometry(num_angles=30, spacing=0.04, right=26)
    >>> truth = mrt.phantoms.Gaussian(0.15).shifted((0.3, 0)).sinogram(geometry)
    >>> unfolding = ImageGuidedUnfolding(truth.space, threshold=0.03, geometry=geometry)
    >>> result = unfolding.solve(mrt.fold(truth, 0.03))
    >>> result.method, result.reliable, np.allclose(result.values, truth.data)
    ('image-guided', True, True)
    """

    _shown = ("threshold", "bandwidth", "nonnegative")
    _propose = staticmethod(by_suitable_methods)
    _imaging = Imaging(always=True)

    def __init__(
        self,
        space: Space,
        threshold: float,
        *,
        geometry: tomo.Geometry,
        nonnegative: bool = True,
        **known: Any,
    ) -> None:
        super().__init__(space, threshold, geometry=geometry, **known)
        self._imaging = Imaging(always=True, nonnegative=ImageGuided(nonnegative).nonnegative)
        self._solver.usable(self._imaging)

    @property
    def nonnegative(self) -> bool:
        """Whether the object is assumed not to be negative."""
        return self._imaging.nonnegative


class _ByDifferences(Unfolding):
    _shown = ("threshold", "order", "bandwidth", "bound")

    def __init__(self, space: Space, threshold: float, method: Differences, **known: Any) -> None:
        super().__init__(space, threshold, **known)
        self._method, self._order = method, method.fixed_order(self._blank_problem())

    @property
    def order(self) -> int | None:
        """N; None if it is chosen from the data at each call."""
        return self._order

    @property
    def bound(self) -> float | None:
        """β, as it was given."""
        return self._method.bound

    def _propose(self, problem: Problem) -> Iterator[Proposal]:
        return self._method(problem)


class DifferenceUnfolding(_ByDifferences):
    r"""The paper's Algorithm 2, for projections whose first samples are not folded.

    Parameters
    ----------
    space, threshold
        As for `Unfolding`.
    order
        N: a number, ``"paper"``, ``"sharp"`` or ``"data"``. The two rules need `bound` and
        `bandwidth`. The default is the sharp rule where it applies, and else the data.
    bound
        β, a bound on the unfolded values.
    **known
        `bandwidth`, `offset` and `anchor`, as for `Unfolding`.

    Notes
    -----
    Where :math:`|\Delta^N p| < \lambda`, folding the differences of the readings gives those of
    `p`. The fold counts follow from N running sums, which start at zero, so the first N samples
    must not be folded. One difference shrinks a band-limited signal by the factor
    :math:`T \Omega e` (the paper's rule), in fact by :math:`2 \sin(T \Omega / 2)` (the sharp
    one); it doubles noise and rounding.

    Examples
    --------
    >>> import numpy as np, odl
    >>> space = odl.uniform_discr(-5, 5, 200)
    >>> bump = space.element(lambda t: 100 * np.exp(-t**2))
    >>> unfolding = DifferenceUnfolding(space, threshold=1, order=2)
    >>> (unfolding(unfolding.inverse(bump)) - bump).norm() < 1e-12
    True
    """

    def __init__(
        self,
        space: Space,
        threshold: float,
        order: int | str | None = None,
        *,
        bound: float | None = None,
        **known: Any,
    ) -> None:
        super().__init__(space, threshold, Differences(order, bound), **known)


class UnlimitedSamplingUnfolding(_ByDifferences):
    """The unfolding of the paper's Algorithm 1, for projections that end unfolded.

    The constant of each running sum is found from the J samples after t = 0, and the last one
    stands in for the limit at infinity. `SincInterpolation` is the algorithm's last step.

    Parameters
    ----------
    space, threshold
        As for `Unfolding`.
    order
        As for `DifferenceUnfolding`. ``"paper"`` is the algorithm as printed, which can fail
        for T·Ω·e above 1/2; the default holds for all T·Ω·e < 1.
    bound
        β, a bound on the unfolded values. It is rounded up to a multiple of 2λ.
    window_length
        J. The default is the printed 6β/λ, lengthened where the order needs it and the detector
        allows, unless the order is ``"paper"``.
    **known
        `bandwidth`, `offset` and `anchor`, as for `Unfolding`.
    """

    def __init__(
        self,
        space: Space,
        threshold: float,
        order: int | str | None = None,
        *,
        bound: float,
        window_length: int | None = None,
        **known: Any,
    ) -> None:
        super().__init__(space, threshold, UnlimitedSampling(order, bound, window_length), **known)


class GuaranteedUnfolding(Unfolding):
    """Unfolding by prediction with a proof, near the Nyquist spacing and under bounded noise.

    The result of `solve` is `proven` if the `guarantee` holds and nothing contradicts it.

    Parameters
    ----------
    space, threshold
        As for `Unfolding`.
    bandwidth, norm, noise, taps
        As for `recovery_guarantee`; the spacing and the dtype are the space's.
    **known
        `offset` and `anchor`, as for `Unfolding`.
    """

    def __init__(
        self,
        space: Space,
        threshold: float,
        *,
        bandwidth: float,
        norm: float,
        noise: float = 0.0,
        taps: int = TAPS,
        **known: Any,
    ) -> None:
        super().__init__(space, threshold, bandwidth=bandwidth, **known)
        self._method = Guaranteed(norm, noise, taps)
        self._guarantee = self._method.promise(self._blank_problem())

    @property
    def guarantee(self) -> RecoveryGuarantee:
        """The filter, and whether it has a proof."""
        return self._guarantee

    def _propose(self, problem: Problem) -> Iterator[Proposal]:
        return self._method(problem)


class _WithoutOptions(Unfolding):
    def __init__(self, space: Space, threshold: float, **known: Any) -> None:
        super().__init__(space, threshold, **known)
        self._check(self._blank_problem())

    def _check(self, problem: Problem) -> None:
        """Refuse now what the method would refuse at the first call."""
        self._propose(problem)  # It checks at once, and works only when asked for a proposal.


class PredictionUnfolding(_WithoutOptions):
    """Unfolding by prediction along the detector, up to about 0.8 of the Nyquist spacing.

    It takes the parameters of `Unfolding`, and needs the `bandwidth`.

    Notes
    -----
    Each sample is predicted from those before it, by Wiener filters for a range of local variances,
    and the likeliest few unfoldings are followed along the row. The noise and the share of
    outliers are fitted to the readings. Rows that fail the checks are tried again from the other
    end, and outwards from a stretch that can be unfolded without air before it.
    """

    _propose = staticmethod(by_prediction)


class AngularPredictionUnfolding(_WithoutOptions):
    """Unfolding by prediction across angles, which bears the most noise.

    It takes the parameters of `Unfolding`, and needs the `bandwidth` and about Ω·R angles in a
    half turn, for an object of radius R.

    Notes
    -----
    A sinogram's spectrum fills only a bow-tie, so a sample follows from its neighbours in angle
    as well. The method marches from both ends of the detector inwards. A projection that is lost
    is left out of its neighbours' predictions, and recovered from them afterwards.
    """

    _propose = staticmethod(by_angular_prediction)


class NativeUnfolding(Unfolding):
    """Unfolding of a scan at its own pixels, with no low-pass filter before the fold.

    It takes the parameters of `Unfolding`.
    """

    _propose = staticmethod(by_native)


class OmpUnfolding(_WithoutOptions):
    """Unfolding by orthogonal matching pursuit, after Beckmann, Bhandari and Iske.

    It takes the parameters of `Unfolding`, needs the `bandwidth`, and suits few folds. For an
    unknown threshold, call ``unfold(readings, None, method="omp")``.

    Notes
    -----
    Outside the band, the spectrum of the readings' differences is that of the folds, a sparse
    train of spikes. They are found greedily, several at a stage, and summed.
    """

    _propose = staticmethod(by_matching_pursuit)

    def _check(self, problem: Problem) -> None:
        problem.required_cutoff("omp")
        problem.refuse_dead("omp")


class LaplacianUnfolding(_WithoutOptions):
    r"""Unfolding through a Poisson equation, after Beckmann and Dittert.

    It takes the parameters of `Unfolding`. It needs no bandwidth, but air at both ends, and steps
    below λ along both axes.

    Notes
    -----
    With :math:`\varphi = \pi p / \lambda`, the right side of
    :math:`\Delta\varphi = \cos\varphi\,\Delta\sin\varphi - \sin\varphi\,\Delta\cos\varphi` is the
    same for the readings as for `p`. The solution, by FFT, is rounded to the readings.
    """

    _propose = staticmethod(by_laplacian)

    def _check(self, problem: Problem) -> None:
        problem.refuse_dead("laplacian")
