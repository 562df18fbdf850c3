"""`method="linear"`: its time and accuracy on scans that have no FBP, and beside ASTRA's."""

import warnings
from typing import Any

import numpy as np
import odl
from odl.applications import tomo

import odl_mrt as mrt
from benchmarks._measure import show, target, warm_seconds
from benchmarks.divergent_beam import difference
from odl_mrt._numerics.rays import Rays

SIZE, NUM_VIEWS = 128, 360
CENTRE, WIDTH = np.array([0.2, -0.1, 0.15]), 0.1


def scans() -> dict[str, tomo.Geometry]:
    """Return three geometries with the same number of rays."""

    def detector(*halves: float) -> odl.RectPartition:
        return odl.uniform_partition(np.negative(halves), halves, (SIZE, SIZE))

    turns = odl.uniform_partition(-2 * np.pi, 2 * np.pi, NUM_VIEWS)
    helix = turns, detector(0.27, 2.1), 4, 4, (8, None), 0.6
    angles = odl.uniform_partition([0, 0], [2 * np.pi, np.pi], (NUM_VIEWS // 15, 15))
    return {
        "curved helix about z": tomo.ConeBeamGeometry(*helix),
        "curved helix, tilted axis": tomo.ConeBeamGeometry(*helix, axis=(0, 3, 4)),
        "Euler angles": tomo.Parallel3dEulerGeometry(angles, detector(1.05, 1.05)),
    }


def time_in_3d(name: str, geometry: tomo.Geometry) -> list[bool]:
    """Time a projector, and compare it with a Gaussian's closed form."""
    space = odl.uniform_discr([-1] * 3, [1] * 3, [SIZE] * 3, dtype="float32")
    ray = mrt.ray_transform(space, geometry)
    squares = sum((x - c) ** 2 for x, c in zip(space.meshgrid, CENTRE, strict=True))
    volume = space.element(np.exp(-squares / (2 * WIDTH**2)).astype("float32") + 1e-20)
    data = ray(volume)
    show(f"{name}: projector", warm_seconds(lambda: ray(volume), 3))
    show(f"{name}: adjoint", warm_seconds(lambda: ray.adjoint(data), 3))

    points, directions = Rays(geometry).lines()
    misses = np.sum(np.cross(points - CENTRE, directions) ** 2, axis=-1) / np.sum(
        directions**2, axis=-1
    )
    exact = np.sqrt(2 * np.pi) * WIDTH * np.exp(-misses / (2 * WIDTH**2))
    error = difference(data.data.ravel(), exact.ravel())
    return [target(f"{name}: % from the closed form", error, most=2)]


def beside_astra() -> list[bool]:
    """Time both in parallel beam, where ASTRA too uses Joseph's method, on one thread."""
    space = odl.uniform_discr([-1, -1], [1, 1], (512, 512), dtype="float32")
    geometry, image = (
        tomo.parallel_beam_geometry(space, 720),
        mrt.phantoms.shepp_logan().sample(space),
    )

    def measure(impl: str) -> Any:
        ray = tomo.RayTransform(space, geometry, impl=impl)
        data = ray(image)
        show(f"parallel 512², {impl}: projector", warm_seconds(lambda: ray(image), 3))
        show(f"parallel 512², {impl}: adjoint", warm_seconds(lambda: ray.adjoint(data), 3))
        return data.data

    gap = difference(measure("odl_mrt"), measure("astra_cpu"))
    return [target("% between ASTRA's sinogram and ours", gap, most=0.1)]


def run() -> list[bool]:
    """Measure, print and return whether each target is met."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The 'astra_cpu' backend may be too slow")
        return [met for scan in scans().items() for met in time_in_3d(*scan)] + beside_astra()
