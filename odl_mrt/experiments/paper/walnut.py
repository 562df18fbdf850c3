"""The paper's experiment on a measured scan of a walnut."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import odl
from odl.applications import tomo

from odl_mrt._basics.checks import Array, Progress, integer, positive
from odl_mrt.detector.low_pass import LowPass
from odl_mrt.experiments._arguments import listed
from odl_mrt.experiments.paper.comparison import Comparison, fold_and_reconstruct
from odl_mrt.geometry import parallel_geometry
from odl_mrt.io import Scan, read_scan
from odl_mrt.sampling import sampling_plan
from odl_mrt.tomography.ray import ray_transform
from odl_mrt.tomography.rebinning import FanToParallel

# The scanner, in mm, and the sizes at which its publishers give the scan: (views, pixels).
_SOURCE_TO_AXIS, _SOURCE_TO_DETECTOR, _DETECTOR_WIDTH = 110.0, 300.0, 114.8
_FULL_SIZE = (1200, 2296)
_SIZES = (_FULL_SIZE, (120, 82), (120, 164), (120, 328), (120, 2296))
_CREDIT = (
    "Data: Hämäläinen, Harhanen, Kallonen, Kujanpää, Niemi and Siltanen (2015), "
    "doi:10.5281/zenodo.1254206, CC BY 4.0"
)


def read_walnut(path: str | os.PathLike[str], **options: Any) -> Scan:
    """Read a file of the walnut's sinogram, and supply the geometry that the file lacks.

    The options are those of `odl_mrt.io.read_scan`, such as `dataset`.
    """
    # The angles and the pixel's width follow from the size, so a first reading finds that.
    placeholders = {"angles": "0:179", "centre": "middle", "air": 0, "disable": "check"}
    shape = read_scan(path, **(options | placeholders)).values.shape
    if shape not in _SIZES:
        raise ValueError(
            f"{path} holds a scan of shape {shape}, and the walnut has 120 or 1200 views of 82, "
            "164, 328 or 2296 pixels; read another scan with `odl_mrt.io.read_scan`"
        )
    scanner = {
        "angles": f"0:{360 - 360 / shape[0]}:{shape[0]}",
        "spacing": _DETECTOR_WIDTH / shape[1],
        "source_to_axis": _SOURCE_TO_AXIS,
        "source_to_detector": _SOURCE_TO_DETECTOR,
    }
    return read_scan(path, **(scanner | options))


@dataclass(frozen=True)
class _Rebinned:
    """Parallel projections with the methods that `sampling_plan` asks of a phantom."""

    rows: Array
    spacing: float
    band_limit: float = math.inf

    def reach(self, level: float = 0.0) -> float:
        return self.rows.shape[1] // 2 * self.spacing

    def radon(self, angle: Array, offset: Array) -> Array:
        views = np.rint(angle / np.pi * len(self.rows)).astype(int)
        columns = np.rint(offset / self.spacing).astype(int) + self.rows.shape[1] // 2
        inside = (columns >= 0) & (columns < self.rows.shape[1])
        return self.rows[views, columns * inside] * inside


def walnut_experiment(
    scan: Scan,
    thresholds: float | Sequence[float] = (0.05, 0.0005),
    bandwidth: float = 300,
    size: int = 256,
    *,
    num_angles: int = 600,
    right: int = 1128,
    progress: Progress | None = None,
) -> Comparison:
    """Rebin a fan-beam scan, filter and fold it, and reconstruct it; the defaults are the paper's.

    Parameters
    ----------
    scan
        From `read_walnut` or `odl_mrt.io.download_walnut`. Any other 2-D fan-beam scan works too.
    thresholds
        λ, for projections that are scaled to a peak of 1.
    bandwidth
        Ω, with the radius of the field of view as the unit of length, as in the paper. Results
        are in the scan's own unit.
    size
        The pixels along each side of the image.
    num_angles, right
        M and K of the parallel geometry. K' follows from how far out the filtered data exceed λ.
    progress
        Called with the stage's name, the steps done and their total.
    """
    if not isinstance(scan, Scan):
        raise TypeError(f"`scan` must be a Scan, as from `read_walnut`; got {type(scan).__name__}")
    if not isinstance(fan := scan.geometry, tomo.FanBeamGeometry) or scan.folded:
        raise ValueError(f"`scan` must be a 2-D fan-beam scan that is not folded, got {scan!r}")
    thresholds = listed("thresholds", thresholds)
    half_width = min(-fan.det_partition.min_pt[0], fan.det_partition.max_pt[0])
    radius = fan.src_radius * math.sin(math.atan2(half_width, fan.src_radius + fan.det_radius))
    omega, spacing = positive("bandwidth", bandwidth) / radius, radius / integer("right", right)
    if bandwidth * math.e >= right:
        raise ValueError(f"the paper needs `bandwidth` < `right` / e = {right / math.e:.6g}")
    space = odl.uniform_discr([-radius] * 2, [radius] * 2, (integer("size", size), size))

    rows = FanToParallel(fan, parallel_geometry(num_angles, spacing, right))(scan.values).data
    rows /= positive("the scan's largest value", rows.max())
    grid: dict[str, Any] = {"spacing": spacing, "num_angles": num_angles, "right": right}
    runs = []
    for threshold in thresholds:
        plan = sampling_plan(omega, threshold, _Rebinned(rows, spacing), radius=radius, **grid)
        ray = ray_transform(space, plan.geometry())
        projections = LowPass(ray.range, omega)(np.pad(rows, [(0, 0), (plan.left - right, 0)]))
        runs.append(fold_and_reconstruct(plan, ray, projections))
        if progress is not None:
            progress("Walnut", len(runs), len(thresholds))
    return Comparison(_title(scan.values.shape, fan), tuple(runs))


def _title(shape: tuple[int, ...], fan: tomo.FanBeamGeometry) -> str:
    size = f"{shape[0]} views of {shape[1]} pixels"
    scanner = fan.src_radius, fan.src_radius + fan.det_radius
    if shape not in _SIZES or scanner != (_SOURCE_TO_AXIS, _SOURCE_TO_DETECTOR):
        return f"A fan-beam scan of {size}"
    lower = "" if shape == _FULL_SIZE else " at a lower resolution"
    return f"Walnut: the paper's scan{lower}, {size}; lengths in mm\n{_CREDIT}"
