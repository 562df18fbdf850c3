"""`auto` against scikit-image's `unwrap_phase`, and its growth with the number of samples.

The cases are those of the independent scoreboard, which must lie in `../shared`.
"""

import statistics
import tracemalloc
from functools import partial

import numpy as np

import odl_mrt as mrt
from benchmarks._cases import SCOREBOARD, low_passed_scan, native_scan, scoreboard
from benchmarks._measure import seconds, show, target, warm_seconds


def against_unwrap_phase() -> list[bool]:
    """Time every required case once, as a user would meet it, after compiling on other data."""
    from skimage.restoration import unwrap_phase

    board, ratios, times = scoreboard(), [], []
    for case in (case for case in board.CASES if not case.stretch):
        scan, threshold = board.true_scan(case, 0), 0.5 / case.compression
        folded = board.record(case, scan.values, threshold, 0)
        told, bandwidth = threshold * (1 + case.threshold_error), case.rate and board.BANDWIDTH
        times.append(
            seconds(partial(board.product, folded, told, board.geometry_of(scan), bandwidth))
        )
        if case.track != "hopeless":
            ratios.append(times[-1] / seconds(partial(unwrap_phase, folded * np.pi / threshold)))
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
    met = growth()
    if not SCOREBOARD.exists():
        print("  the scoreboard is not at hand, so there is no comparison with unwrap_phase")
        return met
    return met + against_unwrap_phase()
