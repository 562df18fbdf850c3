"""The parallel-beam projector, its adjoint and FBP against ASTRA, algotom and scikit-image."""

from collections.abc import Callable
from typing import Any

import numpy as np
import odl

import odl_mrt as mrt
from benchmarks._measure import in_new_process, seconds, show, target, warm_seconds

SIZE, NUM_ANGLES = 1024, 1600


def set_up(size: int, num_angles: int) -> tuple[Any, Any]:
    """Return a float32 ray transform whose detector is as wide as the image, and an image."""
    space = odl.uniform_discr([-1, -1], [1, 1], (size, size), dtype="float32")
    geometry = mrt.parallel_geometry(num_angles, 2 / size, right=size // 2 - 1, left=size // 2)
    return mrt.ray_transform(space, geometry), mrt.phantoms.shepp_logan().sample(space)


def first_calls(size: int, num_angles: int) -> dict[str, float]:
    """Time each operator's first call, plans included."""
    ray, image = set_up(size, num_angles)
    sinogram = ray.range.element()
    return {
        "projector": seconds(lambda: ray(image, out=sinogram)),
        "adjoint": seconds(lambda: ray.adjoint(sinogram)),
        "FBP": seconds(lambda: mrt.FilteredBackProjection(ray)(sinogram)),
    }


def peers(image: np.ndarray, sinogram: np.ndarray) -> dict[str, Callable[[], object]]:
    """Return the peers' calls on the same problem."""
    import astra
    from algotom.rec import reconstruction as algotom
    from skimage.transform import iradon

    (num_angles, size), centre = sinogram.shape, sinogram.shape[1] // 2
    angles = np.pi / num_angles * np.arange(num_angles)
    grids = astra.create_proj_geom("parallel", 1, size, angles), astra.create_vol_geom(size, size)
    projector = astra.create_projector("linear", *grids)
    plain = {"angles": angles, "apply_log": False}
    return {
        "ASTRA projector": lambda: astra.create_sino(image, projector),
        "ASTRA adjoint": lambda: astra.create_backprojection(sinogram, projector),
        "ASTRA FBP": lambda: astra.creators.create_reconstruction("FBP", projector, sinogram),
        "algotom FBP": lambda: algotom.fbp_reconstruction(sinogram, centre, gpu=False, **plain),
        "algotom direct Fourier FBP": lambda: algotom.dfi_reconstruction(sinogram, centre, **plain),
        "scikit-image FBP": lambda: iradon(sinogram.T, np.degrees(angles)),
    }


def run() -> list[bool]:
    """Measure, print and return whether each target is met."""
    ray, image = set_up(SIZE, NUM_ANGLES)
    sinogram, fbp = ray(image), mrt.FilteredBackProjection(ray)
    linear = mrt.FilteredBackProjection(ray, method="linear")
    forward = show("projector", warm_seconds(lambda: ray(image)))
    adjoint = show("adjoint", warm_seconds(lambda: ray.adjoint(sinogram)))
    ours = show("FBP", warm_seconds(lambda: fbp(sinogram)))
    show("FBP, Algorithm 3", warm_seconds(lambda: linear(sinogram), 1))

    for call in peers(image.data[:64, :64].copy(), sinogram.data[:64, :64].copy()).values():
        call()  # A small problem first, so that imports and compilation are not timed.
    theirs = {}
    for name, call in peers(image.data, sinogram.data).items():
        once = seconds(call)
        theirs[name] = show(name, min(once, seconds(call)) if once < 5 else once)
    fastest = min(time for name, time in theirs.items() if name.endswith("FBP"))

    for size, num_angles in ((SIZE, NUM_ANGLES), (2 * SIZE, 2 * NUM_ANGLES)):
        times, peak = in_new_process(first_calls, size, num_angles)
        for name, time in times.items():
            show(f"{size}² x {num_angles}: first call of the {name}", time)
        show(f"{size}² x {num_angles}: peak memory", peak, "GB")
    return [
        target("ASTRA / our projector", theirs["ASTRA projector"] / forward, least=40),
        target("ASTRA / our adjoint", theirs["ASTRA adjoint"] / adjoint, least=40),
        target("fastest peer / our FBP", fastest / ours, least=24),
        target("peak GB at 2048² x 3200", peak, most=3),
    ]
