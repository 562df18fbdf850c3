"""What the image costs: nothing on scans that need none, and a bounded number of projections.

Scans that the quicker methods pass are timed against the last commit that had no image.
"""

import functools
import statistics
import time
import tracemalloc
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import odl_mrt as mrt
from benchmarks import scoreboard
from benchmarks._cases import Scan, low_passed_scan, native_scan
from benchmarks._measure import seconds, show, target, warm_seconds
from benchmarks._released import CHECKOUT, Unavailable, process_on, released_package

#: The last release that unfolds without an image.
COMMIT = "d33bc4c"
#: The name under which `progress` hears of the image.
STAGE = "Fitting the image"
#: The ratio of two times may exceed 1 by this much, as the same call scatters so widely.
SCATTER = 0.1
#: How often each version is timed.
REPEATS = 9
#: The most projections that the image may take, and the most on readings that no image explains.
MOST_PROJECTIONS, MOST_IF_HOPELESS = 1000, 100
#: The noise in all synthetic readings, in thresholds.
NOISE = 0.02

HEAD = mrt.phantoms.shepp_logan()
BODY = mrt.phantoms.Ellipse((0.8, 0.55), 0.4) + mrt.phantoms.disc(0.15).shifted((-0.3, -0.1))
EASY = {
    "native ellipse, 128 pixels": lambda: native_scan(BODY, 128, 3),
    "native head, 512 pixels": lambda: native_scan(HEAD, 512, 3),
    "low-passed head, rate 0.5": lambda: low_passed_scan(HEAD, 200, 0.5, 10),
    "low-passed head, rate 0.25": lambda: low_passed_scan(HEAD, 150, 0.25, 100),
}
#: A phantom, the number of detector pixels, and the compression.
HARD = {"ellipse": (BODY, 128, 10), "head": (HEAD, 256, 5), "head, beyond reach": (HEAD, 128, 8)}
HOPELESS = {"ellipse": (BODY, 128, 200), "head": (HEAD, 256, 100)}
#: Two numbers of detector pixels, of which the second gives ten times the samples.
SIZES = 96, 304


def arguments(scan: Scan) -> dict[str, Any]:
    """Return what `unfold` is told of a scan."""
    told = {"threshold": scan.threshold, "geometry": scan.geometry, "bandwidth": scan.bandwidth}
    return {"readings": scan.readings(NOISE), **told}


def projections(told: dict[str, Any]) -> int:
    """Unfold, and return how many projections the image took."""
    stages: list[str] = []
    mrt.unfold(**told, progress=lambda stage, *_: stages.append(stage))
    return max(0, stages.count(STAGE) - 1)  # The last report only says that the stage is over.


@functools.cache
def easy(case: str | scoreboard.Case) -> dict[str, Any]:
    """Return what `unfold` is told. Each process draws its own, as ODL's fans do not pickle."""
    if isinstance(case, str):
        return arguments(EASY[case]())
    _, readings, told = scoreboard.draw(case)
    return {"readings": readings, **told}


def timed(case: str | scoreboard.Case) -> tuple[float, bool]:
    """Return the time of one unfolding, and its verdict."""
    told, results = easy(case), []
    return seconds(lambda: results.append(mrt.unfold(**told))), results[0].reliable


def against_the_release(released: Path) -> list[bool]:
    """Time each easy case in two processes that take turns, so that both meet the same load."""
    met = []
    with process_on(released) as old, process_on(CHECKOUT) as new:
        for case in (*EASY, *scoreboard.select(["native"])):
            # These first calls also compile the kernels.
            passed, _ = (process.submit(timed, case).result()[1] for process in (old, new))
            if not passed:
                print(f"  skipped {case}: {COMMIT} doubts it")
                continue
            runs = [[p.submit(timed, case).result()[0] for p in (old, new)] for _ in range(REPEATS)]
            show(f"{case}, {COMMIT}", statistics.median(before for before, _ in runs))
            ratio = statistics.median(now / before for before, now in runs)
            met.append(target(f"{case}: ours / {COMMIT}", ratio, most=1 + SCATTER))
            met.append(target(f"{case}: projections", projections(easy(case)), most=0))
    return met


def budget() -> list[bool]:
    """Count the projections where the image is needed, and where it cannot help."""
    met = []
    for kind, cases, most in (
        ("hard", HARD, MOST_PROJECTIONS),
        ("hopeless", HOPELESS, MOST_IF_HOPELESS),
    ):
        for name, case in cases.items():
            count = projections(arguments(native_scan(*case)))
            met.append(target(f"{kind} {name}: projections", count, least=1, most=most))
    return met


def overhead(scan: Scan, name: str) -> None:
    """Show the time of the image over that of its projections and as many adjoints alone."""
    # Private, so that the bare projector works on the very grid that the image has.
    from odl_mrt.unfolding.image import stage

    rays, starts = [], []

    def recorded(*positional: Any, **named: Any) -> Any:
        starts.append(time.perf_counter())
        rays.append(mrt.ray_transform(*positional, **named))
        return rays[-1]

    told = arguments(scan) | {"method": "image-guided"}
    with mock.patch.object(stage, "ray_transform", recorded):
        projections(told)  # To compile.
        count, elapsed = projections(told), time.perf_counter() - starts[-1]
    ray, image = rays[-1], rays[-1].domain.one()
    pair = warm_seconds(lambda: ray.adjoint(ray(image)))
    show(f"{name}: the image, with {count} projections", elapsed)
    show(f"{name}: the image / bare projections and adjoints", elapsed / (count * pair), "")


def growth() -> list[bool]:
    """Compare the peak memory at ten times the samples."""
    # An edge's step grows with the root of the pixel, so both scans are about as hard.
    scans, peaks = [native_scan(BODY, size, 0.8 * np.sqrt(size)) for size in SIZES], []
    for scan in scans:
        unfold = functools.partial(projections, arguments(scan) | {"method": "image-guided"})
        unfold()  # To compile.
        tracemalloc.start()
        unfold()
        peaks.append(tracemalloc.get_traced_memory()[1] / scan.values.size)
        tracemalloc.stop()
        show(f"peak memory per sample, of {scan.values.size}", peaks[-1], "bytes")
    return [target("memory per sample, large / small", peaks[1] / peaks[0], most=1.5)]


def run() -> list[bool]:
    """Measure, print and return whether each target is met."""
    met = budget() + growth()
    for name, case in HARD.items():
        overhead(native_scan(*case), name)
    try:
        with released_package(COMMIT) as released:
            return met + against_the_release(released)
    except Unavailable as error:
        print(f"  NOT MEASURED: {error}")
        return [*met, False]
