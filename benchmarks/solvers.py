"""Our projectors against ASTRA's CPU ones: the time of our TV solver, and the error of MLEM."""

import warnings
from typing import Any

import numpy as np
import odl
from odl.applications import tomo

import odl_mrt as mrt
from benchmarks._measure import seconds, show, target
from benchmarks.divergent_beam import difference, set_up

HEAD = mrt.phantoms.shepp_logan()
TV_SIZE, TV_VIEWS, TV_ITERATIONS = 512, 180, 60
MLEM_SIZE, MLEM_VIEWS, MLEM_ITERATIONS = 256, 256, 100


def scans(size: int, num_views: int) -> tuple[Any, dict[str, tomo.Geometry]]:
    """Return an image space, and a parallel and a fan beam on it."""
    fan = set_up(2, size, num_views)
    parallel = tomo.parallel_beam_geometry(fan.domain, num_views)
    return fan.domain, {"parallel": parallel, "fan": fan.geometry}


def total_variation() -> list[bool]:
    """Time the same number of steps of `PenalisedFit`, the preconditioner's set-up included."""
    (space, geometries), met = scans(TV_SIZE, TV_VIEWS), []
    truth = HEAD.sample(space, 3).data
    for kind, geometry in geometries.items():
        exact = HEAD.sinogram(geometry, "float32").data
        data = exact + np.random.default_rng(0).normal(0, 0.005, exact.shape)
        rays = {
            "ours": mrt.ray_transform(space, geometry),
            "ASTRA": tomo.RayTransform(space, geometry, impl="astra_cpu"),
        }
        times = {}
        for name, ray in rays.items():
            ray.adjoint(ray(space.one()))
            tv = mrt.reconstruction.TotalVariationReconstruction(
                ray, tolerance=1e-9, max_iterations=TV_ITERATIONS
            )
            image = space.element()
            times[name] = seconds(lambda: tv(data, out=image))  # noqa: B023
            error = difference(image.data, truth)
            show(f"TV, {kind}, {name}", times[name], f"s, {error:.1f}% from the phantom")
        met.append(target(f"TV, {kind}: ASTRA / ours", times["ASTRA"] / times["ours"], least=3))
    return met


def least_mlem_error(ray: tomo.RayTransform) -> float:
    """Return the error of the best iterate, on data from the closed form."""
    truth, errors = HEAD.sample(ray.domain, 3).data, []
    data = ray.range.element(HEAD.sinogram(ray.geometry, "float32").data)

    def note(image: Any) -> None:
        errors.append(difference(image.data, truth))

    odl.solvers.mlem(ray, ray.domain.one(), data, MLEM_ITERATIONS, callback=note)
    return min(errors)


def mlem() -> list[bool]:
    """In fan beam ASTRA weighs a pixel by the ray's length in it, and does not interpolate."""
    (space, geometries), met = scans(MLEM_SIZE, MLEM_VIEWS), []
    for kind, geometry in geometries.items():
        ours, theirs = (
            show(
                f"MLEM, {kind}, {impl}",
                least_mlem_error(tomo.RayTransform(space, geometry, impl=impl)),
                "%",
            )
            for impl in ("odl_mrt", "astra_cpu")
        )
        met.append(target(f"MLEM, {kind}: our error / ASTRA's", ours / theirs, most=1.1))
    return met


def run() -> list[bool]:
    """Measure, print and return whether each target is met."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The 'astra_cpu' backend may be too slow")
        warnings.simplefilter("ignore", mrt.reconstruction.ConvergenceWarning)
        return total_variation() + mlem()
