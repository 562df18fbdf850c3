"""The base class of unfolding operators."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._basics.checks import Array, Progress, Values, real_array
from odl_mrt._basics.operators import ArrayOperator, Element, Space, array_in
from odl_mrt._basics.warnings import UnfoldingWarning, warn_caller
from odl_mrt.detector.modulo import Modulo
from odl_mrt.unfolding.anchor import Anchor
from odl_mrt.unfolding.image.stage import Imaging
from odl_mrt.unfolding.layout import Layout
from odl_mrt.unfolding.methods.custom import by_estimate
from odl_mrt.unfolding.problem import Problem, Proposal
from odl_mrt.unfolding.result import UnfoldingResult
from odl_mrt.unfolding.solver import Solver, Strategy


class Unfolding(ArrayOperator):
    """An inverse of `Modulo` on the signals that its method can recover.

    Calling it returns the unfolded element, and warns with `UnfoldingWarning` if it doubts
    that; `solve` returns the verdict instead. To add a method, define `unfold_sinogram`.

    Parameters
    ----------
    space
        Of signals, sinograms or stacks of them.
    threshold
        λ: the detector folds into [-λ, λ).
    bandwidth
        Ω, an angular frequency, if the signal was band-limited before the fold.
    offset
        The middle of the readings' range, to be subtracted. An offset of up to λ that is not
        given stays in the result.
    anchor
        The true value of each projection's first sample, to within λ; or ``(index, value)``,
        where `index` is a detector index or the full index of one sample. Without it, flat
        ends are taken to be air, and so not folded.
    dead
        A boolean mask, of the detector's shape or the readings', of samples to ignore.
    air, dark
        For readings of photon counts: the true count in the open beam, and with no beam. Each is
        a number, or has the detector's shape or the readings'. The method then sees the counts
        less the open beam, and the verdict weighs harm after the logarithm.
    geometry
        The ODL geometry that the space samples. With it, an image can guide and check the
        unfolding: for `AutoUnfolding`, `ImageGuidedUnfolding` and a `prior`.
    prior
        An estimate of the unfolded values, such as an earlier scan. If the readings cannot be
        unfolded without it, the method unfolds their difference from it. The prior is no evidence:
        the result is reliable only if it passes the checks by itself, or an image confirms it.
        A prior that fits the readings with other fold counts puts a result in doubt.
    progress
        True shows a bar once a call has taken three seconds. A function is called with the name of
        a stage, the number of its steps that are done, and their total.

    Examples
    --------
    >>> class Unwrap(Unfolding):
    ...     def unfold_sinogram(self, readings):
    ...         return np.unwrap(readings, period=2 * self.threshold)
    >>> space = odl.uniform_discr(-5, 5, 200)
    >>> bump = space.element(lambda t: 7 * np.exp(-t**2))
    >>> result = Unwrap(space, threshold=1).solve(Modulo(space, 1)(bump))
    >>> result.reliable, np.allclose(result.values, bump.data)
    (True, True)
    """

    _shown: tuple[str, ...] = ("threshold", "bandwidth")
    #: How the method uses an image. One that does also corrects a threshold that is slightly off.
    _imaging: Imaging | None = None

    def __init__(
        self,
        space: Space,
        threshold: float,
        *,
        bandwidth: float | None = None,
        offset: float = 0.0,
        anchor: Anchor = None,
        dead: Values = None,
        air: Values = None,
        dark: Values = 0.0,
        geometry: tomo.Geometry | None = None,
        prior: Values = None,
        progress: Progress | bool | None = True,
    ) -> None:
        super().__init__(space)
        known = {"bandwidth": bandwidth, "offset": offset, "anchor": anchor, "dead": dead}
        known |= {"air": air, "dark": dark, "geometry": geometry, "progress": progress}
        layout = Layout.of_space(space)
        if geometry is not None:
            layout = Layout.of_geometry(space.shape, geometry, space=space)
        if prior is not None and hasattr(prior, "space"):
            prior = array_in(space, prior, "prior")
        self._solver = Solver(layout, threshold, prior=prior, **known)

    @property
    def threshold(self) -> float:
        """λ."""
        return self._solver.threshold

    @property
    def bandwidth(self) -> float | None:
        """Ω, if it was given."""
        return self._solver.bandwidth

    @property
    def inverse(self) -> Modulo:
        """The fold that this operator undoes, without any `offset`."""
        return Modulo(self.domain, self.threshold)

    def derivative(self, point: Element) -> odl.Operator:
        """Return the identity: almost everywhere, a small change moves no fold count."""
        array_in(self.domain, point, "point")
        return odl.IdentityOperator(self.domain)

    def __call__(self, x: Values, out: Element = None, **kwargs: Any) -> Element:
        return super().__call__(self._without_dead(x), out, **kwargs)

    def _without_dead(self, readings: Values) -> Values:
        """Blank the dead pixels, which may well hold NaN."""
        dead = self._solver.dead
        if dead is None:
            return readings
        array = real_array("readings", readings, check_finite=False)
        blanked = np.where(dead, 0, array) if array.shape == dead.shape else array
        return readings.space.element(blanked) if hasattr(readings, "space") else blanked

    def solve(self, readings: Values) -> UnfoldingResult:
        """Unfold, and return the values together with their verdict."""
        array = array_in(self.domain, self._without_dead(readings), "readings")
        return self._solver(array, self._strategy)

    @property
    def _strategy(self) -> Strategy:
        return Strategy(self._propose, self._imaging is not None, imaging=self._imaging)

    def unfold_sinogram(self, readings: Array) -> Array:
        """Return an estimate of one unfolded sinogram, given as (projections, samples).

        The estimate is rounded to the nearest values that fold to the readings, then judged.
        """
        raise NotImplementedError(f"{type(self).__name__} must define `unfold_sinogram`")

    def _propose(self, problem: Problem) -> Iterator[Proposal]:
        return by_estimate(type(self).__name__, self.unfold_sinogram, problem)

    def _blank_problem(self) -> Problem:
        """Return a problem of the right form, on which to check options before any data."""
        blank = np.broadcast_to(0.0, self._solver.layout.sinogram_shape)
        return self._solver.problem(blank, np.dtype(self.domain.dtype))

    def _apply(self, values: Array) -> Array:
        result = self._solver(values, self._strategy)
        if not result.reliable:
            warn_caller(f"The unfolding is doubtful. {result.reason}", UnfoldingWarning)
        return result.values
