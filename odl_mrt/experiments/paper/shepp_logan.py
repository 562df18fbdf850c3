"""The paper's experiment on the Shepp-Logan phantom."""

from collections.abc import Sequence

import odl

from odl_mrt._basics.checks import Progress, integer
from odl_mrt.detector.low_pass import LowPass
from odl_mrt.experiments._arguments import listed
from odl_mrt.experiments.paper.comparison import Comparison, fold_and_reconstruct
from odl_mrt.phantoms import shepp_logan
from odl_mrt.sampling import sampling_plan
from odl_mrt.tomography.ray import ray_transform


def shepp_logan_experiment(
    thresholds: float | Sequence[float] = (0.025, 0.00025),
    bandwidth: float = 300,
    size: int = 256,
    *,
    progress: Progress | None = None,
) -> Comparison:
    """Fold the phantom's exact projections, and reconstruct it; the defaults are the paper's."""
    thresholds = listed("thresholds", thresholds)
    phantom, runs = shepp_logan(), []
    space = odl.uniform_discr([-1, -1], [1, 1], (integer("size", size), size))
    for threshold in thresholds:
        plan = sampling_plan(bandwidth, threshold, phantom)
        ray = ray_transform(space, plan.geometry())
        projections = LowPass(ray.range, bandwidth)(phantom.sinogram(ray.geometry))
        runs.append(fold_and_reconstruct(plan, ray, projections))
        if progress is not None:
            progress("Shepp-Logan", len(runs), len(thresholds))
    title = f"Shepp-Logan phantom, Ω = {bandwidth:g}"
    return Comparison(title, tuple(runs), phantom.sample(space))
