"""`auto` against scikit-image's `unwrap_phase`, and its growth with the number of samples.

The comparison runs on the required cases of `scoreboard`.
"""

import statistics
import tracemalloc
from functools import partial

import numpy as np

import odl_mrt as mrt
from benchmarks import scoreboard
from benchmarks._cases import low_passed_scan, native_scan
from benchmarks._measure import seconds, show, target, warm_seconds


def against_unwrap_phase() -> list[bool]:
    """Time every required case once, as a user would meet it, after compiling on other data."""
    from skimage.restoration import unwrap_phase

    ratios, times = [], []
    for case in scoreboard.select():
        _, readings, told = scoreboard.draw(case)
        times.append(seconds(partial(mrt.unfold, readings, **told)))
        if case.track != "hopeless":
            phase = readings * np.pi / case.threshold
            ratios.append(times[-1] / seconds(partial(unwrap_phase, phase)))
        show(
            str(case), times[-1], "s" if case.track == "hopeless" else f"s, {ratios[-1]:.2f} x peer"
        )
    return [
        target("auto / unwrap_phase, median", statistics.median(ratios), most=2),
        target("slowest case, s", max(times), most=20),
    ]


def growth() -> list[bool]:
    """Compare time and peak memory at ten times the samples."""
    head, met = mrt.phantoms.shepp_logan(), []
    pairs = {
        "clean, rate 0.5": ([low_passed_scan(head, b, 0.5, 10) for b in (200, 760)], 0.0),
        "noisy, rate 0.25": ([low_passed_scan(head, b, 0.25, 10) for b in (150, 540)], 0.12),
        "native": ([native_scan(head, size, 3) for size in (400, 1265)], 0.02),
    }
    for name, (scans, noise) in pairs.items():
        times, peaks = [], []
        for scan in scans:
            unfold = partial(scan.unfold, scan.readings(noise))
            times.append(warm_seconds(unfold, 1) / scan.values.size)
            tracemalloc.start()
            unfold()
            peaks.append(tracemalloc.get_traced_memory()[1] / scan.values.size)
            tracemalloc.stop()
        show(f"{name}: samples, large / small", scans[1].values.size / scans[0].values.size, "")
        met.append(target(f"{name}: time per sample", times[1] / times[0], most=1.5))
        met.append(target(f"{name}: memory per sample", peaks[1] / peaks[0], most=1.5))
    return met


def run() -> list[bool]:
    """Measure, print and return whether each target is met."""
    return growth() + against_unwrap_phase()
