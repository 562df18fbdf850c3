"""The errors of the projectors, FBP, FDK and rebinning against closed forms. Nothing is timed."""

from typing import Any

import numpy as np
import odl
from odl.applications import tomo

import odl_mrt as mrt
from benchmarks._measure import show
from odl_mrt._numerics.rays import Rays

NUM_VIEWS, SOURCE, DETECTOR = 45, 3, 2
CENTRE, WIDTH = np.array([0.2, -0.1, 0.15]), 0.1
#: Half the width of a detector that sees the unit disc or ball: in parallel beam, and from SOURCE.
PARALLEL, DIVERGENT = 1.05, 1.8


def grid(size: int, ndim: int) -> Any:
    return odl.uniform_discr([-1] * ndim, [1] * ndim, [size] * ndim)


def arc(degrees: float, count: int) -> odl.RectPartition:
    return odl.uniform_partition(0, np.radians(degrees), count)


def detector(size: int, *halves: float) -> odl.RectPartition:
    return odl.uniform_partition(np.negative(halves), halves, [size] * len(halves))


def gaussian(ray: Any, centre: Any = CENTRE, width: float = WIDTH) -> tuple[Any, Any]:
    """Return a Gaussian's samples and its exact data."""
    space, centre = ray.domain, centre[: ray.domain.ndim]
    squares = sum((x - c) ** 2 for x, c in zip(space.meshgrid, centre, strict=True))
    points, ways = Rays(ray.geometry).lines()
    points = points - centre
    misses = np.vecdot(points, points) - np.vecdot(points, ways) ** 2 / np.vecdot(ways, ways)
    data = np.sqrt(2 * np.pi) * width * np.exp(-misses / (2 * width**2))
    return np.exp(-squares / (2 * width**2)), data.reshape(ray.range.shape)


def compare(label: str, operator: Any, given: Any, exact: Any) -> None:
    show(label, 100 * np.linalg.norm(operator(given).data - exact) / np.linalg.norm(exact), "%")


def projectors(space: Any, head: Any, scans: dict[str, tuple[tomo.Geometry, list[str]]]) -> None:
    heads = {"original": head(modified=False), "modified": head()}
    images = {(name, n): heads[name].sample(space, n) for name in heads for n in (3, 1)}
    for scan, (geometry, methods) in scans.items():
        data = {name: phantom.sinogram(geometry).data for name, phantom in heads.items()}
        for method in methods:
            ray = mrt.ray_transform(space, geometry, method)
            blob, lines = gaussian(ray)
            compare(f"{scan}, {method}: Gaussian", ray, blob, lines)
            x, y = ray.domain.element(blob), ray.range.element(lines)
            show("  ⟨Rx, y⟩ / ⟨x, R*y⟩ - 1", ray(x).inner(y) / x.inner(ray.adjoint(y)) - 1, "")
            for (name, points), image in images.items():
                compare(f"  {name} head, {points} per side of a cell", ray, image, data[name])


def all_projectors() -> None:
    half, full, both = arc(180, NUM_VIEWS), arc(360, NUM_VIEWS), ["auto", "linear"]
    scans = {
        "parallel": (tomo.Parallel2dGeometry(half, detector(256, PARALLEL)), both),
        "fan": (tomo.FanBeamGeometry(full, detector(256, DIVERGENT), SOURCE, DETECTOR), both),
    }
    projectors(grid(256, 2), mrt.phantoms.shepp_logan, scans)

    square, panel = detector(128, PARALLEL, PARALLEL), detector(128, DIVERGENT, DIVERGENT)
    distance, turns = SOURCE + DETECTOR, odl.uniform_partition(-2 * np.pi, 2 * np.pi, NUM_VIEWS)
    curved = detector(128, np.arctan(DIVERGENT / distance), DIVERGENT)
    helix = tomo.ConeBeamGeometry(
        turns, curved, SOURCE, DETECTOR, (distance, None), pitch=0.6, axis=(0, 3, 4)
    )
    euler = tomo.Parallel3dEulerGeometry(arc(360, 9).append(arc(180, 5)), square)
    scans = {
        "stack": (tomo.Parallel3dAxisGeometry(half, square), ["auto"]),
        "cone": (tomo.ConeBeamGeometry(full, panel, SOURCE, DETECTOR), both),
        "curved, tilted helix": (helix, ["linear"]),
        "two Euler angles": (euler, ["linear"]),
    }
    projectors(grid(128, 3), mrt.phantoms.shepp_logan_3d, scans)


def fbp() -> None:
    def fan(degrees: float, pixels: odl.RectPartition) -> tomo.Geometry:
        return tomo.FanBeamGeometry(arc(degrees, 360), pixels, SOURCE, DETECTOR)

    whole = detector(128, DIVERGENT)
    scans = {
        "parallel, half turn": tomo.Parallel2dGeometry(arc(180, 360), detector(128, PARALLEL)),
        "fan, full turn": fan(360, whole),
        "fan, short scan": fan(240, whole),
        "fan, half fan": fan(360, whole[48:]),
    }
    for scan, geometry in scans.items():
        ray = mrt.ray_transform(grid(128, 2), geometry)
        image, data = gaussian(ray)
        for method in ("fourier", "linear"):
            operator = mrt.FilteredBackProjection(ray, method=method)
            compare(f"FBP, {scan}, {method}", operator, data, image)

    rays = [
        mrt.ray_transform(grid(128, 2), geometry)
        for geometry in (fan(360, detector(256, DIVERGENT)), mrt.parallel_geometry(180, 0.01, 110))
    ]
    rebinning = mrt.FanToParallel(*(ray.geometry for ray in rays))
    compare("rebinning", rebinning, *(gaussian(ray)[1] for ray in rays))


def fdk() -> None:
    for source in (3, 6, 12):
        for degrees in (360, 240):
            cone = tomo.ConeBeamGeometry(arc(degrees, 60), detector(96, 1.5, 1.5), source, 0)
            ray = mrt.ray_transform(grid(48, 3), cone)
            image, data = gaussian(ray, np.array([0, 0, 0.1]), 0.2)
            operator = mrt.FilteredBackProjection(ray)
            compare(f"FDK, source at {source}, {degrees}°", operator, data, image)


def run() -> list[bool]:
    """Print the tables of docs/geometries.md. The tests hold the targets."""
    all_projectors()
    fbp()
    fdk()
    return []
