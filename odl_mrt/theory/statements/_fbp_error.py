"""The L² error of US-FBP: from a simulated scan, and from Parseval's identity."""

import math
from dataclasses import dataclass

import numpy as np
import odl

from odl_mrt.phantoms import Phantom
from odl_mrt.theory.spaces.functions import projection_peak
from odl_mrt.theory.spaces.spectrum import Spectrum
from odl_mrt.theory.statements._scan import Scan, semi_discrete_scan
from odl_mrt.theory.statements._signals import projections
from odl_mrt.theory.statements.stages import Stage, back_project, reference_fbp
from odl_mrt.theory.statements.windows import defect
from odl_mrt.tomography.windows import Window

_LARGEST_IMAGE = 2048


@dataclass(frozen=True)
class FbpError:
    """The L² error of US-FBP, found in three ways. Two are NaN if the unfolding refused."""

    #: Simulated with the user's operators.
    value: float
    #: Simulated without folding and with `reference.Fbp`, so independent of those operators.
    reference: float
    #: The error of the continuous FBP formula, by Parseval's identity.
    exact: float
    scan: Scan

    @property
    def error(self) -> float:
        """The simulation's discretisation error."""
        return abs(self.reference - self.exact)


def formula_error(spectrum: Spectrum, window: str | Window, bandwidth: float) -> float:
    """Return the error of the continuous FBP formula, which filters f by W(|ξ| / Ω)."""
    return spectrum.high_pass_norm(lambda radii: defect(window, radii / bandwidth))


def simulated_error(
    phantom: Phantom,
    spectrum: Spectrum,
    threshold: float,
    bandwidth: float,
    window: str | Window,
    spacing: float | None,
    unfolding: str | Stage,
    fbp: Stage,
) -> FbpError:
    """Filter, fold, unfold and back project, and compare the image with f."""
    peak, core = projection_peak(phantom)
    radius = min(phantom.reach(1e-6 * peak), 2 * core)
    half = 1.1 * radius + 8 / bandwidth
    size = max(128, math.ceil(2.5 * half * bandwidth))
    if size > _LARGEST_IMAGE:
        raise ValueError(f"`bandwidth` {bandwidth:g} would need an image of {size}² pixels")
    space = odl.uniform_discr([-half] * 2, [half] * 2, (size, size))
    truth = phantom.sample(space)
    num_angles = math.ceil(bandwidth * (radius + math.sqrt(2) * half) / 2) + 12
    signals = projections(phantom, num_angles, bandwidth)
    scan = semi_discrete_scan(signals, threshold, unfolding, spacing, 1.5 * half)
    exact = formula_error(spectrum, window, bandwidth)
    if scan.unfolded is None or scan.plan.spacing * bandwidth > np.pi:
        return FbpError(math.nan, math.nan, exact, scan)

    filtering = scan.plan.spacing, bandwidth, window
    image = back_project(fbp, space, scan.unfolded, *filtering)
    reference = space.element(reference_fbp(space, scan.truth.data, *filtering).exact())
    return FbpError(float(truth.dist(image)), float(truth.dist(reference)), exact, scan)
