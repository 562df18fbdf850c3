"""The fan-beam projector against ASTRA's, and FDK against RTK's, all on the CPU."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import odl
from odl.applications import tomo

import odl_mrt as mrt
from benchmarks._measure import in_new_process, seconds, show, target, warm_seconds
from odl_mrt._execution.threads import thread_limit
from odl_mrt.geometry import regular_cells

# A fan of 29 degrees, which just covers the unit disc, magnified twice.
SOURCE, DETECTOR, HALF_WIDTH = 4.0, 4.0, 2.1
FAN_SIZE, FAN_VIEWS = 512, 720
CONE_SIZE, CONE_VIEWS = 256, 360


def set_up(ndim: int, size: int, num_views: int) -> Any:
    """Return a float32 ray transform over a full turn, with `size` pixels along every axis."""
    space = odl.uniform_discr([-1] * ndim, [1] * ndim, [size] * ndim, dtype="float32")
    edge = np.full(ndim - 1, HALF_WIDTH)
    angles = regular_cells(0.0, 2 * np.pi / num_views, num_views)
    detector = odl.uniform_partition(-edge, edge, [size] * (ndim - 1))
    kind = tomo.FanBeamGeometry if ndim == 2 else tomo.ConeBeamGeometry
    return mrt.ray_transform(space, kind(angles, detector, SOURCE, DETECTOR))


def difference(actual: np.ndarray, expected: np.ndarray) -> float:
    """Return the relative L² difference in per cent."""
    return 100 * float(np.linalg.norm(actual - expected) / np.linalg.norm(expected))


def fan_beam() -> list[bool]:
    """Time the projector and its adjoint beside ASTRA's, which use one thread."""
    ray, head = set_up(2, FAN_SIZE, FAN_VIEWS), mrt.phantoms.shepp_logan()
    astra = tomo.RayTransform(ray.domain, ray.geometry, impl="astra_cpu")
    image, exact = head.sample(ray.domain, 3), head.sinogram(ray.geometry, "float32")
    fbp, same = mrt.FilteredBackProjection(ray), astra.range.element(exact.data)

    with thread_limit(1):
        serial = show("fan projector, one thread", warm_seconds(lambda: ray(image)))
    forward = show("fan projector", warm_seconds(lambda: ray(image)))
    adjoint = show("fan adjoint", warm_seconds(lambda: ray.adjoint(exact)))
    show("fan FBP", warm_seconds(lambda: fbp(exact)))
    their_forward = show("ASTRA projector", warm_seconds(lambda: astra(image), 3))
    their_adjoint = show("ASTRA adjoint", warm_seconds(lambda: astra.adjoint(same), 3))

    ours, theirs = ray(image).data, astra(image).data
    show("our projector, from the closed form", difference(ours, exact.data), "%")
    show("ASTRA's, from the closed form", difference(theirs, exact.data), "%")
    show("ASTRA / our fan adjoint", their_adjoint / adjoint, "")
    return [
        target("% between ASTRA's sinogram and ours", difference(theirs, ours), most=1),
        target("ASTRA / our fan projector", their_forward / forward, least=3),
        target("ASTRA / our fan projector on one thread", their_forward / serial, least=3),
    ]


def rtk_fdk(ray: Any, data: np.ndarray) -> tuple[np.ndarray, float]:
    """Return RTK's reconstruction in our axes, and the time of its filter alone."""
    import itk
    from itk import RTK

    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(mrt.get_num_threads())
    geometry = RTK.ThreeDCircularProjectionGeometry.New()
    for degrees in np.degrees(ray.geometry.angles):
        geometry.AddProjection(SOURCE, SOURCE + DETECTOR, degrees)

    # ITK lists axes in reverse. RTK turns about its y: its (x, y, z) are our (x, z, -y).
    projections = itk.image_from_array(np.ascontiguousarray(data.swapaxes(1, 2)))
    projections.SetOrigin([*ray.geometry.det_grid.min_pt, 0.0])
    projections.SetSpacing([*ray.geometry.det_partition.cell_sides, 1.0])
    volume = itk.image_from_array(np.zeros(ray.domain.shape, np.float32))
    volume.SetOrigin(ray.domain.grid.min_pt.tolist())
    volume.SetSpacing(ray.domain.cell_sides.tolist())

    fdk = RTK.FDKConeBeamReconstructionFilter[type(volume)].New()
    fdk.SetInput(0, volume)
    fdk.SetInput(1, projections)
    fdk.SetGeometry(geometry)
    elapsed = seconds(fdk.Update)
    return itk.array_from_image(fdk.GetOutput()).transpose(2, 0, 1)[:, ::-1], elapsed


def our_fdk(ray: Any, data: np.ndarray, method: str = "fourier") -> tuple[np.ndarray, float]:
    """Return our reconstruction and its time, building the operator included."""
    start = time.perf_counter()
    volume = mrt.FilteredBackProjection(ray, method=method)(data).data
    return volume, time.perf_counter() - start


def warmed_up(fdk: Callable[..., Any], *arguments: Any) -> tuple[np.ndarray, float]:
    """Run `fdk` after a tiny problem has paid for imports and compilation."""
    tiny = set_up(3, 16, 20)
    fdk(tiny, tiny.range.zero().data)
    return fdk(*arguments)


def cone_beam() -> list[bool]:
    """Time FDK beside RTK's, on the same number of threads, each in a process of its own."""
    ray, head = set_up(3, CONE_SIZE, CONE_VIEWS), mrt.phantoms.shepp_logan_3d()
    volume, data = head.sample(ray.domain), head.sinogram(ray.geometry, "float32").data

    # RTK does not filter beyond the detector, so only the field of view is comparable.
    x, y, z = ray.domain.meshgrid
    seen = x**2 + y**2 + z**2 < 0.95**2
    calls = {"FDK": (our_fdk,), "FDK, linear": (our_fdk, "linear"), "RTK FDK": (rtk_fdk,)}
    results, times = {}, {}
    for name, (fdk, *options) in calls.items():
        (result, elapsed), peak = in_new_process(warmed_up, fdk, ray, data, *options)
        results[name], times[name] = result[seen], show(name, elapsed)
        show(f"{name}: peak memory", peak, "GB")
        show(f"{name}: from the phantom", difference(result[seen], volume.data[seen]), "%")
    agreement = difference(results["RTK FDK"], results["FDK, linear"])
    show("RTK / our linear FDK", times["RTK FDK"] / times["FDK, linear"], "")
    return [
        target("% between RTK's volume and our linear one", agreement, most=0.1),
        target("RTK / our FDK", times["RTK FDK"] / times["FDK"], least=15),
    ]


def run() -> list[bool]:
    """Measure, print and return whether each target is met."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The 'astra_cpu' backend may be too slow")
        return fan_beam() + cone_beam()
